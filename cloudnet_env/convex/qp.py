"""Quadratic programs whose values are near 1, by PIQP."""

from typing import Any

import numpy as np
import piqp

from cloudnet_env.checks import Array
from cloudnet_env.errors import SolverError

# A tolerance and the iterations allowed for it. Each is tried where the one before fails.
ATTEMPTS = ((1e-12, 80), (1e-10, 300), (1e-8, 500))


def solve_qp(**qp: Any) -> tuple[Array, Array]:
    """Minimise ½ xᵀP x + cᵀx with G x ≤ h_u and x_l ≤ x ≤ x_u.

    Args:
        qp: those terms by name. P and G are both NumPy arrays, or both sparse CSC matrices.

    Returns:
        x, and the multipliers of the rows of G.
    """
    for tolerance, iterations in ATTEMPTS:
        solver = piqp.DenseSolver() if isinstance(qp["P"], np.ndarray) else piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
        settings.max_iter, settings.preconditioner_scale_cost = iterations, True
        solver.setup(**qp)
        if solver.solve() == piqp.PIQP_SOLVED:
            return np.array(solver.result.x), np.array(solver.result.z_u)
    raise SolverError(
        "A step of the solver failed. Choose units in which x's entries, and the constraints, have "
        "similar sizes."
    )
