"""The three things that `CloudNetRL-v0` does, each as a wrapper for `CloudNet-v0`."""

from collections.abc import Iterator
from typing import Any

import gymnasium as gym
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from cloudnet_env.checks import Array
from cloudnet_env.env import plain_argument
from cloudnet_env.errors import InputError
from cloudnet_env.learning.lens import Lens, ScalingLike
from cloudnet_env.learning.scaling import Features, Scaling
from cloudnet_env.problem import Info, Observation
from cloudnet_env.scenario import Scenario


class _Scaled(gym.Wrapper, RecordConstructorArgs):
    """A wrapper with a scaling: the one given, that of a wrapper inside it, or a measured one."""

    # Whether a policy depends on its scaling, as it does not on that of the rewards.
    _binds_policy = True

    def __init__(self, env: gym.Env, scaling: ScalingLike = None) -> None:
        RecordConstructorArgs.__init__(self, scaling=plain_argument(scaling))
        scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
        if not isinstance(scenario, Scenario):
            raise InputError(f"This wrapper needs a CloudNet environment, not {env!r}")
        gym.Wrapper.__init__(self, env)
        inside = sorted(_scaled_layers(env), key=lambda layer: not layer._binds_policy)
        self._lens = Lens(scenario, inside[0].scaling if inside and scaling is None else scaling)
        for layer in inside:
            both_bind = self._binds_policy and layer._binds_policy
            if both_bind and not layer.scaling.agrees_with(self.scaling):
                raise InputError(
                    f"{type(self).__name__} was given another scaling than the "
                    f"{type(layer).__name__} inside it. A model carries one, so leave it out here."
                )

    @property
    def scaling(self) -> Scaling:
        """The scaling in use."""
        return self._lens.scaling

    def _need_raw_observations(self) -> None:
        if not isinstance(self.env.observation_space, gym.spaces.Dict):
            raise InputError(
                f"{type(self).__name__} reads the Dict observation of CloudNet-v0. "
                "Apply it before any wrapper that flattens or scales the observation."
            )

    def _opening(self, **arguments: Any) -> tuple[Any, Info]:
        observation, info = self.env.reset(**arguments)
        self._lens.start(self.unwrapped.scenario, observation)  # type: ignore[attr-defined]
        return observation, info


def _scaled_layers(env: Any) -> Iterator[_Scaled]:
    while isinstance(env, gym.Wrapper):
        if isinstance(env, _Scaled):
            yield env
        env = env.env


class ScaleAction(_Scaled, gym.ActionWrapper):
    """Takes actions in [−1, 1]. `CloudNetRLEnv` says what they stand for.

    Args:
        env: `CloudNet-v0`, in any wrappers.
        scaling: as for `CloudNetRLEnv`. The default is that of a wrapper inside, if there is one.
    """

    def __init__(self, env: gym.Env, scaling: ScalingLike = None) -> None:
        super().__init__(env, scaling)
        if env.action_space == self.scaling.action_space():
            raise InputError("This environment's actions are already scaled. Wrap CloudNet-v0.")
        if self.scaling.acts_on_state:
            self._need_raw_observations()
        self.action_space = self.scaling.action_space()

    def reset(self, **arguments: Any) -> tuple[Any, Info]:
        """Returns what `env.reset` does with these `arguments`."""
        return self._opening(**arguments)

    def step(self, action: ArrayLike) -> tuple[Any, Any, bool, bool, Info]:
        """Returns what `env.step` does with the work that `action` stands for."""
        outcome = self.env.step(self.action(action))
        self._lens.show(outcome[0])
        return outcome

    def action(self, action: ArrayLike) -> Array:
        """Returns `action` in units of work, for the coming slot."""
        return self._lens.action(action)


class ScaleObservation(_Scaled, gym.ObservationWrapper):
    """Gives `Scaling.features`: one flat float32 vector, with entries near 1 in size.

    Args:
        env: `CloudNet-v0`, in any wrappers that keep its observation.
        scaling: as for `ScaleAction`.
    """

    def __init__(self, env: gym.Env, scaling: ScalingLike = None) -> None:
        super().__init__(env, scaling)
        self._need_raw_observations()
        self.observation_space = self.scaling.observation_space()

    def reset(self, **arguments: Any) -> tuple[Features, Info]:
        """Returns the features and the info of `env.reset` with these `arguments`."""
        observation, info = self._opening(**arguments)
        return self.observation(observation), info

    def observation(self, observation: Observation) -> Features:
        """Returns the features of an `observation` of `CloudNet-v0`."""
        return self._lens.features(observation)


class ShapeReward(_Scaled):
    """Charges for backlog when it builds up and refunds it when it is served.

    A learner that discounts would otherwise put all work off. The ranking of whole episodes is
    kept, and `info["unshaped_reward"]` is the reward in money.

    Args:
        env: `CloudNet-v0`, in any wrappers that keep its observation.
        scaling: as for `ScaleAction`.
    """

    _binds_policy = False

    def __init__(self, env: gym.Env, scaling: ScalingLike = None) -> None:
        super().__init__(env, scaling)
        self._need_raw_observations()

    def reset(self, **arguments: Any) -> tuple[Observation, Info]:
        """Returns what `env.reset` does with these `arguments`, and an unshaped reward of 0."""
        observation, info = self._opening(**arguments)
        return observation, info | {"unshaped_reward": 0.0}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, Info]:
        """Returns what `env.step` does with `action`, with the reward shaped."""
        observation, reward, terminated, truncated, info = self.env.step(action)
        shaped = float(self._lens.reward(reward, observation))
        return observation, shaped, terminated, truncated, info | {"unshaped_reward": reward}
