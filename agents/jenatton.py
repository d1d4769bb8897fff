"""The adaptive primal-dual method of Jenatton, Huang and Archambeau."""

import math

import numpy as np

from agents.worst_constraint import WorstConstraintAgent
from cloudnet_env.problem import Info, Observation, Problem, accumulate


class Jenatton(WorstConstraintAgent):
    """A saddle-point method with a damped multiplier, and steps that need no horizon.

    With h = max_i g_t,i, from λ_1 = 0 and the x_1 in X nearest to 0, after each slot t:

        x_{t+1} = P(x_t − η (∇f_t(x_t) + λ_t ∇h(x_t)))
        λ_{t+1} = [λ_t + μ (h(x_t) − θ λ_t)]⁺
        η = R / (G √t),    θ = 6 R G / √t,    μ = 1 / (θ (t + 1))

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        radius: R, which bounds ‖x‖. The default is the problem's.
        gradient_bound: G, which bounds the gradients. The default is the problem's, or else the
            largest seen so far.

    Example:
        agent = Jenatton(env.unwrapped.problem, gradient_bound=10.0)

    R. Jenatton, J. Huang and C. Archambeau, "Adaptive Algorithms for Online Convex Optimization
    with Long-term Constraints", 2016. The rule is as Sinha and Vaze (2024) restate it, and the
    steps are those of third-party code.
    """

    batch_over = ("radius", "gradient_bound")
    memory = ("action", "multiplier", "largest_gradient", "played")

    def __init__(
        self, problem: Problem, radius: float | None = None, gradient_bound: float | None = None
    ) -> None:
        super().__init__(problem, gradient_bound)
        self.radius = self._size_of_set("radius", radius, problem.action_radius)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self.multiplier = np.zeros(1)
        self.played = 0

    def observe(self, obs: Observation, info: Info) -> None:
        self.played += 1
        gradient, worst, normal, bound = self._feedback(obs, info)
        root = math.sqrt(self.played)
        eta, theta = self.radius / (bound * root), 6 * self.radius * bound / root
        mu = 1 / (theta * (self.played + 1))
        descent = info["action"] - eta * (gradient + self.multiplier * normal)
        self.action = self.problem.project(descent)
        self.multiplier = accumulate(self.multiplier, mu * (worst - theta * self.multiplier))
