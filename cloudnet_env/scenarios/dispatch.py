"""The synthetic scenario of the dispatch model."""

from dataclasses import dataclass, replace

import numpy as np

from cloudnet_env.checks import MAX_LINKS, MAX_MAGNITUDE, Array, checked_count
from cloudnet_env.dispatch.network import DispatchNetwork
from cloudnet_env.dispatch.problem import DispatchProblem
from cloudnet_env.dispatch.scenario import with_charges
from cloudnet_env.scenario import Scenario
from cloudnet_env.scenarios.cases import slot_stream

DAY = 24
# Each center's day starts this many slots after the one before.
TIME_ZONE = 3
URGENT_SHARE = 0.6
ARRIVAL_SWING = 0.3
HEADROOM = 1.3
LINK_PRICE = 8.0
PRICE_BOUNDS = (-60.0, 250.0)


@dataclass(frozen=True)
class DispatchLayout:
    """The arguments of `dispatch`. Each of the `mapping_nodes` origins has two queues."""

    horizon: int = 500
    mapping_nodes: int = 4
    data_centers: int = 4
    network_seed: int = 0
    deadline: int = DAY
    price_lead: int = 1
    holding_cost: float = 0.0
    late_cost: float | None = None
    leftover_cost: float | None = None


def dispatch(layout: DispatchLayout) -> Scenario:
    """Hourly markets with negative prices at noon, urgent and flexible work, and one outage.

    Of each origin's work, 60% is due at once and 40% may wait `deadline` slots. Flexible work may
    run anywhere, and urgent work at home or at the next center, for 8 a unit away from home.
    """
    origins = checked_count("mapping_nodes", layout.mapping_nodes)
    centers = checked_count("data_centers", layout.data_centers)
    checked_count("The number of links", 2 * origins * centers, most=MAX_LINKS)
    deadline = min(checked_count("deadline", layout.deadline, least=0), MAX_MAGNITUDE)
    rng = np.random.default_rng(checked_count("network_seed", layout.network_seed, least=0))
    home, load = np.arange(origins) % centers, rng.uniform(6, 14, origins)
    # A center that is no origin's home is as large as one that has a usual origin.
    homed = np.bincount(home, load, centers)
    capacity = HEADROOM * (1 + ARRIVAL_SWING) * np.where(homed > 0, homed, 10.0)
    hops = np.tile((np.arange(centers) - home[:, None]) % centers, (2, 1))
    flexible = np.arange(2 * origins) >= origins
    network = DispatchNetwork(
        np.tile(home, 2),
        np.where(flexible, float(deadline), 0.0),
        np.where(flexible[:, None] | (hops <= 1), MAX_MAGNITUDE, 0.0),
        np.where(hops > 0, LINK_PRICE, 0.0),
        capacity,
        np.ones(centers),
        tuple(f"{kind} {j + 1}" for kind in ("urgent", "flexible") for j in range(origins)),
        tuple(f"center {k + 1}" for k in range(centers)),
    )
    problem = DispatchProblem(
        network, layout.horizon, 0.0, layout.price_lead, layout.holding_cost, 0, 0
    )
    problem = with_charges(problem, PRICE_BOUNDS[1], layout.late_cost, layout.leftover_cost)
    process = Markets(home, load, capacity, rng.uniform(55, 85, centers))
    # This charge is fixed before any price is drawn, so an agent may act on it.
    return Scenario("dispatch", replace(problem, default_charge=None), process)


@dataclass(frozen=True, eq=False)
class Markets:
    """Prices with an evening peak, a solar dip that varies by day and noise that persists."""

    home: np.ndarray
    load: Array
    capacity: Array
    level: Array

    def __call__(self, rng: np.random.Generator, horizon: int) -> dict[str, Array]:
        centers, origins = len(self.level), len(self.load)
        weather, noise, demand, faults = slot_stream(rng).spawn(4)
        clock = np.arange(horizon)[:, None] + TIME_ZONE * np.arange(centers)
        sunshine = weather.uniform(0.3, 1.0, (clock.max() // DAY + 1, centers))
        sun = np.take_along_axis(sunshine, clock // DAY, 0) * _bump(clock, 12, 2.5)
        wander = _persistent(noise.normal(0, 6, (horizon, centers)), 0.85)
        prices = self.level + 45 * _bump(clock, 19, 2.0) - 130 * sun + wander

        swing = 1 + ARRIVAL_SWING * np.cos(2 * np.pi * (clock[:, self.home] - 17) / DAY)
        work = self.load * swing * demand.uniform(0.9, 1.1, (horizon, origins))
        capacity = np.tile(self.capacity, (horizon, 1))
        start = int(horizon * faults.uniform(0.3, 0.8))
        capacity[start : start + faults.integers(3, 7), faults.choice(self.home)] = 0.0
        return {
            "prices": np.clip(prices, *PRICE_BOUNDS),
            "arrivals": np.hstack((URGENT_SHARE * work, (1 - URGENT_SHARE) * work)),
            "center_capacity": capacity,
            "carbon": (0.45 - 0.35 * sun) * self.level / 70,
        }


def _bump(clock: np.ndarray, hour: int, width: float) -> Array:
    return np.exp(-0.5 * (((clock - hour + DAY // 2) % DAY - DAY // 2) / width) ** 2)


def _persistent(shocks: Array, share: float) -> Array:
    for slot in range(1, len(shocks)):
        shocks[slot] += share * shocks[slot - 1]
    return shocks
