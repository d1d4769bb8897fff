"""Many copies of `CloudNet-v0`, stepped as one array."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from cloudnet_env.catalog import ScenarioLike
from cloudnet_env.checks import MAX_VALUES, Array, checked_count, unknown
from cloudnet_env.env import CloudNetEnv
from cloudnet_env.episode import EpisodeBatch
from cloudnet_env.errors import EpisodeError, InputError
from cloudnet_env.problem import Info, Observation
from cloudnet_env.rendering import Renderer
from cloudnet_env.simulation import Simulation

Flags = NDArray[np.bool_]


class CloudNetVectorEnv(VectorEnv):
    """What `gym.make_vec("CloudNet-v0", num_envs)` gives.

    It returns what `SyncVectorEnv` would, seed for seed: `reset(seed=s)` gives copy i the seed
    s + i. The copies share one horizon, so they all end, and start again, in the same step.

    Args:
        autoreset_mode: `"NextStep"`, `"SameStep"` or `"Disabled"`, as Gymnasium defines them.
        render_mode: `"rgb_array"` or `"ansi"`. `render()` gives a frame for each copy.
        arguments: those of `CloudNetEnv`.
    """

    metadata: dict[str, Any] = {  # noqa: RUF012
        **CloudNetEnv.metadata,
        "render_modes": ["rgb_array", "ansi"],
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "iid",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **arguments: Any,
    ) -> None:
        if render_mode is not None and render_mode not in self.metadata["render_modes"]:
            raise unknown("vector render_mode", render_mode, self.metadata["render_modes"])
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        single = CloudNetEnv(scenario, **arguments)
        self.scenario, self.problem = single.scenario, single.problem
        self.track_regret = single.track_regret
        if not self.problem.batched:
            raise InputError(
                f"Scenario {self.scenario.name!r} takes one action at a time. "
                'Pass vectorization_mode="sync" to make_vec.'
            )
        self.num_envs = checked_count("num_envs", num_envs, most=self._most_copies())
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.single_action_space = single.action_space
        self.single_observation_space = single.observation_space
        self.action_space = batch_space(single.action_space, self.num_envs)
        self.observation_space = batch_space(single.observation_space, self.num_envs)
        self._renderer = None if render_mode is None else Renderer(self.scenario, render_mode)
        self._generators: list[np.random.Generator | None] = [None] * self.num_envs
        self._simulation: Simulation | None = None

    def _most_copies(self) -> int:
        """As many as fit the limit on values in memory. Copies of a recording share its slots."""
        problem = self.problem
        slots = 1 if self.scenario.recorded else problem.horizon
        return max(1, MAX_VALUES // (slots * problem.slot_size + 10 * problem.action_size))

    def _current(self) -> Simulation:
        if self._simulation is None:
            raise EpisodeError("There are no episodes yet. Call reset() first.")
        return self._simulation

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Integral) or np.ndim(seed) == 0:
            first = checked_count("seed", seed, least=0)
            return [first + i for i in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"Give one seed, or a list of {self.num_envs}, not of {len(seed)}.")
        return [None if s is None else checked_count("A seed", s, least=0) for s in seed]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observation, Info]:
        """Start an episode in every copy. A copy with no seed goes on with its own generator."""
        seeds = self._seeds(seed)
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError(
                "The copies move in step, so reset_mask must select them all. "
                'To reset some alone, pass vectorization_mode="sync" to make_vec.'
            )
        super().reset(seed=seeds[0])
        generators = [
            old if old is not None and s is None else seeding.np_random(s)[0]
            for old, s in zip(self._generators, seeds, strict=True)
        ]
        episodes = EpisodeBatch([self.scenario.draw(generator) for generator in generators])
        self._generators = list(generators)
        self._simulation = Simulation(episodes, self.track_regret)
        observation, info = self._simulation.opening()
        return observation, with_masks(info, self.num_envs)

    def step(self, actions: ArrayLike) -> tuple[Observation, Array, Flags, Flags, Info]:
        """Play one slot in every copy. A refused action changes none of them."""
        simulation, count = self._current(), self.num_envs
        if simulation.finished and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observation, info = self.reset()
            return observation, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), info
        observation, reward, info = simulation.step(actions)
        info = with_masks(info, count)
        if simulation.finished and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.array(rows_of(observation, count)), "final_info": info}
            observation, info = self.reset()
            info |= with_masks(final, count)
        return observation, reward, np.full(count, simulation.finished), np.zeros(count, bool), info

    def render(self) -> tuple[Any, ...] | None:
        """A frame for each copy."""
        if self._renderer is None:
            return None
        return tuple(self._renderer.frame(self._current(), row) for row in range(self.num_envs))


def with_masks(info: Info, count: int) -> Info:
    """`info` with Gymnasium's `_key` flags, which say that every copy has the key."""
    return info | {f"_{key}": np.ones(count, bool) for key in info}


def rows_of(batch: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """A batched observation or info as one a copy, with Python scalars and no `_key` flags."""
    rows: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, values in batch.items():
        if key.startswith("_") and key[1:] in batch:
            continue
        if isinstance(values, Mapping):
            values = rows_of(values, count)
        elif values.ndim == 1:
            values = values.tolist()
        for row, value in zip(rows, values, strict=True):
            row[key] = value
    return rows
