"""The fast solver for small smooth programs on a box: SciPy's SLSQP, held to the KKT conditions.

SLSQP reports success at kinks and in bad units too, so its own verdict is not used.
"""

import warnings

import numpy as np
from scipy.optimize import Bounds, minimize

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import Point, PrimalDual, Program, norm

# Each of its iterations is cubic in the variables. Past this, gradient steps are faster.
MOST_VARIABLES = 40
# Far bounds cost SLSQP accuracy, so it searches only this many radii from the start.
TRUST_RADII = 1e3
# The length of its first step, in radii.
FIRST_STEP = 8.0
# It is run again from its answer with the next of these, until the answer is good.
VALUE_TOLERANCES = (1e-13, 1e-17)
STATIONARITY_TOLERANCE = 3e-7
FEASIBILITY_TOLERANCE = 1e-10
# An entry this near a bound, in radii, is on it.
ROUNDING = 1e-13


def solve_by_sqp(program: Program) -> PrimalDual | None:
    """The optimum, or None if the program does not suit, has shortfall, or was not solved."""
    if not program.domain.is_box or program.start.size > MOST_VARIABLES:
        return None
    point = program.first
    for tolerance in VALUE_TOLERANCES:
        point, converged = _minimised(program, point, tolerance)
        if program.penalties is not None and (point.multipliers > program.penalties).any():
            return None
        if _meets_kkt(program, point):
            return PrimalDual(point.x, point.multipliers)
        if not converged:
            break
    return None


def _minimised(program: Program, start: Point, tolerance: float) -> tuple[Point, bool]:
    """One run of SLSQP, on x in radii and on functions whose gradients start near 1."""
    radius, shape, (low, high) = program.radius, start.x.shape, program.region(TRUST_RADII)
    first = program.first.values
    slope = norm(first.gradient) / FIRST_STEP or 1.0
    slopes = np.sqrt(np.vecdot(first.jacobian, first.jacobian).sum(0))
    slopes = -np.where(slopes > 0, slopes, 1.0)
    margin = ROUNDING * radius
    near_low, near_high = low + margin, high - margin
    initial = start.x.ravel() / radius
    latest = {initial.tobytes(): start}

    def at(scaled: Array) -> Point:
        if (key := scaled.tobytes()) not in latest:
            x = scaled.reshape(shape) * radius
            x = np.where(x > near_low, np.where(x < near_high, x, high), low)
            latest.clear()
            latest[key] = Point(x, program.evaluate(x), start.multipliers)
        return latest[key]

    def normals(scaled: Array) -> Array:
        return at(scaled).values.jacobian.swapaxes(0, 1).reshape(len(slopes), -1) / slopes[:, None]

    slack = {
        "type": "ineq",
        "fun": lambda scaled: at(scaled).values.constraint.sum(0) / (slopes * radius),
        "jac": normals,
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds")
        found = minimize(
            lambda scaled: at(scaled).values.cost.sum() / (slope * radius),
            initial,
            method="SLSQP",
            jac=lambda scaled: at(scaled).values.gradient.ravel() / slope,
            bounds=Bounds(low.ravel() / radius, high.ravel() / radius),
            constraints=[slack] * bool(len(slopes)),
            options={"ftol": tolerance, "maxiter": 30 + 5 * len(initial)},
        )
    multipliers = np.maximum(found.multipliers * slope / -slopes, 0.0)
    return at(found.x)._replace(multipliers=multipliers), found.success


def _meets_kkt(program: Program, point: Point) -> bool:
    """Each condition is judged entry by entry against its own terms, and so in any units."""
    x, (_, gradient, g, jacobian), multipliers = point
    g, sizes = g.sum(0), abs(jacobian)
    allowed = FEASIBILITY_TOLERANCE * np.vecdot(sizes, abs(x)[:, None]).sum(0)
    if not (np.where(multipliers > 0, abs(g), g) <= allowed).all():
        return False
    residual = gradient + multipliers @ jacobian
    blocked = np.where(residual > 0, x == program.domain.low, x == program.domain.high)
    excess = np.where(blocked, 0.0, abs(residual)) / STATIONARITY_TOLERANCE
    excess -= abs(gradient) + multipliers @ sizes
    if excess.max() <= 0:
        return True
    # Where an entry's terms all vanish, the gradient's change over a short way gives the scale.
    nearby = program.evaluate(x + 0.25 * (program.domain.project(0 * x) - x))
    return bool((excess <= abs(nearby.gradient - gradient)).all())
