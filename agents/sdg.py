"""The stochastic dual gradient method."""

from agents.base import Foresight, next_slot
from agents.odg import ODG
from cloudnet_env.checks import Array
from cloudnet_env.problem import Observation, Problem


class SDG(ODG):
    """ODG that sees each slot before it acts, and so is clairvoyant:

        x_t = argmin over X of  f_t(x) + λ_tᵀ g_t(x)

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        foresight: a function that gives the `Episode` being played.
        mu: μ, the dual step.
    """

    clairvoyant = True
    batch_over = ("mu",)

    def __init__(self, problem: Problem, foresight: Foresight, mu: float = 1.0) -> None:
        super().__init__(problem, mu)
        self.foresight = foresight

    def act(self, obs: Observation) -> Array:
        return self.problem.best_response(self.multipliers, self.foresight().slot(next_slot(obs)))
