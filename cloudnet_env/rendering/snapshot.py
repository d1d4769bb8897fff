"""What a frame shows: the slot just played, and nothing of those to come."""

from dataclasses import dataclass

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.names import shortened
from cloudnet_env.network import Network
from cloudnet_env.scenario import Scenario
from cloudnet_env.simulation import Simulation

LONGEST_NAME = 14


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`flows` is (J, K). `nodes` and `centers` map a heading to a column of (J,) or (K,)."""

    network: Network
    title: str
    flows: Array
    nodes: dict[str, Array]
    centers: dict[str, Array]

    @classmethod
    def of(cls, scenario: Scenario, simulation: Simulation, row: int | None = None) -> "Snapshot":
        """The state of a simulation, or of one row of its batch."""
        network, dynamics = scenario.network, simulation.dynamics
        index = () if row is None else row
        slot = dynamics.opening()[0]
        if dynamics.played:
            slot = dict(simulation.episode.slot(dynamics.played - 1))
        slot = {name: values[index] for name, values in slot.items()}
        action, queues = dynamics.action[index], dynamics.queues[index]
        flows, served = network.split(action)
        at_nodes, at_centers = np.split(queues, [network.mapping_nodes])
        title = (
            f"{label(scenario.name, 24)}, slot {dynamics.played} of {scenario.horizon}: cost "
            f"{figure(float(scenario.problem.cost(action, slot)))}, backlog {figure(queues.sum())}"
        )
        return cls(
            network,
            title,
            flows,
            {"arrivals": slot["arrivals"], "queue": at_nodes},
            {"queue": at_centers, "served": served, "price": slot["prices"]},
        )


def label(name: str, longest: int = LONGEST_NAME) -> str:
    """A user's name for something, with control characters spelled out, cut in the middle."""
    return shortened(name, longest)


def figure(value: float) -> str:
    """A number with three digits or more, in few characters."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:z.3g}"
