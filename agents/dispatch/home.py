"""What operators do today."""

from agents.base import Agent, dispatch_problem
from cloudnet_env.checks import Array
from cloudnet_env.problem import Observation, Problem


class Home(Agent):
    """Asks each queue's home for all the work that it has on hand: x_j,home = q_j + b_j.

    It is the baseline of every saving in the dispatch model.

    Args:
        problem: a problem of the dispatch model.
    """

    batch_over = ()

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._at_home = dispatch_problem(self).network.at_home

    def act(self, obs: Observation) -> Array:
        flows = (obs["queues"] + obs["next_arrivals"])[..., None] * self._at_home
        return self.problem.project(flows.reshape(*flows.shape[:-2], -1))
