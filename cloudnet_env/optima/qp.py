"""The general solver: PIQP, on a problem that the caller has scaled to figures near 1."""

import numpy as np
import piqp
from scipy import sparse

from cloudnet_env.checks import Array
from cloudnet_env.errors import SolverError


def solve_qp(
    quadratic: Array, linear: Array, rows: sparse.sparray, limits: Array, upper: Array
) -> tuple[Array, Array]:
    """Minimise Σ quadratic·x² + linear·x with rows·x ≤ limits and 0 ≤ x ≤ upper.

    Returns x and the multipliers of the rows.
    """
    # Fixed variables leave an interior-point method no interior.
    used = upper > 0
    x = np.zeros(len(upper))
    if not used.any():
        return x, np.zeros(len(limits))
    for tolerance in (1e-12, 1e-10, 1e-8):
        solver = piqp.SparseSolver()
        settings = solver.settings
        settings.eps_abs = settings.eps_rel = tolerance
        settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = tolerance
        settings.max_iter = 120
        solver.setup(
            P=sparse.csc_matrix(sparse.diags_array(2 * quadratic[used])),
            c=linear[used],
            G=sparse.csc_matrix(rows.tocsc()[:, used]),
            h_u=limits,
            x_l=np.zeros(used.sum()),
            x_u=upper[used],
        )
        status = solver.solve()
        if status == piqp.PIQP_SOLVED:
            x[used] = solver.result.x
            return np.clip(x, 0.0, upper), np.array(solver.result.z_u)
    raise SolverError(
        f"PIQP stopped with {status.name}. The costs or the capacities may span too many orders "
        "of magnitude within one network."
    )


def incidence(nodes: int, centers: int) -> tuple[sparse.sparray, sparse.sparray]:
    """The columns of A for the links and for the serving edges. Only a general solver needs it."""
    leaving = sparse.kron(sparse.eye_array(nodes), np.ones((1, centers)), format="coo")
    entering = sparse.kron(np.ones((1, nodes)), sparse.eye_array(centers), format="coo")
    serving = -sparse.eye_array(nodes + centers, centers, k=-nodes)
    return sparse.vstack([-leaving, entering]), serving


def unit(size: float) -> float:
    """`size` as a divisor: 1 where there is nothing to scale."""
    return float(size) if size > 0 else 1.0
