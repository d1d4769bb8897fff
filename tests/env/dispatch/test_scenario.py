"""`dispatch_scenario` as users call it, and the scenario named `dispatch`."""

import numpy as np
import pandas as pd
import pytest

from cloudnet_env import InputError, make_scenario
from cloudnet_env.dispatch import dispatch_scenario

GOOD = {
    "prices": [[10.0, -30.0], [20.0, 5.0], [1.0, 2.0]],
    "arrivals": [[1.0, 2.0], [3.0, 4.0], [5.0, 6.0]],
    "center_capacity": [9, 9],
    "home": [0, 1],
}
HOURS = pd.date_range("2024-03-01", periods=3, freq="h", tz="Europe/Berlin")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"link_capacity": [[0, 1], [1, 1]]}, "'node 1' has no link to its home, 'center 1'"),
        ({"deadline": -1}, "deadline must be 0 or more"),
        ({"deadline": [0, 1.5]}, "whole number of slots, but that of queue 1 is 1.5"),
        ({"deadline": [0, np.nan]}, r"deadline\[1\] is nan"),
        ({"deadline": "24h"}, "deadline must be an array of real numbers"),
        ({"deadline": np.timedelta64(24, "h")}, "deadline must be .* dates or times"),
        ({"deadline": [1, 2, 3]}, r"deadline must be one number or have shape \(2,\)"),
        ({"prices": [1, 2, 3]}, r"prices must have shape \(T, K\)"),
        ({"prices": [[1, np.nan]] * 3}, r"prices\[0, 1\] is nan"),
        ({"arrivals": [[1, 1]] * 2}, r"arrivals must have shape \(3, J\)"),
        ({"arrivals": [[1, -1]] * 3}, "arrivals must not be negative"),
        ({"arrivals": [[1, np.inf]] * 3}, "arrivals must be finite"),
        ({"center_capacity": [1, 2, 3]}, r"shape \(2,\) or \(3, 2\), not \(3,\)"),
        ({"center_capacity": [1, np.nan]}, "center_capacity must be 0 or more"),
        ({"link_capacity": [1, 1]}, r"link_capacity must be .* shape \(2, 2\)"),
        ({"link_price": -1}, "link_price must not be negative"),
        ({"home": [0, 2]}, "from 0 to 1, not 2"),
        ({"home": [0, -1]}, "from 0 to 1, not -1"),
        ({"home": [0, 0.5]}, "from 0 to 1, not 0.5"),
        ({"home": [0]}, r"home must have shape \(2,\)"),
        ({"home": ["center 1", "centre 2"]}, "Did you mean 'center 2'"),
        ({"carbon_price": 50}, "carbon_price needs carbon"),
        ({"carbon": [[1, 1]]}, r"carbon must have shape \(3, 2\)"),
        ({"price_lead": -1}, "price_lead must be a whole number of 0 or more"),
        ({"price_lead": 1.5}, "price_lead must be a whole number"),
        ({"late_cost": np.inf}, "late_cost must be a finite number"),
        ({"energy": {"a": 1, "b": 2}}, "energy is given by name"),
        ({"center_names": ["a", "a"]}, "2 different names"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError, match=message):
        dispatch_scenario(**GOOD | change)


def test_the_defaults():
    problem = dispatch_scenario(**GOOD, link_capacity=9, link_price=4, energy=[1, 2]).problem
    assert problem.network.link_price.tolist() == [[0, 4], [4, 0]]
    assert problem.late_cost == problem.leftover_cost == 2 * 60 + 4
    assert dispatch_scenario(**GOOD).problem.action_bounds[1].tolist() == [9, 0, 0, 9]


def frames():
    return {
        "prices": pd.DataFrame(GOOD["prices"], HOURS, ["north", "south"]),
        "arrivals": pd.DataFrame(GOOD["arrivals"], HOURS, ["web", "batch"]),
        "center_capacity": pd.Series({"south": 7, "north": 8}),
        "home": {"batch": "north", "web": "south"},
        "deadline": {"batch": 2, "web": 0},
        "link_capacity": pd.DataFrame([[1, 2], [3, 4]], ["batch", "web"], ["south", "north"]),
        "carbon": pd.DataFrame([[0.1, 0.5]] * 3, HOURS, ["south", "north"]),
    }


def test_tables_are_matched_by_name_and_bring_their_times():
    scenario = dispatch_scenario(**frames())
    network = scenario.problem.network
    assert (network.node_names, network.center_names) == (("web", "batch"), ("north", "south"))
    assert (network.home.tolist(), network.deadline.tolist()) == ([1, 0], [0, 2])
    assert network.center_capacity.tolist() == [8, 7]
    assert network.link_capacity.tolist() == [[4, 3], [2, 1]]
    assert scenario.draw().slot(0)["carbon"].tolist() == [0.5, 0.1]
    assert scenario.times[0] == np.datetime64("2024-02-29T23:00")


def test_tables_that_do_not_agree_are_refused():
    given = frames()
    with pytest.raises(InputError, match="prices and arrivals have different times"):
        dispatch_scenario(**given | {"arrivals": given["arrivals"].shift(1, "h")})
    with pytest.raises(InputError, match=r"carbon is given for \['south', 'west'\]"):
        dispatch_scenario(**given | {"carbon": given["carbon"].rename(columns={"north": "west"})})


def test_a_recording_takes_another_lead_late_cost_and_horizon():
    scenario = make_scenario(dispatch_scenario(**GOOD), price_lead=2, late_cost=7, horizon=2)
    assert (scenario.problem.late_cost, scenario.horizon) == (7, 2)
    assert scenario.draw().ahead(1)["prices"].tolist() == [[20, 5], [20, 5]]


@pytest.mark.parametrize("seed", range(3))
def test_the_named_scenario_has_two_classes_negative_prices_and_an_outage(seed):
    scenario = make_scenario("dispatch")
    series, again, other = (scenario.draw(s).series for s in (seed, seed, seed + 1))
    assert set(scenario.problem.network.deadline) == {0, 24}
    assert 0.02 < (series["prices"] < 0).mean() < 0.3
    assert 3 <= (series["center_capacity"] == 0).sum() <= 6
    assert all(np.array_equal(series[name], again[name]) for name in series)
    assert not any(np.array_equal(series[name], other[name]) for name in series)
