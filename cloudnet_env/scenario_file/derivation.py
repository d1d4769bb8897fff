"""A plausible network for traces that come without one. Every value here is an assumption."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from cloudnet_env.checks import Array

# The paper's step sizes suit flows of tens to hundreds of units.
USUAL_WORK = 100.0
PEAK_HEADROOM = 1.25
MEAN_HEADROOM = 2.0
# A node can send its peak over this share of its links.
LINK_SHARE = 0.4
# Each of these is a share of the typical price: the marginal cost of a full center and of a full
# link, and the charge for a slot of waiting.
CONGESTION_SHARE = 1.0
LINK_COST_SHARE = 0.4
HOLDING_SHARE = 0.04


def work_scale(arrivals: Array) -> float:
    """The power of ten that brings the mean total arrivals nearest to USUAL_WORK."""
    mean = arrivals.sum(axis=1).mean()
    exponent = round(math.log10(USUAL_WORK) - math.log10(mean)) if mean > 0 else 0
    return float(f"1e{min(exponent, 100)}")


def derive(prices: Array, arrivals: Array, nodes: Sequence[str]) -> dict[str, Any]:
    """`network`, `holding_cost` and `leftover_cost`, as a scenario file gives them."""
    centers = prices.shape[1]
    typical = float(np.abs(prices).mean()) or 1.0
    total = arrivals.sum(axis=1)
    capacity = max(PEAK_HEADROOM * total.max(), MEAN_HEADROOM * total.mean()) / centers or 1.0
    peaks = arrivals.max(axis=0)
    links = np.where(peaks > 0, peaks, capacity) * min(PEAK_HEADROOM, 1 / (LINK_SHARE * centers))
    # Work left at the end must cost more than serving it would, even in a dear slot.
    dear = max(float(np.quantile(prices, 0.95)), typical)
    leftover = 2 * (dear + (CONGESTION_SHARE + LINK_COST_SHARE) * typical)
    return {
        "holding_cost": _round(HOLDING_SHARE * typical),
        "leftover_cost": _round(leftover),
        "network": {
            "center_capacity": _round(capacity),
            "congestion": _round(CONGESTION_SHARE * typical / (2 * capacity)),
            "link_capacity": dict(zip(nodes, map(_round, links), strict=True)),
            "link_cost": dict(
                zip(nodes, map(_round, LINK_COST_SHARE * typical / (2 * links)), strict=True)
            ),
        },
    }


def _round(value: float) -> float:
    """Three digits: an assumption deserves no more, and a person will edit it."""
    return float(f"{value:.3g}")
