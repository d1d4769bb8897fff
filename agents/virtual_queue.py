"""Online convex optimization with virtual queues."""

import math

import numpy as np

from agents.base import Agent, cloud_problem
from cloudnet_env.checks import Array, checked_number
from cloudnet_env.problem import Info, Observation, Problem, accumulate


class VirtualQueue(Agent):
    """A drift-plus-penalty method. From x_1 = 0 and Q_1 = 0, after each slot t:

        x_{t+1} = argmin over X of  (V ∇f_t(x_t) + AᵀQ_t)ᵀ(x − x_t) + α ‖x − x_t‖²
        Q_{t+1} = [Q_t + g_t(x_t) + A (x_{t+1} − x_t)]⁺

    Q has shape (J + K,), in units of work. Unlike MOSP, it moves x first, and charges the queue
    with the constraint at the new x. Its steps match MOSP's at α_MOSP = V / 2α and μ = 1 / V.

    Args:
        v: V, the weight of cost against the queues. The default is √T.
        alpha: α, the weight that holds x in place. The default is T.

    After H. Yu, M. J. Neely and X. Wei, "Online Convex Optimization with Stochastic Constraints",
    2017. We could open only the start of that paper. The two updates agree with published notes on
    its Algorithm 1, and with Xiantao Xiao's MATLAB code of it (YNW_x.m), whose steps have the same
    orders in T as these defaults. The defaults' constants are our reading.
    """

    batch_over = ("v", "alpha")
    memory = ("action", "virtual_queues")

    def __init__(
        self, problem: Problem, v: float | None = None, alpha: float | None = None
    ) -> None:
        super().__init__(problem)
        # The updates below rely on g being affine.
        cloud_problem(self)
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
        problem, step = self.problem, 0.5 / self.alpha
        descent = info["action"] - step * self.v * problem.gradient(info["action"], obs)
        self.action = problem.proximal_step(descent, self.virtual_queues, obs, step)
        self.virtual_queues = accumulate(self.virtual_queues, problem.constraint(self.action, obs))
