"""What a frame shows: the slot just played, and nothing of those to come."""

from dataclasses import dataclass

import numpy as np

from cloudnet_env.checks import MAX_MAGNITUDE, Array
from cloudnet_env.dispatch.network import DispatchNetwork
from cloudnet_env.errors import InputError
from cloudnet_env.names import shortened
from cloudnet_env.network import Network
from cloudnet_env.scenario import Scenario
from cloudnet_env.simulation import Simulation

LONGEST_NAME = 14


@dataclass(frozen=True, eq=False)
class Snapshot:
    """`flows` is (J, K). `nodes` and `centers` map a heading to a column of (J,) or (K,)."""

    network: Network | DispatchNetwork
    title: str
    flows: Array
    nodes: dict[str, Array]
    centers: dict[str, Array]

    @classmethod
    def of(cls, scenario: Scenario, simulation: Simulation, row: int | None = None) -> "Snapshot":
        """The state of a simulation, or of one row of its batch."""
        problem, dynamics = scenario.problem, simulation.dynamics
        network = getattr(problem, "network", None)
        if network is None:
            raise InputError(
                f"Scenario {scenario.name!r} is not a cloud network or a dispatch network, so it "
                "has nothing to draw."
            )
        index = () if row is None else row
        slot = dynamics.opening()[0]
        if dynamics.played:
            slot = dict(simulation.episode.slot(dynamics.played - 1))
        slot = {name: values[index] for name, values in slot.items()}
        action, queues = dynamics.action[index], dynamics.queues[index]
        flows = action[: network.link_capacity.size].reshape(network.link_capacity.shape)
        at_nodes, at_centers = np.split(queues, [network.mapping_nodes])
        centers = (
            {"queue": at_centers} if len(at_centers) else {"capacity": slot["center_capacity"]}
        )
        late = (
            ""
            if dynamics.ledger is None
            else f", late {short(float(dynamics.ledger.entries()['late'][index]))}"
        )
        title = (
            f"{label(scenario.name, 24)}, slot {dynamics.played} of {scenario.horizon}: cost "
            f"{short(float(scenario.problem.cost(action, slot)))}, backlog {short(queues.sum())}"
            f"{late}"
        )
        return cls(
            network,
            title,
            flows,
            {"arrivals": slot["arrivals"], "queue": at_nodes},
            centers | {"served": problem.served(action), "price": slot["prices"]},
        )


def label(name: str, longest: int = LONGEST_NAME) -> str:
    """A user's name for something, with control characters spelled out, cut in the middle."""
    return shortened(name, longest)


def short(value: float) -> str:
    """A number with three digits or more, in few characters."""
    if value >= MAX_MAGNITUDE:
        return "unlimited"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:z.3g}"
