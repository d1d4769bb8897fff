"""Agents that play an episode's exact optima."""

from typing import ClassVar

from agents.base import ClairvoyantAgent, Foresight, next_slot
from cloudnet_env.checks import Array
from cloudnet_env.problem import Observation, Problem


class _Yardstick(ClairvoyantAgent):
    """Plays one optimum. One that is not defined, or is too large, is refused when it is built."""

    optimum: ClassVar[str]

    def __init__(self, problem: Problem, foresight: Foresight) -> None:
        super().__init__(problem, foresight)
        problem.check_yardstick(self.optimum)

    def act(self, obs: Observation) -> Array:
        return self.foresight().plan(self.optimum).action(next_slot(obs))


class PerSlot(_Yardstick):
    """Plays x*_t, the least-cost action with g_t(x) ≤ 0. Its regret is 0.

    Args:
        problem: a problem that defines this optimum.
        foresight: a function that gives the `Episode` being played.
    """

    optimum = "per-slot"


class Static(_Yardstick):
    """Plays the best single action that meets every slot's constraint.

    Args:
        problem: a problem that defines this optimum.
        foresight: a function that gives the `Episode` being played.
    """

    optimum = "static"


class Offline(_Yardstick):
    """Plays the least-cost actions with Σ g_t(x_t) ≤ 0. It ignores the queues.

    Args:
        problem: a problem that defines this optimum.
        foresight: a function that gives the `Episode` being played.
    """

    optimum = "offline"


class Hindsight(_Yardstick):
    """Plays the actions of least score. No agent does better on the same slots.

    Args:
        problem: a problem that defines this optimum.
        foresight: a function that gives the `Episode` being played.
    """

    optimum = "hindsight"
