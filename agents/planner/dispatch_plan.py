"""From forecasts to a plan for the dispatch model: one linear program a slot."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from agents.planner.dispatch_outlook import Prospect
from agents.planner.warm_start import WarmStart
from cloudnet_env.checks import Array
from cloudnet_env.dispatch.optima import AWAY, not_yet_due
from cloudnet_env.dispatch.problem import DispatchProblem
from cloudnet_env.dispatch.program import Program, flow_matrix, usual_size
from cloudnet_env.problem import Observation

# Steps double in length as they get further ahead, and there are this many of each length.
STEPS_PER_LENGTH = 12
# A price that is not known yet is lowered by this many deviations of its error.
DISCOUNT = 0.25
# The capacity held back for arrivals, in deviations of their forecast: RESERVE in every later slot,
# and BUFFER·√n more over the next n.
RESERVE, BUFFER = 0.5, 2.5
# The price of using it, as a share of the charge for being late.
RESERVE_PRICE = 0.3
# In units of the usual price: the cost of a slot's wait that breaks ties, and the largest charge.
TIE, LARGEST_CHARGE = 1e-6, 1e5
TIERS = 1


def discount(prospect: Prospect) -> Array:
    return DISCOUNT * prospect.cost_error


def step_starts(now: int, slots: int) -> NDArray[np.intp]:
    """Where each step of a plan starts, in slots from `now`. Steps stay put from plan to plan."""
    ahead = np.arange(slots)
    lengths = 2 ** np.log2(np.maximum(ahead // STEPS_PER_LENGTH, 1)).astype(int)
    return ahead[(now + ahead) % lengths == 0]


@dataclass(frozen=True)
class Steps:
    """The slots of a plan, merged into steps."""

    starts: NDArray[np.intp]
    lengths: Array

    def total(self, values: Array) -> Array:
        """The sum of each step's rows."""
        return np.add.reduceat(values, self.starts)

    def mean(self, values: Array) -> Array:
        """The mean of each step's rows."""
        return self.total(values) / self.lengths


class DispatchPlans:
    """Makes each slot's plan, starting the solver from the last one."""

    memory = ("start",)

    def __init__(self, problem: DispatchProblem) -> None:
        self.problem = problem
        self.start = WarmStart()
        self._patient = np.flatnonzero(problem.network.deadline)
        self._matrices: dict[int, sparse.csc_array] = {}

    def first_action(self, prospect: Prospect, observation: Observation, last: bool) -> Array:
        """The first action of the best plan. `last` says whether the plan ends with the episode."""
        network, now, slots = self.problem.network, int(observation["slot"][0]), len(prospect.costs)
        starts = step_starts(now, slots)
        steps = Steps(starts, np.diff(starts, append=slots)[:, None].astype(float))
        arrivals = prospect.arrivals.copy()
        if not last:
            # The plan serves all that it holds, so it leaves out what would be served after it.
            left = np.arange(slots, 0, -1)[:, None]
            arrivals[1:] *= left[1:] > np.minimum(network.deadline, slots // 2) // 2
        fresh = self._may_wait(arrivals, observation["due"])[np.append(starts[1:], slots) - 1]
        arrivals[0] += observation["queues"]
        if not arrivals[0].any():
            return np.zeros(self.problem.action_size)

        work, money = usual_size(prospect.arrivals), usual_size(prospect.costs)
        links, total = network.links, arrivals.sum()
        waiting, late = self._charges(prospect, steps, last, money)
        price = steps.mean(prospect.costs - discount(prospect))
        reserve = self._reserve(prospect, steps)
        sizes = [steps.total(prospect.capacity) - reserve, reserve]
        premiums = [np.full(reserve.shape, RESERVE_PRICE * late)]
        price = price[:, links[1]] + network.link_price[links]
        price += TIE * money * AWAY * ~network.at_home[links]
        arrived, unbounded = steps.total(arrivals), np.full((len(starts), len(fresh.T)), np.inf)
        on_links = network.bound[links] * steps.lengths
        upper = [np.where(on_links < total, on_links, np.inf), fresh[:, self._patient], unbounded]
        sizes = [np.where(size < total, size, np.inf) for size in sizes]
        program = Program(
            self._matrix(len(starts)),
            np.hstack((price, waiting, *premiums)) / money,
            np.hstack((*upper, *sizes[1:])) / work,
            np.hstack((arrived, np.full(sizes[0].shape, -np.inf))) / work,
            np.hstack((arrived, sizes[0])) / work,
        )
        plan = self.start.solve(program, now + starts)
        return network.action(np.maximum(plan[0, : len(links[0])], 0.0) * work)

    def _matrix(self, steps: int) -> sparse.csc_array:
        if steps not in self._matrices:
            network = self.problem.network
            waiting = np.concatenate((self._patient, np.arange(network.mapping_nodes)))
            shape = network.bound.shape
            self._matrices[steps] = flow_matrix(network.links, shape, steps, waiting, tiers=TIERS)
        return self._matrices[steps]

    def _may_wait(self, arrivals: Array, due: Array) -> Array:
        """(n, J) the work that is not yet due after each slot."""
        deadline, slots = self.problem.network.deadline, len(arrivals)
        later = not_yet_due(np.concatenate((0 * arrivals[:1], arrivals[1:])), deadline)
        # Column 1 is due in this slot. Work whose deadline never comes stays in the last column.
        at_least = np.pad(due[:, :1:-1].cumsum(1)[:, ::-1].T[:slots], ((0, slots), (0, 0)))[:slots]
        return later + np.where(deadline > len(due.T) - 2, due[:, -1], at_least)

    def _charges(
        self, prospect: Prospect, steps: Steps, last: bool, money: float
    ) -> tuple[Array, float]:
        """The cost of each waiting column, and that of a unit that is late for a slot."""
        problem, network = self.problem, self.problem.network
        dearest = np.abs(prospect.costs) + prospect.cost_error
        never_pays = 4 * max(dearest.max(), money) + 2 * network.link_price[network.links].max(
            initial=0
        )
        late, leftover = (
            min(
                never_pays if charge == problem.default_charge else charge,
                LARGEST_CHARGE * never_pays,
            )
            for charge in (problem.late_cost, problem.leftover_cost)
        )
        is_late = np.arange(len(self._patient) + network.mapping_nodes) >= len(self._patient)
        costs = (problem.holding_cost + TIE * money + late * is_late) * steps.lengths
        costs[-1] += leftover if last else min(never_pays, leftover + late * problem.horizon)
        return costs, max(late, leftover * last)

    def _reserve(self, prospect: Prospect, steps: Steps) -> Array:
        """The capacity of each step and center that is held back for arrivals."""
        roots = np.diff(np.sqrt(np.arange(len(prospect.costs))), prepend=0)[:, None]
        held = (RESERVE + BUFFER * roots) * prospect.arrival_error @ self.problem.network.at_home
        return steps.total(np.minimum(held, prospect.capacity))
