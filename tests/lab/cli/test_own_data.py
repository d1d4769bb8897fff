"""`cloudnet trace`, and `cloudnet compare` on a user's own files."""

import csv
import json
import re
import shlex
from dataclasses import fields

import numpy as np
import pytest
import typer

from cloudnet_env import load_scenario
from cloudnet_env.traces.options import TraceOptions
from cloudnet_lab.cli import app

pytestmark = pytest.mark.usefixtures("following_hints")

NAMES = ["=1+1", "+east", "-west", '@"x"\x1b[31m']
PRICES = ["time;" + ";".join(NAMES)] + [
    f"01/02/2024 {hour:02}:00;{40 + hour},5;{60 - hour};-3;{hour}" for hour in range(1, 7)
]
LOG = ["time,region,tokens"] + [
    f"{1706745600 + 37 * i * i},{'=eu' if i % 3 else 'us'},{100 + i}" for i in range(24)
]


def test_trace_prints_the_file_as_understood(command, save):
    save("Zeit;Preis\n31.03.2024 01:00;1,5\n31.03.2024 03:00;-2\n")
    status, out, notes = command("trace", "data.csv", "--timezone", "Europe/Berlin")
    assert status == 0
    assert out == "time,Preis\n2024-03-31T00:00:00Z,1.5\n2024-03-31T01:00:00Z,-2.0\n"
    assert "Read 1 series ('Preis') in 2 slots of 1h from 2024-03-31 00:00 UTC." in notes
    assert command("trace", save(out, "again.csv"))[1] == out
    assert command("trace", save("a\n5\n6\n"))[1] == "slot,a\n1,5.0\n2,6.0\n"


def test_the_option_in_a_message_can_be_pasted(command, save):
    save(
        "time,price type,site,v\n"
        + "".join(
            f"2024-01-0{day},{kind},{site},1\n"
            for day in (1, 2)
            for kind in ("a b", "c")
            for site in "xy"
        )
    )
    status, out, message = command("trace", "data.csv")
    assert (status, out) == (2, "")
    option = message.split("as in ")[1].split(", or")[0]
    assert option == "--where 'price type=a b'"
    assert command("trace", "data.csv", *shlex.split(option))[1].startswith("time,x,y\n")


def test_every_option_is_on_both_commands():
    commands = typer.main.get_command(app).commands
    flags = {name: {f for p in commands[name].params for f in p.opts} for name in commands}
    for option in fields(TraceOptions):
        flag = option.name.replace("columns", "column").replace("_", "-")
        assert f"--{flag}" in flags["trace"]
        assert {f"--{role}-{flag}" for role in ("prices", "arrivals", "carbon")} <= flags["compare"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--prices p.csv", "needs both --prices FILE and --arrivals FILE"),
        ("--slot 1h", "--slot needs both"),
        ("iid --prices p.csv --arrivals a.csv", "cannot be combined"),
        ("--prices p.csv --arrivals a.csv --carbon-price 5", "--carbon-price needs --carbon FILE"),
        ("--prices p.csv --arrivals a.csv", "--prices-date-order day-first"),
        ("--prices p.csv --arrivals a.csv --date-order day-first", "--arrivals-aggregate count"),
    ],
)
def test_a_mistake_gets_a_message_and_saves_nothing(command, save, tmp_path, arguments, cause):
    save(PRICES, "p.csv")
    save(LOG, "a.csv")
    status, out, message = command("compare", *arguments.split())
    assert (status, out) == (2, "")
    assert cause in message
    assert not (tmp_path / "results").exists()


def test_from_two_files_to_a_report_and_a_scenario_that_repeats_it(command, save, tmp_path):
    save(PRICES, "p.csv")
    save(LOG, "a.csv")
    save(["time,grid", *(f"2024-02-01T0{hour}:00Z,400" for hour in range(9))], "c.csv")
    options = (
        "--prices p.csv --prices-date-order day-first --prices-timezone Europe/Berlin "
        "--arrivals a.csv --arrivals-column tokens --arrivals-series-column region "
        "--arrivals-rename us=USA --carbon c.csv --carbon-price 80 --horizon 5 --holding-cost 3"
    )
    common = ["--agent", "greedy", "--json", "--out"]
    status, out, notes = command("compare", *options.split(), *common, "first")
    assert status == 0
    assert "assumptions" in notes
    assert "\x1b" not in notes
    first = json.loads(out)
    greedy = first["agents"]["greedy"]

    (served,) = (tmp_path / "first" / "served").glob("*greedy.csv")
    _, *rows = csv.reader(served.read_text().splitlines())
    work = sum(float(cell) for row in rows for cell in row[2:])
    assert greedy["emissions"]["mean"] == pytest.approx(0.4 * work)

    trace = command("trace", "p.csv", "--date-order", "day-first")[1]
    texts = [trace, *(path.read_text() for path in (tmp_path / "first").rglob("*.csv"))]
    headers = [next(csv.reader(text.splitlines())) for text in texts]
    assert headers[0][1:4] == ["'=1+1", "'+east", "'-west"]
    assert not any(name.startswith(tuple("=+-@")) for header in headers for name in header)

    written = tmp_path / "first" / "scenario.toml"
    assert "ASSUMPTIONS" in written.read_text()
    assert 'file = "../p.csv"' in written.read_text()
    status, out, _ = command("compare", written, *common, "second")
    assert status == 0
    assert json.loads(out)["agents"] == first["agents"]


def days(header, day, write, hours=range(6)):
    return [header, *(f"2024-06-{day}T{hour:02}:00Z,{write(hour)}" for hour in hours)]


SPOT = days("time,spot", "10", lambda h: 30 + h)
WEB = days("time,web", "10", lambda h: 20 + h)
EVENTS = [f"f{i % 2},{3600 * h + 5.5 * i * i}" for h in range(6) for i in range(20 + h)]
# Each has prices of 30, 31, ... and arrivals of 20, 21, ... for six hours from 10 June 2024.
TROUBLED = {
    "ids and forecasts": (
        days("time,PTID,Forecast,Spot,Version", "10", lambda h: f"7,{h},{30 + h},1"),
        days("time,errors,requests", "10", lambda h: f"{h},{20 + h}"),
    ),
    "a dead series": (
        days("time,area,price", "10", lambda h: f"a,{30 + h}") + days("", "10", lambda h: "b,0"),
        WEB,
    ),
    "a numbered node": (
        days("time,node,price", "10", lambda h: f"4,{30 + h}") + days("", "10", lambda h: "9,5.5"),
        WEB,
    ),
    "the longer has times": (
        days("time,spot", "10", lambda h: 30 + h, range(12)),
        ["web", *map(str, range(20, 26))],
    ),
    "the longer has none": (SPOT, ["web", *map(str, range(20, 36))]),
    "another week": (SPOT, days("time,web", "24", lambda h: 20 + h)),
    "seconds since a start": (SPOT, ["function,end_timestamp", *EVENTS]),
}


@pytest.mark.parametrize("case", TROUBLED)
def test_one_message_holds_the_options_that_give_the_right_reading(command, save, case):
    for rows, name in zip(TROUBLED[case], ("p.csv", "a.csv"), strict=True):
        save(rows, name)
    save(days("time,grid", "17", lambda h: 300 + h), "c.csv")
    arguments = shlex.split("compare --prices p.csv --arrivals a.csv --carbon c.csv --agent greedy")
    status, _, message = command(*arguments)
    assert status == 2
    for question in message.splitlines():
        question = question.split("another question. ")[-1]
        hint = re.search(r"(?:--[\w-]+ (?:'[^']*'|[^\s,;]*[^\s,;.]) ?)+", question)
        arguments += shlex.split(hint[0])
    assert command(*arguments, "--out", "done")[0] == 0
    scenario = load_scenario("done/scenario.toml")
    series = scenario.process.series
    assert scenario.times[0] == np.datetime64("2024-06-10")
    assert series["prices"][:, 0].tolist() == list(range(30, 36))
    assert series["prices"].shape[1] == 1 + (case == "a numbered node")
    np.testing.assert_allclose(series["arrivals"], 10 * np.arange(20, 26)[:, None])
    np.testing.assert_allclose(scenario.carbon[:, 0], np.arange(300, 306) / 1000)
