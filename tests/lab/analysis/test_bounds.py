"""What each bound is held against, from a plain loop of MOSP and from CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from cloudnet_env import Network, Scenario
from cloudnet_lab import analyse

A = np.array([[-1, -1, 0, 0], [1, 0, -1, 0], [0, 1, 0, -1]])
CAPACITY = np.array([8.0, 6, 7, 9])
ALPHA, MU, T = 0.05, 0.7, 30
RNG = np.random.default_rng(3)
# Falling arrivals put the largest multiplier inside the run, and rising ones at its very end.
LOADS = {"falling": np.linspace(6, 1, T), "rising": 0.5 + 5 * np.linspace(0, 1, T) ** 4}
PRICES = RNG.uniform(1, 3, (T, 2))
WEIGHTS = np.hstack((np.tile([1.0, 2.0], (T, 1)), PRICES))


def scenario(load):
    return Scenario.from_arrays(
        Network([CAPACITY[:2]], [[1, 2]], CAPACITY[2:]), PRICES, load[:, None]
    )


def optima(b):
    """The total cost of the per-slot optima, and of the offline optimum."""
    x = cp.Variable((T, 4), bounds=[0, np.tile(CAPACITY, (T, 1))])
    cost, g = cp.Minimize(cp.sum(cp.multiply(WEIGHTS, x**2))), x @ A.T + b
    return [cp.Problem(cost, [each <= 0]).solve("CLARABEL") for each in (g, cp.sum(g, axis=0))]


@pytest.mark.parametrize("agent", ["mosp", "mosp-distributed"])
@pytest.mark.parametrize("load", LOADS)
def test_each_measured_value_is_that_of_a_plain_loop(load, agent):
    b = np.outer(LOADS[load], [1, 0, 0])
    x, multipliers, total, cost, norms = np.zeros(4), np.zeros(3), np.zeros(3), 0.0, []
    for weights, arrivals in zip(WEIGHTS, b, strict=True):
        cost += weights @ x**2
        total += A @ x + arrivals
        multipliers = np.maximum(multipliers + MU * (A @ x + arrivals), 0)
        norms.append(np.linalg.norm(multipliers))
        x = np.clip(x - ALPHA * (2 * weights * x + A.T @ multipliers), 0, CAPACITY)
    per_slot, offline = optima(b)
    fit = np.linalg.norm(np.maximum(total, 0))
    assert fit > 1 and (max(norms) == norms[-1]) == (load == "rising")

    found = analyse(scenario(LOADS[load]), (agent, {"alpha": ALPHA, "mu": MU}))
    assert {name: bound.measured for name, bound in found.bounds.items()} == pytest.approx(
        {
            "queues": fit,
            "multipliers": max(norms),
            "fit": fit,
            "regret": cost - per_slot,
            "u2": per_slot - offline,
            "optimality_gap": cost - offline,
        },
        rel=1e-5,
    )
    assert found.bounds["queues"].limit == pytest.approx(norms[-1] / MU)
    assert found.idle == pytest.approx({"regret": -per_slot, "fit": b.sum()})


@pytest.mark.parametrize(("rise", "holds"), [(2.9, True), (3.1, False)])
def test_theorem_1_needs_more_slack_than_the_largest_rise(rise, holds):
    # Sending 7 of the peak's 4, and serving 10, leaves a slack of 3 in both constraints.
    network = Network([[10]], [[1]], [10])
    found = analyse(Scenario.from_arrays(network, [[1], [1]], [[4 - rise], [4]]))
    assert found.constants.slack == pytest.approx(3)
    assert found.assumptions["slow"].holds == holds == (found.bounds["fit"].limit is not None)


def test_an_analysis_says_when_serving_nothing_keeps_to_the_bounds():
    found = analyse("drift", horizon=40)
    assert found.idle["fit"] < found.bounds["fit"].limit
    assert f"and fit {found.idle['fit']:,.0f}." in repr(found)
    assert "never leaves" not in repr(analyse("iid", horizon=40))


def test_a_bound_that_is_exceeded_is_shown_so(monkeypatch):
    monkeypatch.setattr("cloudnet_lab.analysis.bounds.multiplier_bound", lambda *given: 1.0)
    found = analyse("drift", horizon=5)
    broken = [name for name, bound in found.bounds.items() if not bound.holds]
    assert broken == ["multipliers", "fit"] and repr(found).count("EXCEEDED") == 2
