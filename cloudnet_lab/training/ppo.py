"""PPO, set up for this problem."""

from typing import Any

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from cloudnet_lab.training.learner import Learner

# The discount, GAE's λ and the first log σ, by model. Work in the dispatch model waits for many
# slots, and its actions are shares, which have to move far from 0.
SETTINGS = {"cloud": (0.9, 0.7, -2.0), "dispatch": (0.95, 0.3, -1.0)}


class PPOLearner(Learner):
    """PPO with narrow exploration and a short view, as the shaped reward prices the backlog."""

    def _build(self, env: VecEnv, **common: Any) -> PPO:
        discount, trace_decay, log_std = SETTINGS[self._scaling.model]
        return PPO(
            "MlpPolicy",
            env,
            learning_rate=self._falling(1e-3),
            n_steps=100,
            batch_size=500,
            n_epochs=5,
            gamma=discount,
            gae_lambda=trace_decay,
            policy_kwargs={"log_std_init": log_std, "net_arch": [64, 64]},
            **common,
        )

    def _actor(self) -> list[torch.nn.Module]:
        return [*self.model.policy.mlp_extractor.policy_net, self.model.policy.action_net]

    def _optimizers(self) -> dict[str, torch.optim.Optimizer]:
        return {"optimizer": self.model.policy.optimizer}
