"""Networks as people type them: free links, nearly linear energy and "unlimited" capacities."""

from dataclasses import replace

import numpy as np
import pytest

from cloudnet_env import Network, Scenario
from cloudnet_env.optima import routing
from cloudnet_lab import compare

FLAT = [
    {"link_cost": 0},
    {"congestion": 1e-9},
    {"link_cost": 1e-8, "congestion": 1e-4},
    {"link_cost": 0, "congestion": 1e-6},
]


def hourly(slots, capacity=60.0, link_cost=0.05, congestion=0.2, holding_cost=2.0, seed=1):
    rng, hours = np.random.default_rng(seed), np.arange(slots)[:, None]
    prices = 50 + 20 * np.sin(hours / 4 + rng.uniform(0, 3, 4)) + rng.normal(0, 5, (slots, 4))
    arrivals = 35 + 15 * np.sin(hours / 4 + rng.uniform(0, 2, 3)) + rng.uniform(-5, 5, (slots, 3))
    arrivals[:5] = 0
    if congestion is None:
        prices = np.maximum(prices - 35, 0) / 50
    costs = link_cost * rng.uniform(0.5, 1.5, (3, 4))
    network = Network(np.full((3, 4), capacity), costs, np.full(4, capacity))
    return Scenario.from_arrays(network, prices, arrivals, congestion, holding_cost, 250)


@pytest.mark.parametrize("costs", FLAT, ids=str)
def test_flat_costs_need_no_general_solver_and_agree_with_it(costs, monkeypatch):
    scenario = hourly(200, **costs)
    with monkeypatch.context() as patch:
        patch.setattr(routing, "solve_by_qp", None)
        found = scenario.draw().per_slot.costs
        # A slot's answer does not depend on the others in its batch.
        assert scenario.window(7, 8).draw().per_slot.costs[0] == found[7]
    monkeypatch.setattr("cloudnet_env.optima.newton.MAX_PROXIMAL_ITERATIONS", 0)
    assert scenario.window(0, 20).draw().per_slot.costs == pytest.approx(found[:20], rel=1e-7)


@pytest.mark.parametrize(
    "costs",
    [{}, {"link_cost": 0, "congestion": 1e-6, "holding_cost": 0}, {"congestion": None}],
    ids=str,
)
def test_no_result_depends_on_a_capacity_that_is_never_reached(costs):
    def outcome(capacity):
        agents = ["mosp-auto", "greedy", "planner", "per-slot", "static", "offline", "hindsight"]
        result = compare(hourly(20, capacity, **costs), agents)
        return np.array([[a.measures["score"][0], a.served.sum()] for a in result.agents.values()])

    expected = outcome(1e6)
    for capacity in (1e9, 1e30):
        assert outcome(capacity) == pytest.approx(expected, rel=1e-9)


def test_free_edges_carry_only_work_that_is_there():
    scenario = hourly(30, 1e9, link_cost=0, congestion=None, holding_cost=0)
    episode = scenario.draw()
    assert not episode.series["prices"].all()
    for name in ("per-slot", "offline", "hindsight"):
        actions = np.array([episode.plan(name).action(t) for t in range(30)])
        totals = [part.sum() for part in scenario.network.split(actions)]
        assert totals == pytest.approx([episode.series["arrivals"].sum()] * 2, rel=1e-6), name


def test_tiny_costs_are_exact_beside_a_dear_center_that_is_not_used():
    # Links of cost 1e-8 and 3e-8 to free centers split 8 units 6 to 2.
    network = Network([[50] * 3], [[1e-8, 3e-8, 0]], [50] * 3)
    plan = Scenario.from_arrays(network, [[0, 0, 1e3]], [[8]]).draw().per_slot
    assert plan.costs == pytest.approx([48e-8], rel=1e-6, abs=0)


def test_hindsight_stays_exact_beside_a_vast_paid_service():
    # Slot 3 is paid to serve 2.5e9. The 4 units wait for it, and the link carries 2 in each slot.
    network = Network([[1e30]], [[1]], [1e30])
    scenario = Scenario.from_arrays(network, [[9], [9], [-5]], [[0], [4], [0]], 1e-9, 0, 100)
    actions = [scenario.draw().hindsight.action(t) for t in range(3)]
    assert np.array(actions) == pytest.approx(np.array([[0, 0], [2, 0], [2, 2.5e9]]), abs=1e-6)


def test_hindsight_over_a_year_of_nearly_linear_costs(monkeypatch):
    # One attempt must do. On a larger network the looser ones run out of iterations too.
    monkeypatch.setattr("cloudnet_env.optima.qp.TOLERANCES", (1e-12,))
    monkeypatch.setattr("cloudnet_env.optima.qp.COST_SCALINGS", (False,))
    rng, hours = np.random.default_rng(0), np.arange(8760)
    prices = 50 + 20 * np.sin(np.pi * hours / 12) + rng.uniform(-9, 9, 8760)
    arrivals = 35 + rng.uniform(-15, 15, 8760)
    network = Network([[1e9]], [[0]], [1e9])
    scenario = Scenario.from_arrays(network, np.c_[prices], np.c_[arrivals], 1e-6, 0, 250)
    # With no congestion, each arrival waits for the least price still to come.
    least, slots = np.unique(np.minimum.accumulate(prices[::-1])[::-1], return_inverse=True)
    served = np.bincount(slots, arrivals)
    linear = served @ least
    assert linear < scenario.draw().hindsight.costs.sum() < linear + 1e-6 * served @ served


@pytest.mark.parametrize("costs", [{}, FLAT[-1], {"capacity": 1e30}], ids=str)
@pytest.mark.parametrize("charge", ["leftover_cost", "holding_cost"])
def test_a_charge_that_means_never_changes_no_hindsight_score(costs, charge):
    scenario = hourly(30, **costs)

    def score(size):
        problem = replace(scenario.problem, **{charge: size})
        return replace(scenario, problem=problem).draw().hindsight_score

    expected = score(1e4)
    assert [score(size) for size in (1e9, 1e12, 1e30)] == pytest.approx([expected] * 3, rel=1e-7)


def test_a_vast_charge_leaves_only_the_work_that_cannot_be_served():
    # The dear slot is far above the usual cost, and is still used. Of 16 units, 4 are left.
    network = Network([[50]], [[0]], [4])
    scenario = Scenario.from_arrays(network, [[1], [1e7], [1]], [[16], [0], [0]], 1e-3, 0, 1e30)
    episode = scenario.draw()
    assert [episode.hindsight.action(t)[1] for t in range(3)] == pytest.approx([4, 4, 4])
    assert episode.hindsight_score == pytest.approx(4e30 / 3)


def test_a_charge_on_rounding_error_is_told():
    def told(size):
        scenario = hourly(30)
        problem = replace(scenario.problem, leftover_cost=size)
        result = compare(replace(scenario, problem=problem), ["per-slot", "mosp", "hindsight"])
        return [text.split(":")[0] for text in result.caveats if "rounding error" in text]

    assert (told(1e4), told(1e30)) == ([], ["per-slot"])
