"""The online dual gradient method."""

import numpy as np

from agents.base import Agent, next_slot
from cloudnet_env.checks import Array, checked_number
from cloudnet_env.problem import Info, Observation, Problem, accumulate


class ODG(Agent):
    """The paper's causal comparator: a best response to the slot before. From x_1 = 0, λ_1 = 0:

        λ_{t+1} = [λ_t + μ g_t(x_t)]⁺
        x_{t+1} = argmin over X of  f_t(x) + λ_{t+1}ᵀ g_t(x)

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        mu: μ, the dual step. The paper tries 0.5 and 1.
    """

    batch_over = ("mu",)
    memory = ("multipliers",)

    def __init__(self, problem: Problem, mu: float = 1.0) -> None:
        super().__init__(problem)
        self.mu = checked_number("mu", mu, positive=True)
        self.reset()

    def reset(self) -> None:
        self.multipliers = np.zeros(self.problem.constraint_size)

    def act(self, obs: Observation) -> Array:
        if next_slot(obs) == 0:
            return self.problem.start()
        return self.problem.best_response(self.multipliers, obs)

    def observe(self, obs: Observation, info: Info) -> None:
        self.multipliers = accumulate(self.multipliers, self.mu * info["constraint"])
