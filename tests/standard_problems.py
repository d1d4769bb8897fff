"""The standard problems written a second time, in CVXPY and as a user's plain functions."""

import json
from dataclasses import replace

import cvxpy as cp
import numpy as np
from playing import REFERENCE

from cloudnet_env import make_scenario
from cloudnet_env.convex import Box, convex_scenario
from cloudnet_env.scenario import Recording

NAMES = ("regression", "online-lp", "online-qp", "job-scheduling")
REGRESSION_TOTALS = json.loads((REFERENCE / "regression.json").read_text())


def solved(objective, constraints, tolerance=1e-13):
    tolerances = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    # Short steps keep Clarabel near the central path, where its x is as good as its objective.
    return problem.solve("CLARABEL", max_step_fraction=0.5, **tolerances)


def in_cvxpy(scenario, x, theta):
    """f, g and X."""
    if scenario.name == "regression":
        f = cp.sum_squares(theta[:4, :10] @ x - theta[:4, 10]) / 2
        return f, theta[4:, :10] @ x - theta[4:, 10], [x >= 0, x <= 5]
    if scenario.name == "job-scheduling":
        g = cp.hstack([theta[-1] - 4 * cp.sum(cp.log(1 + 4 * x))])
        return np.repeat(theta[:-1], 100 // (len(theta) - 1)) @ x, g, [x >= 0, x <= 1000]
    fixed = scenario.problem.functions
    f = theta @ x if scenario.name == "online-lp" else cp.sum_squares(x - theta) + 20 * theta @ x
    return f, fixed.matrix @ x - fixed.right_side, [x >= 0, x <= 1]


def reference_thetas():
    data = np.load(REFERENCE / "regression.npz")
    return np.block([[data["H"], data["y"][..., None]], [data["A"], data["b"][..., None]]])


def recorded(name, thetas):
    return replace(make_scenario(name, horizon=len(thetas)), process=Recording({"theta": thetas}))


def plain_regression(thetas, high=5):
    return convex_scenario(
        cost=lambda x, t: ((t[:4, :10] @ x - t[:4, 10]) ** 2).sum() / 2,
        gradient=lambda x, t: (t[:4, :10] @ x - t[:4, 10]) @ t[:4, :10],
        constraint=lambda x, t: t[4:, :10] @ x - t[4:, 10],
        jacobian=lambda x, t: t[4:, :10],
        domain=Box(0, [high] * 10),
        theta=thetas,
    )
