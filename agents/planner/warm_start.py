"""Solve each plan from the simplex basis of the one before it."""

import highspy
import numpy as np
from numpy.typing import NDArray

from cloudnet_env.checks import Array
from cloudnet_env.dispatch.program import Program, optimum
from cloudnet_env.errors import SolverError

PRIMAL_SIMPLEX = 4
LOWER, BASIC, UPPER = range(3)
STATUSES = np.array(
    [getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic", "kUpper")], object
)


class WarmStart:
    """The last plan's basis, by step.

    HiGHS itself keeps nothing between plans, so a saved or copied planner goes on to the bit.
    """

    memory = ("starts", "columns", "rows")

    def __init__(self) -> None:
        self.starts = np.zeros(0, np.intp)
        self.columns, self.rows = np.zeros((2, 0, 0), np.int8)

    def solve(self, program: Program, starts: NDArray[np.intp]) -> Array:
        """The optimum of a program whose steps start at these slots, shaped as its costs."""
        highs = program.solver()
        if len(self.starts) and self.columns.shape[1] == program.cost.shape[1]:
            same = np.maximum(self.starts.searchsorted(starts, "right") - 1, 0)
            basis = highspy.HighsBasis()
            basis.col_status = STATUSES[self.columns[same].ravel()].tolist()
            basis.row_status = STATUSES[self.rows[same].ravel()].tolist()
            # HiGHS completes an alien basis where the shift has left it short or singular.
            basis.alien = basis.valid = True
            highs.setBasis(basis)
            # From such a basis the primal method takes a sixth of the dual's iterations.
            highs.setOptionValue("simplex_strategy", PRIMAL_SIMPLEX)
        self.starts = starts[:0]
        try:
            found = optimum(highs)
        except SolverError:
            # A repaired basis can be ill-conditioned, where the program itself is not.
            highs = program.solver()
            found = optimum(highs)
        plan = np.reshape(found.col_value, program.cost.shape)

        basic = highs.getBasicVariables()[1]
        self.starts, self.columns = starts, np.where(plan > 0, UPPER, LOWER).astype(np.int8)
        self.rows = np.full(program.high.shape, UPPER, np.int8)
        self.columns.flat[basic[basic >= 0]] = BASIC
        self.rows.flat[-1 - basic[basic < 0]] = BASIC
        return plan
