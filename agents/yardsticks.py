"""Agents that play an episode's exact optima."""

from agents.base import ClairvoyantAgent, next_slot
from cloudnet_env.checks import Array
from cloudnet_env.problem import Observation


class PerSlot(ClairvoyantAgent):
    """Plays x*_t, the least-cost action with g_t(x) ≤ 0. Its regret is 0."""

    def act(self, obs: Observation) -> Array:
        return self.foresight().per_slot.action(next_slot(obs))


class Static(ClairvoyantAgent):
    """Plays the best single action that meets every slot's constraint."""

    def act(self, obs: Observation) -> Array:
        return self.foresight().static.action(next_slot(obs))


class Offline(ClairvoyantAgent):
    """Plays the least-cost actions with Σ g_t(x_t) ≤ 0. It ignores the queues."""

    def act(self, obs: Observation) -> Array:
        return self.foresight().offline.action(next_slot(obs))


class Hindsight(ClairvoyantAgent):
    """Plays the actions of least score. No agent does better on the same slots."""

    def act(self, obs: Observation) -> Array:
        return self.foresight().hindsight.action(next_slot(obs))
