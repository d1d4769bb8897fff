"""The general solver: a proximal bundle method, which needs only subgradients.

Each function is modelled from below by its tangent planes, and X from outside by those of its
projection. A QP steps to the best point of the model near the best point so far.
"""

from typing import Any, NamedTuple

import numpy as np
import piqp
from numpy.typing import NDArray
from scipy import sparse

from cloudnet_env.checks import Array
from cloudnet_env.convex.program import LEAST_SHARE, SHORTFALL_PRICE, Point, Program, Values
from cloudnet_env.errors import SolverError

TOLERANCE = 1e-9
# The share of its objective that the QP can tell apart.
RESOLUTION = 1e-11
# The model must promise no gain even with so long a step, which leaves it almost unrestrained.
LONGEST_STEP = 1e3
SHORTEST_STEP = 1e-3
MOST_FAILURES = 20
# A nearer projection gives a plane whose direction is mostly rounding.
OUTSIDE = 1e-9
# The `function` of a plane that bounds X.
WALL = -1


class _Planes(NamedTuple):
    """Each says: function(x[block]) ≥ level + slope · (x[block] − origin). A wall's is 0."""

    block: NDArray[np.intp]
    function: NDArray[np.intp]
    origin: Array
    level: Array
    slope: Array
    idle: Array


def solve_by_bundle(program: Program, start: Point) -> Point:
    """The optimum, to about `TOLERANCE` of the change in cost across X."""
    model, best = _Model(program, start), start
    ceiling = SHORTFALL_PRICE * model.scales[0] / model.scales[1:].min(initial=np.inf)
    prices, step = np.minimum(10 * model.scales[0] / model.scales[1:], ceiling), 1.0
    failures = 0
    for _ in range(500 + 100 * start.x.shape[1]):
        # Where shortfall is paid for, its price sets the size of everything in the QP.
        unmet = best.values.constraint.mean(0) > TOLERANCE * model.scales[1:]
        paid = float((prices * unmet) @ model.scales[1:])
        try:
            target, multipliers = model.step(best, prices, step, model.scales[0] + paid)
        except SolverError:
            # Nearly parallel planes can defeat the QP solver. A shorter step is an easier QP.
            failures, step = failures + 1, step / 7
            if failures > MOST_FAILURES:
                raise
            continue
        x = program.domain.project(target)
        outside = np.linalg.norm((target - x) / model.unit, axis=1) > OUTSIDE
        target = np.where(outside[:, None], target, x)
        promised = _merit(_levels(best.values), prices) - _merit(model.levels(target), prices)
        if promised <= len(best.x) * (TOLERANCE * model.scales[0] + RESOLUTION * paid):
            if step < LONGEST_STEP:
                step = min(30 * step, LONGEST_STEP)
            elif unmet.any() and (prices < ceiling).any():
                prices, step = np.minimum(30 * prices, ceiling), 1.0
            else:
                return best._replace(multipliers=multipliers)
            continue
        values = program.evaluate(x)
        model.add(target, x, values)
        gained = _merit(_levels(best.values), prices) - _merit(_levels(values), prices)
        if gained > 0.1 * promised:
            best = Point(x, values, multipliers)
        if gained > 0.6 * promised:
            step = min(2 * step, LONGEST_STEP)
        elif gained < -promised:
            step = max(step / 1.2, SHORTEST_STEP)
    raise SolverError(
        "No optimum was found. Check that the cost and the constraints are convex, that their "
        "gradients are right and bounded on the set, and that x's entries have similar sizes."
    )


def _merit(levels: Array, prices: Array) -> float:
    totals = levels.sum(0)
    return float(totals[0] + prices @ np.maximum(totals[1:], 0.0))


def _levels(values: Values) -> Array:
    return np.column_stack((values.cost, values.constraint))


class _Model:
    """The planes so far. The QP measures x in `unit`, and each function in its `scales`."""

    def __init__(self, program: Program, start: Point) -> None:
        self.domain = domain = program.domain
        blocks, size = start.x.shape
        width = domain.high - domain.low
        unit = np.minimum(width, abs(start.x).max() + LEAST_SHARE * width)
        self.unit = np.where(unit > 0, unit, 1.0)
        here = np.sqrt(((start.values.slopes() * unit) ** 2).sum((0, 2)))
        self.scales = (here + LEAST_SHARE * program.typical_slopes(unit)) / np.sqrt(blocks)
        self.patience = 2 * size + 10
        self.planes = self._tangents(start.x, start.values)

    @staticmethod
    def _tangents(x: Array, values: Values) -> _Planes:
        levels = _levels(values)
        block, function = np.indices(levels.shape).reshape(2, -1)
        slopes = values.slopes().reshape(len(block), -1)
        return _Planes(block, function, x[block], levels.ravel(), slopes, np.zeros(len(block)))

    def add(self, target: Array, x: Array, values: Values) -> None:
        """Take in the tangents at `x`, and the wall between it and the `target` projected to it."""
        block = np.flatnonzero((target != x).any(1))
        normals, zeros = (target - x)[block], np.zeros(len(block))
        normals /= np.linalg.norm(normals * self.unit, axis=1, keepdims=True)
        walls = _Planes(block, np.full(len(block), WALL), x[block], zeros, normals, zeros)
        kept = self.planes.idle < self.patience
        parts: Any = zip(
            (part[kept] for part in self.planes), self._tangents(x, values), walls, strict=True
        )
        self.planes = _Planes(*map(np.concatenate, parts))

    def _heights(self, x: Array) -> Array:
        planes = self.planes
        return planes.level + np.vecdot(planes.slope, x[planes.block] - planes.origin)

    def levels(self, x: Array) -> Array:
        """The modelled cost and constraints of each block: (S, 1 + m)."""
        found, tangent = np.full((len(x), len(self.scales)), -np.inf), self.planes.function != WALL
        places = self.planes.block[tangent], self.planes.function[tangent]
        np.maximum.at(found, places, self._heights(x)[tangent])
        return found

    def step(self, best: Point, prices: Array, step: float, scale: float) -> tuple[Array, Array]:
        """The model's best x near `best`, and its multipliers. `scale` is the size of the merit.

        The variables are the moves, each function's modelled rise in each block, and the shortfall.
        """
        moves, rises, shorts = best.x.size, _levels(best.values).size, len(prices)
        rows, limits = self._rows(best)
        rise_costs = np.tile(np.arange(1 + shorts) == 0, len(best.x)) * self.scales[0]
        linear = np.concatenate((np.zeros(moves), rise_costs, prices * self.scales[1:])) / scale
        free = np.full(rises, np.inf)
        low, high = (
            ((end - best.x) / self.unit).ravel() for end in (self.domain.low, self.domain.high)
        )
        found, duals = _solved(
            P=sparse.csc_matrix(sparse.diags_array((np.arange(len(linear)) < moves) / step)),
            c=linear,
            G=rows,
            h_u=limits,
            x_l=np.concatenate((low, -free, np.zeros(shorts))),
            x_u=np.concatenate((high, free, np.full(shorts, np.inf))),
        )
        count = len(self.planes.block)
        needed = (limits - rows @ found)[:count] < np.maximum(duals[:count], 1e-12)
        self.planes.idle[:] = np.where(needed, 0, self.planes.idle + 1)
        target = best.x + found[:moves].reshape(best.x.shape) * self.unit
        multipliers = duals[count:] * scale / self.scales[1:]
        return np.clip(target, self.domain.low, self.domain.high), multipliers

    def _rows(self, best: Point) -> tuple[sparse.csc_matrix, Array]:
        """A row for each plane, and then one for each constraint's sum over the blocks."""
        planes, levels, size = self.planes, _levels(best.values), best.x.shape[1]
        count, shorts, tangent = len(planes.block), levels.shape[1] - 1, planes.function != WALL
        scale = np.where(tangent, self.scales[planes.function], 1.0)
        below = np.where(tangent, levels[planes.block, planes.function], 0.0) - self._heights(
            best.x
        )
        rise = best.x.size + np.arange(levels.size).reshape(levels.shape)
        sums, first_short = count + np.arange(shorts), best.x.size + levels.size
        entries: list[Any] = [
            (
                planes.slope * self.unit / scale[:, None],
                np.arange(count)[:, None],
                planes.block[:, None] * size + np.arange(size),
            ),
            (-1.0, np.flatnonzero(tangent), rise[planes.block, planes.function][tangent]),
            (1.0, sums, rise[:, 1:]),
            (-1.0, sums, first_short + np.arange(shorts)),
        ]
        flat = ([part.ravel() for part in np.broadcast_arrays(*entry)] for entry in entries)
        data, row, column = map(np.concatenate, zip(*flat, strict=True))
        rows = sparse.csc_matrix((data, (row, column)), (count + shorts, first_short + shorts))
        slack = -best.values.constraint.sum(0) / self.scales[1:]
        return rows, np.concatenate((np.maximum(below, 0.0) / scale, slack))


def _solved(**qp: object) -> tuple[Array, Array]:
    for tolerance, iterations in ((1e-12, 80), (1e-10, 300), (1e-8, 500)):
        solver = piqp.SparseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, tolerance)
        solver.settings.max_iter = iterations
        solver.settings.preconditioner_scale_cost = True
        solver.setup(**qp)
        if solver.solve() == piqp.PIQP_SOLVED:
            return np.array(solver.result.x), np.array(solver.result.z_u)
    raise SolverError(
        "A step of the solver failed. Choose units in which x's entries, and the constraints, have "
        "similar sizes."
    )
