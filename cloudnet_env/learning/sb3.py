"""The adapter from the native vector environment to stable-baselines3's `VecEnv`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from cloudnet_env.errors import InputError
from cloudnet_env.vector import CloudNetVectorEnv, rows_of


class NativeVecEnv(VecEnv):
    """Behaves as `DummyVecEnv` over single environments does, in any autoreset mode.

    The copies are one object, so an attribute or a method is shared by them all.
    """

    def __init__(self, env: VectorEnv) -> None:
        if not isinstance(getattr(env, "unwrapped", None), CloudNetVectorEnv):
            raise InputError(
                f'to_sb3 needs what gym.make_vec("CloudNetRL-v0", num_envs) gives, not {env!r}'
            )
        self.env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)
        self.metadata = {**env.metadata, **self.metadata}

    def reset(self) -> Any:
        seeds: Any = self._seeds
        observation, info = self.env.reset(seed=seeds)
        self.reset_infos = rows_of(info, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observation

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        count = self.num_envs
        observation, reward, terminated, _, info = self.env.step(self._actions)
        if "final_obs" in info:
            finals, infos = info.pop("final_obs"), rows_of(info.pop("final_info"), count)
            del info["_final_obs"], info["_final_info"]
            self.reset_infos = rows_of(info, count)
        else:
            finals, infos = (), rows_of(info, count)
            if terminated.any():
                finals = (
                    rows_of(observation, count) if isinstance(observation, dict) else observation
                )
                # Reset now: the library would take a step that only resets for a real one.
                observation, info = self.env.reset()
                self.reset_infos = rows_of(info, count)
        for row, final in zip(infos, finals, strict=False):
            row["terminal_observation"] = final
        for row in infos:
            row["TimeLimit.truncated"] = False
        return observation, reward.astype(np.float32), terminated, infos

    def close(self) -> None:
        self.env.close()

    def get_images(self) -> list[Any]:
        return list(self.env.render() or [None] * self.num_envs)

    def _owner(self, name: str) -> Any:
        """The outermost layer that has the attribute, or else the innermost."""
        layer: Any = self.env
        while not hasattr(layer, name) and layer is not layer.unwrapped:
            layer = layer.env
        return layer

    def _each(self, value: Any, indices: VecEnvIndices) -> list[Any]:
        return [value for _ in self._get_indices(indices)]

    def _need_all(self, indices: VecEnvIndices) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError("The copies are one object. Leave out indices to act on them all.")

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._each(getattr(self._owner(attr_name), attr_name), indices)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self._need_all(indices)
        setattr(self._owner(attr_name), attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        self._need_all(indices)
        return self._each(getattr(self._owner(method_name), method_name)(*args, **kwargs), indices)

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return self._each(False, indices)
