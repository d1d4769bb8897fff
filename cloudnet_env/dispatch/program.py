"""Work that flows from queues to centers and from slot to slot, as a linear program for HiGHS."""

from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from cloudnet_env.checks import Array
from cloudnet_env.dispatch.network import Indices
from cloudnet_env.errors import SolverError

# Programs are scaled so that the usual work and the usual price are near 1.
TOLERANCE = 1e-9
PART_SLOTS = 512
OPTIONS = {
    "output_flag": False,
    "solver": "simplex",
    "presolve": "off",
    # Every entry of the matrix is ±1 already.
    "simplex_scale_strategy": 0,
    # Devex pricing takes a third of the default's iterations on these networks.
    "simplex_dual_edge_weight_strategy": 1,
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "infinite_cost": np.inf,
}


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise costᵀx with 0 ≤ x ≤ upper and low ≤ matrix · x ≤ high.

    Each array has a row a slot, and is flattened in that order.
    """

    matrix: sparse.csc_array
    cost: Array
    upper: Array
    low: Array
    high: Array

    def solver(self) -> Any:
        """HiGHS, loaded with this program."""
        highs, matrix = highspy.Highs(), self.matrix
        for name, value in OPTIONS.items():
            highs.setOptionValue(name, value)
        rows, columns = matrix.shape
        bounds = np.zeros(columns), self.upper.ravel(), self.low.ravel(), self.high.ravel()
        entries = matrix.indptr, matrix.indices, matrix.data
        sizes: Any = columns, rows, matrix.nnz, int(highspy.MatrixFormat.kColwise)
        continuous = np.zeros(columns, np.int32)
        sense = int(highspy.ObjSense.kMinimize)
        highs.passModel(*sizes, sense, 0.0, self.cost.ravel(), *bounds, *entries, continuous)
        return highs

    def _basis_from_parts(self) -> Any:
        """The optimal bases of runs of slots, each solved alone, end to end.

        An iteration's time grows with the whole program, and from here only the joints need any.
        """
        columns, rows = [], []
        for first in range(0, len(self.cost), PART_SLOTS):
            span = slice(first, first + PART_SLOTS)
            down, across = (
                slice(span.start * a.shape[1], span.stop * a.shape[1])
                for a in (self.low, self.cost)
            )
            arrays = self.cost, self.upper, self.low, self.high
            part = Program(self.matrix[:, across][down], *(a[span] for a in arrays)).solver()
            optimum(part)
            found = part.getBasis()
            columns += found.col_status
            rows += found.row_status
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status, basis.valid, basis.alien = columns, rows, True, False
        return basis

    def solve(self, tie_cost: Array) -> Array:
        """Of all the optimal x, the one of least `tie_cost`. Both are shaped as `cost`."""
        highs = self.solver()
        if len(self.cost) > 2 * PART_SLOTS:
            highs.setBasis(self._basis_from_parts())
        first = optimum(highs)
        # The optima are the points that leave every priced bound and row where it is.
        columns, rows = _priced(first.col_dual), _priced(first.row_dual)
        fixed, met = np.array(first.col_value)[columns], self.high.ravel()[rows]
        highs.changeColsBounds(len(columns), columns, fixed, fixed)
        highs.changeRowsBounds(len(rows), rows, met, met)
        every = np.arange(self.cost.size, dtype=np.int32)
        highs.changeColsCost(len(every), every, np.broadcast_to(tie_cost, self.cost.shape).ravel())
        return np.maximum(optimum(highs).col_value, 0.0).reshape(self.cost.shape)


def optimum(highs: Any) -> Any:
    """Run HiGHS, and return its solution or raise `SolverError`."""
    highs.run()
    status = highs.getModelStatus()
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS found no optimum: {highs.modelStatusToString(status)}.")
    return highs.getSolution()


def _priced(duals: list[float]) -> NDArray[np.int32]:
    return np.flatnonzero(np.abs(duals) > TOLERANCE).astype(np.int32)


def flow_matrix(
    links: tuple[Indices, ...],
    shape: tuple[int, int],
    slots: int,
    waiting: Indices,
    carried: bool = True,
    reserve: bool = False,
) -> sparse.csc_array:
    """The balance of J queues and then the load of K centers, in each slot.

    A slot's columns are the work on each of `links`; the work left in each queue that `waiting`
    names; and, with `reserve`, K that each let a center's load pass its row's bound.

    Args:
        shape: (J, K).
        carried: whether work that is left comes back in the next slot.
    """
    queues, centers = (
        sparse.eye_array(size, sum(shape), k=k, format="csr")
        for size, k in zip(shape, (0, shape[0]), strict=True)
    )
    moved, left = queues[links[0]] + centers[links[1]], queues[waiting]
    within = sparse.vstack([moved, left, *[-centers] * reserve]).T
    onward = sparse.vstack([0 * moved, -left * carried, *[0 * centers] * reserve]).T
    matrix = sparse.kron(sparse.eye_array(slots), within, "csc")
    matrix += sparse.kron(sparse.eye_array(slots, k=-1), onward, "csc")
    matrix.eliminate_zeros()
    return matrix


def usual_size(values: Array) -> float:
    """A unit for the columns of `values`, as far above the least as below the largest; or 1."""
    sizes = np.abs(values).mean(0)
    # Rounding error counts as 0.
    sizes = sizes[sizes > 1e-12 * sizes.max(initial=0)]
    return float(np.sqrt(sizes.min()) * np.sqrt(sizes.max())) if sizes.size else 1.0
