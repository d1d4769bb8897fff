"""The modified online saddle-point method."""

import numpy as np

from agents.base import Agent
from cloudnet_env.checks import Array, checked_number
from cloudnet_env.dynamics import Info, Observation
from cloudnet_env.problem import Problem, accumulate


class MOSP(Agent):
    """Algorithm 1 of the paper. From x_1 = 0 and λ_1 = 0, after each slot t:

        λ_{t+1} = [λ_t + μ g_t(x_t)]⁺
        x_{t+1} = argmin over X of  ∇f_t(x_t)ᵀ(x − x_t) + λ_{t+1}ᵀ g_t(x) + ‖x − x_t‖² / 2α

    Args:
        alpha: α, the primal step. The default is the paper's 0.05 / T^⅓.
        mu: μ, the dual step. The default is the paper's 50 / T^⅓.

    Example:
        agent = MOSP(env.unwrapped.problem, mu=2.0)

    T. Chen, Q. Ling and G. B. Giannakis, "An Online Convex Optimization Approach to Dynamic
    Network Resource Allocation", 2017.
    """

    batch_over = ("alpha", "mu")

    def __init__(
        self, problem: Problem, alpha: float | None = None, mu: float | None = None
    ) -> None:
        super().__init__(problem)
        root = problem.horizon ** (1 / 3)
        self.alpha = checked_number("alpha", 0.05 / root if alpha is None else alpha, positive=True)
        self.mu = checked_number("mu", 50 / root if mu is None else mu, positive=True)
        self.reset()

    def reset(self) -> None:
        self.action = self.problem.start()
        self.multipliers = np.zeros(self.problem.constraint_size)

    def act(self, obs: Observation) -> Array:
        return self.action.copy()

    def observe(self, obs: Observation, info: Info) -> None:
        self.multipliers = accumulate(self.multipliers, self.mu * info["constraint"])
        descent = info["action"] - self.alpha * self.problem.gradient(info["action"], obs)
        self.action = self.problem.proximal_step(descent, self.multipliers, obs, self.alpha)
