"""From forecasts to a plan for the dispatch model: one linear program a slot."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from agents.planner.dispatch_outlook import Prospect
from agents.planner.warm_start import WarmStart
from cloudnet_env.checks import Array
from cloudnet_env.dispatch.optima import AWAY, not_yet_due, within
from cloudnet_env.dispatch.problem import DispatchProblem
from cloudnet_env.dispatch.program import Program, flow_matrix, usual_size
from cloudnet_env.problem import Observation

# Steps double in length as they get further ahead, and there are this many of each length.
STEPS_PER_LENGTH = 12
# A price that is not known yet is lowered by this many deviations of its error. Work that waits
# can still choose its slot when more is known, so it pays less than the forecast of any one slot.
OPTION_VALUE = 0.25
# The capacity held back for arrivals, in deviations of their forecast: RESERVE in every later slot,
# for errors that persist, and BUFFER·√n more over the next n, for those that average out.
RESERVE, BUFFER = 0.2, 2.5
# The same before the end of an episode, when all work is due. Its n slots are the last ones.
END_RESERVE, END_BUFFER = 2.5, 3.0
# Work that is left costs far more than a slot saves, so this many last slots keep room for a peak.
PEAK_SLOTS = 3
# A center that can serve what falls due with this many deviations to spare holds nothing back.
SAFE = 4.0
# The price of planning on that capacity, as a share of the charge for being late.
RESERVE_PRICE = 0.3
# The cost of a slot's wait that breaks ties, as a share of the usual price.
TIE = 1e-6
# Past this many times the dearest energy, a charge counts by its logarithm. That keeps the order of
# charges that mean "never", and the solver's precision.
LARGEST_CHARGE = 1e4


def step_starts(now: int, slots: int) -> NDArray[np.intp]:
    """Where each step of a plan starts, in slots from `now`. Steps stay put from plan to plan."""
    ahead = np.arange(slots)
    lengths = 2 ** np.log2(np.maximum(ahead // STEPS_PER_LENGTH, 1)).astype(int)
    return ahead[(now + ahead) % lengths == 0]


class DispatchPlans:
    """Makes each slot's plan, starting the solver from the last one.

    A step's columns are the work on each link; the work that waits and is not yet due; the work
    that is late; and the part of each center's reserve that is used.
    """

    memory = ("start",)

    def __init__(self, problem: DispatchProblem) -> None:
        self.problem = problem
        self.start = WarmStart()
        self._patient = np.flatnonzero(problem.network.deadline)
        self._matrices: dict[int, sparse.csc_array] = {}

    def first_action(self, prospect: Prospect, observation: Observation, last: bool) -> Array:
        """The first action of the best plan. `last` says whether the plan ends with the episode."""
        network, now = self.problem.network, int(observation["slot"][0])
        if not observation["due"].any():
            return np.zeros(self.problem.action_size)
        slots = len(prospect.costs)
        starts = step_starts(now, slots)
        ends = np.append(starts[1:], slots)
        lengths = (ends - starts)[:, None]

        def by_step(values: Array) -> Array:
            return np.add.reduceat(values, starts)

        arrivals = self._arrivals(prospect, last)
        may_wait = self._may_wait(arrivals, observation["due"])[ends - 1][:, self._patient]
        arrivals[0] += observation["queues"]
        arrived, reserve = (
            by_step(arrivals),
            by_step(self._reserve(prospect, observation["due"], last)),
        )
        free = within(by_step(prospect.capacity) - reserve, arrived.sum())
        links = within(network.bound[network.links] * lengths, arrived.sum())
        energy = by_step(prospect.costs - OPTION_VALUE * prospect.cost_error) / lengths
        work = usual_size(arrivals)
        program = Program(
            self._matrix(len(starts)),
            self._costs(energy, lengths, last),
            np.hstack((links, may_wait, np.full(arrived.shape, np.inf), reserve)) / work,
            np.hstack((arrived, np.full(free.shape, -np.inf))) / work,
            np.hstack((arrived, free)) / work,
        )
        plan = self.start.solve(program, now + starts)
        return network.action(np.maximum(plan[0, : links.shape[1]], 0.0) * work)

    def _matrix(self, steps: int) -> sparse.csc_array:
        if steps not in self._matrices:
            network = self.problem.network
            waiting = np.concatenate((self._patient, np.arange(network.mapping_nodes)))
            shape = network.bound.shape
            self._matrices[steps] = flow_matrix(network.links, shape, steps, waiting, reserve=True)
        return self._matrices[steps]

    def _arrivals(self, prospect: Prospect, last: bool) -> Array:
        """A plan serves all that it holds, so it leaves out what would be served after it ends."""
        slots = len(prospect.arrivals)
        usual_wait = np.minimum(self.problem.network.deadline, slots // 2) // 2
        return prospect.arrivals * (last or np.arange(slots, 0, -1)[:, None] > usual_wait)

    def _may_wait(self, arrivals: Array, due: Array) -> Array:
        """(n, J) the work that is not yet due after each slot."""
        deadline, slots = self.problem.network.deadline, len(arrivals)
        later = not_yet_due(np.concatenate((0 * arrivals[:1], arrivals[1:])), deadline)
        # Column 1 is due in this slot. Work whose deadline never comes stays in the last column.
        on_hand = np.zeros(arrivals.shape)
        at_least = due[:, :1:-1].cumsum(1)[:, ::-1].T[:slots]
        on_hand[: len(at_least)] = at_least
        return later + np.where(deadline > due.shape[1] - 2, due[:, -1], on_hand)

    def _reserve(self, prospect: Prospect, due: Array, last: bool) -> Array:
        """(n, K) the capacity that is held back for arrivals that pass their forecast."""
        network = self.problem.network
        error = prospect.arrival_error @ network.at_home
        # Work that has waited falls due no faster than it arrived.
        fastest = np.maximum(prospect.arrivals.max(0), due[:, 2:].max(1, initial=0))
        falling_due = np.where(network.deadline > 0, fastest, prospect.arrivals) @ network.at_home
        short = (falling_due + SAFE * error - prospect.capacity)[1:].max(0, initial=0)
        risk = np.minimum(short, error.max(0)) / np.maximum(error.max(0), 1e-300)
        roots = np.diff(np.sqrt(np.arange(len(error) + 1)))[:, None]
        held = risk * (RESERVE + BUFFER * np.roll(roots, 1)) * error
        if last:
            # What an error gains with the lead is the part that persists.
            drift = np.sqrt(np.maximum(error[1:] ** 2 - error[1:2] ** 2, 0.0))
            held[1:] += END_RESERVE * drift + (RESERVE + END_BUFFER * roots[-2::-1]) * error[1:]
            final = slice(max(len(held) - PEAK_SLOTS, 1), None)
            room = (prospect.peak - prospect.arrivals[final]) @ network.at_home
            held[final] = np.maximum(held[final], room)
        return np.minimum(held, prospect.capacity)

    def _costs(self, energy: Array, lengths: NDArray[np.intp], last: bool) -> Array:
        """The cost of every column, in units of the usual price."""
        problem, network = self.problem, self.problem.network
        links, money = network.links, usual_size(energy)
        dearest = max(np.abs(energy).max(), money)
        most = LARGEST_CHARGE * dearest

        def tamed(charge: Array | float) -> Array:
            return np.minimum(charge, most) + most * np.log(np.maximum(charge / most, 1.0))

        tolls = tamed(network.link_price[links])
        # The default charge comes from prices that are still to come, so this one stands for it.
        never_pays = 4 * dearest + 2 * tolls.max(initial=0)
        late, leftover = (
            never_pays if charge == problem.default_charge else float(tamed(charge))
            for charge in (problem.late_cost, problem.leftover_cost)
        )
        moving = energy[:, links[1]] + tolls + TIE * money * AWAY * ~network.at_home[links]
        is_late = np.arange(len(self._patient) + network.mapping_nodes) >= len(self._patient)
        waiting = (tamed(problem.holding_cost) + TIE * money + late * is_late) * lengths
        waiting[-1] += leftover if last else never_pays
        reserve = np.full(energy.shape, RESERVE_PRICE * max(late, leftover * last))
        return np.hstack((moving, waiting, reserve)) / money
