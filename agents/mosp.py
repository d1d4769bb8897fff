"""The modified online saddle-point method."""

import numpy as np

from agents.steps import SteppedAgent
from cloudnet_env.checks import Array
from cloudnet_env.problem import Info, Observation, accumulate


class MOSP(SteppedAgent):
    """Algorithm 1 of the paper. From λ_1 = 0 and the x_1 in X nearest to 0, after each slot t:

        λ_{t+1} = [λ_t + μ g_t(x_t)]⁺
        x_{t+1} = argmin over X of  ∇f_t(x_t)ᵀ(x − x_t) + λ_{t+1}ᵀ g_t(x) + ‖x − x_t‖² / 2α

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        alpha, mu: the primal step α and the dual step μ, before the factor of `steps`. The defaults
            are 0.05 and 50 on a cloud network and 1 elsewhere, over T^⅓ if `steps` is `constant`.
        steps: the factor on both: `constant` (1), `corollary-1` (T^−⅓), `corollary-2`
            (T^((β−1)/2)), `decaying` or `doubling` (which need no T), or a function of t.
        beta: β, where the variations grow more slowly than T^β.
        restart: set λ to 0 after every so many slots, as in Remark 3.

    Example:
        agent = MOSP(env.unwrapped.problem, mu=2.0)

    T. Chen, Q. Ling and G. B. Giannakis, "An Online Convex Optimization Approach to Dynamic
    Network Resource Allocation", 2017.
    """

    batch_over = ("alpha", "mu")
    memory = ("action", "multipliers", "played")

    def reset(self) -> None:
        self.action = self.problem.start()
        self.multipliers = np.zeros(self.problem.constraint_size)
        self.played = 0

    def act(self, obs: Observation) -> Array:
        return self.action.copy()

    def observe(self, obs: Observation, info: Info) -> None:
        self.played += 1
        alpha, mu = self.step_sizes(self.played)
        self.multipliers = accumulate(self.multipliers, mu * info["constraint"])
        if self.restarts_after(self.played):
            self.multipliers.fill(0.0)
        descent = info["action"] - alpha * self.problem.gradient(info["action"], obs)
        self.action = self.problem.proximal_step(descent, self.multipliers, obs, alpha)
