"""Drive an agent on a running system, with no environment."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from agents.base import Agent, identity
from agents.state import restore, saved
from cloudnet_env.checks import Array, checked_array, unknown
from cloudnet_env.dynamics import Dynamics
from cloudnet_env.errors import EpisodeError, InputError
from cloudnet_env.problem import Info, Observation


class _Books(Dynamics):
    memory = ("played", "action", "queues", "constraint_total", "violations")


class Live:
    """Keeps the queues and the slot count for a causal agent, and checks what it is told.

    In each slot call `act()`, apply the action, and then `record(prices=…, arrivals=…)`. It may
    run past the problem's horizon.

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
        """The number of slots recorded."""
        return self._books.played

    @property
    def queues(self) -> Array:
        """The work waiting at the J nodes, and then at the K centers."""
        return self._books.queues.copy()

    def act(self) -> Array:
        """The action for the next slot, within its bounds. Asking again gives the same one."""
        if self._chosen is None:
            action = self._books.checked(self.agent.act(self._seen()))
            self._chosen = self.agent.problem.project(action)
        return self._chosen.copy()

    def record(
        self, *, action: ArrayLike | None = None, queues: ArrayLike | None = None, **slot: ArrayLike
    ) -> Info:
        """Close the slot and return its `info`. A call that is refused changes nothing.

        Args:
            slot: `prices` (K,), `arrivals` (J,) and, where it varies, `link_cost` (J, K).
            action: what was really applied, if that is not what `act` gave.
            queues: (J + K,) the queues as measured after the slot, to replace the computed ones.
        """
        problem, books = self.agent.problem, self._books
        if self._chosen is None:
            raise EpisodeError(f"Slot {self.played + 1} has no action yet. Call act() first.")
        shapes = problem.slot_shapes
        for name in slot.keys() - shapes.keys():
            raise unknown("series", name, shapes)
        if missing := sorted(shapes.keys() - slot.keys()):
            raise InputError(f"record() also needs this slot's {' and '.join(missing)}.")
        revealed = {k: checked_array(k, slot[k], shape, signed=True) for k, shape in shapes.items()}
        problem.check({name: values[None] for name, values in revealed.items()})
        applied = self._chosen if action is None else books.checked(action)
        measured = None if queues is None else checked_array("queues", queues, books.queues.shape)

        self._observation, _, info = books.advance(applied, revealed)
        if measured is not None:
            books.queues, self._observation["queues"] = measured.copy(), measured.copy()
            info["backlog"] = float(measured.sum())
        self._chosen = None
        self.agent.observe(self._seen(), {k: np.copy(v)[()] for k, v in info.items()})
        return info

    def state(self) -> dict[str, Any]:
        """The agent's state, the queues and the last slot, as plain data."""
        return saved(self, *self._identity(), self.agent.problem)

    def load_state(self, state: Mapping[str, Any]) -> None:
        """Go on from a `state()`. See `Agent.load_state`."""
        restore(self, *self._identity(), self.agent.problem, state)

    def _identity(self) -> tuple[str, dict[str, Any]]:
        name, parameters = identity(self.agent)
        return f"Live({name})", parameters

    def _seen(self) -> Observation:
        return {name: values.copy() for name, values in self._observation.items()}
