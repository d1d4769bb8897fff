"""The analysis of a run, against brute force and CVXPY."""

import itertools
import pickle

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cloudnet_env import InputError, Network, Scenario, make_scenario
from cloudnet_env.convex import Box, convex_scenario
from cloudnet_lab import analyse, compare
from cloudnet_lab.analysis.bounds import Bound

A = np.array([[-1, -1, 0, 0], [1, 0, -1, 0], [0, 1, 0, -1]])
CAPACITY = np.array([8.0, 6, 7, 9])
T = 5


def small(metered=False, varying=False):
    """One node and two centers: the scenario, each edge's two coefficients, and b."""
    rng = np.random.default_rng(0)
    prices, arrivals = rng.uniform(-4 * metered, 3, (T, 2)), rng.uniform(4, 5, (T, 1))
    links = rng.uniform(0.5, 2, (T, 2)) if varying else np.tile([1.0, 2.0], (T, 1))
    scenario = Scenario.from_arrays(
        Network([CAPACITY[:2]], [[1, 2]], CAPACITY[2:]),
        prices,
        arrivals,
        congestion=0.5 if metered else None,
        link_cost=links[:, None] if varying else None,
    )
    quadratic = np.hstack((links, np.full((T, 2), 0.5) if metered else prices))
    linear = np.hstack((0 * links, prices * metered))
    return scenario, quadratic, linear, np.hstack((arrivals, 0 * prices))


@pytest.mark.parametrize(("metered", "varying"), [(False, False), (True, False), (False, True)])
def test_the_constants_match_brute_force(metered, varying):
    scenario, quadratic, linear, b = small(metered, varying)
    found = analyse(scenario).constants
    corners = np.array(list(itertools.product([0, 1], repeat=4)))[:, None] * CAPACITY
    gradients = np.linalg.norm(2 * quadratic * corners + linear, axis=-1)
    assert found.gradient_bound == pytest.approx(gradients.max())
    largest = np.linalg.norm(corners @ A.T + b, axis=-1).max()
    assert largest <= found.constraint_bound <= 1.5 * largest
    assert found.diameter == pytest.approx(np.linalg.norm(CAPACITY))
    rises = np.maximum(np.diff(b[:, 0]), 0)
    assert found.constraint_variation == pytest.approx(rises.sum())
    assert found.largest_constraint_variation == pytest.approx(rises.max())

    x = cp.Variable((T, 4), bounds=[0, np.tile(CAPACITY, (T, 1))])
    shared = cp.Minimize(cp.max(x[0] @ A.T + b.max(0)))
    assert found.slack == pytest.approx(-cp.Problem(shared).solve("CLARABEL"), abs=1e-6)
    met = x @ A.T + b <= 0
    cost = cp.sum(cp.multiply(quadratic, x**2) + cp.multiply(linear, x))
    cp.Problem(cp.Minimize(cost), [met]).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    path = np.linalg.norm(np.diff(x.value, axis=0), axis=1).sum()
    assert found.minimiser_variation == pytest.approx(path, rel=1e-5)
    np.testing.assert_allclose(found.multiplier_box, met.dual_value.max(0), atol=1e-4)

    axes = (np.linspace(0, top, 9) for top in found.multiplier_box)
    grid = np.array(list(itertools.product(*axes)))
    slope = linear + (grid @ A)[:, None]
    best = np.clip(-slope / (2 * quadratic), 0, CAPACITY)
    duals = (quadratic * best**2 + slope * best).sum(-1) + grid @ b.T
    variation = abs(np.diff(duals)).max(0).sum()
    assert (
        variation * (1 - 1e-9) <= found.dual_variation <= variation * (2 if varying else 1 + 1e-9)
    )


def test_the_limits_are_the_papers_formulas():
    found = analyse(small()[0], "mosp:alpha=0.25,mu=2")
    c, limit = found.constants, {name: bound.limit for name, bound in found.bounds.items()}
    g, m, r = c.gradient_bound, c.constraint_bound, c.diameter
    fit = m + (g * r + r**2 + m**2 / 2) / (c.slack - c.largest_constraint_variation)
    regret = 4 * r * c.minimiser_variation + 2 * fit * c.constraint_variation
    regret += 2 * r**2 + g**2 * T / 8 + m**2 * (T + 1)
    assert [limit[name] for name in ("fit", "multipliers", "regret", "u2")] == pytest.approx(
        [fit, 2 * fit, regret, 2 * T * c.dual_variation]
    )
    assert limit["optimality_gap"] == pytest.approx(found.regret + limit["u2"])
    assert Bound("", 1.001, 1.0).holds is False


def test_the_measures_are_those_of_a_comparison():
    found = analyse("drift", seed=3, horizon=60)
    result = compare("drift", ["mosp", "per-slot"], [3], horizon=60, limit=False)
    for name in ("regret", "static_regret", "optimality_gap", "fit"):
        assert getattr(found, name) == pytest.approx(result["mosp"].estimate(name).mean)
    assert found.largest_fit == result["mosp"].curves["fit"].max()
    assert found.u2 == pytest.approx(result["per-slot"].estimate("optimality_gap").mean)
    assert found.u1 + found.u2 == pytest.approx(found.optimality_gap)


def test_the_constants_do_not_depend_on_how_the_slots_are_split(monkeypatch):
    whole = analyse(horizon=21).constants
    monkeypatch.setattr("cloudnet_env.cloud.CloudProblem.slots_per_solve", 4)
    split = analyse(horizon=21).constants
    assert split.dual_variation == pytest.approx(whole.dual_variation)
    assert split.gradient_bound == pytest.approx(whole.gradient_bound)


@settings(max_examples=20, deadline=None, derandomize=True, database=None)
@given(
    nodes=st.sampled_from([1, 3, 10, 60]),
    centers=st.sampled_from([1, 3, 10, 60]),
    horizon=st.integers(1, 40),
    seed=st.integers(0, 1000),
    alpha=st.floats(1e-4, 1),
    mu=st.floats(1e-2, 100),
)
def test_drift_meets_every_assumption_and_bound(nodes, centers, horizon, seed, alpha, mu):
    sizes = {"mapping_nodes": nodes, "data_centers": centers, "horizon": horizon}
    found = analyse("drift", ("mosp", {"alpha": alpha, "mu": mu}), seed, network_seed=seed, **sizes)
    assert all(each.holds for each in (*found.assumptions.values(), *found.bounds.values()))


def test_regret_and_fit_grow_more_slowly_than_the_horizon():
    short, long = analyse(horizon=100), analyse(horizon=1600)
    assert 0 < long.regret < short.regret * 16**0.75
    assert long.largest_fit < short.largest_fit * 16 ** (2 / 3)


def test_drift_is_seeded_and_a_longer_episode_extends_a_shorter():
    short, long = (make_scenario("drift", horizon=horizon) for horizon in (10, 30))
    first = pickle.loads(pickle.dumps(short)).draw(1).series["arrivals"]
    np.testing.assert_array_equal(first, long.draw(1).series["arrivals"][:10])
    assert (first != short.draw(2).series["arrivals"]).all()


@pytest.mark.parametrize("case", ["iid", "diurnal"])
def test_the_papers_cases_get_no_bound_from_the_theorems(case):
    found = analyse(case, horizon=48)
    assert not found.assumptions["slow"].holds
    assert [found.bounds[name].limit for name in ("multipliers", "fit", "regret")] == [None] * 3
    assert (
        f"V̄(g) = {found.constants.largest_constraint_variation:.3g}" in found.bounds["fit"].reason
    )
    assert found.bounds["queues"].holds


def test_shortfall_fails_assumption_4():
    network = Network([[5]], [[1]], [5])
    found = analyse(Scenario.from_arrays(network, [[1], [1]], [[1], [7]], name="<b>"))
    assert found.constants.slack == pytest.approx(-2)
    assert found.constants.dual_variation is None
    assert found.bounds["u2"].reason == "Assumption 4 (slack ε > 0) fails, as ε = -2"
    assert "Shortfall" in repr(found)
    assert "<b>" not in found._repr_html_()


@pytest.mark.parametrize(
    ("agent", "reason"),
    [
        ("odg", "MOSP only"),
        ("per-slot", "MOSP only"),
        ("mosp:steps=decaying", "constant steps"),
        ("mosp:restart=5", "restarts"),
        ("mosp-distributed:delay=1", "on time"),
    ],
)
def test_an_agent_outside_the_theorems_gets_only_proposition_1(agent, reason):
    bounds = analyse("drift", agent, horizon=10).bounds
    assert [name for name, bound in bounds.items() if bound.holds] == ["u2", "optimality_gap"]
    assert reason in bounds["regret"].reason


def test_the_same_problem_as_general_functions_gives_the_same_analysis():
    scenario, quadratic, _, b = small()
    general = convex_scenario(
        cost=lambda x, t: t[:4] @ x**2,
        gradient=lambda x, t: 2 * t[:4] * x,
        constraint=lambda x, t: A @ x + t[4:],
        jacobian=lambda x, t: A,
        domain=Box(0, CAPACITY),
        theta=np.hstack((quadratic, b)),
    )
    exact, sampled = (analyse(each, "mosp:alpha=0.1,mu=1") for each in (scenario, general))
    for name in ("regret", "static_regret", "u2", "fit"):
        assert getattr(sampled, name) == pytest.approx(getattr(exact, name), abs=1e-6)
    for name in ("gradient_bound", "slack", "constraint_variation", "minimiser_variation"):
        assert getattr(sampled.constants, name) == pytest.approx(getattr(exact.constants, name))
    for name in ("diameter", "largest_constraint_variation"):
        assert getattr(sampled.constants, name) == pytest.approx(getattr(exact.constants, name))
    corners = np.array(list(itertools.product([0, 1], repeat=4)))[:, None] * CAPACITY
    largest = np.linalg.norm(corners @ A.T + b, axis=-1).max()
    assert sampled.constants.constraint_bound == pytest.approx(largest)
    assert 0.5 < sampled.constants.dual_variation / exact.constants.dual_variation <= 1 + 1e-6
    assert "sampled" in repr(sampled)


def test_too_large_a_network_is_refused():
    with pytest.raises(InputError, match="past the limit"):
        analyse(mapping_nodes=300, data_centers=300)
