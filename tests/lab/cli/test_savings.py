"""`cloudnet savings`."""

import json
import re

import pytest
from studies import SAMPLE

from cloudnet_env import load_scenario
from cloudnet_lab.savings import example, report
from cloudnet_lab.savings.options import study_of

FLAGS = [
    *("--prices", SAMPLE.with_name("prices.csv"), "--prices-unit", "cents/kWh"),
    *("--arrivals", SAMPLE.with_name("load.csv"), "--power", "2 MW", "--home", "web=North"),
    *("--latency", SAMPLE.with_name("latency.csv"), "--max-latency", "30"),
    *("--capacity", "South=300kW", "--transfer-price", "4", "--flexible", "25", "--deadline", "1h"),
]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(report, "savings_sections", lambda books, progress: [])


def bills(out):
    return {label: agent["bill"]["mean"] for label, agent in json.loads(out)["agents"].items()}


def test_the_written_study_repeats_the_flags_and_is_never_lost(command, tmp_path):
    status, out, notes = command("savings", *FLAGS, "--json", "--out", "first")
    assert status == 0
    assert "A planner that cannot see the future" in notes
    first = bills(out)
    # South is cheaper by 16 and by 56 in hours 1 and 3, for the 0.3 MW that it can take.
    assert (first["home"], first["cheapest-now"]) == pytest.approx((540, 540 - 0.3 * 72))
    assert json.loads(out) == json.loads((tmp_path / "first" / "summary.json").read_text())
    written = tmp_path / "first" / "study.toml"
    assert bills(command("savings", written, "--json")[1]) == first

    edited = written.read_text().replace('"2 MW"', '"4 MW"')
    written.write_text(edited)
    out = command("savings", written, "--json", "--out", "first", "--overwrite")[1]
    assert bills(out)["home"] == pytest.approx(1080)
    notes = command("savings", *FLAGS, "--out", "first", "--overwrite")[2]
    assert written.read_text() == edited
    assert "study-2.toml" in notes


def test_every_line_that_the_study_offers_can_be_used(command, tmp_path):
    command("savings", *FLAGS, "--out", "first")
    written = tmp_path / "first" / "study.toml"
    written.write_text(re.sub(r"(?m)^# (?=\w+ = |\[\[)", "", written.read_text()))
    status, out, _ = command("savings", written)
    assert status == 0
    assert out.lstrip().startswith("TODAY'S SETUP IS OVERLOADED")


def test_with_no_files_it_runs_the_example_and_says_that_it_is_synthetic(command, monkeypatch):
    monkeypatch.setattr(example, "HOURS", 24)
    status, out, _ = command("savings", "--flexible", "50%", "--out", "first")
    assert status == 0
    assert out.lstrip().startswith("This is a SYNTHETIC example")
    assert "50% of it may wait" in out
    again = command("savings", "first/study.toml")[1]
    assert again.split("Assumed")[0] == out.split("Assumed")[0]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        (["--power", "3"], "--power is '3', but it needs a unit of power, as in 3MW or 3kW."),
        (["--home", "web=South"], "--home is given twice for 'web'"),
        (["--capacity", "East=1MW"], "In --capacity, there is no center 'East'"),
        (["--move", "all"], "Give --move or --max-latency, not both."),
        (["--carbon-billed"], "--carbon-billed needs --carbon"),
    ],
)
def test_a_mistake_gets_a_message_and_saves_nothing(command, tmp_path, more, cause):
    status, out, message = command("savings", *FLAGS, *more)
    assert (status, out) == (2, "")
    assert cause in message
    assert not (tmp_path / "results").exists()


KEY = "?token=open/sesame.1"


@pytest.mark.parametrize("text", ["format = 1", "format = 2"])
def test_an_error_in_a_fetched_study_does_not_show_its_key(command, server, text):
    url = server.serve(f"/mine.toml{KEY}", text.encode() + b"\n")
    status, _, error = command("savings", url)
    assert status == 2
    assert url.replace(KEY, "?token=hidden-") in error
    assert "sesame" not in error + command("savings", url, "--power", "1MW")[2]


def test_a_key_is_no_part_of_the_name_of_what_is_fetched(server):
    for path in SAMPLE.parent.glob("*.csv"):
        server.serve(f"/{path.name}", path.read_bytes())
    unnamed = re.sub(rb"(?m)^name = .*\n", b"", SAMPLE.read_bytes(), count=1)
    url = server.serve(f"/mine.toml{KEY}", unnamed)
    assert load_scenario(url, download=True).name == "mine"
    assert study_of(url, {}, "command").name == "mine"
    load = server.serve(f"/load.csv{KEY}", SAMPLE.with_name("load.csv").read_bytes())
    assert study_of(None, {"prices": load, "arrivals": load}, "python").name == "load"
