"""Per-slot optima of the standard problems, against CVXPY with Clarabel on new parameters."""

from collections.abc import Callable

import cvxpy as cp
import numpy as np

from benchmarks.measuring import Row, seconds
from cloudnet_env import Scenario, make_scenario
from cloudnet_env.checks import Array
from cloudnet_env.convex import Box, convex_scenario
from cloudnet_env.episode import Episode
from cloudnet_lab import compare
from cloudnet_lab.running.conventions import convention

SLOTS = 200
# Clarabel is timed at its defaults. It is held to these to judge our answers.
EXACT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "max_step_fraction": 0.7}


def in_cvxpy(scenario: Scenario, thetas: Array) -> Callable[..., Array]:
    """A function from Clarabel's settings to each slot's optimal cost. It is compiled once."""
    problem = scenario.problem
    x, constant = cp.Variable(problem.action_size), np.zeros(len(thetas))
    if scenario.name == "regression":
        parts = [thetas[:, :4, :10], thetas[:, :4, 10], thetas[:, 4:, :10], thetas[:, 4:, 10]]
        data, y, matrix, b = parameters = [cp.Parameter(part.shape[1:]) for part in parts]
        cost, met = cp.sum_squares(data @ x - y) / 2, matrix @ x <= b
    elif scenario.name == "job-scheduling":
        parts = [thetas[:, :10].repeat(10, 1), thetas[:, 10]]
        prices, jobs = parameters = [cp.Parameter(100), cp.Parameter()]
        cost, met = prices @ x, 4 * cp.sum(cp.log(1 + 4 * x)) >= jobs
    else:
        parts, parameters, slot = [thetas], [cp.Parameter(2)], {"theta": thetas[0]}
        cost = parameters[0] @ x
        if scenario.name == "online-qp":
            cost, constant = cp.sum_squares(x) + 18 * cost, (thetas**2).sum(1)
        origin = np.zeros(2)
        met = problem.jacobian(origin, slot) @ x + problem.constraint(origin, slot) <= 0
    program = cp.Problem(cp.Minimize(cost), [met, x >= 0, x <= problem.action_bounds[1]])

    def costs(**settings: float) -> Array:
        found = []
        for values in zip(*parts, strict=True):
            for parameter, value in zip(parameters, values, strict=True):
                parameter.value = value
            try:
                found.append(program.solve("CLARABEL", **settings))
            except cp.SolverError:
                # At its defaults it stalls in some slots of job-scheduling.
                found.append(np.nan)
        return np.array(found) + constant

    return costs


def plain_regression(thetas: Array) -> Scenario:
    """`regression` as a user would write it."""
    return convex_scenario(
        cost=lambda x, t: ((t[:4, :10] @ x - t[:4, 10]) ** 2).sum() / 2,
        gradient=lambda x, t: (t[:4, :10] @ x - t[:4, 10]) @ t[:4, :10],
        constraint=lambda x, t: t[4:, :10] @ x - t[4:, 10],
        jacobian=lambda x, t: t[4:, :10],
        domain=Box(0, [5] * 10),
        theta=thetas,
    )


def speedup(name: str, plain: bool = False) -> float:
    """CVXPY's time over ours, once the two are seen to agree to 1e-6."""
    scenario = make_scenario(name, horizon=SLOTS)
    series = scenario.draw(0).series
    problem = (plain_regression(series["theta"]) if plain else scenario).problem
    judged = in_cvxpy(scenario, series["theta"])(**EXACT)
    np.testing.assert_allclose(Episode(problem, series).per_slot.costs, judged, 1e-6, 1e-9)
    timed = in_cvxpy(scenario, series["theta"])
    theirs, ours = seconds(timed, lambda: Episode(problem, series).per_slot.costs)
    return theirs / ours


def run() -> list[Row]:
    what = "per-slot optima, times as fast as CVXPY with Clarabel, "
    names = ("regression", "online-lp", "online-qp", "job-scheduling")
    methods = convention("standard").causal
    (taken,) = seconds(lambda: compare("regression", methods, seeds=5), repeats=1)
    return [
        *((what + name, speedup(name), ">=", 10) for name in names),
        (what + "plain functions", speedup("regression", plain=True), ">=", 2),
        ("seconds for seven methods on regression, 5,000 slots and 5 seeds", taken, "<=", 120),
    ]
