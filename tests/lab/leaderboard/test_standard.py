"""`cloudnet leaderboard` on the standard problems."""

import csv

import numpy as np
import pytest

from agents import Agent
from cloudnet_env import make_scenario
from cloudnet_lab import compare
from cloudnet_lab.cli import main
from cloudnet_lab.leaderboard import search
from cloudnet_lab.leaderboard.standard import boards
from cloudnet_lab.leaderboard.standard_report import board_table


class Fixed(Agent):
    """Plays one level at every center, and breaks down at a high one."""

    def __init__(self, problem, window=3, level=1.0):
        super().__init__(problem)
        self.level = level

    def act(self, obs):
        return np.full(100, self.level if self.level < 300 else np.nan)


class Idle(Agent):
    def act(self, obs):
        return self.problem.start()


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["leaderboard", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def test_its_rows_are_those_of_compare_and_every_method_is_searched_alike(capsys, tmp_path):
    status, out, _ = run(capsys, "regression", "--horizon", 15, "--seeds", 2, "--out", tmp_path)
    rows = [line[2:-2].split(" | ") for line in out.splitlines() if line[:1] == "|"]
    assert status == 0 and out.strip() == (tmp_path / "leaderboard.md").read_text().strip()
    with open(tmp_path / "search.csv") as file:
        trials = list(csv.DictReader(file))
    methods = [trial["method"] for trial in trials]
    assert len(set(methods)) == 7 and {methods.count(name) for name in methods} == {41}

    best = trials[methods.index("coldq")]
    agents = ["coldq", f"coldq:{best['parameters']}", "recoo:alpha=0.5"]
    shown = compare("regression", agents, 2, horizon=15)
    for label, cells in zip(agents, [cells for cells in rows if cells[0] == "coldq"], strict=False):
        assert cells[2].startswith(f"{shown[label].means['mean_cost']:.3g} ± ")
        assert cells[4].startswith(f"{shown[label].means['violation']:.3g} ± ")
    less = 1 - shown["coldq"].measures["violation"] / shown[agents[2]].measures["violation"]
    assert next(c for c in rows if c[0] == "as in the paper")[5].startswith(f"{less.mean():.1%} ± ")
    searched = compare("regression", agents[1:2], search.SEEDS, horizon=15)[agents[1]].means
    assert float(best["cost_per_slot"]) == pytest.approx(searched["mean_cost"])
    assert float(best["violation_per_slot"]) == pytest.approx(searched["violation"] / 15)

    assert (tmp_path / "regression.pdf").read_bytes().startswith(b"%PDF")
    for name in ("regression", "coldq-against-recoo"):
        assert r"\begin{tabular}" in (tmp_path / f"{name}.tex").read_text()


def test_a_users_class_is_searched_past_settings_that_fail():
    scenario = make_scenario("job-scheduling", horizon=5)
    (board,) = boards([scenario], [Fixed, Idle], 1)
    # 100 centers at a level near 130 serve 2,500 jobs.
    assert 100 <= board.trials["Fixed"][0].parameters["level"] < 200
    assert board.trials["Fixed"][-1].cost == np.inf
    # By water-filling, λ is (1 + 4x) p / 16, at the prices' geometric mean of about 30.
    assert board.price == pytest.approx(2 * np.exp(2500 / 400) * 30 / 16, rel=0.1)
    table = board_table(board)
    assert [cells[0] for cells in table.rows] == ["Fixed", "Fixed", "Idle"]
    assert table.rows[1][5] == "0" and "Idle, nothing" in table.notes[1]
    (free,) = boards([scenario], [Fixed], 1, price=0)
    assert free.trials["Fixed"][0].parameters["level"] < 1e-3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["regression", "iid"], "iid is not a standard problem"),
        (["--out", "somewhere"], "need the standard problems"),
        (["--standard", "--add", "planer"], "Unknown agent"),
        (["--standard", "--add", "greedy"], "cloud networks only"),
        (["--standard", "--violation-price", -1], "violation_price must be"),
    ],
)
def test_a_mistake_stops_it_before_any_run(capsys, arguments, message):
    status, out, err = run(capsys, *arguments)
    assert (status, out) == (2, "") and message in err
