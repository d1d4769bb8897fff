"""The planner as a user meets it: own forecasts, buffers, awkward inputs and a failing solver."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import column, episode, small_arrays

from agents import Planner
from agents.live import Live
from agents.planner import solver
from cloudnet_env import CloudNetEnv, InputError, Network, Scenario, make_scenario
from cloudnet_lab import compare


def above_hindsight(scenario, **parameters):
    result = compare(scenario, {"it": ("planner", parameters)}, seeds=1)
    assert result["it"].estimate("solver_fallbacks").mean == 0
    return result["it"].estimate().mean / scenario.draw(0).hindsight_score - 1


def test_true_forecasts_bring_it_to_hindsight():
    arrays = small_arrays(horizon=40)
    scenario = Scenario.from_arrays(**arrays)
    prices, both = {"price_forecast": arrays["prices"]}, {"arrival_forecast": arrays["arrivals"]}
    blind, told, exact = (above_hindsight(scenario, **k) for k in ({}, prices, prices | both))
    assert 0 <= exact < 0.005 < told < blind - 0.03


def test_forecasts_handed_over_as_it_goes_equal_those_given_at_the_start():
    arrays = small_arrays(horizon=20)
    problem, prices = Scenario.from_arrays(**arrays).problem, arrays["prices"].copy()
    prices[7, 0] = np.nan
    whole, rolling = Live(Planner(problem, 5, prices)), Live(Planner(problem, 5))
    for slot in range(20):
        rolling.agent.expect(prices=prices[slot : slot + 5])
        assert np.array_equal(whole.act(), rolling.act())
        for live in (whole, rolling):
            live.record(prices=arrays["prices"][slot], arrivals=arrays["arrivals"][slot])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"price_forecast": np.ones((4, 3))}, r"must have shape \(slots, 2\)"),
        ({"price_forecast": "tomorrow.csv"}, "must be an array of numbers"),
        ({"price_forecast": [[1, 2], [3]]}, "must be an array of numbers"),
        ({"price_forecast": [[1, -2]]}, "Set `congestion`"),
        ({"price_forecast": [[1, np.inf]]}, "must be finite"),
        ({"arrival_forecast": [[1, -2, 3]]}, "must not be negative"),
        ({"lookahead": 0}, "lookahead must be a whole number"),
    ],
)
def test_bad_parameters(given, message):
    with pytest.raises(InputError, match=message):
        Planner(Scenario.from_arrays(**small_arrays()).problem, **given)


def test_a_network_too_large_to_plan_is_refused():
    with pytest.raises(InputError, match="Use mosp-auto"):
        Planner(make_scenario("iid", mapping_nodes=2000, data_centers=1).problem)


def test_a_refused_forecast_changes_nothing():
    agent = Planner(Scenario.from_arrays(**small_arrays()).problem)
    before = agent.state()
    with pytest.raises(InputError):
        agent.expect(prices=[[1, 2]], arrivals=[[1]])
    assert agent.state() == before


@pytest.mark.parametrize("deviation", [0.0, 2.0, 6.0])
def test_the_buffer_follows_the_error_that_it_measures(deviation):
    arrivals = 30 + deviation * np.random.default_rng(0).normal(0, 1, (150, 3))
    arrays = small_arrays() | {"prices": np.full((150, 2), 2.0), "arrivals": arrivals}
    env = CloudNetEnv(Scenario.from_arrays(**arrays, holding_cost=3), track_regret=False)
    per_node = column(episode(env, Planner(env.problem)), "backlog")[70:140].mean() / 3
    assert 1.5 * deviation <= per_node <= 3.5 * deviation + 0.1


@pytest.mark.parametrize("arriving", [0.0, 1e-3])
def test_vast_capacities_do_not_make_it_invent_work(arriving):
    network = Network(np.full((2, 2), 1e12), np.ones((2, 2)), np.full(2, 1e12))
    env = CloudNetEnv(Scenario.from_arrays(network, np.ones((9, 2)), [[arriving, 0.0]] * 9))
    actions = column(episode(env, Planner(env.problem)), "action")
    assert not actions[:, 2:4].any()
    assert actions[:, 4:].sum() == pytest.approx(9 * arriving, rel=0.01, abs=0)


def test_it_follows_link_costs_that_change():
    arrays = small_arrays(horizon=80) | {"prices": np.full((80, 2), 0.1)}
    arrays["arrivals"] = np.full((80, 3), 30.0)
    costs = np.tile([0.2, 3.0], (80, 3, 1))
    costs[40:] = costs[40:, :, ::-1]
    assert above_hindsight(Scenario.from_arrays(**arrays, link_cost=costs)) < 0.2


def test_a_failing_solver_is_reported_and_the_queues_stay_short(monkeypatch):
    monkeypatch.setattr(solver, "COLD_ITERATIONS", 1)
    with pytest.warns(RuntimeWarning, match="solver failed in slot 2") as caught:
        result = compare("iid", ["planner"], seeds=1, horizon=60)
    assert len(caught) == 1
    assert result["planner"].estimate("solver_fallbacks").mean == 59
    assert "solver fallbacks 59" in str(result)
    assert result["planner"].curves["backlog"].max() < 3 * 1000


def test_past_its_horizon_it_goes_on_planning():
    drawn = make_scenario("diurnal", horizon=120, mapping_nodes=3, data_centers=3)
    series, costs = drawn.draw(0).series, []
    for horizon in (10, 10_000):
        problem = make_scenario("diurnal", horizon=horizon, mapping_nodes=3, data_centers=3).problem
        live, total = Live(Planner(problem)), 0.0
        for prices, arrivals in zip(series["prices"], series["arrivals"], strict=True):
            live.act()
            total += live.record(prices=prices, arrivals=arrivals)["cost"]
        costs.append(total)
    assert live.agent.periods == {"prices": 24, "arrivals": 24}
    assert costs[0] == pytest.approx(costs[1], rel=0.02)


@pytest.mark.filterwarnings("error")
@settings(max_examples=30)
@given(st.integers(0, 10_000))
def test_wild_scenarios_need_no_fallback_and_give_finite_scores(seed):
    rng = np.random.default_rng(seed)
    nodes, centers = rng.integers(1, 5, 2)

    def wild(*shape):
        sizes = 10 ** rng.normal(rng.integers(-2, 4), rng.choice([0, 0.3, 1.5]), shape)
        return sizes * (rng.random(shape) >= rng.choice([0, 0, 0.4, 1]))

    congestion = [None, 1e-3, 10.0][rng.integers(3)]
    signs = rng.choice([-1, 1, 1], (12, centers)) if congestion else 1
    network = Network(wild(nodes, centers), wild(nodes, centers), wild(centers))
    charges = rng.choice([0, 1e-3, 10, 1e6], 2)
    scenario = Scenario.from_arrays(
        network, signs * wild(12, centers), wild(12, nodes), congestion, *charges
    )
    env = CloudNetEnv(scenario, track_regret=False)
    agent = Planner(env.problem)
    assert np.isfinite(column(episode(env, agent), "reward")).all()
    assert agent.figures() == {"solver_fallbacks": 0}
