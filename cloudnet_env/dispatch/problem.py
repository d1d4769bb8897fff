"""The dispatch model as an online problem."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from cloudnet_env.checks import (
    MAX_SLOTS,
    MAX_VALUES,
    Array,
    check_hindsight_size,
    check_only_prices_negative,
    checked_array,
    checked_count,
    checked_number,
)
from cloudnet_env.dispatch.ledger import ONE_SLOT, SHOWN_AS, DispatchLedger, arrival_columns
from cloudnet_env.dispatch.network import DispatchNetwork
from cloudnet_env.dispatch.optima import least_score, serve_at_once
from cloudnet_env.errors import InputError
from cloudnet_env.problem import Info, Observation, Plan, Problem, Series, Slot, Tally

# Deadlines and leads are followed for the horizon, or for this many slots if that is more, so that
# a live system can run past a short horizon.
LEAST_REACH = 1024
# The values in one observation.
MAX_SHOWN = 5_000_000
MAX_HINDSIGHT_VARIABLES = 2_000_000
LINKS_PER_SOLVE = 2**13


@dataclass(frozen=True, eq=False)
class DispatchProblem(Problem):
    """Queues with deadlines, centers with a metered bill, and what is shown before acting.

    A slot has `prices` (K,), `arrivals` (J,), `center_capacity` (K,) and, if `carbon_price` is not
    None, `carbon` (K,). With x (J, K) the work that is run, its cost is

        Σ_k energy_k · (price_k + carbon_price · carbon_k) · Σ_j x_jk  +  Σ link_price_jk · x_jk

    and its constraint is b − Σ_k x. `dispatch_scenario` describes the other attributes.

    Attributes:
        default_charge: the value that stands for a `late_cost` or `leftover_cost` of None. It comes
            from the prices of all slots, so a causal agent should not act on its size.
    """

    network: DispatchNetwork
    horizon: int
    carbon_price: float | None
    price_lead: int
    holding_cost: float
    late_cost: float
    leftover_cost: float
    default_charge: float | None = None
    batched: ClassVar[bool] = True
    affine: ClassVar[bool] = True
    step_scales: ClassVar[tuple[float, float]] = (0.05, 50.0)
    adjustable: ClassVar[tuple[str, ...]] = ("late_cost", "price_lead")

    def __post_init__(self) -> None:
        for name in ("holding_cost", "late_cost", "leftover_cost"):
            vars(self)[name] = checked_number(name, getattr(self, name))
        vars(self).update(
            horizon=checked_count("horizon", self.horizon, most=MAX_SLOTS),
            price_lead=checked_count("price_lead", self.price_lead, least=0),
        )
        checked_count("Slots times series", self.horizon * self.slot_size, most=MAX_VALUES)
        shown = sum(int(np.prod(shape)) for shape in self.shown_shapes.values())
        checked_count("Queues times deadline, plus centers times lead,", shown, most=MAX_SHOWN)

    def __deepcopy__(self, memo: object) -> "DispatchProblem":
        return self

    @property
    def model(self) -> str:
        return "dispatch"

    @property
    def yardsticks(self) -> tuple[str, ...]:
        return ("per-slot", "hindsight")

    @cached_property
    def action_bounds(self) -> tuple[Array, Array]:
        bound = self.network.bound.ravel()
        return np.broadcast_to(0.0, bound.shape), bound

    @property
    def constraint_size(self) -> int:
        return self.network.mapping_nodes

    @property
    def slot_shapes(self) -> dict[str, tuple[int, ...]]:
        queues, centers = (self.network.mapping_nodes,), (self.network.data_centers,)
        carbon = {} if self.carbon_price is None else {"carbon": centers}
        return {"prices": centers, "arrivals": queues, "center_capacity": centers, **carbon}

    @property
    def _reach(self) -> int:
        return max(self.horizon, LEAST_REACH)

    @cached_property
    def leads(self) -> dict[str, int]:
        lead = min(self.price_lead, self._reach)
        return {k: 1 if k in ONE_SLOT else lead for k in self.slot_shapes if lead or k in ONE_SLOT}

    @property
    def shown_shapes(self) -> dict[str, tuple[int, ...]]:
        shapes = {
            SHOWN_AS[name]: (lead,) * (name not in ONE_SLOT) + self.slot_shapes[name]
            for name, lead in self.leads.items()
        }
        columns = arrival_columns(self.network.deadline, self._reach)
        return shapes | {"due": (len(columns), int(columns.max()) + 2)}

    @property
    def slots_per_solve(self) -> int:
        return max(1, LINKS_PER_SOLVE // self.action_size)

    @property
    def center_names(self) -> tuple[str, ...]:
        return self.network.center_names

    def served(self, action: Array) -> Array:
        return self.network.flows(action).sum(-2)

    def ledger(self, batch: tuple[int, ...]) -> DispatchLedger:
        has_carbon = self.carbon_price is not None
        return DispatchLedger(self.network, self.late_cost, has_carbon, self._reach, batch)

    def tally(self) -> Tally:
        return _DispatchTally(self.carbon_price is not None)

    def facts(self) -> dict[str, Any]:
        return super().facts() | {
            "model": self.model,
            "queues": self.network.mapping_nodes,
            "data_centers": self.network.data_centers,
            "longest_deadline": int(min(self.network.deadline.max(), self.horizon)),
            "price_lead": self.price_lead,
            "late_cost": self.late_cost,
            **({} if self.carbon_price is None else {"carbon_price": self.carbon_price}),
        }

    def fingerprint(self) -> list[Any]:
        network = self.network
        sizes = [self.slot_shapes, self.shown_shapes]
        return [*sizes, network.home, network.deadline, network.energy, self.carbon_price]

    def check(self, series: Series) -> None:
        check_only_prices_negative(series)

    @property
    def usual_readings(self) -> Slot:
        return {"center_capacity": self.network.center_capacity}

    def checked_rows(self, name: str, rows: ArrayLike, count: int | str | None = "slots") -> Array:
        if name == "center_capacity":
            rows = checked_array(name, rows, None, unlimited=True)
        return super().checked_rows(name, rows, count)

    def unit_cost(self, slot: Mapping[str, Array]) -> Array:
        """The energy cost (..., K) of a unit of work, with its carbon, shaped as the prices."""
        carbon = self.carbon_price * slot["carbon"] if self.carbon_price else 0.0
        return self.network.energy * (slot["prices"] + carbon)

    def project(self, action: Array) -> Array:
        return np.clip(action, *self.action_bounds)

    def cost(self, action: Array, slot: Slot) -> Array:
        return (action * self.gradient(action, slot)).sum(-1)

    def gradient(self, action: Array, slot: Slot) -> Array:
        price = self.unit_cost(slot)[..., None, :] + self.network.link_price
        return price.reshape(*price.shape[:-2], -1)

    def constraint(self, action: Array, slot: Slot) -> Array:
        return slot["arrivals"] - self.network.flows(action).sum(-1)

    def _on_links(self, multipliers: Array) -> Array:
        return multipliers.repeat(self.network.data_centers, -1)

    def constraint_gradient(self, action: Array, multipliers: Array, slot: Slot) -> Array:
        return -self._on_links(multipliers)

    def proximal_step(
        self, point: Array, multipliers: Array, slot: Slot, step: Array | float
    ) -> Array:
        return self.project(point + self._on_links(step * multipliers))

    def best_response(self, multipliers: Array, slot: Slot) -> Array:
        bound = self.action_bounds[1]
        return np.where(self._on_links(multipliers) > self.gradient(bound, slot), bound, 0.0)

    def solve_slots(self, series: Series) -> Plan:
        actions, shortfall = serve_at_once(
            self.network, self.unit_cost(series), series["arrivals"], series["center_capacity"]
        )
        return Plan((actions,), self.cost(actions, series), shortfall)

    def solve_static(self, series: Series) -> Plan:
        raise self._undefined("static")

    def solve_offline(self, series: Series) -> Plan:
        raise self._undefined("offline")

    def solve_hindsight(self, series: Series) -> Plan:
        charges = self.holding_cost, self.late_cost, self.leftover_cost
        slots = self.unit_cost(series), series["arrivals"], series["center_capacity"]
        actions = least_score(self.network, *slots, charges)
        return Plan((actions,), self.cost(actions, series), np.zeros(len(actions)))

    @property
    def hindsight_size(self) -> int:
        network = self.network
        waiting = network.mapping_nodes + int(np.count_nonzero(network.deadline))
        return self.horizon * (len(network.links[0]) + waiting)

    def check_yardstick(self, name: str) -> None:
        if name in ("static", "offline"):
            raise InputError(
                f"The {name} optimum serves work that has not arrived, which the dispatch model "
                "does not allow. Its yardsticks are per-slot and hindsight."
            )
        super().check_yardstick(name)
        if name == "hindsight":
            remedy = "Use longer slots, or fewer of them."
            check_hindsight_size(self.hindsight_size, MAX_HINDSIGHT_VARIABLES, remedy)


class _DispatchTally(Tally):
    def __init__(self, has_carbon: bool) -> None:
        self.curves = ("late", *["emissions"] * has_carbon)
        self._totals: dict[str, Any] = {}

    def add(self, observation: Observation, info: Info) -> None:
        self._totals["late_share"] = np.array(info["late_share"])
        if "emissions" in info:
            self._totals["emissions"] = self._totals.get("emissions", 0.0) + info["emissions"]

    def totals(self) -> dict[str, Any]:
        return self._totals
