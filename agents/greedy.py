"""The policy that an operator would run with no theory at all."""

import numpy as np

from agents.base import Agent, cloud_problem, next_slot
from cloudnet_env.checks import Array
from cloudnet_env.problem import Observation, Problem


class Greedy(Agent):
    """Serves the last arrivals plus the backlog at least cost, at the last prices.

    Where that is more than the network can carry, it serves as much as it can. In slot 1 it has
    seen no price, and idles.

    Args:
        problem: a cloud network, as in `env.unwrapped.problem`.
    """

    batch_over = ()

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._cloud = cloud_problem(self)

    def act(self, obs: Observation) -> Array:
        problem = self._cloud
        if next_slot(obs) == 0:
            return np.zeros((*obs["slot"].shape[:-1], problem.action_size))
        series = {
            name: obs[name].reshape(-1, *shape) for name, shape in problem.slot_shapes.items()
        }
        at_nodes, at_centers = np.hsplit(
            np.atleast_2d(obs["queues"]), [problem.network.mapping_nodes]
        )
        series["arrivals"] = series["arrivals"] + at_nodes
        plan = problem.solve_slots(series, waiting=at_centers)
        return np.hstack(plan.blocks).reshape(*obs["slot"].shape[:-1], -1)
