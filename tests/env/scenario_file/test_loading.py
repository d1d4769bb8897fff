"""Scenario files, and the network that is derived where one has none."""

import csv

import numpy as np
import pytest

from cloudnet_env import InputError, make_scenario
from cloudnet_env.scenario_file import load_scenario

pytestmark = pytest.mark.usefixtures("following_hints")

TRACES = '[prices]\nfile = "prices.csv"\n[arrivals]\nfile = "load.csv"\n'
NETWORK = "[network]\ncenter_capacity = 9\nlink_capacity = 5\nlink_cost = 0.5\n"


def hourly(header, *rows, first=0):
    return [header, *(f"2024-05-01T{first + i:02}:00Z,{row}" for i, row in enumerate(rows))]


@pytest.fixture
def load(save):
    save(hourly("time,East,West,North", "10,20,30", "11,21,31", "12,22,32"), "prices.csv")
    save(hourly("time,web,batch", "1,2", "3,4", "5,6"), "load.csv")
    return lambda text: load_scenario(save(text, "study.toml"))


def series(scenario):
    return scenario.process.series


def test_a_plain_file(load):
    scenario = load("holding_cost = 2\n" + TRACES + "scale = 0.5\n" + NETWORK)
    assert scenario.name == "study"
    assert scenario.network.node_names == ("web", "batch")
    assert scenario.network.center_names == ("East", "West", "North")
    assert series(scenario)["arrivals"].tolist() == [[0.5, 1], [1.5, 2], [2.5, 3]]
    assert (scenario.problem.holding_cost, scenario.problem.leftover_cost) == (2, 1000)
    assert scenario.problem.congestion is None
    assert scenario.times[2] == np.datetime64("2024-05-01T02:00")


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("[1, 2]", [[1, 1, 1], [2, 2, 2]]),
        ("[[1, 2, 3], [4, 5, 6]]", [[1, 2, 3], [4, 5, 6]]),
        ('{ " BATCH" = 2, web = 1 }', [[1, 1, 1], [2, 2, 2]]),
        ("{ north = 3, east = 1, west = 2 }", [[1, 2, 3], [1, 2, 3]]),
        ("{ web = [1, 2, 3], batch = { North = 0, East = 4, West = 5 } }", [[1, 2, 3], [4, 5, 0]]),
    ],
)
def test_forms_of_a_number(load, value, expected):
    scenario = load(TRACES + NETWORK.replace("= 5", f"= {value}"))
    assert scenario.network.link_capacity.tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 3\nnovelty = 1\n" + TRACES, "format 3.*Upgrade"),
        ("holding = 1\n" + TRACES, "Unknown key 'holding'. Did you mean 'holding_cost'"),
        (TRACES + "scal = 2", r"Unknown key 'scal' in \[arrivals\]"),
        (TRACES + "holding_cost = 2", "belongs at the top"),
        (TRACES + NETWORK + "speed = 1", r"Unknown key 'speed' in \[network\]"),
        (TRACES + "fill = 3", r"fill in \[arrivals\] is 3"),
        (TRACES + "scale = -1", "arrivals cannot be negative, but 'web' is -1"),
        (TRACES + 'column = "bach"', r'columns = "batch" under \[arrivals\]'),
        (TRACES.replace("load.csv", "lost.csv"), "no file .*lost.csv"),
        ('[prices]\nfile = "prices.csv"', r"needs a table \[arrivals\]"),
        (TRACES + "[network]\nlink_cost = 1", "lacks center_capacity"),
        (TRACES + NETWORK.replace("= 9", "= [1, 2]"), "one for each data center: 3"),
        (TRACES + NETWORK.replace("= 9", "= -1"), "center_capacity must be a finite"),
        (TRACES + NETWORK.replace("= 9", "= nan"), "center_capacity must be a finite"),
        (TRACES + NETWORK.replace("= 5", "= { web = 1 }"), "lacks the mapping node 'batch'"),
        (TRACES + NETWORK.replace("= 5", "= { web = 1, bach = 1 }"), "names 'bach'"),
        (TRACES + NETWORK + "congestion = 0", "congestion must be above 0"),
        (TRACES.replace("[arr", "scale = -1\n[arr") + NETWORK, "metered cost"),
        ("name = ", "not valid TOML"),
    ],
)
def test_a_fault_is_named(load, text, cause):
    with pytest.raises(InputError, match=rf"study\.toml.*{cause}"):
        load(text)


def test_traces_meet_on_their_common_span_in_utc(load, save):
    rows = [f"2024-05-01 {3 + i // 2:02}:{i % 2 * 30:02},{i + 1}" for i in range(6)]
    save(["time,web", *rows], "load.csv")
    scenario = load('timezone = "Europe/Berlin"\n' + TRACES + NETWORK)
    assert series(scenario)["prices"][:, 0].tolist() == [11, 12]
    assert series(scenario)["arrivals"][:, 0].tolist() == [1 + 2, 3 + 4]
    assert scenario.timezone == "Europe/Berlin"
    rates = load(TRACES + 'timezone = "+02:00"\naggregate = "mean"\n' + NETWORK)
    assert series(rates)["arrivals"][:, 0].tolist() == [1.5, 3.5]
    # These hours are half an hour off those of the prices, which are weighted by time.
    save(["time,web", "2024-05-01 06:00,1", "2024-05-01 07:00,2"], "load.csv")
    india = load(TRACES + 'timezone = "Asia/Kolkata"\n' + NETWORK)
    assert series(india)["prices"][:, 0].tolist() == [10.5, 11.5]


def test_each_of_several_tables_has_its_own_options(load, save):
    save("end;cents\n2024-05-01 11:00;1,5\n2024-05-01 12:00;2,5", "far.csv")
    far = '[[prices]]\nfile = "far.csv"\nstamp = "end"\ntimezone = "+10:00"\nscale = 10\n'
    text = far + TRACES.replace("[prices]", "[[prices]]")
    scenario = load(text)
    assert scenario.network.center_names == ("cents", "East", "West", "North")
    assert series(scenario)["prices"].tolist() == [[15, 10, 20, 30], [25, 11, 21, 31]]
    with pytest.raises(InputError, match=r"Two tables .* have a series 'cents'"):
        load(far + text)


def test_traces_of_different_periods_meet_only_by_a_shift(load, save):
    save([row.replace("05-01", "05-15") for row in hourly("time,web", 1, 2, 3)], "load.csv")
    with pytest.raises(InputError, match=r'no common span.*shift = "-2w" under \[arrivals\]'):
        load(TRACES)
    assert load(TRACES + 'shift = "-2w"').horizon == 3


def test_a_trace_without_times_is_matched_in_order(load, save):
    save("web\n7\n8\n9\n6\n", "load.csv")
    with pytest.raises(InputError, match=r"it has 4 slots, and the other trace has 3.*end = 4"):
        load(TRACES + NETWORK)
    assert series(load(TRACES + "end = 4\n" + NETWORK))["arrivals"].tolist() == [[7], [8], [9]]


@pytest.mark.parametrize(
    "header", ["time,region,usage,rate", "time,note,Price EUR,Price DKK", "time,note,Demand,Spot"]
)
def test_unlike_columns_do_not_pass_for_data_centers(load, save, header):
    save(hourly(header, "x,1,2", "x,3,4"), "prices.csv")
    with pytest.raises(InputError, match="may measure different things"):
        load(TRACES)


def test_a_total_does_not_pass_for_a_mapping_node(load, save):
    save(hourly("time,web,api,Total", "1,2,3", "4,5,9"), "load.csv")
    with pytest.raises(InputError, match="'web', 'api', 'Total'"):
        load(TRACES)
    save(hourly("time,site,v", "web,1", "web,2") + hourly("", "Total,1", "Total,2"), "load.csv")
    with pytest.raises(InputError, match="count the others' work again"):
        load(TRACES)
    assert load(TRACES + 'series = "web"').network.node_names == ("web",)


def test_work_may_wait_at_the_start(load):
    scenario = load("start_queues = [1, 2, 0, 0, 3]\n" + TRACES + NETWORK)
    assert scenario.problem.start_queues.tolist() == [1, 2, 0, 0, 3]


def test_a_file_that_names_series_by_their_whole_files_keeps_those_names(load, save):
    for site in ("eu", "us"):
        save(hourly("time,requests", 1, 2, 3), f"load_{site}.csv")
    text = TRACES.replace('"load.csv"', '"load_*.csv"\njoin = "side"') + NETWORK
    assert load(text).network.node_names == ("eu", "us")
    stored = load(text.replace("= 5", "= { load_eu = 1, load_us = 2 }"))
    assert stored.network.node_names == ("load_eu", "load_us")


def test_link_costs_that_vary(load, save):
    save(hourly("time,web->west,web", "7,1", "8,2", "9,3"), "links.csv")
    text = TRACES + '[link_cost]\nfile = "links.csv"\n' + NETWORK
    assert series(load(text))["link_cost"][1].tolist() == [[2, 8, 2], [0.5, 0.5, 0.5]]
    with pytest.raises(InputError, match="no series for the link 'batch->East'"):
        load(text.replace("link_cost = 0.5", ""))


def test_carbon_adds_to_the_price(load, save):
    save(hourly("time,north,east,west,spare", *["500,100,200,0"] * 3), "co2.csv")
    text = TRACES + NETWORK + '[carbon]\nfile = "co2.csv"\n'
    scenario = load(text + "price = 50")
    np.testing.assert_allclose(scenario.carbon[0], [0.1, 0.2, 0.5])
    np.testing.assert_allclose(series(scenario)["prices"][0], [15, 30, 55])
    assert series(load(text))["prices"][0].tolist() == [10, 20, 30]
    pounds = load(text + 'unit = "lb/MWh"\ncolumns = "spare"\nscale = 1')
    assert pounds.carbon.shape == (3, 3)
    assert load(text + 'unit = "lb/MWh"').carbon[0, 0] == pytest.approx(100 / 2204.62262)
    with pytest.raises(InputError, match="none named 'North'"):
        load(text + 'columns = ["east", "west"]')
    with pytest.raises(InputError, match="does not seem to be in g/kWh"):
        load(text + "scale = 0.001")


@pytest.mark.parametrize("prices", ["-5,-1", "0,0", "4000,0.01", "1e-6,2e-6"])
@pytest.mark.parametrize("peak", ["0,0", "9e12,1", "0,1e-7"])
def test_a_derived_network_can_serve_every_slot(load, save, prices, peak):
    save(hourly("time,a,b", prices, prices, prices), "prices.csv")
    save(hourly("time,web,batch", "0,0", peak, "0,0"), "load.csv")
    scenario = load(TRACES)
    network, arrivals = scenario.network, series(scenario)["arrivals"]
    # An even split over the centers is one way to serve everything.
    assert (arrivals[:, :, None] / 2 <= network.link_capacity).all()
    assert (arrivals.sum(axis=1, keepdims=True) / 2 <= network.center_capacity).all()
    assert scenario.problem.congestion.min() > 0
    assert scenario.problem.leftover_cost > series(scenario)["prices"].max()
    assert "assumptions" in scenario.notes[-1]


def test_the_example_ships_and_is_marked_synthetic():
    scenario = make_scenario("example")
    assert "synthetic" in scenario.name
    assert scenario.horizon == 168
    assert scenario.carbon.shape == (168, 3)


def test_the_real_scenario_holds_its_files_to_the_bit(real_data):
    folder = real_data / "wikipedia-2024"
    scenario = load_scenario(folder / "scenario.toml")
    for name, file, scale in (("prices", "prices.csv", 1), ("arrivals", "pageviews.csv", 1e-5)):
        _, *rows = csv.reader((folder / file).read_text().splitlines())
        expected = [[float(cell) * scale for cell in row[1:]] for row in rows]
        assert series(scenario)[name].tolist() == expected
    assert scenario.network.link_capacity[:, 3].tolist() == [50, 6, 6, 6, 8]
