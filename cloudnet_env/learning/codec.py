"""What a scaling holds, and the part of it that each model does in its own way."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from cloudnet_env.checks import Array, checked_array
from cloudnet_env.errors import InputError
from cloudnet_env.learning.seen import SeenSlots
from cloudnet_env.problem import Observation, Series

# A capacity of more than this many times the peak load counts as unlimited.
HEADROOM = 4.0


@dataclass(frozen=True, eq=False, repr=False)
class Sizes:
    """The fields of a `Scaling`, which describes them."""

    network: Any
    center: Mapping[str, Array]
    spread: Mapping[str, Array]
    share: Array
    load: Array
    day: float
    baseline: float
    reward_unit: float
    backlog_value: float
    backlog_rate: float
    seen: SeenSlots = field(default_factory=SeenSlots)
    # A model that was pickled without the fields below takes these defaults.
    trained: tuple[SeenSlots, ...] | None = None
    peak: Array | None = None
    model: str = "cloud"
    lead: int = 0


class Codec(ABC):
    """Turns one model's observations into features, and a learner's actions into its own.

    Saved policies rely on `features` and `real_action`. To change either is to change their format.

    Args:
        sizes: the scaling that it serves.
    """

    # The arrays that make the model's network what it is.
    network_arrays: ClassVar[tuple[str, ...]]
    # Whether what an action stands for depends on the observation.
    acts_on_state: ClassVar[bool] = False

    def __init__(self, sizes: Sizes) -> None:
        self.sizes = sizes

    @staticmethod
    @abstractmethod
    def measured(problem: Any, series: Series, centered: bool) -> dict[str, Any]:
        """Returns the fields of `Sizes` that a sample of slots, each (T, …), decides."""

    @staticmethod
    @abstractmethod
    def read(data: Mapping[str, Any]) -> dict[str, Any]:
        """Returns the network and the other checked arrays of what `Scaling.to_json` gave."""

    @property
    @abstractmethod
    def feature_count(self) -> int:
        """The length of all that `features` gives."""

    @abstractmethod
    def features(self, observation: Observation, problem: Any) -> list[Array]:
        """Returns arrays (…, n) of numbers near 1. The last holds work, and is never negative."""

    @abstractmethod
    def real_action(self, action: Array, observation: Observation, problem: Any) -> Array:
        """Returns the work (…, n) that an action (…, n) within [−1, 1] stands for."""

    @abstractmethod
    def owed(self, observation: Observation, problem: Any) -> Array:
        """Returns the money (…,) that the backlog stands to cost, which is 0 before slot 1."""

    @abstractmethod
    def mismatch(self, problem: Any) -> str | None:
        """Returns how a problem on the same network shows other things, or None if it does not."""

    def standardised(self, name: str, values: Array) -> Array:
        """Returns a series' values less their mean, over their scale, with spikes compressed."""
        return np.arcsinh((values - self.sizes.center[name]) / self.sizes.spread[name])


def moments(series: Series) -> dict[str, dict[str, Array]]:
    """Returns the `center` and the `spread` of each series (T, …), over its slots."""
    return {
        "center": {name: values.mean(0) for name, values in series.items()},
        "spread": {k: positive(abs(v).mean(0) / 4 + v.std(0)) for k, v in series.items()},
    }


def read_sizes(
    data: Mapping[str, Any], shapes: Mapping[str, tuple[int, ...]], queues: int
) -> dict[str, Any]:
    """The checked `center`, `spread` and `load` of a stored scaling.

    Args:
        data: what `Scaling.to_json` gave.
        shapes: the shape of each series in one slot.
        queues: the length of `load`.

    Returns:
        Those three fields of `Sizes`.
    """
    center = {k: checked_array(k, data["center"][k], v, signed=True) for k, v in shapes.items()}
    spread = {k: checked_array(k, data["spread"][k], v) for k, v in shapes.items()}
    load = checked_array("load", data["load"], (queues,))
    if not all((values > 0).all() for values in (*spread.values(), load)):
        raise InputError("spread and load must be above 0")
    return {"center": center, "spread": spread, "load": load}


def capped(network: Any, peak: Array | None) -> Any:
    """A network in which every capacity that counts as unlimited has the same finite value.

    Args:
        network: of either model.
        peak: (J,) the most work that arrives at each node in a slot. None caps nothing.

    Returns:
        The network with no link above `HEADROOM` times its node's peak, and no center above
        `HEADROOM` times the sum of the peaks.
    """
    if peak is None:
        return network
    return replace(
        network,
        link_capacity=np.minimum(network.link_capacity, HEADROOM * peak[:, None]),
        center_capacity=np.minimum(network.center_capacity, HEADROOM * peak.sum()),
    )


def positive(sizes: Array) -> Array:
    """Returns sizes to divide by. A 0 takes the largest of the others, which has the right unit."""
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
