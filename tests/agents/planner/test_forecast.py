"""What the planner learns of its series, judged against the processes that made them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from agents.planner.outlook import WINDOW, Outlook
from agents.planner.period import periods
from cloudnet_env import CloudProblem, Network


def wave(period, slots, width=4, noise=0.0, seed=0):
    clean = np.sin(2 * np.pi * np.arange(slots) / period)[:, None]
    return clean + np.random.default_rng(seed).normal(0, noise, (slots, width))


def taught(prices, arrivals):
    links = np.ones((arrivals.shape[1], prices.shape[1]))
    outlook = Outlook(CloudProblem(Network(links, links, links[0]), 10, congestion=1.0))
    for price, arrival in zip(prices, arrivals, strict=True):
        outlook.observe({"prices": price, "arrivals": arrival})
    return outlook


@settings(max_examples=40)
@given(st.integers(2, 60), st.integers(0, 1000))
def test_any_repeating_shape_shows_its_period(period, seed):
    rng = np.random.default_rng(seed)
    shape = rng.normal(0, 1, (period, 6))
    series = np.tile(shape - shape.mean(0), (12, 1)) + rng.normal(0, 0.1, (12 * period, 6))
    assert periods([series]) == [period]


@pytest.mark.parametrize("pair", [(24, 24), (7, 24), (24, 12), (168, 24), (288, 288)])
def test_prices_and_arrivals_have_periods_of_their_own(pair):
    assert periods([wave(period, WINDOW, noise=0.02) for period in pair]) == list(pair)


@pytest.mark.parametrize("seed", range(5))
def test_noise_a_drift_and_a_constant_have_none(seed):
    noise = np.random.default_rng(seed).normal(0, 1, (500, 6))
    assert periods([noise, noise.cumsum(0) / 20, np.zeros((500, 2))]) == [0, 0, 0]


def test_a_noisy_pattern_is_forecast_better_than_by_its_own_mean():
    prices = 5 + wave(17, 170, width=8, noise=0.5)
    found = taught(prices, prices).ahead(17)["prices"]
    truth, by_phase = 5 + wave(17, 17, width=8), prices.reshape(10, 17, 8).mean(0)
    assert np.mean((found - truth) ** 2) < 0.6 * np.mean((by_phase - truth) ** 2)


@pytest.mark.parametrize("persistence", [0.0, 0.9])
def test_a_residual_fades_at_the_rate_that_the_data_shows(persistence):
    shocks, series = np.random.default_rng(1).normal(0, 1, (400, 8)), np.zeros((400, 8))
    for slot in range(1, 400):
        series[slot] = persistence * series[slot - 1] + shocks[slot]
    found = taught(series, 50 + series).ahead(2)["prices"]
    truth = series[-1] * persistence ** np.array([[1], [2]])
    assert np.sqrt(np.mean((found - truth) ** 2)) < 0.3


@pytest.mark.parametrize("slot", [10, 60, 118])
@pytest.mark.parametrize("size", [1e3, -1e9])
def test_a_spike_that_has_passed_leaves_the_forecast_alone(slot, size):
    arrivals, prices = 5 + wave(24, 120, noise=0.05), 5 + wave(24, 120, noise=0.05, seed=1)
    prices[slot] += size
    outlook = taught(prices, arrivals)
    assert outlook.periods == {"prices": 24, "arrivals": 24}
    error = outlook.ahead(24)["prices"] - (5 + wave(24, 24))
    assert np.sqrt(np.mean(error**2)) < 0.5


@pytest.mark.parametrize(("length", "low", "high"), [(1, 0, 15), (6, 60, 110)])
def test_it_learns_whether_spikes_last(length, low, high):
    prices = np.random.default_rng(2).normal(0, 1, (300, 4))
    for column, start in enumerate([20, 71, 113, 150, 164, 201, 222, 260]):
        prices[start : start + length, column % 4] += 100
    prices[-1, 0] += 100
    assert low < taught(prices, np.ones((300, 1))).ahead(1)["prices"][0, 0] < high


def test_a_spike_that_comes_every_day_is_expected():
    prices = wave(24, 120, noise=0.05)
    prices[5::24] += 50
    found = taught(prices, 5 + wave(24, 120)).ahead(24)["prices"]
    assert found == pytest.approx(prices[:24], abs=1.0)


def test_what_is_kept_stops_growing():
    outlook = taught(wave(24, WINDOW + 60, width=1), np.ones((WINDOW + 60, 1)))
    assert len(outlook.forecasters["prices"].history) == WINDOW
    expected = wave(24, WINDOW + 90, width=1)[-30:]
    assert outlook.ahead(30)["prices"] == pytest.approx(expected, abs=0.01)
