"""How near the planner and mosp-auto come to the best, on seeds that no default was set on."""

from itertools import product

import numpy as np
import pytest
from scipy.signal import lfilter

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
    ("scenario", "best", "most"),
    [("iid", "causal_floor", 0.06), ("diurnal", "causal_floor", 0.04), ("real", "hindsight", 0.04)],
    indirect=["scenario"],
)
def test_the_planner_is_near_the_best(scenario, best, most):
    result = compare(scenario, ["planner"], seeds=1)
    assert result.limit == best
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


def market(seed, slots=600, sites=5):
    """Nearly linear energy at wandering prices with spikes, and a free link to each home."""
    rng, hours = np.random.default_rng(seed), np.arange(slots)[:, None]
    day = np.sin(np.pi * hours / 12 + rng.uniform(0, 3, sites))
    arrivals = rng.lognormal(4, 0.6, sites) * (1 + 0.4 * day + rng.uniform(-0.1, 0.1, day.shape))
    wander = lfilter([1], [1, -0.97], rng.normal(0, 0.08, day.shape), axis=0)
    spikes = (rng.random(day.shape) < 0.005) * rng.uniform(300, 4000, day.shape)
    prices = rng.lognormal(4.5, 0.5, sites) * np.exp(0.25 * day + wander) + spikes
    links = np.full((sites, sites), 1e9), 0.02 * (1 - np.eye(sites))
    return Scenario.from_arrays(Network(*links, 2 * arrivals.max(0)), prices, arrivals, 1e-3, 2)


@pytest.mark.parametrize("seed", range(2))
def test_mosp_auto_is_near_the_best_fixed_steps_with_flat_costs(seed):
    steps = product(np.geomspace(0.01, 3, 6), np.geomspace(0.1, 10, 5))
    grid = [("mosp", {"alpha": alpha, "mu": mu}) for alpha, mu in steps]
    auto, *fixed = scores(market(seed), ["mosp-auto", *grid])
    assert auto <= 1.15 * min(fixed)


def test_mosp_auto_starts_when_work_first_comes_in_a_batch_as_alone():
    def late(rng, horizon):
        first = rng.integers(66, 100)
        return np.ones((horizon, 1)), 5.0 * (np.arange(horizon)[:, None] >= first)

    scenario = Scenario.from_process(Network([[1e9]], [[1]], [1e9]), late, horizon=120)
    together = compare(scenario, ["mosp-auto"], seeds=3, limit=False)["mosp-auto"].curves
    alone = compare(scenario, ["mosp-auto"], seeds=[2], limit=False)["mosp-auto"].curves
    assert np.array_equal(together["cost"][2], alone["cost"][0])
    assert np.array_equal((together["cost"] > 0).argmax(1), (together["backlog"] > 0).argmax(1) + 1)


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
