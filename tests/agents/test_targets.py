"""How near the planner and mosp-auto come to the limits, on seeds that no default was set on."""

from itertools import product

import numpy as np
import pytest

from cloudnet_env import Network, Scenario, make_scenario
from cloudnet_lab import compare
from cloudnet_lab.running.runner import Job, play
from cloudnet_lab.running.spec import AgentSpec

HARDER = ["flash-crowd", "regime-change", "price-spikes", "time-zones", "adversary"]
GRID = [
    ("mosp", {"alpha": alpha, "mu": mu})
    for alpha, mu in product(np.geomspace(0.003, 0.3, 15), np.geomspace(0.3, 30, 15))
]


@pytest.fixture
def scenario(request):
    if request.param != "real":
        return make_scenario(request.param)
    return make_scenario(request.getfixturevalue("real_data") / "wikipedia-2024" / "scenario.toml")


def scores(scenario, agents):
    drawn = scenario.draw(0)
    runs = play(scenario, [Job(AgentSpec.of(agent), drawn) for agent in agents], keep_curves=False)
    return np.array([run.totals["score"] for run in runs])


@pytest.mark.parametrize(
    ("scenario", "limit", "most"),
    [("iid", "causal_floor", 0.06), ("diurnal", "causal_floor", 0.04), ("real", "hindsight", 0.04)],
    indirect=["scenario"],
)
def test_the_planner_is_near_the_limit(scenario, limit, most):
    result = compare(scenario, ["planner"], seeds=1)
    assert result.limit == limit
    assert 0 < result["planner"].estimate("above_limit").mean <= most
    assert result["planner"].estimate("solver_fallbacks").mean == 0


@pytest.mark.parametrize("name", HARDER)
def test_the_planner_is_no_worse_than_mosp_auto(name):
    result = compare(name, ["planner", "mosp-auto"], seeds=1, limit=False)
    assert result.difference("planner", "mosp-auto").mean <= 0
    assert result["planner"].estimate("solver_fallbacks").mean == 0


@pytest.mark.parametrize("scenario", ["iid", "diurnal", "real"], indirect=True)
def test_mosp_auto_is_near_the_best_fixed_steps(scenario):
    auto, *fixed = scores(scenario, ["mosp-auto", *GRID])
    row, column = divmod(int(np.argmin(fixed)), 15)
    assert 0 < row < 14 and 0 < column < 14, "the best steps must lie inside the grid"
    print(f"{scenario.name}: mosp-auto is {auto / min(fixed) - 1:+.1%} from the best fixed steps")
    assert auto <= 1.05 * min(fixed)


def converted(scenario, work, money):
    """The same scenario, with each amount of work multiplied by `work`, and of money by `money`."""
    problem, network, series = scenario.problem, scenario.network, scenario.draw(0).series
    per_work, per_square, metered = money / work, money / work**2, problem.congestion is not None
    return Scenario.from_arrays(
        Network(
            network.link_capacity * work,
            network.link_cost * per_square,
            network.center_capacity * work,
        ),
        series["prices"] * (per_work if metered else per_square),
        series["arrivals"] * work,
        problem.congestion * per_square if metered else None,
        problem.holding_cost * per_work,
        problem.leftover_cost * per_work,
    )


@pytest.mark.parametrize("name", ["iid", "diurnal", "price-spikes"])
def test_both_are_free_of_units(name):
    scenario = make_scenario(name, horizon=100, mapping_nodes=4, data_centers=5)
    agents = ["planner", "mosp-auto"]
    expected = scores(scenario, agents)
    for work, money in [(1e3, 1e-2), (1e-3, 1e2)]:
        found = scores(converted(scenario, work, money), agents) / money
        assert found == pytest.approx(expected, rel=1e-6)
