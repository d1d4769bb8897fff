"""Solve a `Program` by the fastest method that can vouch for its answer.

Those are SciPy's SLSQP, then projected gradient steps, and then the bundle method. No method sees
how far off a bound is: units come from the region around the answer, found pass by pass.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import LEAST_SHARE, Optimum, Point, PrimalDual, Program, Values
from cloudnet_env.convex.sets import Domain
from cloudnet_env.convex.smooth import solve_smooth
from cloudnet_env.errors import SolverError

# A constraint that is missed by less, relative to its change across the region, counts as met.
FEASIBILITY_TOLERANCE = 1e-8
MOST_PASSES = 40


def solve(
    evaluate: Callable[[Array], Values],
    domain: Domain,
    start: Array,
    penalties: Array | None = None,
) -> Optimum:
    """The optimum. Where no x meets the constraint, it has least Σ_i [g_i]⁺, then least cost.

    Args:
        evaluate, domain, start, penalties: as in `Program`.

    Returns:
        x with its multipliers, and the shortfall as a mean over the blocks.
    """
    # SciPy's optimisers and sparse matrices take a while to import.
    from cloudnet_env.convex.bundle import solve_by_bundle
    from cloudnet_env.convex.sqp import solve_by_sqp

    program = Program(evaluate, domain, start, domain.first_radius(start), penalties)
    if domain.diameter == 0:
        return _optimum(program, program.first)
    for _ in range(MOST_PASSES):
        if (found := solve_by_sqp(program)) is not None:
            return found, 0.0
        point, solved = solve_smooth(program)
        if not solved and program.radii_to(point.x) <= 1:
            point = solve_by_bundle(program, point)
        size = float(abs(point.x).max())
        if program.radii_to(point.x) <= 1:
            if not 0 < size < LEAST_SHARE * program.radius:
                return _optimum(program, point)
            if (origin := _origin_if_as_good(program, point)) is not None:
                return _optimum(program, origin)
        guess = point.multipliers if solved else None
        program = replace(program, start=point.x, radius=size or program.radius, multipliers=guess)
    raise SolverError("No optimum was found. Choose units in which x's entries have similar sizes.")


def _origin_if_as_good(program: Program, point: Point) -> Point | None:
    """The point of X nearest to 0, if `point` differs from it only by the solver's error."""
    x = program.domain.project(np.zeros(point.x.shape))
    values, penalties = program.evaluate(x), 2 * point.multipliers
    if program.penalties is not None:
        penalties = np.minimum(penalties, program.penalties)
    as_good = values.merit(penalties) <= point.values.merit(penalties)
    return Point(x, values, point.multipliers) if as_good else None


def _optimum(program: Program, point: Point) -> Optimum:
    unmet = point.values.constraint.sum(0)
    if (unmet > 0).any():
        rounding = FEASIBILITY_TOLERANCE * program.typical_slopes()[1:] * program.length(point.x)
        unmet = np.where(unmet > rounding, unmet, 0.0)
    shortfall = float(np.maximum(unmet, 0.0).sum()) / len(point.x)
    return PrimalDual(point.x, point.multipliers), shortfall
