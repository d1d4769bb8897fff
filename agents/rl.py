"""A policy that was learned by reinforcement learning."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.base import Agent
from agents.policy import DESCRIPTION, Policy
from cloudnet_env.checks import Array
from cloudnet_env.errors import InputError, MissingExtraError
from cloudnet_env.learning.scaling import Scaling
from cloudnet_env.problem import Observation, Problem
from cloudnet_env.scenario import Scenario
from cloudnet_env.spaces import action_space, observation_space


class RLAgent(Agent):
    """Plays a trained policy's deterministic action, on `CloudNet-v0` and in real units.

    Args:
        path: the folder that `cloudnet train` wrote.
        model: in place of `path`, any stable-baselines3 model that was built on `CloudNetRL-v0`
            or on `CloudNet-v0`. Its `VecNormalize` is applied, if it has one.

    Example:
        agent = make_agent("rl", env, path="results/ppo")
    """

    batch_over = ()
    memory = ("_hidden",)

    def __init__(
        self, problem: Problem, path: str | os.PathLike[str] | None = None, model: Any = None
    ) -> None:
        super().__init__(problem)
        self.path, self.model = path, model
        self._policy = _policy(path, model)
        self._scaling = _scaling(self._policy)
        if self._scaling is None:
            _check_raw_model(model, problem)
        else:
            self._scaling.check(problem)
        self.reset()

    @classmethod
    def first_unseen_slot(cls, scenario: Scenario, parameters: Mapping[str, Any]) -> int:
        """Where the part of a recording starts that the policy was not trained on."""
        scaling = _scaling(_policy(parameters.get("path"), parameters.get("model")))
        if scaling is None:
            return 0
        scaling.check(scenario.problem)
        return scaling.seen.first_unseen(scenario)

    def reset(self) -> None:
        # The state of a recurrent model, for each run of the batch.
        self._hidden: list[Any] = []

    def act(self, obs: Observation) -> Array:
        if not isinstance(obs, Mapping):
            raise InputError(
                "The rl agent scales observations itself. Play it on CloudNet-v0, not on "
                "CloudNetRL-v0."
            )
        if isinstance(self._policy, Policy):
            return self._policy(obs, self.problem)
        # One run at a time, as torch's last bits depend on the size of the batch.
        batch = obs["slot"].shape[:-1]
        runs = [{name: values[i] for name, values in obs.items()} for i in np.ndindex(batch)]
        hidden = self._hidden or [None] * len(runs)
        actions, states = zip(*map(self._predict, runs, hidden), strict=True)
        self._hidden = list(states)
        return np.reshape(actions, (*batch, -1))

    def _predict(self, obs: Observation, hidden: Any) -> tuple[Array, Any]:
        scaling = self._scaling
        seen = obs if scaling is None else scaling.features(obs, self.problem)
        normalizer = getattr(self.model, "get_vec_normalize_env", lambda: None)()
        if normalizer is not None:
            seen = normalizer.normalize_obs(seen)
        action, hidden = self.model.predict(seen, state=hidden, deterministic=True)
        action = np.asarray(action, dtype=np.float64)
        return action if scaling is None else scaling.real_action(action), hidden


def _policy(path: object, model: Any) -> Any:
    if (path is None) == (model is None):
        raise InputError(
            "The rl agent needs one policy: rl:path=DIR with the folder that `cloudnet train` "
            f"wrote or, in Python, model= a stable-baselines3 model.{_install_hint()}"
        )
    if path is None:
        if isinstance(model, Policy) or (
            hasattr(model, "predict") and hasattr(model, "observation_space")
        ):
            return model
        raise InputError(f"model must be a stable-baselines3 model, not {type(model).__name__}")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a folder's name, not {type(path).__name__}")
    folder = Path(os.path.expanduser(path))
    if folder.suffix == ".zip" and folder.is_file():
        raise InputError(
            f"{folder} looks like a stable-baselines3 archive, and opening one can run code. If "
            "you trust it, load it in Python and pass it as model=."
        )
    if not (folder / DESCRIPTION).is_file():
        raise InputError(
            f"There is no {DESCRIPTION} in {folder}. Give the folder that `cloudnet train --out "
            f"DIR` wrote.{_install_hint()}"
        )
    return Policy.read(folder)


def _install_hint() -> str:
    """A saved policy plays without the extra, but one who has no policy yet will need it."""
    if find_spec("stable_baselines3"):
        return ""
    return f" Training needs an extra: {MissingExtraError.of('stable-baselines3', 'rl')}"


def _scaling(policy: Any) -> Scaling | None:
    """The scaling that a policy was trained with, or None if it works in real units."""
    if isinstance(policy, Policy):
        return policy.scaling
    scaling = getattr(policy.observation_space, "scaling", None)
    if scaling is not None and policy.action_space != scaling.action_space():
        raise InputError("The model's observations are scaled and its actions are not. Scale both.")
    return scaling


def _check_raw_model(model: Any, problem: Problem) -> None:
    if not isinstance(model.observation_space, spaces.Dict):
        raise InputError(
            "The model's observations are neither CloudNetRL-v0's nor CloudNet-v0's. For other "
            "wrappers, write an Agent whose act applies them and calls model.predict."
        )
    shapes = [
        {name: part.shape for name, part in space.items()}
        for space in (model.observation_space, observation_space(problem))
    ]
    if shapes[0] != shapes[1] or model.action_space != action_space(problem):
        raise InputError(
            "The model was made for another network, or for rescaled actions: its spaces are not "
            "this one's. Use the scenario that it was made for, or train on this network."
        )
