"""The intervals and the means that the figures draw, against SciPy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from cloudnet_lab import compare
from cloudnet_lab.reporting import heat, plots


@pytest.fixture(scope="module")
def result():
    return compare("iid", ["odg"], 4, limit=False, horizon=12, mapping_nodes=2, data_centers=2)


def interval(values):
    return stats.ttest_1samp(values, 0).confidence_interval()


def test_a_curves_band_is_its_95_percent_interval(result):
    (band,) = plots.curve_figure(result, "regret").axes[0].collections
    x, y = band.get_paths()[0].vertices.T
    ends = y[x == 12].min(), y[x == 12].max()
    assert ends == pytest.approx(tuple(interval(result["odg"].measures["regret"])))


def test_each_error_bar_is_that_of_its_own_axis(result):
    across, up = (
        bar.get_segments()[0] for bar in plots.tradeoff_figure(result).axes[0].collections
    )
    assert tuple(across[:, 0]) == pytest.approx(
        tuple(interval(result["odg"].measures["mean_backlog"]))
    )
    assert tuple(up[:, 1]) == pytest.approx(tuple(interval(result["odg"].measures["mean_cost"])))


def test_a_long_heat_map_shows_means_and_so_loses_no_spike(result):
    values = np.zeros((2 * heat.MOST_POINTS, 2))
    values[7, 1] = 10
    long = replace(result, setting=result.setting | {"horizon": len(values)})
    shown = heat.heat_figure(long, values, "", (0, 10)).axes[0].images[0].get_array()
    assert shown[1, 3] == shown.sum() == 5
