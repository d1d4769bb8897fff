"""The least score under the true queues, as one sparse QP over all slots."""

import numpy as np
from scipy import sparse

from cloudnet_env.checks import Array
from cloudnet_env.network import Network
from cloudnet_env.optima.qp import incidence, solve_qp, unit
from cloudnet_env.optima.transport import paid_service


def least_score(
    network: Network,
    link_cost: Array,
    quadratic: Array,
    linear: Array,
    arrivals: Array,
    start_queues: Array,
    holding_cost: float,
    leftover_cost: float,
) -> tuple[Array, Array]:
    """Flows (T, J, K) and served amounts (T, K) of least score.

    The queues are variables with q_{t+1} ≥ q_t + g_t(x_t) and q ≥ 0. A longer queue never helps,
    so the optimum is that of the true update, q_{t+1} = [q_t + g_t(x_t)]⁺.
    """
    (slots, nodes), centers = arrivals.shape, network.data_centers
    variables = slots * len(network.capacity)
    inflow = np.hstack((arrivals, np.zeros((slots, centers))))
    inflow[0] += start_queues
    total = inflow.sum()
    paid = paid_service(quadratic, linear, network.center_capacity)
    if total == 0:
        return np.zeros((slots, nodes, centers)), paid
    # Bounds that no optimum passes keep the values near 1, whatever the capacities are.
    upper = network.join(
        np.minimum(network.link_capacity, 2 * inflow.cumsum(0)[:, :nodes, None]),
        np.minimum(network.center_capacity, 2 * np.maximum(total, paid)),
    )
    squares = network.join(link_cost, quadratic)
    slopes = network.join(np.zeros((1, nodes, centers)), linear)
    waiting = np.full((slots, nodes + centers), holding_cost)
    waiting[-1] += leftover_cost

    work = unit(min(total / slots, network.center_capacity.sum()) / centers or total / slots)
    marginal = np.median(quadratic) * work + np.median(np.abs(linear))
    price = unit(marginal + np.median(link_cost) * work / nodes + holding_cost or leftover_cost)
    steps = sparse.eye_array(slots, k=-1) - sparse.eye_array(slots)
    rows = sparse.hstack(
        [
            sparse.kron(sparse.eye_array(slots), sparse.hstack(incidence(nodes, centers)), "coo"),
            sparse.kron(steps, sparse.eye_array(nodes + centers), "coo"),
        ]
    )
    x, _ = solve_qp(
        np.concatenate((squares.ravel(), np.zeros(waiting.size))) * work / price,
        np.concatenate((slopes.ravel(), waiting.ravel())) / price,
        rows,
        -inflow.ravel() / work,
        np.concatenate((upper.ravel() / work, np.full(waiting.size, np.inf))),
    )
    return network.split(np.minimum(x[:variables].reshape(slots, -1) * work, network.capacity))
