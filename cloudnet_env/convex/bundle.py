"""The solver of last resort: a proximal bundle method, which needs only subgradients.

Each function is modelled from below by cutting planes, and X from outside by the cuts that its
projection gives. A QP steps to the best point of the model near the best point so far.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import LEAST_SHARE, Point, Program, Values
from cloudnet_env.convex.qp import solve_qp
from cloudnet_env.errors import SolverError

TOLERANCE = 1e-9
# The share of its objective that the QP can tell apart.
RESOLUTION = 1e-11
ROUNDING = 1e-15
# The model must predict no decrease even with so long a step, which leaves it almost unrestrained.
LONGEST_STEP = 1e3
SHORTEST_STEP = 1e-3
MOST_FAILURES = 20
# A nearer projection gives a cut whose direction is mostly rounding.
OUTSIDE = 1e-9
# So many radii from the start, the units no longer fit, and the search is handed back.
ESCAPE_RADII = 30
# No step goes further than this many units, so the QP never meets a far bound.
TRUST_UNITS = 1e5
# The `function` of a cut that bounds X.
FEASIBILITY_CUT = -1


class _Cuts(NamedTuple):
    """Each says: function(x[block]) ≥ level + slope · (x[block] − origin). For X, that is 0."""

    block: NDArray[np.intp]
    function: NDArray[np.intp]
    origin: Array
    level: Array
    slope: Array
    # The steps since it was last active.
    age: Array


def solve_by_bundle(program: Program, start: Point) -> Point:
    """The optimum, to about `TOLERANCE` of the change in cost across the program's region.

    If the search leaves that region far behind, the point that it has reached is returned.
    """
    model, best = _Model(program, start), start
    largest = program.largest_multipliers(model.scales)
    penalties, step = np.minimum(10 * model.scales[0] / model.scales[1:], largest), 1.0
    failures = 0
    for _ in range(500 + 100 * start.x.shape[1]):
        # Where shortfall is paid for, its penalty sets the size of everything in the QP.
        unmet = best.values.constraint.mean(0) > TOLERANCE * model.scales[1:]
        paid = float((penalties * unmet) @ model.scales[1:])
        try:
            target, multipliers = model.step(best, penalties, step, model.scales[0] + paid)
        except SolverError:
            # Nearly parallel cuts can defeat the QP solver. A shorter step is an easier QP.
            failures, step = failures + 1, step / 7
            if failures > MOST_FAILURES:
                raise
            continue
        x = program.domain.project(target)
        outside = np.linalg.norm((target - x) / model.unit, axis=1) > OUTSIDE
        target = np.where(outside[:, None], target, x)
        merit = best.values.merit(penalties)
        predicted = merit - model.merit(target, penalties)
        negligible = len(x) * (TOLERANCE * model.scales[0] + RESOLUTION * paid)
        if predicted <= negligible + ROUNDING * abs(merit):
            if step < LONGEST_STEP:
                step = min(30 * step, LONGEST_STEP)
            elif unmet.any() and (penalties < largest).any():
                penalties, step = np.minimum(30 * penalties, largest), 1.0
            else:
                return best._replace(multipliers=multipliers)
            continue
        values = program.evaluate(x)
        model.add(target, x, values)
        decrease = merit - values.merit(penalties)
        if decrease > 0.1 * predicted:
            best = Point(x, values, multipliers)
            if program.radii_to(x) > ESCAPE_RADII:
                return best
        if decrease > 0.6 * predicted:
            step = min(2 * step, LONGEST_STEP)
        elif decrease < -predicted:
            step = max(step / 1.2, SHORTEST_STEP)
    raise SolverError(
        "No optimum was found. Check that the cost and the constraints are convex, that their "
        "gradients are right and bounded on the set, and that x's entries have similar sizes."
    )


def _levels(values: Values) -> Array:
    return np.column_stack((values.cost, values.constraint))


class _Model:
    """The cuts so far. The QP measures x in `unit`, and each function in its `scales`."""

    def __init__(self, program: Program, start: Point) -> None:
        self.domain = program.domain
        blocks, size = start.x.shape
        low, high = program.region()
        width = (high - low).max(0)
        unit = np.minimum(width, abs(start.x).max() + LEAST_SHARE * width)
        self.unit = np.where(unit > 0, unit, 1.0)
        at_start = np.sqrt(((start.values.slopes() * unit) ** 2).sum((0, 2)))
        self.scales = (at_start + LEAST_SHARE * program.typical_slopes(unit)) / np.sqrt(blocks)
        self.oldest = 2 * size + 10
        self.cuts = self._tangents(start.x, start.values)

    @staticmethod
    def _tangents(x: Array, values: Values) -> _Cuts:
        levels = _levels(values)
        block, function = np.indices(levels.shape).reshape(2, -1)
        slopes = values.slopes().reshape(len(block), -1)
        return _Cuts(block, function, x[block], levels.ravel(), slopes, np.zeros(len(block)))

    def add(self, target: Array, x: Array, values: Values) -> None:
        """Take in the tangents at `x`, and the cut between it and the `target` projected to it."""
        block = np.flatnonzero((target != x).any(1))
        normals, zeros = (target - x)[block], np.zeros(len(block))
        normals /= np.linalg.norm(normals * self.unit, axis=1, keepdims=True)
        of_set = _Cuts(block, np.full(len(block), FEASIBILITY_CUT), x[block], zeros, normals, zeros)
        kept = self.cuts.age < self.oldest
        parts: Any = zip(
            (part[kept] for part in self.cuts), self._tangents(x, values), of_set, strict=True
        )
        self.cuts = _Cuts(*map(np.concatenate, parts))

    def _heights(self, x: Array) -> Array:
        cuts = self.cuts
        return cuts.level + np.vecdot(cuts.slope, x[cuts.block] - cuts.origin)

    def merit(self, x: Array, penalties: Array) -> float:
        """`Values.merit` of the modelled functions at x."""
        levels = np.full((len(x), len(self.scales)), -np.inf)
        tangent = self.cuts.function != FEASIBILITY_CUT
        places = self.cuts.block[tangent], self.cuts.function[tangent]
        np.maximum.at(levels, places, self._heights(x)[tangent])
        totals = levels.sum(0)
        return float(totals[0] + penalties @ np.maximum(totals[1:], 0.0))

    def step(self, best: Point, penalties: Array, step: float, scale: float) -> tuple[Array, Array]:
        """The model's best x near `best`, and its multipliers. `scale` is the size of the merit.

        The variables are the change in x, each function's modelled rise in each block, and a slack
        for each constraint.
        """
        changes, rises, slacks = best.x.size, _levels(best.values).size, len(penalties)
        rows, right_side = self._rows(best)
        rise_costs = np.tile(np.arange(1 + slacks) == 0, len(best.x)) * self.scales[0]
        linear = np.concatenate((np.zeros(changes), rise_costs, penalties * self.scales[1:]))
        free = np.full(rises, np.inf)
        low, high = (
            np.clip((end - best.x) / self.unit, -TRUST_UNITS, TRUST_UNITS).ravel()
            for end in (self.domain.low, self.domain.high)
        )
        found, duals = solve_qp(
            P=sparse.csc_matrix(sparse.diags_array((np.arange(len(linear)) < changes) / step)),
            c=linear / scale,
            G=rows,
            h_u=right_side,
            x_l=np.concatenate((low, -free, np.zeros(slacks))),
            x_u=np.concatenate((high, free, np.full(slacks, np.inf))),
        )
        count = len(self.cuts.block)
        active = (right_side - rows @ found)[:count] < np.maximum(duals[:count], 1e-12)
        self.cuts.age[:] = np.where(active, 0, self.cuts.age + 1)
        target = best.x + found[:changes].reshape(best.x.shape) * self.unit
        multipliers = duals[count:] * scale / self.scales[1:]
        return np.clip(target, self.domain.low, self.domain.high), multipliers

    def _rows(self, best: Point) -> tuple[sparse.csc_matrix, Array]:
        """A row for each cut, and then one for each constraint's sum over the blocks."""
        cuts, levels, size = self.cuts, _levels(best.values), best.x.shape[1]
        count, slacks = len(cuts.block), levels.shape[1] - 1
        tangent = cuts.function != FEASIBILITY_CUT
        scale = np.where(tangent, self.scales[cuts.function], 1.0)
        errors = np.where(tangent, levels[cuts.block, cuts.function], 0.0) - self._heights(best.x)
        rise = best.x.size + np.arange(levels.size).reshape(levels.shape)
        sums, first_slack = count + np.arange(slacks), best.x.size + levels.size
        entries: list[Any] = [
            (
                cuts.slope * self.unit / scale[:, None],
                np.arange(count)[:, None],
                cuts.block[:, None] * size + np.arange(size),
            ),
            (-1.0, np.flatnonzero(tangent), rise[cuts.block, cuts.function][tangent]),
            (1.0, sums, rise[:, 1:]),
            (-1.0, sums, first_slack + np.arange(slacks)),
        ]
        flat = ([part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries)
        data, row, column = map(np.concatenate, zip(*flat, strict=True))
        rows = sparse.csc_matrix((data, (row, column)), (count + slacks, first_slack + slacks))
        room = -best.values.constraint.sum(0) / self.scales[1:]
        return rows, np.concatenate((np.maximum(errors, 0.0) / scale, room))
