"""`cloudnet leaderboard`."""

import pytest
from playing import small_arrays

from cloudnet_env import Scenario
from cloudnet_env.catalog import SHIPPED
from cloudnet_lab import compare
from cloudnet_lab.cli import main
from cloudnet_lab.leaderboard.networks import CONTENDERS, SCENARIOS, leaderboard


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["leaderboard", *map(str, arguments)])
    return stop.value.code, *capsys.readouterr()


def cells(text):
    header, _, *rows = [line[2:-2].split(" | ") for line in text.splitlines() if line[:1] == "|"]
    return {row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows}


def test_its_figures_are_those_of_compare(capsys):
    agents = ["--agent", "mosp", "--agent", "hindsight"]
    status, out, _ = run(capsys, SHIPPED["example"], *agents, "--seeds", 2, "--horizon", 12)
    table = cells(out)
    assert status == 0
    assert list(table) == ["hindsight (clairvoyant)", "mosp", "*limit*", "*its score*"]
    assert list(table["mosp"])[:-1] == list(SCENARIOS) and len(table["mosp"]) == 8
    found = compare("diurnal", ["mosp"], 2, horizon=12)["mosp"].estimate("above_limit")
    assert table["mosp"]["diurnal"] == f"{found.mean:+.1%} ± {100 * found.margin:.1f}"
    score = compare("adversary", ["mosp"], 2, horizon=12)["mosp"].estimate().mean
    assert table["mosp"]["adversary"].startswith(f"{score:,.0f} ± ")
    assert table["hindsight (clairvoyant)"]["adversary"] == "–"
    assert table["*limit*"]["iid"] == "causal floor"
    assert table["*limit*"]["price-spikes"] == "hindsight"
    assert "agents met different slots" in out


def test_the_default_agents_all_play(capsys):
    status, out, _ = run(capsys, "--seeds", 1, "--horizon", 3)
    assert status == 0 and set(CONTENDERS) < cells(out).keys()


@pytest.mark.parametrize("arguments", [["absent.toml"], ["--agent", "planer"], ["--seeds", 0]])
def test_a_mistake_stops_it_before_any_run(capsys, arguments):
    status, out, err = run(capsys, *arguments)
    assert (status, out) == (2, "") and err.startswith("Error: ")


def test_a_name_stays_text():
    scenario = Scenario.from_arrays(**small_arrays(), name="a|<b>\x1b[2J\n")
    header = leaderboard([scenario], ["mosp"], 1).splitlines()[0]
    assert header == r"| agent | a\|\<b\>\\x1b\[2J\\n |"
