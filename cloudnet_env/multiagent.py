"""The PettingZoo form: every node of the network decides for itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from cloudnet_env.catalog import ScenarioLike
from cloudnet_env.checks import Array, checked_array, unknown
from cloudnet_env.env import CloudNetEnv
from cloudnet_env.errors import EpisodeError, InputError, MissingExtraError
from cloudnet_env.problem import Info, Observation
from cloudnet_env.spaces import observation_space

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise MissingExtraError.of("PettingZoo", "multiagent") from error


class CloudNetParallelEnv(ParallelEnv):
    """`CloudNet-v0` with an agent for each mapping node, `node_j`, and each center, `center_k`.

    **Action.** An agent's outgoing edges, in real units: a node's K link flows, or the one amount
    that a center serves. Every agent must act. A refused action changes nothing.

    **Observation.** A `Dict`. Every agent has its own `queue` and `slot`. A node adds its
    `arrivals`, the `center_queues` at the far ends of its links (0 where there is no link) and,
    where it varies, its `link_cost`. A center adds its `price` and the `inflow` on each link.

    **Reward.** Every agent gets the reward of `CloudNet-v0`, as they are one team.

    **Info.** The agent's own `action` and `constraint`, and the whole network's scalars.

    **State.** `state()` is the flattened observation of `CloudNet-v0`, for a central critic.
    """

    metadata: dict[str, Any] = {**CloudNetEnv.metadata, "name": "cloudnet_v0"}  # noqa: RUF012

    def __init__(self, scenario: ScenarioLike = "iid", **arguments: Any) -> None:
        self._env = env = CloudNetEnv(scenario, **arguments)
        self.scenario, self.problem, self.render_mode = env.scenario, env.problem, env.render_mode
        self._network = network = env.scenario.network
        self.possible_agents = [f"node_{j}" for j in range(network.mapping_nodes)]
        self.possible_agents += [f"center_{k}" for k in range(network.data_centers)]
        self.agents: list[str] = []
        self.action_spaces = {
            agent: spaces.Box(0.0, np.array(capacity), dtype=np.float64)
            for agent, capacity in self._outgoing(network.capacity).items()
        }
        self._whole_space = observation_space(self.problem)
        lows, highs = (
            self._local({name: getattr(box, end) for name, box in self._whole_space.items()}, x)
            for end, x in zip(("low", "high"), self.problem.action_bounds, strict=True)
        )
        self.observation_spaces = {
            agent: spaces.Dict(
                {k: spaces.Box(low, highs[agent][k], dtype=np.float64) for k, low in parts.items()}
            )
            for agent, parts in lows.items()
        }
        self.state_space = spaces.flatten_space(self._whole_space)
        self._whole: Observation | None = None

    def observation_space(self, agent: str) -> spaces.Dict:
        """The space of one agent's observations."""
        return self.observation_spaces[self._known(agent)]

    def action_space(self, agent: str) -> spaces.Box:
        """The space of one agent's actions."""
        return self.action_spaces[self._known(agent)]

    def _known(self, agent: str) -> str:
        if agent not in self.action_spaces:
            raise unknown("agent", agent, self.possible_agents)
        return agent

    def _outgoing(self, action: Array) -> dict[str, Array]:
        flows, served = self._network.split(action)
        return dict(zip(self.possible_agents, [*flows, *served[:, None]], strict=True))

    def _local(self, whole: Observation, action: Array) -> dict[str, Observation]:
        network, queues = self._network, whole["queues"]
        flows, _ = network.split(action)
        heard = np.where(network.link_capacity > 0, queues[network.mapping_nodes :], 0.0)
        at_nodes = {"arrivals": whole["arrivals"][:, None], "center_queues": heard}
        if "link_cost" in whole:
            at_nodes["link_cost"] = whole["link_cost"]
        at_centers = {"price": whole["prices"][:, None], "inflow": flows.T}
        own = [
            {name: rows[i].copy() for name, rows in side.items()}
            for side, count in zip((at_nodes, at_centers), flows.shape, strict=True)
            for i in range(count)
        ]
        return {
            agent: own[i] | {"queue": queues[[i]], "slot": whole["slot"].copy()}
            for i, agent in enumerate(self.possible_agents)
        }

    def _shared_out(
        self, whole: Observation, info: Info
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        self._whole = whole
        infos = {
            agent: info | {"action": action.copy(), "constraint": float(info["constraint"][i])}
            for i, (agent, action) in enumerate(self._outgoing(info["action"]).items())
        }
        return self._local(whole, info["action"]), infos

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], dict[str, Info]]:
        """Start the episode that `CloudNet-v0` has for this seed. There are no `options`."""
        opening = self._env.reset(seed=seed)
        self.agents = list(self.possible_agents)
        return self._shared_out(*opening)

    def step(self, actions: Mapping[str, ArrayLike]) -> tuple[dict[str, Any], ...]:
        """Play one slot."""
        if not self.agents:
            raise EpisodeError("No episode is in progress. Call reset() first.")
        whole, reward, terminated, truncated, info = self._env.step(self._joined(actions))
        observations, infos = self._shared_out(whole, info)
        same = [dict.fromkeys(self.agents, value) for value in (reward, terminated, truncated)]
        if terminated:
            self.agents = []
        return observations, *same, infos

    def _joined(self, actions: Mapping[str, ArrayLike]) -> Array:
        if not isinstance(actions, Mapping):
            raise InputError(f"Give a dictionary of actions by agent, not {type(actions).__name__}")
        for agent in actions:
            self._known(agent)
        if missing := [agent for agent in self.agents if agent not in actions]:
            raise InputError(f"Every agent must act, and {missing[0]!r} has no action.")
        return np.concatenate(
            [
                checked_array(f"actions[{agent!r}]", actions[agent], space.shape, signed=True)
                for agent, space in self.action_spaces.items()
            ]
        )

    def state(self) -> Array:
        """All that a central controller would see, as one vector in `state_space`."""
        if self._whole is None:
            raise EpisodeError("There is no episode yet. Call reset() first.")
        return np.asarray(spaces.flatten(self._whole_space, self._whole))

    def render(self) -> Any:
        """As `CloudNet-v0` renders."""
        return self._env.render()

    def close(self) -> None:
        """Close the window, if there is one."""
        self._env.close()


def parallel_env(scenario: ScenarioLike = "iid", **arguments: Any) -> CloudNetParallelEnv:
    """The PettingZoo environment, with `CloudNet-v0`'s arguments. See `CloudNetParallelEnv`."""
    return CloudNetParallelEnv(scenario, **arguments)
