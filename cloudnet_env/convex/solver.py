"""Solve a `Program` by the fastest method that can vouch for its answer.

Those are SQP, then projected gradient steps, and then the bundle method. No method sees how far
off a bound is: units come from the region around the answer, found pass by pass.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import LEAST_SHARE, Optimum, Point, PrimalDual, Program, Values
from cloudnet_env.convex.sets import Domain
from cloudnet_env.convex.smooth import solve_smooth
from cloudnet_env.convex.sqp import solve_by_sqp
from cloudnet_env.errors import SolverError

# A constraint that is missed by less, relative to its change across the region, counts as met.
FEASIBILITY_TOLERANCE = 1e-8
MOST_PASSES = 40
# An entry this near a bound, in radii, is on it.
ON_BOUND = 1e-7
# A slope that is so many times the others' only means "never".
PROHIBITIVE = 1e4
SMALLER_REGIONS = (1e-6, 1e-12)


def solve(
    evaluate: Callable[[Array], Values],
    domain: Domain,
    start: Array,
    penalties: Array | None = None,
    sqp_failed: bool = False,
) -> Optimum:
    """The optimum. Where no x meets the constraint, it has least Σ_i [g_i]⁺, then least cost.

    Args:
        evaluate, domain, start, penalties: as in `Program`.
        sqp_failed: whether SQP has been tried from this start already.

    Returns:
        x with its multipliers, and the shortfall as a mean over the blocks.
    """
    program = Program(evaluate, domain, start, domain.first_radius(start), penalties)
    if domain.diameter == 0:
        return _optimum(program, program.first)
    try:
        return _by_passes(program, sqp_failed)
    except SolverError:
        # x's unit may be far below 1, which a wide set gives no sign of.
        origin = domain.project(np.zeros(start.shape))
        for share in SMALLER_REGIONS:
            nearer = origin + share * (start - origin)
            with suppress(SolverError):
                return _by_passes(replace(program, start=nearer, radius=share * program.radius))
        raise


def _by_passes(program: Program, sqp_failed: bool = False) -> Optimum:
    """Solve, and again around the answer, until that lies in the region that gave the units."""
    for earlier_passes in range(MOST_PASSES):
        if (earlier_passes or not sqp_failed) and (found := solve_by_sqp(program)):
            return found, 0.0
        point, solved = solve_smooth(program)
        if not solved and program.radii_to(point.x) <= 1:
            # SciPy's sparse matrices take a while to import, and smooth problems seldom come here.
            from cloudnet_env.convex.bundle import solve_by_bundle

            point = solve_by_bundle(program, point)
        size = float(abs(point.x).max())
        if program.radii_to(point.x) <= 1:
            if not 0 < size < LEAST_SHARE * program.radius:
                return _without_prohibitive_slopes(program, point) or _optimum(program, point)
            if (origin := _origin_if_as_good(program, point)) is not None:
                return _optimum(program, origin)
        radius = size or program.radius
        program = replace(program, start=point.x, radius=radius, multipliers=point.multipliers)
    raise SolverError("No optimum was found. Choose units in which x's entries have similar sizes.")


def _without_prohibitive_slopes(program: Program, point: Point) -> Optimum | None:
    """Solve again where a huge cost holds an entry at its bound, and so drowned the others' costs.

    A linear term takes most of that slope away. The cost then lies below the true one, and equals
    it on those bounds. So an optimum that is still on them is the true one.
    """
    domain, gradient, near = program.domain, point.values.gradient, ON_BOUND * program.radius
    bound = np.where(gradient > 0, domain.low, domain.high)
    blocked = abs(point.x - bound) <= near
    others = program.steepest_entries()[~blocked].max(initial=0.0)
    held = blocked & (abs(gradient) > PROHIBITIVE * others)
    if not (others and held.any()):
        return None
    relief = held * (gradient - np.sign(gradient) * others * PROHIBITIVE / 100)

    def evaluate(x: Array) -> Values:
        values = program.evaluate(x)
        cost = values.cost - np.vecdot(relief, x - bound)
        return values._replace(cost=cost, gradient=values.gradient - relief)

    with suppress(SolverError):
        best, shortfall = _by_passes(replace(program, evaluate=evaluate, multipliers=None))
        if (abs(best.x - bound)[held] <= near).all():
            return best._replace(x=domain.project(np.where(held, bound, best.x))), shortfall
    return None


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
