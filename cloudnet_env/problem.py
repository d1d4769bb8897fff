"""What every online problem offers to agents, to the dynamics and to the yardsticks."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.errors import InputError

# θ_t: what one slot reveals, by name. An observation holds these keys, so it serves as a Slot.
Slot = Mapping[str, Array]
# The same keys, each with a leading axis over slots.
Series = Mapping[str, Array]


@dataclass(frozen=True, eq=False)
class Plan:
    """An action for each of T slots, with its cost and the work that it leaves unserved.

    The actions are kept as column blocks, so that a block which never changes can be a broadcast
    view of one row.
    """

    blocks: tuple[Array, ...]
    costs: Array
    shortfall: Array

    def action(self, slot: int) -> Array:
        """The action of a slot, counted from 0."""
        return np.concatenate([block[slot] for block in self.blocks])


class Problem(ABC):
    """The fixed facts of `min Σ f_t(x_t)` with `Σ g_t(x_t) ≤ 0` and x_t in X.

    It holds nothing about any slot to come, so a causal agent may be built from it.
    """

    horizon: int
    holding_cost: float
    leftover_cost: float
    # Whether the methods below take leading batch axes.
    batched: ClassVar[bool] = False

    @property
    @abstractmethod
    def action_bounds(self) -> tuple[Array, Array]:
        """A finite box that holds X."""

    @property
    @abstractmethod
    def constraint_size(self) -> int:
        """The length of g."""

    @property
    @abstractmethod
    def slot_shapes(self) -> dict[str, tuple[int, ...]]:
        """The name and shape of everything that a slot reveals."""

    @property
    def action_size(self) -> int:
        """The length of x."""
        return len(self.action_bounds[0])

    @property
    def slot_size(self) -> int:
        """How many values a slot reveals."""
        return sum(math.prod(shape) for shape in self.slot_shapes.values())

    @property
    def slots_per_solve(self) -> int:
        """How many per-slot optima to find in one call of `solve_slots`."""
        return 1

    def start(self) -> Array:
        """x_1, chosen before anything is seen: the point of X nearest to 0."""
        return self.project(np.zeros(self.action_size))

    @abstractmethod
    def project(self, action: Array) -> Array:
        """The nearest point of X, as a new array."""

    @abstractmethod
    def cost(self, action: Array, slot: Slot) -> Array:
        """f_t(x)."""

    @abstractmethod
    def gradient(self, action: Array, slot: Slot) -> Array:
        """∇f_t(x)."""

    @abstractmethod
    def constraint(self, action: Array, slot: Slot) -> Array:
        """g_t(x)."""

    @abstractmethod
    def proximal_step(
        self, point: Array, multipliers: Array, slot: Slot, step: Array | float
    ) -> Array:
        """The x in X that minimises λᵀg_t(x) + ‖x − point‖² / (2·step)."""

    @abstractmethod
    def best_response(self, multipliers: Array, slot: Slot) -> Array:
        """The x in X that minimises f_t(x) + λᵀg_t(x)."""

    @abstractmethod
    def solve_slots(self, series: Series) -> Plan:
        """Each slot's own optimum, with g_t(x) ≤ 0."""

    @abstractmethod
    def solve_static(self, series: Series) -> Plan:
        """The best single action with g_t(x) ≤ 0 in every slot."""

    @abstractmethod
    def solve_offline(self, series: Series) -> Plan:
        """The best actions with Σ g_t(x_t) ≤ 0."""

    def solve_hindsight(self, series: Series) -> Plan:
        """The actions of least score under the true queues."""
        raise InputError("The hindsight optimum is defined for cloud networks only.")

    def check(self, series: Series) -> None:  # noqa: B027
        """Raise `InputError` if slots of the right shapes still do not suit this problem."""


def accumulate(total: Array, change: Array) -> Array:
    """[total + change]⁺: the update of a queue, and of a multiplier."""
    return np.maximum(total + change, 0.0)
