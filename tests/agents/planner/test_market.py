"""The weekly pattern and the measured error, against the process that made the series."""

import numpy as np
import pytest

from agents.planner.market import MarketForecaster


def fitted(series):
    forecaster = MarketForecaster(series.shape[1], 1024)
    for row in series:
        forecaster.add(row)
    forecaster.rescale()
    forecaster.fit(24)
    return forecaster


def test_a_cheap_weekend_is_foreseen_on_friday():
    slots = np.arange(6 * 168)[:, None]
    clean = 50 + 30 * np.sin(np.pi * slots / 12) - 25 * (slots // 24 % 7 >= 5)
    friday_noon = 5 * 168 + 4 * 24 + 12
    noisy = clean[:friday_noon] + np.random.default_rng(0).normal(0, 2, (friday_noon, 1))
    miss = fitted(noisy).ahead(36) - clean[friday_noon : friday_noon + 36]
    assert np.abs(miss).mean() < 4


def test_its_error_is_that_of_the_noise_and_grows_with_the_lead():
    shocks = np.random.default_rng(1).normal(0, [1, 100], (900, 2))
    for slot in range(1, len(shocks)):
        shocks[slot] += 0.8 * shocks[slot - 1]
    error = fitted(shocks).error(32) / [1, 100]
    assert error[0] == pytest.approx(1, rel=0.15)
    assert error[-1] == pytest.approx(1 / np.sqrt(1 - 0.8**2), rel=0.2)
