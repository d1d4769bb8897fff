"""The fast solver: the method of multipliers, around projected gradient steps.

The step lengths are Barzilai and Borwein's. It gives up where they collapse, as at a kink, or
where they stop making progress.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import LEAST_SHARE, SHORTFALL_PRICE, Point, Program, Values, norm

TOLERANCE = 1e-10
ROUNDING = 1e-14
MOST_ROUNDS = 40
MOST_PATIENCE = 10_000
# A step this much shorter than the natural one means a kink.
SHORTEST_STEP = 1e-7
# A step has to improve only on the worst of so many values before it.
MEMORY = 8


class _Trial(NamedTuple):
    point: Point
    value: float
    gradient: Array


def solve_smooth(program: Program) -> tuple[Point, bool]:
    """The best point found, and whether it meets the optimality conditions."""
    search, point, before = _Search(program), program.first, np.inf
    tolerance = 1e-2 if len(point.multipliers) else TOLERANCE
    for _ in range(MOST_ROUNDS):
        point, residual = search.descend(point, tolerance)
        if residual > tolerance:
            break
        # How far x would have to move to explain the change in the multipliers.
        moves = abs(point.multipliers - search.multipliers) / (search.penalty * search.reach)
        change = moves.max(initial=0.0) / program.length(point.x)
        if max(change, residual) <= TOLERANCE:
            return point, True
        search.multipliers = point.multipliers
        if change > max(0.1 * before, 10 * TOLERANCE):
            search.penalty *= 5
        before, tolerance = change, max(TOLERANCE, min(tolerance, 0.01 * change))
    return point, False


class _Search:
    """Minimises f + max over 0 ≤ w ≤ price of (wᵀg − Σ (w − λ)² / 2ρ), for fixed λ and ρ."""

    def __init__(self, program: Program) -> None:
        self.program = program
        slopes, length = program.typical_slopes(), program.length(program.first.x)
        self.slope, self.reach = float(slopes[0]), slopes[1:]
        self.price = SHORTFALL_PRICE * self.slope / self.reach.min(initial=np.inf)
        self.penalty = 20 * self.slope / (length * self.reach**2)
        self.multipliers = program.first.multipliers
        self.step = 0.1 * length / self.slope
        # The longer x is, the more the bundle method costs, so the longer it pays to go on.
        self.patience = min(60 + program.start.shape[1] ** 2, MOST_PATIENCE)

    def trial(self, x: Array, values: Values) -> _Trial:
        value = float(values.cost.sum())
        if not len(self.reach):
            return _Trial(Point(x, values, self.multipliers), value, values.gradient)
        g = values.constraint.sum(0)
        weights = np.minimum(np.maximum(self.multipliers + self.penalty * g, 0.0), self.price)
        change = weights - self.multipliers
        value += float(weights @ g - change @ (change / self.penalty) / 2)
        return _Trial(Point(x, values, weights), value, values.gradient + weights @ values.jacobian)

    def descend(self, start: Point, tolerance: float) -> tuple[Point, float]:
        """Returns a point, and the relative length of a natural projected step from it."""
        program, project = self.program, self.program.domain.project
        here = self.trial(start.x, start.values)
        recent, record, stalled = deque([here.value], MEMORY), np.inf, 0.0
        while True:
            x, values, weights = here.point
            length, pull = program.length(x), float(weights @ self.reach)
            # Constraints at the price of shortfall must not drown the cost, short of rounding.
            slope = norm(values.gradient) + LEAST_SHARE * self.slope + 1e-4 * pull
            residual = norm(x - project(x - length / slope * here.gradient)) / length
            if residual <= tolerance:
                return here.point, residual
            if residual < record / 2:
                record, stalled = residual, 0.0
            noise = ROUNDING * (abs(here.value) + (slope + pull) * (length + norm(x)))
            while True:
                collapsed = self.step * (slope + pull) < SHORTEST_STEP * length
                if collapsed or stalled > self.patience:
                    return here.point, residual
                moved = project(x - self.step * here.gradient)
                there, move = self.trial(moved, program.evaluate(moved)), moved - x
                squared = float(np.vdot(move, move))
                bend = float(np.vdot(move, there.gradient - here.gradient))
                # Along a smooth stretch the rise follows from the two slopes. Slow progress there
                # is worth waiting for, as these steps end with a more exact x than the bundle's.
                rise = float(np.vdot(move, here.gradient)) + bend / 2
                kinked = abs(there.value - here.value - rise) > 0.05 * bend + noise
                stalled += 1.0 if kinked else 0.1
                if there.value <= max(recent) - 1e-4 * squared / self.step + noise:
                    break
                self.step = min(self.step / 2, squared / bend if bend > 0 else np.inf)
            longest = 1e4 * length / slope
            self.step = min(squared / bend if bend > 0 else 10 * self.step, longest)
            here = there
            recent.append(here.value)
