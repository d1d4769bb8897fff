"""Moving work, but never putting it off."""

from agents.base import Agent, dispatch_problem
from cloudnet_env.checks import Array
from cloudnet_env.dispatch.ledger import SHOWN_AS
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
        problem, latest = self._dispatch, obs
        if problem.price_lead:
            latest = {name: obs[SHOWN_AS[name]][0] for name in problem.leads}
        slot = problem.unit_cost(latest), obs["queues"] + obs["next_arrivals"], obs["next_capacity"]
        return serve_at_once(problem.network, *(values[None] for values in slot))[0][0]
