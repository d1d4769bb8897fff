"""The learn-and-adapt stochastic dual gradient method."""

import math

import numpy as np

from agents.base import Agent, next_slot
from cloudnet_env.checks import Array, checked_number
from cloudnet_env.problem import Info, Observation, Problem, accumulate


class LearnAndAdapt(Agent):
    """A dual gradient method that learns the multipliers, so that queues need not grow to them.

    Let x_t(λ) be the x in X that minimises f_t(x) + λᵀg_t(x). From x_1 = 0 and λ̂_1 = 0, after
    each slot t, with q the real queues:

        λ̂_{t+1} = [λ̂_t + (η / √t) g_t(x_t(λ̂_t))]⁺      learn, from an action that is not played
        x_{t+1} = x_t([λ̂_{t+1} + μ q_{t+1} − θ]⁺)        adapt

    Like ODG it answers the slot before, as the coming one is not known. λ̂ has shape (J + K,).

    Args:
        problem: any problem, as in `env.unwrapped.problem`.
        mu: μ, the price of a unit of queue, in money per work².
        theta: θ, in money per work. Each queue settles near θ / μ.
        eta: η, the first learning step, in money per work².

    The idea is from the abstract of T. Chen, Q. Ling and G. B. Giannakis, "Learn-and-Adapt
    Stochastic Dual Gradients for Network Resource Allocation", 2018. The updates and the defaults
    are CloudNet's own, and may differ from that paper's. They suit the scale of Cases 1 and 2.
    """

    batch_over = ("mu", "theta", "eta")
    memory = ("learned",)

    def __init__(
        self, problem: Problem, mu: float = 0.1, theta: float = 5.0, eta: float = 2.0
    ) -> None:
        super().__init__(problem)
        self.mu = checked_number("mu", mu, positive=True)
        self.theta = checked_number("theta", theta)
        self.eta = checked_number("eta", eta, positive=True)
        self.reset()

    def reset(self) -> None:
        self.learned = np.zeros(self.problem.constraint_size)

    def act(self, obs: Observation) -> Array:
        if next_slot(obs) == 0:
            return self.problem.start()
        effective = accumulate(self.learned, self.mu * obs["queues"] - self.theta)
        return self.problem.best_response(effective, obs)

    def observe(self, obs: Observation, info: Info) -> None:
        virtual = self.problem.best_response(self.learned, obs)
        step = self.eta / math.sqrt(next_slot(obs))
        self.learned = accumulate(self.learned, step * self.problem.constraint(virtual, obs))
