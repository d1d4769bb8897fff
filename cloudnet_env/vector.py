"""Many copies of `CloudNet-v0`, stepped as one array."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from cloudnet_env import spaces
from cloudnet_env.catalog import ScenarioLike, make_scenario
from cloudnet_env.checks import MAX_VALUES, Array, checked_count, unknown
from cloudnet_env.env import CloudNetEnv
from cloudnet_env.episode import EpisodeBatch
from cloudnet_env.errors import EpisodeError, InputError
from cloudnet_env.problem import Info, Observation
from cloudnet_env.rendering import Renderer
from cloudnet_env.scenario import Scenario
from cloudnet_env.simulation import Simulation

Flags = NDArray[np.bool_]


class CloudNetVectorEnv(VectorEnv):
    """What `gym.make_vec("CloudNet-v0", num_envs)` gives.

    It returns what `SyncVectorEnv` would, seed for seed: `reset(seed=s)` gives copy i the seed
    s + i. The copies share one horizon, so they all end, and start again, in the same step.

    Args:
        num_envs: the number of copies.
        scenario: a name, a TOML file or a `Scenario`.
        max_episode_steps: set `truncated` after this many slots, as `gym.make` would.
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
        max_episode_steps: int | None = None,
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
        self.track_regret, self.render_mode = single.track_regret, render_mode
        self.num_envs = checked_count("num_envs", num_envs)
        # To Gymnasium, −1 is no limit.
        self._last_slot = (
            math.inf
            if max_episode_steps in (None, -1)
            else checked_count("max_episode_steps", max_episode_steps)
        )
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.scenario = single.scenario
        self._generators: list[tuple[np.random.Generator, int] | None] = [None] * self.num_envs
        self._simulation: Simulation | None = None

    @property
    def scenario(self) -> Scenario:
        """What is played. One that is assigned takes effect when the copies next start."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: ScenarioLike) -> None:
        made = make_scenario(scenario)
        if not made.problem.batched:
            raise InputError(
                f"Scenario {made.name!r} takes one action at a time. "
                'Pass vectorization_mode="sync" to make_vec.'
            )
        checked_count("num_envs", self.num_envs, most=_most_copies(made))
        self._scenario, self.problem = made, made.problem
        self.single_action_space = spaces.action_space(self.problem)
        self.single_observation_space = spaces.observation_space(self.problem)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self._renderer = None if self.render_mode is None else Renderer(made, self.render_mode)

    @property
    def generators(self) -> list[tuple[np.random.Generator, int]]:
        """The generator of each copy, and the seed that it started from."""
        self._generators = [each or seeding.np_random() for each in self._generators]
        return [each for each in self._generators if each]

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
        """Start an episode in every copy.

        Args:
            seed: the first copy's, or one a copy. A copy with none goes on with its generator.
            options: a `reset_mask` must select every copy.

        Returns:
            The observation and the info, with a row a copy.
        """
        seeds = self._seeds(seed)
        if not np.all((options or {}).get("reset_mask", True)):
            raise InputError(
                "The copies move in step, so reset_mask must select them all. "
                'To reset some alone, pass vectorization_mode="sync" to make_vec.'
            )
        super().reset(seed=seeds[0])
        generators = [
            old if old is not None and s is None else seeding.np_random(s)
            for old, s in zip(self._generators, seeds, strict=True)
        ]
        episodes = EpisodeBatch([self.scenario.draw(generator) for generator, _ in generators])
        self._generators = list(generators)
        self._simulation = Simulation(episodes, self.track_regret)
        observation, info = self._simulation.opening()
        return observation, with_masks(info, self.num_envs)

    def step(self, actions: ArrayLike) -> tuple[Observation, Array, Flags, Flags, Info]:
        """Play one slot in every copy. A refused action changes none of them.

        Args:
            actions: (num_envs, n), in units of work.

        Returns:
            What `CloudNetEnv.step` does, with a row a copy.
        """
        simulation, count = self._current(), self.num_envs
        if any(self._ends()) and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observation, info = self.reset()
            return observation, np.zeros(count), np.zeros(count, bool), np.zeros(count, bool), info
        observation, reward, info = simulation.step(actions)
        info = with_masks(info, count)
        terminated, truncated = self._ends()
        if (terminated or truncated) and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = {"final_obs": np.array(rows_of(observation, count)), "final_info": info}
            observation, info = self.reset()
            info |= with_masks(final, count)
        return observation, reward, np.full(count, terminated), np.full(count, truncated), info

    def _ends(self) -> tuple[bool, bool]:
        simulation = self._current()
        return simulation.finished, simulation.dynamics.played >= self._last_slot

    def render(self) -> tuple[Any, ...] | None:
        """Returns a frame for each copy, or None if there is no `render_mode`."""
        if self._renderer is None:
            return None
        return tuple(self._renderer.frame(self._current(), row) for row in range(self.num_envs))


def _most_copies(scenario: Scenario) -> int:
    """As many as fit the limit on values in memory. Copies of a recording share its slots."""
    problem = scenario.problem
    slots = 1 if scenario.recorded else problem.horizon
    shown = sum(map(math.prod, problem.shown_shapes.values()))
    return max(1, MAX_VALUES // (slots * problem.slot_size + 10 * (problem.action_size + shown)))


def with_masks(info: Info, count: int) -> Info:
    """Returns `info` with Gymnasium's `_key` flags, which say that all `count` copies have it."""
    return info | {f"_{key}": np.ones(count, bool) for key in info}


def rows_of(batch: Mapping[str, Any], count: int) -> list[dict[str, Any]]:
    """Returns a `batch` of observations or infos as `count` rows, with no `_key` flags."""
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
