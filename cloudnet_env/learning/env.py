"""`CloudNetRL-v0`."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from cloudnet_env.catalog import ScenarioLike
from cloudnet_env.checks import checked_count
from cloudnet_env.env import CloudNetEnv
from cloudnet_env.learning.scaling import Scaling
from cloudnet_env.learning.wrappers import ScaleAction, ScaleObservation, ScaleVector, ShapeReward
from cloudnet_env.problem import Info
from cloudnet_env.vector import CloudNetVectorEnv


class CloudNetRLEnv(CloudNetEnv):
    """`CloudNetRL-v0`: `CloudNet-v0` inside `ScaleAction`, `ShapeReward` and `ScaleObservation`.

    The wrappers are held inside, so that `env.unwrapped`, which is what checkers examine, has the
    learner's spaces too.

    **Action.** float32 in [−1, 1] for each edge: −1 is idle, and +1 is the capacity.

    **Observation.** A flat float32 `Box` within ±10: the last prices and arrivals (and link costs,
    where they vary), the queues, how near the end is and, in a random scenario, a 24-slot clock.

    **Reward.** Shaped and scaled. An episode's rewards add up to
    T · (baseline − score) / reward_unit, with the two constants of `scaling`.

    **Info.** That of `CloudNet-v0`, in real units, and `unshaped_reward`.

    Args:
        scaling: the default is `Scaling.of` this scenario. To test a policy on other slots, pass
            the scaling that it was trained with.
        arguments: those of `CloudNetEnv`.
    """

    def __init__(
        self, scenario: ScenarioLike = "iid", *, scaling: Scaling | None = None, **arguments: Any
    ) -> None:
        super().__init__(scenario, **arguments)
        self._plain = CloudNetEnv(self.scenario, track_regret=self.track_regret)
        acting = ScaleAction(self._plain, scaling)
        self.scaling = acting.scaling
        self._wrapped = ScaleObservation(ShapeReward(acting, self.scaling), self.scaling)
        self.action_space = self._wrapped.action_space
        self.observation_space = self._wrapped.observation_space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, Info]:
        """Start an episode, with the slots that `CloudNet-v0` has for this seed."""
        gym.Env.reset(self, seed=None if seed is None else checked_count("seed", seed, least=0))
        self._plain.np_random = self.np_random
        opening = self._wrapped.reset()
        self._simulation = self._plain._simulation
        if self.render_mode == "human":
            self.render()
        return opening

    def step(self, action: ArrayLike) -> tuple[Any, float, bool, bool, Info]:
        """Play one slot."""
        observation, reward, terminated, truncated, info = self._wrapped.step(action)
        if self.render_mode == "human":
            self.render()
        return observation, float(reward), terminated, truncated, info


def make_learning_vector_env(
    num_envs: int = 1,
    scenario: ScenarioLike = "iid",
    *,
    scaling: Scaling | None = None,
    **arguments: Any,
) -> VectorEnv:
    """What `gym.make_vec("CloudNetRL-v0", num_envs)` gives. See `CloudNetVectorEnv`."""
    return ScaleVector(CloudNetVectorEnv(num_envs, scenario, **arguments), scaling)
