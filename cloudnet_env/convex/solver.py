"""Solve a `Program`: by gradient steps first, and by the bundle method where they give up."""

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import Point, Program
from cloudnet_env.convex.smooth import solve_smooth

# A constraint that is missed by less, relative to its change across X, counts as met.
DUST = 1e-8


def solve(program: Program) -> Point:
    """The optimum. Where no x meets the constraint, it has least Σ_i [g_i]⁺, then least cost."""
    if program.domain.diameter == 0:
        return program.first
    point, solved = solve_smooth(program)
    if solved:
        return point
    # SciPy's sparse matrices take a while to import, and smooth problems seldom come here.
    from cloudnet_env.convex.bundle import solve_by_bundle

    return solve_by_bundle(program, point)


def shortfall(program: Program, point: Point) -> Array:
    """Σ_i [g_i]⁺ at an optimum, as a mean over its blocks."""
    unmet = point.values.constraint.sum(0)
    dust = DUST * program.typical_slopes()[1:] * program.length(point.x)
    return np.where(unmet > dust, unmet, 0.0).sum() / len(point.x)
