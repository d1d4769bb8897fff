"""PPO and SAC from stable-baselines3, set up for this problem. Importing this loads torch."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import metadata
from typing import Any, ClassVar

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.preprocessing import get_action_dim
from stable_baselines3.common.vec_env import VecEnv

from agents.policy import Layer
from cloudnet_env.checks import MAX_SLOTS
from cloudnet_env.learning import Scaling, make_learning_vector_env, to_sb3
from cloudnet_lab.training.checkpoint import Settings
from cloudnet_lab.training.course import Course, first_training_seed

COPIES = 20
ACTIVATIONS = {torch.nn.Tanh: "tanh", torch.nn.ReLU: "relu"}


@contextmanager
def own_torch_state() -> Iterator[None]:
    """One thread, and the caller's global generators as they were afterwards.

    The matrices are small, so threads only cost time, and their number would change the result.
    """
    threads, python, legacy = torch.get_num_threads(), random.getstate(), np.random.get_state()  # noqa: NPY002
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(threads)
        random.setstate(python)
        np.random.set_state(legacy)  # noqa: NPY002


class Learner(ABC):
    """A model in training, whose whole state can be had as named arrays.

    `done` counts the steps that it has played.
    """

    reward_gain: ClassVar[float] = 1.0
    longest_episode: ClassVar[int] = MAX_SLOTS

    def __init__(self, course: Course, scaling: Scaling, settings: Settings, done: int) -> None:
        self._total, self.done = settings.steps, done
        scenario = course.practice(self.longest_episode)
        scaling = replace(scaling, reward_unit=scaling.reward_unit / self.reward_gain)
        env = to_sb3(
            make_learning_vector_env(COPIES, scenario, scaling=scaling, track_regret=False)
        )
        seed = int(np.random.SeedSequence((settings.seed, done)).generate_state(1)[0])
        self.model = self._build(env, seed=seed, device="cpu")
        self.model.num_timesteps = done
        # The default logger makes a temporary folder at every call of `learn`.
        self.model.set_logger(Logger(None, []))
        # The model has just given its own seed to the episodes, and a comparison may use that one.
        env.seed(first_training_seed(settings.seed, done))

    @abstractmethod
    def _build(self, env: VecEnv, **common: Any) -> Any:
        """The untrained model, whose actions start close to 0."""

    @abstractmethod
    def _actor(self) -> list[torch.nn.Module]:
        """The modules from the features to the deterministic action."""

    @abstractmethod
    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        """Every optimiser, by a name for the checkpoint."""

    def _tensors(self) -> dict[str, torch.Tensor]:
        return {f"policy/{name}": value for name, value in self.model.policy.state_dict().items()}

    def _falling(self, rate: float) -> Callable[[float], float]:
        """A rate that falls over the whole run. The library's own progress is of one call."""
        return lambda _: rate * max(0.02, 1 - self.done / self._total)

    def learn(self, until: int, tick: Callable[[int], None]) -> None:
        """Train to the end of the update in which step `until` falls."""

        def count(*_: object) -> bool:
            if self.done < self._total:
                tick(min(COPIES, self._total - self.done))
            self.done += COPIES
            return True

        self.model.learn(until - self.done, count, reset_num_timesteps=False)

    def layers(self) -> tuple[Layer, ...]:
        """A copy of the policy that needs no torch."""
        layers: list[Layer] = []
        for module in self._actor():
            if isinstance(module, torch.nn.Linear):
                weight, bias = (part.detach().numpy() for part in (module.weight, module.bias))
                layers.append(Layer(weight, bias, "none"))
            else:
                layers[-1] = replace(layers[-1], activation=ACTIVATIONS[type(module)])
        return tuple(layers)

    def arrays(self) -> dict[str, Any]:
        """What `load` takes."""
        tensors = self._tensors()
        for name, optimizer in self._optimizers().items():
            for index, moments in optimizer.state_dict()["state"].items():
                tensors |= {f"{name}/{index}/{key}": value for key, value in moments.items()}
        return {name: tensor.detach().numpy() for name, tensor in tensors.items()}

    def load(self, arrays: dict[str, Any]) -> None:
        """Take up the state that `arrays` gave."""
        with torch.no_grad():
            for name, tensor in self._tensors().items():
                tensor.copy_(torch.tensor(arrays[name]))
        for name, optimizer in self._optimizers().items():
            state: dict[int, dict[str, torch.Tensor]] = {}
            for path in (path for path in arrays if path.startswith(f"{name}/")):
                _, index, key = path.split("/")
                state.setdefault(int(index), {})[key] = torch.tensor(arrays[path])
            optimizer.load_state_dict({**optimizer.state_dict(), "state": state})

    @staticmethod
    def versions() -> dict[str, str]:
        """The releases that the training depends on."""
        return {name: metadata.version(name) for name in ("stable-baselines3", "torch")}


class PPOLearner(Learner):
    """PPO with narrow exploration and a short view, as the shaped reward prices the backlog."""

    def _build(self, env: VecEnv, **common: Any) -> PPO:
        return PPO(
            "MlpPolicy",
            env,
            learning_rate=self._falling(1e-3),
            n_steps=100,
            batch_size=500,
            n_epochs=5,
            gamma=0.9,
            gae_lambda=0.7,
            policy_kwargs={"log_std_init": -2.0, "net_arch": [64, 64]},
            **common,
        )

    def _actor(self) -> list[torch.nn.Module]:
        return [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]

    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {"optimizer": self.model.policy.optimizer}


class _SlowActorSAC(SAC):
    """SAC whose actor lags its critics, or it would chase their early errors to the bounds."""

    actor_starts = 0

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)
        # The more edges there are, the longer the critics take to tell them apart.
        share = min(0.05, 0.8 / get_action_dim(self.action_space))
        for group in self.actor.optimizer.param_groups:
            group["lr"] *= share * (self.num_timesteps > self.actor_starts)


class SACLearner(Learner):
    """SAC with one update for each step of all the copies."""

    reward_gain = 10.0
    # Long episodes fill the replay buffer with runaway queues, whose values swamp the critics.
    longest_episode = 48
    REPLAYED = ("observations", "next_observations", "actions", "rewards", "dones")

    def _build(self, env: VecEnv, **common: Any) -> SAC:
        model = _SlowActorSAC(
            "MlpPolicy",
            env,
            learning_rate=self._falling(1e-3),
            buffer_size=self._buffer_size(env),
            # The library's warm-up acts uniformly at random, which only floods the queues.
            learning_starts=0,
            batch_size=256,
            gamma=0.8,
            # Tuning it to a target entropy widens the exploration until the queues flood.
            ent_coef=0.001,
            policy_kwargs={"net_arch": [64, 64]},
            **common,
        )
        model.actor_starts = min(20_000, self._total // 10)
        actor: Any = model.actor
        with torch.no_grad():
            for head, start in ((actor.mu, 0.0), (actor.log_std, -1.7)):
                head.weight.mul_(0.01)
                head.bias.fill_(start)
        return model

    @staticmethod
    def _buffer_size(env: VecEnv) -> int:
        """100,000 steps, or fewer on a large network, as every checkpoint holds them."""
        return min(100_000, 2**25 // get_action_dim(env.action_space))

    def _actor(self) -> list[torch.nn.Module]:
        return [*self.model.actor.latent_pi, self.model.actor.mu, torch.nn.Tanh()]

    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {
            "actor_optimizer": self.model.actor.optimizer,
            "critic_optimizer": self.model.critic.optimizer,
        }

    def _tensors(self) -> dict[str, torch.Tensor]:
        buffer = self.model.replay_buffer
        filled = min(self.done // COPIES, buffer.buffer_size)
        replay = {
            f"replay/{k}": torch.from_numpy(getattr(buffer, k)[:filled]) for k in self.REPLAYED
        }
        return super()._tensors() | replay

    def load(self, arrays: dict[str, Any]) -> None:
        super().load(arrays)
        buffer = self.model.replay_buffer
        laps, buffer.pos = divmod(self.done // COPIES, buffer.buffer_size)
        buffer.full = laps > 0


LEARNERS: dict[str, type[Learner]] = {"ppo": PPOLearner, "sac": SACLearner}
