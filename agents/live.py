"""Drive an agent on a running system, with no environment."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.base import Agent, identity
from agents.state import Identity, restore, saved
from cloudnet_env.checks import Array, checked_array, checked_count, unknown
from cloudnet_env.dynamics import Dynamics
from cloudnet_env.errors import EpisodeError, InputError
from cloudnet_env.problem import Info, Observation, Series

MAX_SKIPPED = 100_000


class _Books(Dynamics):
    """The dynamics, and what has been shown of the coming slot where the problem shows any."""

    ahead: Series = MappingProxyType({})

    @property
    def memory(self) -> tuple[str, ...]:
        totals = ("played", "action", "queues", "constraint_total", "violations")
        return totals if self.ledger is None else (*totals, "ledger", "ahead")

    def idle(self) -> None:
        """Let a slot pass in which nothing is known to have arrived or run."""
        self.played += 1
        self.ahead = {}
        if self.ledger is not None:
            nothing = {name: np.zeros(shape) for name, shape in self.problem.slot_shapes.items()}
            self.queues = self.ledger.settle(0 * self.action, nothing, self.queues)


class Live:
    """Keeps the queues and the slot count for a causal agent, and checks what it is told.

    In each slot call `act`, apply the action, and then call `record`. Readings go to `act` if they
    are known before acting, as in the dispatch model, and otherwise to `record`. It may run past
    the problem's horizon.

    Args:
        agent: a causal agent. It is reset.
    """

    memory = ("agent", "_books", "_observation", "_chosen")

    def __init__(self, agent: Agent) -> None:
        if not isinstance(agent, Agent) or agent.clairvoyant:
            raise InputError(f"Live needs a causal Agent, such as Planner(problem), not {agent!r}")
        self.agent = agent
        self._books = _Books(agent.problem)
        self._observation = self._books.opening()[0]
        self._chosen: Array | None = None
        agent.reset()

    @property
    def played(self) -> int:
        """The number of slots recorded or skipped."""
        return self._books.played

    @property
    def queues(self) -> Array:
        """The work in each queue. On a cloud network, the J nodes come before the K centers."""
        return self._books.queues.copy()

    def act(self, **shown: ArrayLike) -> Array:
        """Choose the coming slot's action. Asking again with no readings gives the same one.

        Args:
            shown: in the dispatch model, this slot's `arrivals` (J,); `prices` (lead, K) from this
                slot on, or (K,) for a lead of 1; `carbon`, likewise, if the problem has it; and
                `center_capacity` (K,), if any center is below its largest.

        Returns:
            The action, within its bounds. In the dispatch model it fits the work and the capacity.
        """
        problem, books = self.agent.problem, self._books
        if self._chosen is None or shown:
            ahead = self._checked_ahead(shown)
            seen = self._seen()
            if books.ledger is not None:
                seen |= books.ledger.shown({k: v.copy() for k, v in ahead.items()}, books.queues)
            chosen = problem.project(books.checked(self.agent.act(seen)))
            if books.ledger is not None:
                chosen = books.ledger.applied(chosen, _first(ahead), books.queues)
            self._chosen, books.ahead = chosen, ahead
        return self._chosen.copy()

    def _checked_ahead(self, shown: Mapping[str, ArrayLike]) -> Series:
        problem = self.agent.problem
        for name in shown.keys() - problem.leads.keys():
            if name in problem.slot_shapes:
                raise InputError(f"Here {name} is known only after the slot. Give it to record().")
            raise unknown("series", name, problem.leads)
        given = {**problem.usual_readings, **shown}
        if missing := sorted(problem.leads.keys() - given.keys()):
            raise InputError(f"act() needs this slot's {' and '.join(missing)}.")
        ahead = {
            name: problem.checked_rows(name, given[name], None)[None]
            if lead == 1 and np.array(given[name], object).ndim <= len(problem.slot_shapes[name])
            else problem.checked_rows(name, given[name], lead)
            for name, lead in problem.leads.items()
        }
        if ahead:
            problem.check(ahead)
        return ahead

    def record(
        self, *, action: ArrayLike | None = None, queues: ArrayLike | None = None, **slot: ArrayLike
    ) -> Info:
        """Close the slot. A call that is refused changes nothing.

        Args:
            slot: the readings that `act` was not given, or corrections of those. On a cloud network
                they are `prices` (K,), `arrivals` (J,) and, where it varies, `link_cost` (J, K).
            action: what was really applied, if that is not what `act` gave or `act` was missed.
            queues: the queues as measured after the slot, to replace the computed ones.

        Returns:
            The slot's `info`, as the environment gives it, less the regret.
        """
        problem, books = self.agent.problem, self._books
        action = self._chosen if action is None else action
        if action is None:
            raise EpisodeError(
                f"Slot {self.played + 1} has no action yet. Call act() first. If the slot was "
                "missed, pass the action that was applied, or call skip()."
            )
        revealed = {**problem.usual_readings, **_first(books.ahead)}
        revealed |= {
            name: problem.checked_rows(name, values, None) for name, values in slot.items()
        }
        if missing := sorted(problem.slot_shapes.keys() - revealed.keys()):
            raise InputError(f"record() also needs this slot's {' and '.join(missing)}.")
        problem.check({name: values[None] for name, values in revealed.items()})
        applied = books.checked(action)
        measured = self._measured(queues)

        self._observation, _, info = books.advance(applied, revealed)
        books.ahead = {}
        self._close(measured)
        info["backlog"] = float(books.queues.sum())
        self.agent.observe(self._seen(), {k: np.copy(v)[()] for k, v in info.items()})
        return info

    def skip(self, slots: int = 1, *, queues: ArrayLike | None = None) -> None:
        """Pass over slots that were missed, so that daily patterns and deadlines stay on time.

        Args:
            slots: how many were missed, counting one that has an action and no record.
            queues: the queues as measured now. Without them, they stay as they were.
        """
        measured = self._measured(queues)
        for _ in range(checked_count("slots", slots, least=0, most=MAX_SKIPPED)):
            self._books.idle()
            self.agent.skip()
        self._close(measured)

    def _measured(self, queues: ArrayLike | None) -> Array | None:
        return None if queues is None else checked_array("queues", queues, self._books.queues.shape)

    def _close(self, measured: Array | None) -> None:
        books, self._chosen = self._books, None
        books.queues = books.queues if measured is None else measured.copy()
        self._observation |= {"queues": books.queues.copy(), "slot": np.full(1, float(self.played))}

    def state(self) -> dict[str, Any]:
        """Returns the agent's state, the queues and the last slot, as data for `json.dump`."""
        return saved(self, self._identity())

    def load_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state()`, as `Agent.load_state` does.

        Args:
            state: what `state()` returned.
        """
        restore(self, self._identity(), state)
        if self._chosen is not None:
            # A capacity may have been lowered since the action was chosen.
            self._chosen = self.agent.problem.project(self._chosen)

    def _identity(self) -> Identity:
        own = identity(self.agent)
        return own._replace(name=f"Live({own.name})")

    def _seen(self) -> Observation:
        return {name: values.copy() for name, values in self._observation.items()}


def _first(ahead: Series) -> dict[str, Array]:
    return {name: rows[0] for name, rows in ahead.items()}
