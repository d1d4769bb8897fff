"""The wrappers that `CloudNetRL-v0` is made of. Each also works alone."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from cloudnet_env.checks import Array
from cloudnet_env.dynamics import Dynamics
from cloudnet_env.errors import InputError
from cloudnet_env.learning.scaling import Features, Scaling
from cloudnet_env.problem import Info, Observation, Problem
from cloudnet_env.scenario import Scenario
from cloudnet_env.vector import Flags, with_masks


def _settled(env: Any, scaling: Scaling | None) -> tuple[Scaling, Problem]:
    """The scaling for `env`, measured if none is given, and its problem."""
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        raise InputError(f"This wrapper needs a CloudNet environment, not {env!r}")
    if scaling is None:
        scaling = Scaling.of(scenario)
    elif not isinstance(scaling, Scaling):
        raise InputError(f"scaling must come from Scaling.of(scenario), not be {scaling!r}")
    scaling.check(scenario.problem)
    return scaling, scenario.problem


def _need_raw_observations(wrapper: object, space: gym.Space) -> None:
    if not isinstance(space, gym.spaces.Dict):
        raise InputError(
            f"{type(wrapper).__name__} reads the Dict observation of CloudNet-v0. "
            "Apply it before any wrapper that flattens or scales the observation."
        )


class ScaleAction(gym.ActionWrapper, RecordConstructorArgs):
    """Takes actions in [−1, 1]: −1 is an idle edge, and +1 is its capacity."""

    def __init__(self, env: gym.Env, scaling: Scaling | None = None) -> None:
        RecordConstructorArgs.__init__(self, scaling=scaling)
        self.scaling, problem = _settled(env, scaling)
        if env.action_space == self.scaling.action_space():
            raise InputError("This environment's actions are already scaled. Wrap CloudNet-v0.")
        super().__init__(env)
        self.action_space = self.scaling.action_space()
        self._checked = Dynamics(problem).checked

    def action(self, action: ArrayLike) -> Array:
        # Checked here, as clipping would hide an infinity and broadcasting a wrong shape.
        return self.scaling.real_action(self._checked(action))


class ScaleObservation(gym.ObservationWrapper, RecordConstructorArgs):
    """Gives `Scaling.features`: one flat float32 vector, with entries near 1 in size."""

    def __init__(self, env: gym.Env, scaling: Scaling | None = None) -> None:
        RecordConstructorArgs.__init__(self, scaling=scaling)
        self.scaling, self._problem = _settled(env, scaling)
        _need_raw_observations(self, env.observation_space)
        super().__init__(env)
        self.observation_space = self.scaling.observation_space()

    def observation(self, observation: Observation) -> Features:
        return self.scaling.features(observation, self._problem)


class ShapeReward(gym.Wrapper, RecordConstructorArgs):
    """Charges for backlog when it builds up and refunds it when it is served.

    A learner that discounts would otherwise put all work off. The ranking of whole episodes is
    kept, and `info["unshaped_reward"]` is the reward in money.
    """

    def __init__(self, env: gym.Env, scaling: Scaling | None = None) -> None:
        RecordConstructorArgs.__init__(self, scaling=scaling)
        self.scaling, self._problem = _settled(env, scaling)
        _need_raw_observations(self, env.observation_space)
        super().__init__(env)
        self._debt = 0.0

    def reset(self, **arguments: Any) -> tuple[Observation, Info]:
        observation, info = self.env.reset(**arguments)
        self._debt = 0.0
        return observation, info | {"unshaped_reward": 0.0}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        before, self._debt = self._debt, self.scaling.debt(observation, self._problem)
        shaped = float(self.scaling.shaped(reward, before, self._debt))
        return observation, shaped, terminated, truncated, info | {"unshaped_reward": reward}


class ScaleVector(VectorWrapper):
    """The three wrappers in one, for the native vector environment."""

    def __init__(self, env: VectorEnv, scaling: Scaling | None = None) -> None:
        self.scaling, self._problem = _settled(env, scaling)
        _need_raw_observations(self, env.single_observation_space)
        super().__init__(env)
        self.single_action_space = self.scaling.action_space()
        self.single_observation_space = self.scaling.observation_space()
        self.action_space = batch_space(self.single_action_space, env.num_envs)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self._checked = Dynamics(self._problem, (env.num_envs,)).checked
        self._debt = 0.0

    def _features(self, observation: Observation) -> Features:
        return self.scaling.features(observation, self._problem)

    def _unshaped(self, reward: Array) -> Info:
        return with_masks({"unshaped_reward": reward}, self.num_envs)

    def reset(self, **arguments: Any) -> tuple[Features, Info]:
        observation, info = self.env.reset(**arguments)
        self._debt = 0.0
        return self._features(observation), info | self._unshaped(np.zeros(self.num_envs))

    def step(self, actions: ArrayLike) -> tuple[Features, Array, Flags, Flags, Info]:
        real = self.scaling.real_action(self._checked(actions))
        observation, reward, terminated, truncated, info = self.env.step(real)
        before, self._debt = self._debt, self.scaling.debt(observation, self._problem)
        # The step that only resets plays no slot, and so earns nothing.
        played = terminated | (observation["slot"][:, 0] > 0)
        shaped = np.where(played, self.scaling.shaped(reward, before, self._debt), 0.0)
        if "final_obs" in info:
            for row, final in enumerate(info["final_obs"]):
                info["final_obs"][row] = self._features(final)
            info["final_info"] |= self._unshaped(reward)
            reward = np.zeros(self.num_envs)
        info |= self._unshaped(reward)
        return self._features(observation), shaped, terminated, truncated, info
