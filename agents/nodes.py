"""The parts of distributed MOSP. None holds the network, the problem or another node."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from cloudnet_env.checks import Array

Flags = NDArray[np.bool_]


def _ascent(multiplier: float, undone: float, mu: float) -> float:
    return max(multiplier + mu * undone, 0.0)


class MappingNode:
    """Node j, with a value for each of its own L links in every array:

    λ^j ← [λ^j + μ (b^j − Σ_k x^jk)]⁺
    x^jk ← [x^jk − α (2 c^jk x^jk + λ^k − λ^j)] within 0 and x̄^jk, with the last λ^k heard
    """

    memory = ("flows", "multiplier", "heard")

    def __init__(self, capacity: Array) -> None:
        self.capacity = capacity
        self.flows = np.zeros(len(capacity))
        self.multiplier = 0.0
        self.heard = np.zeros(len(capacity))

    def dual_step(self, arrivals: float, sent: Array, mu: float) -> None:
        """Take in the work that arrived, and the work that left by each link."""
        self.flows = sent
        self.multiplier = _ascent(self.multiplier, arrivals - float(sent.sum()), mu)

    def hear(self, arrived: Flags, multipliers: Array) -> None:
        """Take in the `multipliers` that came by the links marked in `arrived`."""
        self.heard[arrived] = multipliers

    def primal_step(self, link_cost: Array, alpha: float) -> None:
        """Choose the next flows."""
        slope = 2 * link_cost * self.flows + self.heard - self.multiplier
        self.flows = np.minimum(np.maximum(self.flows - alpha * slope, 0.0), self.capacity)


class DataCenter:
    """Center k, whose energy costs q·y² + l·y:

    λ^k ← [λ^k + μ (Σ_j x^jk − y^k)]⁺
    y^k ← [y^k − α (2 q y^k + l − λ^k)] within 0 and ȳ^k
    """

    memory = ("served", "multiplier")

    def __init__(self, capacity: float) -> None:
        self.capacity = capacity
        self.served = 0.0
        self.multiplier = 0.0

    def dual_step(self, received: float, served: float, mu: float) -> None:
        """Take in the work that came by its links, and the work that it served."""
        self.served = served
        self.multiplier = _ascent(self.multiplier, received - served, mu)

    def primal_step(self, quadratic: float, linear: float, alpha: float) -> None:
        """Choose how much to serve next."""
        slope = 2 * quadratic * self.served + linear - self.multiplier
        self.served = min(max(self.served - alpha * slope, 0.0), self.capacity)


class Channel:
    """Carries one message a link in each slot, `delay` slots late, and loses a share of them."""

    memory = ("in_flight", "rng", "sent", "lost")

    def __init__(self, delay: int, loss: float, seed: int) -> None:
        self.delay, self.loss = delay, loss
        self.rng = np.random.default_rng(seed)
        self.in_flight: deque[Array] = deque()
        self.sent = self.lost = 0

    def carry(self, messages: Array) -> tuple[Flags, Array]:
        """Send a message on each link. Returns which links deliver one now, and what is on each."""
        self.in_flight.append(messages)
        self.sent += len(messages)
        if len(self.in_flight) <= self.delay:
            return np.zeros(len(messages), dtype=bool), messages
        arrived = self.rng.random(len(messages)) >= self.loss
        self.lost += len(messages) - int(arrived.sum())
        return arrived, self.in_flight.popleft()
