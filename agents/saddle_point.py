"""The classical online saddle-point method."""

from agents.mosp import MOSP
from cloudnet_env.problem import Info, Observation, accumulate


class SaddlePoint(MOSP):
    """MOSP with g linearised. From λ_1 = 0 and the x_1 in X nearest to 0, after each slot t:

        λ_{t+1} = [λ_t + μ g_t(x_t)]⁺
        x_{t+1} = P(x_t − α (∇f_t(x_t) + J_t(x_t)ᵀ λ_{t+1}))

    P projects onto X, and J is the Jacobian of g. Where g is affine, it plays as MOSP does.

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        alpha, mu, steps, beta, restart: as in `MOSP`.

    Example:
        agent = SaddlePoint(env.unwrapped.problem, alpha=0.1)

    The method of Mahdavi, Jin and Yang (2012) and others, as Remark 1 of Chen, Ling and Giannakis
    (2017) states it.
    """

    batch_over = ("alpha", "mu")

    def observe(self, obs: Observation, info: Info) -> None:
        self.played += 1
        problem, x = self.problem, info["action"]
        alpha, mu = self.step_sizes(self.played)
        self.multipliers = accumulate(self.multipliers, mu * info["constraint"])
        if self.restarts_after(self.played):
            self.multipliers.fill(0.0)
        descent = x - alpha * problem.gradient(x, obs)
        push = problem.constraint_gradient(x, alpha * self.multipliers, obs)
        self.action = problem.project(descent - push)
