"""Growth with T: its powers, their intervals, and values that have no logarithm."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from agents import Agent
from cloudnet_env import InputError, Network, Scenario
from cloudnet_lab import compare
from cloudnet_lab.cli import main
from cloudnet_lab.running.powers import fitted_power
from cloudnet_lab.sweeps import Growth, growth
from cloudnet_lab.sweeps.horizons.verdicts import power_cell

T = np.array([100, 200, 400, 800, 1600])
SIZE = {"mapping_nodes": 2, "data_centers": 2}


class Short(Agent):
    """Of 4 units a slot, it leaves 1/√T behind."""

    def act(self, obs):
        return np.full(2, 4 - self.problem.horizon**-0.5)


def steady():
    return Scenario.from_arrays(Network([[9]], [[1]], [9]), np.ones((64, 1)), np.full((64, 1), 4))


def test_a_case_worked_on_paper():
    found = growth(steady(), [Short, "per-slot"])
    horizons = np.array([4, 8, 16, 32, 64])
    assert found.horizons == tuple(horizons) and found.seeds == (0,)
    np.testing.assert_allclose(found.values["Short"]["violation"], [np.sqrt(horizons)])
    np.testing.assert_allclose(found.values["Short"]["regret"], [2 - 16 * np.sqrt(horizons)])
    assert found.power("Short", "fit") == (pytest.approx(0.5), None)
    assert found.power("Short", "regret") is None
    assert found.table().rows == [
        ["Short", "-126", "never above 0", "8", "0.50", "8", "0.50"],
        ["per-slot *", *["0", "always 0"] * 3],
    ]


def test_each_horizon_is_a_run_of_its_own():
    found = growth("drift", {"mine": "mosp"}, [3, 1], horizons=[40, 10], network_seed=2, **SIZE)
    alone = compare("drift", ["mosp"], [3, 1], horizon=10, network_seed=2, limit=False, **SIZE)
    for name, values in found.values["mine"].items():
        assert values[:, 0].tolist() == alone["mosp"].measures[name].tolist()


def test_the_power_is_the_slope_of_the_means_and_its_interval_covers_the_truth():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(1000):
        # Runs share most of their noise across horizons, as they do when they share a seed.
        noise = 0.3 * rng.normal(size=(5, 1)) + 0.05 * rng.normal(size=(5, len(T))).cumsum(1)
        values = 3 * T**0.6 * (1 + noise)
        power = fitted_power(T, values)
        covered += abs(power.mean - 0.6) <= power.margin
    assert power.mean == pytest.approx(stats.linregress(np.log(T), np.log(values.mean(0))).slope)
    assert 925 <= covered <= 975


@pytest.mark.parametrize(
    ("values", "cell"),
    [
        ([T**0.5, 1.1 * T**0.5], "0.50 ± 0.01"),
        ([T - 200], "not above 0 at 2 of 5 T"),
        ([3 * T, -T], "1.00 ± 0.01 †"),
        ([np.minimum(T, 400)], "0.50 ‡"),
        ([np.where(T < 800, T, np.nan)], "missing"),
    ],
)
def test_a_power_is_marked_or_withheld(values, cell):
    assert power_cell(T, np.array(values, dtype=float)) == cell


def test_a_mean_of_0_or_less_is_drawn_apart_and_gets_no_line():
    values = {"up": {"regret": 1.0 * T[None]}, "crossing": {"regret": T[None] - 200.0}}
    (axes,) = Growth("x", tuple(T), (0,), values).plot().axes
    on_scale = [line for line in axes.lines if line.get_transform() == axes.transData]
    assert [len(line.get_xdata()) for line in on_scale if line.get_linestyle() == "None"] == [5, 3]
    (fitted,) = (line for line in on_scale if line.get_linestyle() == "-")
    np.testing.assert_allclose(fitted.get_ydata(), T)
    (apart,) = (line for line in axes.lines if line not in on_scale)
    assert list(apart.get_xdata()) == [100, 200]


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["growth", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def test_the_command_saves_everything_and_reuses_its_runs(tmp_path, capsys):
    flags = "--seeds", 2, "--horizons", "10,20", "--out", tmp_path, "--workers", 1
    status, out, _ = command(capsys, "--agent", "mosp", "--agent", "odg:mu=-1", *flags)
    assert status == 1 and "missing" in out and "Runs failed: mu must be" in out
    assert (tmp_path / "growth.png").read_bytes().startswith(b"\x89PNG")
    assert (tmp_path / "growth.pdf").read_bytes().startswith(b"%PDF")
    assert r"\begin{tabular}" in (tmp_path / "growth.tex").read_text(encoding="utf-8")
    runs, means = (pd.read_csv(tmp_path / name) for name in ("results.csv", "growth.csv"))
    totals = runs.query("agent == 'mosp'").groupby("horizon")["violation"].mean().to_numpy()
    rows = means.query("agent == 'mosp' and measure == 'violation'")
    np.testing.assert_allclose(rows["mean"], totals)
    np.testing.assert_allclose(rows["power"], np.log2(totals[1] / totals[0]))
    stored = set((tmp_path / "store").iterdir())
    assert command(capsys, "--agent", "mosp", "--measure", "static_regret", *flags)[0] == 0
    assert set((tmp_path / "store").iterdir()) == stored


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"horizons": [5, 5]}, "different horizons"),
        ({"horizons": 5}, "different horizons"),
        ({"horizons": [0, 5]}, "A horizon must be"),
        ({"horizons": [5, 10**12]}, "past the limit"),
        ({"horizon": 5}, "several horizons"),
        ({"measures": ["regrets"]}, "Did you mean 'regret'"),
        ({"scenario": steady(), "horizons": [5, 99]}, "only 64 slots"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        growth(agents=["mosp"], out=tmp_path / "out", **given)
    assert not (tmp_path / "out").exists()


def test_a_users_own_file_and_a_number_with_commas_are_refused(tmp_path, capsys):
    assert "Write them as" in command(capsys, "--horizons", "1,000,2,000")[2]
    (tmp_path / "growth.tex").write_text("mine")
    assert "Choose another folder" in command(capsys, "--out", tmp_path)[2]
