"""Work that an action moves although it is not there, which the paper's model allows.

A queue is cut off at 0, so an edge may carry more than waits for it. That mostly just costs a
little. It distorts a result where a negative price pays for it, and where only a capacity that was
meant as "unlimited" holds it back.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.network import Network
from cloudnet_env.problem import Info, Observation, Tally

# An overshoot counts from this many times the most work that arrives in a slot.
OVERSHOOT_FACTOR = 10
# Income below this share of the score changes no percentage that a table prints.
NEGLIGIBLE = 1e-4

PAID_NOTE = (
    "At a negative price the paper's model pays a center for serving, whether or not work is "
    "there. The dispatch model pays for real work only: see `cloudnet savings` and "
    "cloudnet_env.dispatch.dispatch_scenario."
)
OVERSHOOT_NOTE = (
    "A rule such as ODG runs an edge that looks free, or paid, as far as its capacity and its "
    "quadratic cost allow, so its figures depend on capacities that real work never reaches. Give "
    "free links a cost, or give links and centers their real capacities."
)


class PhantomTally(Tally):
    """Measures the work that a run on a cloud network moved but did not have.

    - `phantom_work` and `phantom_income`, under the metered cost: the work in all that centers
      were paid to serve beyond what they held, and that pay as money a slot.
    - `overshoot`, where the capacities allow one: the most that a node or a center moved in one
      slot beyond what it held, unpaid. It is 0 unless that is over `OVERSHOOT_FACTOR` times the
      most work that arrived in a slot.

    Args:
        network: the network that is played.
        congestion: (K,), or None for the quadratic cost.
        queues: (J + K,) the work that waits before slot 1.
    """

    def __init__(self, network: Network, congestion: Array | None, queues: Array) -> None:
        self._network, self._congestion, self._queues = network, congestion, queues
        self._played = 0
        self._work: Any = 0.0
        self._income: Any = 0.0
        self._overshoot: Any = 0.0
        self._peak: Any = queues.sum()
        widest = max(network.link_capacity.sum(1).max(), network.center_capacity.max())
        # Once a slot has brought this much work, no action can overshoot.
        self._safe_peak = widest / OVERSHOOT_FACTOR
        self._may_overshoot = True

    def add(self, observation: Observation, info: Info) -> None:
        if self._congestion is None and not self._may_overshoot:
            return
        self._played += 1
        paying = self._congestion is not None and observation["prices"].min() < 0
        if paying:
            self._add_income(observation, info)
        if self._may_overshoot:
            excess = -(self._queues + info["constraint"])
            if paying:
                excess[..., self._network.mapping_nodes :] *= observation["prices"] >= 0
            self._overshoot = np.maximum(self._overshoot, excess.max(-1))
            self._peak = np.maximum(self._peak, observation["arrivals"].sum(-1))
            self._may_overshoot = bool(self._peak.min() < self._safe_peak)
        self._queues = observation["queues"].copy()

    def _add_income(self, observation: Observation, info: Info) -> None:
        nodes = self._network.mapping_nodes
        flows, served = self._network.split(info["action"])
        sent, held = flows.sum(-1), self._queues[..., :nodes] + observation["arrivals"]
        real_share = np.divide(held, sent, out=np.ones(sent.shape), where=sent > held)
        received = (flows * real_share[..., None]).sum(-2)
        real = np.minimum(served, self._queues[..., nodes:] + received)
        # The energy cost of the real work alone, less that of all that was served.
        income = (real - served) * (observation["prices"] + self._congestion * (real + served))
        self._work = self._work + ((served - real) * (income > 0)).sum(-1)
        self._income = self._income + np.maximum(income, 0.0).sum(-1)

    def totals(self) -> dict[str, Any]:
        found = {}
        if self._congestion is not None:
            found = {"phantom_work": self._work, "phantom_income": self._income / self._played}
        if self._may_overshoot:
            counted = self._overshoot * (self._overshoot > OVERSHOOT_FACTOR * self._peak)
            # A run that could not overshoot has no such measure, in a batch as when alone.
            found["overshoot"] = np.where(self._peak < self._safe_peak, counted, np.nan)
        return found


def phantom_caveats(means: Mapping[str, float]) -> list[str]:
    """What `PhantomTally` found, in words.

    Args:
        means: one agent's or one yardstick's measures, as means over the seeds.

    Returns:
        For each finding, a sentence with its amount and then its general explanation.
    """
    found = []
    if (income := means.get("phantom_income", 0.0)) > NEGLIGIBLE * abs(means.get("score", 0.0)):
        found += [
            f"It was paid {_amount(income)} a slot, which lowers its score by as much, for "
            f"{_amount(means['phantom_work'])} units of work in all that never arrived.",
            PAID_NOTE,
        ]
    if (overshoot := means.get("overshoot", 0.0)) > 0:
        found += [
            f"It moved {_amount(overshoot)} units of work in one slot that were not there, over "
            f"{OVERSHOOT_FACTOR} times the most that arrives in a slot.",
            OVERSHOOT_NOTE,
        ]
    return found


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 100 <= value < 1e12 else f"{value:.3g}"
