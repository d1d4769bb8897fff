"""From forecasts to the plan of least expected score."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from agents.marginal import marginal_cost
from agents.planner.solver import Program, Solution, solve
from cloudnet_env.checks import Array
from cloudnet_env.cloud import CloudProblem
from cloudnet_env.problem import Series

# Only the first slot of a plan is played, so later ones are merged into ever longer steps.
GROWTH = 0.25
# The part of a buffer, in deviations, that gives way when draining the queue pays.
SOFT_BUFFER = 1.5
# Work that a plan leaves is charged for waiting at most this many more slots.
LONGEST_WAIT = 10_000
# As multiples of the usual marginal cost. They keep the program bounded and well scaled.
LEAST_HOLDING, MOST_HOLDING = 1e-6, 1e4
# Below any choice of units, and above the rounding of a forecast of zero.
NO_WORK = 1e-60


@lru_cache(maxsize=256)
def step_starts(slots: int) -> tuple[int, ...]:
    """The first slot of each step of a plan over `slots` slots, counted from 0."""
    starts = [0]
    while (following := starts[-1] + max(1, round(GROWTH * starts[-1] ** 1.15))) < slots:
        starts.append(following)
    return tuple(starts)


class Plans:
    """Makes each slot's plan, starting its solver from the last one."""

    memory = ("last",)

    def __init__(self, problem: CloudProblem) -> None:
        self.problem = problem
        # The last plan in real units: work a slot on each edge, the queues and the multipliers.
        self.last: tuple[Array, ...] | None = None

    def first_action(
        self, series: Series, link_cost: Array, queues: Array, deviation: Array, beyond: float
    ) -> Array:
        """The first action of the best plan for these forecasts.

        Args:
            series: `prices` (n, K) and `arrivals` (n, J) of the next n slots.
            link_cost: (J, K).
            queues: (J + K,) as they stand.
            deviation: (J,) of the error in the next arrivals.
            beyond: the number of slots that follow those n.

        Returns:
            The action for the next slot: (J·K + K,).
        """
        problem, network = self.problem, self.problem.network
        nodes, slots = network.mapping_nodes, len(series["prices"])
        starts = np.array(step_starts(slots))
        lengths = np.diff(starts, append=slots)[:, None].astype(float)
        prices = np.add.reduceat(series["prices"], starts) / lengths
        inflow = np.zeros((len(starts), len(queues)))
        inflow[:, :nodes] = np.add.reduceat(series["arrivals"], starts)
        inflow[0] += queues

        energy, linear = problem.energy(prices)
        paid = np.divide(-linear, 2 * energy, out=np.zeros(linear.shape), where=linear < 0)
        unasked = (np.minimum(paid, network.center_capacity) * lengths).sum()
        capacity = network.center_capacity.sum()
        load = (inflow.sum() + deviation.sum() + unasked) / slots
        if load <= NO_WORK:
            return problem.start()
        load = min(load, capacity or load)
        slope, base = marginal_cost(problem, prices[0], link_cost)
        marginal = (slope * load + base).item()
        price = marginal or problem.holding_cost or problem.leftover_cost or 1.0
        work = load / max(nodes, network.data_centers)

        # A queue is held for half of the step that it ends, and half of the next.
        held = np.append((lengths[:-1] + lengths[1:]) / 2, (lengths[-1] + 1) / 2)[:, None]
        holding = problem.holding_cost * held
        holding[-1] += problem.leftover_cost + problem.holding_cost * min(beyond, LONGEST_WAIT)
        holding = np.clip(holding / price, LEAST_HOLDING, MOST_HOLDING)
        floor, caution = np.zeros(inflow.shape), np.zeros(inflow.shape)
        rate = problem.holding_cost / price
        floor[:, :nodes] = (_safety(marginal / price, rate) - SOFT_BUFFER) * deviation
        caution[:-1, :nodes] = SOFT_BUFFER * deviation * holding[:-1]
        if not beyond:
            floor[-1, :nodes] = _safety(marginal / price, holding[-1, 0]) * deviation
        inflow -= np.diff(floor, axis=0, prepend=0.0)

        # Bounds that no optimum passes keep the values near 1, whatever the capacities are.
        reach = 2 * np.maximum(inflow, 0.0).sum() + work
        useful = network.join(np.full(link_cost.shape, reach), np.maximum(reach, paid * lengths))
        program = Program(
            network,
            network.join(link_cost, energy) / lengths * (work / price),
            network.join(np.zeros(link_cost.shape), linear) / price,
            np.minimum(network.capacity * lengths, useful) / work,
            inflow / work,
            holding + np.zeros(inflow.shape),
            caution / work,
        )
        units = (work / lengths, work, price)
        last, self.last = self.last, None
        guess = None
        if last is not None:
            # Each step starts from the last plan's step that held the same slot.
            rows = np.minimum(np.searchsorted(starts, starts + 1, "right") - 1, len(last[0]) - 1)
            guess = Solution(*(part[rows] / unit for part, unit in zip(last, units, strict=True)))
        found = solve(program, guess)
        self.last = tuple(part * unit for part, unit in zip(found, units, strict=True))

        # An interior-point method leaves a little on idle edges: work made from nothing.
        flows, served = network.split(problem.project(self.last[0][0]))
        on_hand = np.maximum(inflow[0, :nodes], 0.0)
        flows *= (on_hand / np.maximum(flows.sum(1), np.maximum(on_hand, NO_WORK)))[:, None]
        worth_serving = np.maximum(queues[nodes:] + flows.sum(0), paid[0])
        return network.join(flows, np.minimum(served, worth_serving))


def _safety(waste: float, holding: float) -> float:
    """The best buffer, in deviations: a newsvendor's, between work sent in vain and work held."""
    share = waste / (waste + holding) if waste else 0.0
    return NormalDist().inv_cdf(min(max(share, 0.05), 0.999))
