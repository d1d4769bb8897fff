"""Rectified online optimization, a method for hard violation."""

import math

import numpy as np

from agents.base import Agent
from cloudnet_env.checks import Array, checked_number
from cloudnet_env.problem import Info, Observation, Problem


class RECOO(Agent):
    """From Q_1 = 0 and the x_1 in X nearest to 0, after each slot t:

        x_{t+1} = argmin over X of  ∇f_t(x_t)ᵀx + γ_t Q_tᵀ[g_t(x)]⁺ + α_t ‖x − x_t‖²
        Q_{t+1} = max(Q_t + γ_t [g_t(x_{t+1})]⁺, √(t + 1))

    It sees only [g]⁺, so nothing makes it work off a backlog. Judge it by `violation`.

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        alpha: α_t is this times √t. COLDQ's paper plays it at 0.5.
        gamma: γ_t is this times t^0.51.

    Example:
        agent = RECOO(env.unwrapped.problem, alpha=0.5)

    H. Guo, X. Liu, H. Wei and L. Ying, "Online Convex Optimization with Hard Constraints: Towards
    the Best of Two Worlds and Beyond", 2022. The rule is as Sinha and Vaze (2024) restate it, and
    the steps as Wang, Yan and Liu (2025) do. Q_1, and a queue for each constraint, are our reading.
    """

    batch_over = ("alpha", "gamma")
    memory = ("action", "virtual_queues", "played")

    def __init__(self, problem: Problem, alpha: float = 1.0, gamma: float = 1.0) -> None:
        super().__init__(problem)
        self.alpha = checked_number("alpha", alpha, positive=True)
        self.gamma = checked_number("gamma", gamma, positive=True)
        self.reset()

    def reset(self) -> None:
        self.action = self.problem.start()
        self.virtual_queues = np.zeros(self.problem.constraint_size)
        self.played = 0

    def act(self, obs: Observation) -> Array:
        return self.action.copy()

    def observe(self, obs: Observation, info: Info) -> None:
        self.played += 1
        problem, t = self.problem, self.played
        step, gamma = 0.5 / (self.alpha * math.sqrt(t)), self.gamma * t**0.51
        descent = info["action"] - step * problem.gradient(info["action"], obs)
        self.action = problem.penalty_step(descent, gamma * self.virtual_queues, obs, step)
        excess = np.maximum(problem.constraint(self.action, obs), 0.0)
        self.virtual_queues = np.maximum(self.virtual_queues + gamma * excess, math.sqrt(t + 1))
