"""MOSP with steps that it sets itself."""

import numpy as np

from agents.base import Agent, cloud_problem
from agents.marginal import marginal_cost
from cloudnet_env.checks import Array
from cloudnet_env.problem import Info, Observation, Problem, accumulate

# The steps are set after slots 1, 2, 4, …, and then this often, so they add little to a slot.
INTERVAL = 128
# The slots that the means remember.
SPAN = 512
# A linear analysis gives stability while LINK_GAIN + SERVING_GAIN + 2·RELAXATION is below 4.
LINK_GAIN, SERVING_GAIN, RELAXATION = 2.0, 1.0, 0.45


class AutoMOSP(Agent):
    """MOSP with a step α for each edge and a step μ for each queue, and nothing to set:

        λ_{t+1} = [λ_t + μ ∘ g_t(x_t)]⁺
        x_{t+1} = the point of X nearest to  x_t − α ∘ (∇f_t(x_t) + Aᵀλ_{t+1})

    From the slots so far it measures the mean load B, its swing δ (the deviation of the total
    arrivals, plus B/20), and the marginal cost m = R·B + p. With h the charge for a slot's wait,
    and b_i the mean load of node or center i:

        μ_i = 2 (m / b_i) √(h / Rδ)

    A queue settles near m/μ, so this weighs its holding cost against the cost of following each
    swing. Each α is the largest that keeps the pair of updates stable and moves its edge at most
    45% of the way to its best response. A serving edge moves less where the load swings widely.
    None of this depends on the units of work or of money.
    """

    batch_over = ()
    memory = ("action", "multipliers", "alpha", "mu", "_recent", "_means", "_seen")

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._cloud = cloud_problem(self)
        self.reset()

    def reset(self) -> None:
        self.action = self.problem.start()
        self.multipliers = np.zeros(self.problem.constraint_size)
        self.alpha, self.mu = np.zeros(self.action.shape), np.zeros(self.multipliers.shape)
        # The slots since the steps were last set, and the means of those before.
        self._recent: list[tuple[Array, Array]] = []
        self._means: dict[str, Array] = {}
        self._seen = 0

    def act(self, obs: Observation) -> Array:
        return self.action.copy()

    def observe(self, obs: Observation, info: Info) -> None:
        self._recent.append((obs["prices"].copy(), obs["arrivals"].copy()))
        if len(self._recent) >= min(self._seen, INTERVAL):
            self._measure(self._cloud.link_cost(obs))
            self._set_steps()
        problem, action = self._cloud, info["action"]
        self.multipliers = accumulate(self.multipliers, self.mu * info["constraint"])
        coupling = problem.network.constraint_gradient(self.multipliers)
        self.action = problem.project(
            action - self.alpha * (problem.gradient(action, obs) + coupling)
        )

    def _measure(self, link_cost: Array) -> None:
        # Slots go last, so that a run's sums are the same to the bit in a batch and alone.
        prices, arrivals = (
            np.moveaxis(np.array(rows), 0, -1).copy() for rows in zip(*self._recent, strict=True)
        )
        totals = arrivals.sum(-2, keepdims=True)
        latest = {"prices": prices, "arrivals": arrivals, "square": totals**2}
        means = {name: values.mean(-1) for name, values in latest.items()} | {"links": link_cost}
        self._seen += len(self._recent)
        share = len(self._recent) / min(self._seen, SPAN)
        for name, mean in means.items():
            self._means[name] = (1 - share) * self._means.get(name, 0.0) + share * mean
        self._recent = []

    def _set_steps(self) -> None:
        problem, network, means = self._cloud, self._cloud.network, self._means
        nodes, centers = network.link_capacity.shape
        arrivals, link_cost = means["arrivals"], means["links"]
        load = arrivals.sum(-1, keepdims=True)
        deviation = np.sqrt(np.maximum(means["square"] - load**2, 0.0))
        # Until work comes, or where it costs nothing, the fixed facts give the scales.
        load = np.where(load > 0, load, network.center_capacity.sum() / 2 or 1.0)
        swing = deviation + load / 20
        slope, base = marginal_cost(problem, means["prices"], link_cost)
        waiting = problem.holding_cost + problem.leftover_cost / problem.horizon
        marginal = slope * load + base
        marginal = np.where(marginal > 0, marginal, waiting or 1.0)
        least = 1e-6 * marginal / load

        urgency = np.clip(np.sqrt(waiting / (np.maximum(slope, least) * swing)), 0.01, 2.0)
        at_nodes = 2 * marginal * urgency / np.maximum(arrivals, load / (20 * nodes))
        at_centers = 2 * marginal * urgency / load * np.full(centers, centers)
        self.mu = np.concatenate((at_nodes, at_centers), axis=-1)

        # A queue's gain is shared among its links in proportion to their conductance.
        links = (network.link_capacity > 0) / np.maximum(2 * link_cost, least[..., None])
        gain = at_nodes[..., :, None] * links.sum(-1, keepdims=True)
        gain = gain + at_centers[..., None, :] * links.sum(-2, keepdims=True)
        curvature = np.maximum(2 * problem.energy(means["prices"])[0], least)
        smoothing = np.minimum(0.04 * load / swing, RELAXATION)
        self.alpha = network.join(
            links * (LINK_GAIN / np.maximum(gain, LINK_GAIN / RELAXATION)),
            np.minimum(SERVING_GAIN / at_centers, smoothing / curvature),
        )
