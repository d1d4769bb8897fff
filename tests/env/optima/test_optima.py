"""The exact solvers against CVXPY with Clarabel, which solves the same problem in plain units."""

import os
from contextlib import suppress
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from playing import reference

from cloudnet_env import InputError, Network, Scenario, make_scenario
from cloudnet_env.optima import newton, routing

EXAMPLES = int(os.environ.get("CLOUDNET_EXAMPLES", 120))
units = st.sampled_from([1e-6, 1e-3, 1.0, 1e4, 1e9])


@dataclass
class Case:
    link_capacity: np.ndarray
    link_cost: np.ndarray  # (T, J, K)
    center_capacity: np.ndarray
    prices: np.ndarray
    arrivals: np.ndarray
    congestion: np.ndarray | None
    varies: bool

    def scenario(self, work=1.0, money=1.0, start=0.0):
        square, metered = money / work**2, self.congestion is not None
        return Scenario.from_arrays(
            Network(
                self.link_capacity * work, self.link_cost[0] * square, self.center_capacity * work
            ),
            self.prices * (money / work if metered else square),
            self.arrivals * work,
            self.congestion * square if metered else None,
            2 * money / work,
            30 * money / work,
            link_cost=self.link_cost * square if self.varies else None,
            start_queues=start * work,
        )

    def slot(self, t):
        """CVXPY's flows, served amounts, cost and bounds for one slot."""
        x = cp.Variable(self.link_capacity.shape, nonneg=True)
        y = cp.Variable(len(self.center_capacity), nonneg=True)
        return x, y, self.cost(x, y, t), [x <= self.link_capacity, y <= self.center_capacity]

    def cost(self, x, y, t):
        links = cp.sum(cp.multiply(self.link_cost[t], cp.square(x)))
        if self.congestion is None:
            return links + self.prices[t] @ cp.square(y)
        return links + self.prices[t] @ y + self.congestion @ cp.square(y)


@st.composite
def cases(draw):
    nodes, centers, slots = (
        draw(st.integers(1, 5)),
        draw(st.integers(1, 5)),
        draw(st.integers(1, 3)),
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))

    def values(low, high, shape, zeros=(0.0, 0.0, 0.3, 1.0)):
        drawn = rng.uniform(low, high, shape)
        drawn = np.ceil(drawn) if draw(st.booleans()) else drawn  # whole numbers make ties
        return drawn * (rng.random(shape) >= draw(st.sampled_from(zeros)))

    links = values(0.5, 6, (nodes, centers), (0.0, 0.3, 0.6))
    if draw(st.integers(0, 4)) == 0:
        links[0] = 0
    varies, metered = draw(st.booleans()), draw(st.booleans())
    costs = values(0.05, 3, (slots if varies else 1, nodes, centers), (0.0,) * 5 + (0.3,))
    flat = st.sampled_from([1, 1, 1, 1e-4, 1e-9])
    return Case(
        links,
        np.broadcast_to(costs * draw(flat), (slots, nodes, centers)),
        values(1, 12, centers, (0.0, 0.0, 0.3)),
        values(-8 if metered else 0.001, 8, (slots, centers)),
        values(0, draw(st.sampled_from([1, 4, 30])), (slots, nodes)),
        values(0.02, 2, centers, (0.0,)) * draw(flat) if metered else None,
        varies,
    )


def solve(objective, constraints):
    problem = cp.Problem(cp.Minimize(objective), constraints)
    for tolerance in (1e-12, 1e-10, 1e-9):
        with suppress(cp.SolverError):
            return problem.solve(
                cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=10 * tolerance
            )
    pytest.fail("Clarabel found no optimum")


def serve_most_then_cheapest(cost, flows, served, arrivals, bounds):
    short = cp.Variable(len(arrivals), nonneg=True)
    rules = [*bounds, cp.sum(flows, axis=1) + short >= arrivals, cp.sum(flows, axis=0) <= served]
    least = max(solve(cp.sum(short), rules), 0.0)
    # Fixing the shortfall leaves Clarabel no interior. Price it, and see that it stays least.
    solve(cost + 1000 * cp.sum(short), rules)
    assert short.value.sum() == pytest.approx(least, abs=1e-7)
    return cost.value, least


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=2e-6)


def check_plan(scenario, plan, slots, work, money):
    """The actions are in bounds, cost what the plan says, and leave only its shortfall."""
    problem, episode = scenario.problem, scenario.draw()
    left = 0.0
    for t in slots:
        action = plan.action(t)
        assert np.array_equal(action, problem.project(action))
        assert problem.cost(action, episode.slot(t)) / money == close(plan.costs[t] / money)
        left = left + problem.constraint(action, episode.slot(t))
    assert np.maximum(left, 0).sum() / work == close(plan.shortfall[slots].sum() / work)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
class TestAgainstClarabel:
    @settings(max_examples=EXAMPLES)
    @given(cases(), units, units)
    def test_per_slot(self, case, work, money):
        scenario = case.scenario(work, money)
        plan = scenario.draw().per_slot
        for t, arrivals in enumerate(case.arrivals):
            x, y, cost, bounds = case.slot(t)
            best, short = serve_most_then_cheapest(cost, x, y, arrivals, bounds)
            assert plan.costs[t] / money == close(best)
            assert plan.shortfall[t] / work == close(short)
            assert short > 1e-8 or plan.shortfall[t] == 0
            check_plan(scenario, plan, [t], work, money)

    @settings(max_examples=EXAMPLES)
    @given(cases(), units, units)
    def test_offline(self, case, work, money):
        scenario, slots = case.scenario(work, money), list(range(len(case.prices)))
        plan = scenario.draw().offline
        x, y, costs, bounds = zip(*map(case.slot, slots), strict=True)
        best, short = serve_most_then_cheapest(
            sum(costs), sum(x), sum(y), case.arrivals.sum(0), [b for pair in bounds for b in pair]
        )
        assert plan.costs.sum() / money == close(best)
        assert plan.shortfall.sum() / work == close(short)
        check_plan(scenario, plan, slots, work, money)

    @settings(max_examples=EXAMPLES // 3)
    @given(cases(), units, units)
    def test_static(self, case, work, money):
        plan = case.scenario(work, money).draw().static
        x, y, _, bounds = case.slot(0)
        total = sum(case.cost(x, y, t) for t in range(len(case.prices)))
        best, short = serve_most_then_cheapest(total, x, y, case.arrivals.max(0), bounds)
        assert plan.costs.sum() / money == close(best)
        assert plan.shortfall[0] / work == close(short)

    @settings(max_examples=EXAMPLES // 2)
    @given(cases(), units, units, st.sampled_from([0, 0, 1, 20]))
    def test_hindsight(self, case, work, money, backlog):
        start = backlog * np.random.default_rng(0).random(sum(case.link_capacity.shape))
        total, rules, (at_nodes, at_centers) = 0, [], np.split(start, [len(case.link_capacity)])
        for t, arrivals in enumerate(case.arrivals):
            x, y, cost, bounds = case.slot(t)
            at_nodes = cp.pos(at_nodes + arrivals - cp.sum(x, axis=1))
            at_centers = cp.pos(at_centers + cp.sum(x, axis=0) - y)
            backlog = cp.sum(at_nodes) + cp.sum(at_centers)
            total, rules = total + cost + 2 * backlog, rules + bounds
        best = solve(total + 30 * backlog, rules) / len(case.prices)
        assert case.scenario(work, money, start).draw().hindsight_score / money == close(best)


def test_a_case_worked_on_paper():
    # Paths cost (1+1)x² and (2+4)x², so 8 units split 6 to 2; a cap of 5 moves that to 5 and 3.
    def optimum(cap, arrivals):
        network = Network([[cap, 10]], [[1, 2]], [10, 4])
        plan = Scenario.from_arrays(network, [[1, 4]], [[arrivals]]).draw().per_slot
        return [*plan.action(0), plan.costs[0], plan.shortfall[0]]

    assert optimum(10, 8) == pytest.approx([6, 2, 6, 2, 96, 0])
    assert optimum(5, 8) == pytest.approx([5, 3, 5, 3, 104, 0])
    assert optimum(5, 20) == pytest.approx([5, 4, 5, 4, 146, 11])


@pytest.mark.parametrize("link_cost", [0, 1e-9])
def test_shortfall_behind_a_free_link_waits_at_its_node(link_cost):
    network = Network([[3, 7], [6, 1]], [[link_cost] * 2] * 2, [3, 6])
    plan = Scenario.from_arrays(network, [[4, 3]], [[11, 1]]).draw().per_slot
    assert plan.shortfall == pytest.approx([3])
    assert network.split(plan.action(0))[0].sum(0) == pytest.approx([3, 6])


def test_free_energy_serves_no_more_than_arrives():
    scenario = Scenario.from_arrays(Network([[9]], [[1]], [9]), [[0]], [[2]])
    assert scenario.draw().per_slot.action(0) == pytest.approx([2, 2])


@pytest.mark.parametrize("link_cost", [1.0, 0.0])
def test_a_huge_capacity_means_no_limit(link_cost):
    network = Network([[1e15, 1e15]], [[link_cost] * 2], [1e15, 1e15])
    episode = Scenario.from_arrays(network, [[1, 1]] * 2, [[4], [4]]).draw()
    cost = 8 * (1 + link_cost)
    assert episode.per_slot.costs == pytest.approx([cost, cost])
    assert episode.offline.costs == pytest.approx([cost, cost])
    assert episode.hindsight_score == pytest.approx(cost)


def test_one_overloaded_slot_leaves_the_others_exact():
    calm = make_scenario("iid", horizon=20)
    series = calm.draw().series
    arrivals = series["arrivals"].copy()
    arrivals[7] *= 1e6
    plan = Scenario.from_arrays(calm.network, series["prices"], arrivals).draw().per_slot
    assert np.flatnonzero(plan.shortfall).tolist() == [7]
    assert plan.shortfall[7] == pytest.approx(
        arrivals[7].sum() - calm.network.center_capacity.sum()
    )
    assert np.array_equal(np.delete(plan.costs, 7), np.delete(calm.draw().per_slot.costs, 7))


def test_newton_alone_handles_shortfall(monkeypatch):
    monkeypatch.setattr(routing, "solve_by_qp", None)
    assert np.count_nonzero(reference("overloaded").draw().per_slot.shortfall) == 63


def test_slots_that_newton_leaves_go_to_the_general_solver(monkeypatch):
    expected = reference("overloaded").window(0, 12).draw().per_slot
    costs, shortfall = expected.costs, expected.shortfall
    monkeypatch.setattr(newton, "MAX_ITERATIONS", 1)
    monkeypatch.setattr(newton, "MAX_PROXIMAL_ITERATIONS", 0)
    plan = reference("overloaded").window(0, 12).draw().per_slot
    assert shortfall.any()
    assert plan.costs == pytest.approx(costs, rel=1e-8)
    assert plan.shortfall == pytest.approx(shortfall, rel=1e-7)


def test_hindsight_past_its_limit_is_refused():
    episode = make_scenario("iid", mapping_nodes=100, data_centers=100).draw()
    with pytest.raises(InputError, match="past the limit"):
        episode.hindsight.action(0)
    with pytest.raises(InputError, match="5,050,000 variables"):
        episode.problem.check_yardstick("hindsight")
    episode.problem.check_yardstick("offline")
