"""Spend the least transmit power that keeps up a long-term rate over four fading channels."""

import numpy as np

from cloudnet_env.convex import Box, convex_scenario
from cloudnet_lab import compare

CHANNELS, RATE = 4, 3.0  # The rate is in nats a slot.


def gains(rng, horizon):
    """Each channel's gain fades slowly, and flickers from slot to slot."""
    angle = np.arange(horizon)[:, None] / 10 + rng.uniform(0, 2 * np.pi, CHANNELS)
    return (1.2 + np.sin(angle)) * rng.uniform(0.7, 1.3, (horizon, CHANNELS))


scenario = convex_scenario(
    cost=lambda power, gain: power.sum(),
    gradient=lambda power, gain: np.ones(CHANNELS),
    constraint=lambda power, gain: RATE - np.log1p(gain * power).sum(),
    jacobian=lambda power, gain: -gain / (1 + gain * power),
    domain=Box(0, [5] * CHANNELS),
    theta=gains,
    horizon=200,
    holding_cost=0.01,
    leftover_cost=3,
    name="transmit-power",
)

if __name__ == "__main__":
    print(compare(scenario, ["mosp:alpha=1,mu=0.2", "odg:mu=0.2", "per-slot", "offline"], seeds=3))
