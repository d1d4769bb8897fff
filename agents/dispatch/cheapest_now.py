"""Moving work, but never putting it off."""

from agents.base import Agent, dispatch_problem
from cloudnet_env.checks import Array
from cloudnet_env.dispatch.optima import serve_at_once
from cloudnet_env.problem import Observation, Problem


class CheapestNow(Agent):
    """Serves all that it can at once, at least cost. Where costs tie, work stays home.

    It uses this slot's prices, or with a `price_lead` of 0 those of the slot before.

    Args:
        problem: a problem of the dispatch model.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._dispatch = dispatch_problem(self)

    def act(self, obs: Observation) -> Array:
        problem = self._dispatch
        costs = problem.known_costs(obs)[:1] if problem.price_lead else problem.unit_cost(obs)[None]
        on_hand = obs["queues"] + obs["next_arrivals"]
        return serve_at_once(problem.network, costs, on_hand[None], obs["next_capacity"][None])[0][
            0
        ]
