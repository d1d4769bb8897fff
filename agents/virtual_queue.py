"""Online convex optimization with virtual queues."""

import math

import numpy as np

from agents.base import Agent
from cloudnet_env.checks import Array, checked_number
from cloudnet_env.problem import Info, Observation, Problem, accumulate


class VirtualQueue(Agent):
    """A drift-plus-penalty method. From Q_1 = 0 and the x_1 in X nearest to 0, after each slot t:

        x_{t+1} = argmin over X of  (V ∇f_t(x_t) + JᵀQ_t)ᵀ(x − x_t) + α ‖x − x_t‖²
        Q_{t+1} = [Q_t + g_t(x_t) + J (x_{t+1} − x_t)]⁺

    J is the Jacobian of g_t at x_t, and Q has the shape and units of g. Unlike MOSP, it moves x
    first, and charges the queue with g's tangent at the new x. Its steps match MOSP's at
    α_MOSP = V / 2α and μ = 1 / V.

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        v: V, the weight of cost against the queues. The default is √T.
        alpha: α, the weight that holds x in place. The default is T.

    Example:
        agent = VirtualQueue(env.unwrapped.problem, v=0.3, alpha=12)

    H. Yu, M. J. Neely and X. Wei, "Online Convex Optimization with Stochastic Constraints", 2017,
    Algorithm 1. The rule and the defaults are those of two public implementations.
    """

    batch_over = ("v", "alpha")
    memory = ("action", "virtual_queues")

    def __init__(
        self, problem: Problem, v: float | None = None, alpha: float | None = None
    ) -> None:
        super().__init__(problem)
        horizon = problem.horizon
        self.v = checked_number("v", math.sqrt(horizon) if v is None else v, positive=True)
        self.alpha = checked_number("alpha", horizon if alpha is None else alpha, positive=True)
        self.reset()

    def reset(self) -> None:
        self.action = self.problem.start()
        self.virtual_queues = np.zeros(self.problem.constraint_size)

    def act(self, obs: Observation) -> Array:
        return self.action.copy()

    def observe(self, obs: Observation, info: Info) -> None:
        problem, x, step = self.problem, info["action"], 0.5 / self.alpha
        descent = x - step * self.v * problem.gradient(x, obs)
        push = problem.constraint_gradient(x, step * self.virtual_queues, obs)
        self.action = problem.project(descent - push)
        tangent = problem.constraint_tangent(self.action, x, obs)
        self.virtual_queues = accumulate(self.virtual_queues, tangent)
