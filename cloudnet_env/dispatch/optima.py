"""The dispatch model's exact optima. Where costs tie, they prefer home, and sooner."""

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.dispatch.network import DispatchNetwork
from cloudnet_env.dispatch.program import Program, flow_matrix, usual_size

# Among equal bills, a unit's move from home counts as much as this many slots of waiting.
AWAY = 0.5


def serve_at_once(
    network: DispatchNetwork, unit_cost: Array, work: Array, capacity: Array
) -> tuple[Array, Array]:
    """Serve as much of each slot's work as the capacities allow, and do that at least cost.

    Args:
        unit_cost: (T, K) the energy cost of a unit of work.
        work: (T, J).
        capacity: (T, K).

    Returns:
        The actions (T, J·K), and the work (T,) that is left unserved.
    """
    price = np.where(network.bound > 0, unit_cost[:, None] + network.link_price, np.inf)
    cheapest = price == price.min(-1, keepdims=True)
    choice = (cheapest.astype(np.int8) + (cheapest & network.at_home)).argmax(-1)
    flows = work[..., None] * np.equal.outer(choice, np.arange(network.data_centers))
    # Where the cheapest center of every queue has room, there is nothing to solve.
    crowded = (flows > network.bound).any((1, 2)) | (flows.sum(1) > capacity).any(1)
    actions, shortfall = flows.reshape(len(work), -1), np.zeros(len(work))
    if crowded.any():
        parts = unit_cost[crowded], work[crowded], capacity[crowded]
        actions[crowded], shortfall[crowded] = _crowded_slots(network, *parts)
    return actions, shortfall


def _crowded_slots(
    network: DispatchNetwork, unit_cost: Array, work: Array, capacity: Array
) -> tuple[Array, Array]:
    (slots, queues), links = work.shape, network.links
    price = unit_cost[:, links[1]] + network.link_price[links]
    price /= usual_size(unit_cost if unit_cost.any() else price)
    # Above the cost of any chain of moves that would serve one more unit.
    unserved = 1 + 2 * min(network.bound.shape) * np.abs(price).max(1, keepdims=True, initial=0)
    unit = work.max(1, keepdims=True)
    total = work.sum(1, keepdims=True)
    program = Program(
        flow_matrix(links, network.bound.shape, slots, np.arange(queues), carried=False),
        np.hstack((price, unserved.repeat(queues, 1))),
        np.hstack((within(network.bound[links], total), np.full(work.shape, np.inf))) / unit,
        np.hstack((work, np.full(capacity.shape, -np.inf))) / unit,
        np.hstack((work, within(capacity, total))) / unit,
    )
    # Of equally dear work, the most urgent is the last to be left.
    tie_cost = np.concatenate(
        (np.where(network.at_home[links], 0.0, AWAY), 1 / (1 + network.deadline))
    )
    on_links, left = np.hsplit(program.solve(tie_cost) * unit, [len(links[0])])
    shortfall = left.sum(1)
    return network.action(on_links), np.where(shortfall > 1e-12 * total[:, 0], shortfall, 0.0)


def least_score(
    network: DispatchNetwork,
    unit_cost: Array,
    arrivals: Array,
    capacity: Array,
    charges: tuple[float, float, float],
) -> Array:
    """The actions (T, J·K) of least score.

    What a queue holds after a slot is a part that is not yet due, which is at most its latest
    arrivals, and a late part.

    Args:
        unit_cost: (T, K) the energy cost of a unit of work.
        arrivals: (T, J).
        capacity: (T, K).
        charges: money for a unit that waits a slot, that is late in a slot, and that is left.
    """
    (slots, queues), links = arrivals.shape, network.links
    holding, late, leftover = charges
    patient = np.flatnonzero(network.deadline)
    waiting = np.concatenate((patient, np.arange(queues)))
    price = unit_cost[:, links[1]] + network.link_price[links]
    charge = np.tile(holding + late * (np.arange(len(waiting)) >= len(patient)), (slots, 1))
    charge[-1] += leftover
    so_far = arrivals.sum(1, keepdims=True).cumsum(0)
    upper = (
        within(network.bound[links], so_far),
        not_yet_due(arrivals, network.deadline)[:, patient],
        np.full(arrivals.shape, np.inf),
    )
    unit = usual_size(arrivals)
    program = Program(
        flow_matrix(links, network.bound.shape, slots, waiting),
        np.hstack((price, charge)) / usual_size(unit_cost if unit_cost.any() else charge),
        np.hstack(upper) / unit,
        np.hstack((arrivals, np.full(capacity.shape, -np.inf))) / unit,
        np.hstack((arrivals, within(capacity, so_far))) / unit,
    )
    tie_cost = np.concatenate((np.where(network.at_home[links], 0.0, AWAY), np.ones(len(waiting))))
    tie_cost[len(tie_cost) - queues :] += 1
    return network.action(program.solve(tie_cost)[:, : len(links[0])] * unit)


def not_yet_due(arrivals: Array, deadline: Array) -> Array:
    """(T, J) what arrived in the last `deadline` slots of each queue, that slot included."""
    slots = np.arange(1, len(arrivals) + 1)[:, None]
    # Differences of a long running sum need the extra digits.
    running = np.concatenate((0 * arrivals[:1], arrivals)).cumsum(0, dtype=np.longdouble)
    first = np.maximum(slots - deadline, 0).astype(np.intp)
    return (running[1:] - running[first, np.arange(len(deadline))]).astype(float)


def within(capacity: Array, work: Array | float) -> Array:
    """A capacity that all the work could not fill is left out, so its size changes nothing."""
    return np.where(capacity < work, capacity, np.inf)
