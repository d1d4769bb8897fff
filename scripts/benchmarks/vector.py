"""The native vector environment against Gymnasium's loop over single ones."""

from collections.abc import Callable

import gymnasium as gym

import cloudnet_env  # noqa: F401
from benchmarks.measuring import Row, seconds

COPIES = 256
HORIZON = 100
TARGET = 15.0


def episode(env_id: str, mode: str) -> Callable[[], None]:
    """The work of an episode in every copy, with the reset that draws it."""
    envs = gym.make_vec(env_id, COPIES, mode, horizon=HORIZON, track_regret=False)
    envs.action_space.seed(0)
    actions = envs.action_space.sample()

    def play() -> None:
        envs.reset(seed=0)
        for _ in range(HORIZON):
            envs.step(actions)

    return play


def run() -> list[Row]:
    """For each id: what was measured, its ratio, and the target that the ratio must meet."""
    rows: list[Row] = []
    for env_id in ("CloudNet-v0", "CloudNetRL-v0"):
        (looped,) = seconds(episode(env_id, "sync"), repeats=2)
        (native,) = seconds(episode(env_id, "vector_entry_point"), repeats=5)
        what = f"{env_id}: steps a second, {COPIES} native copies over SyncVectorEnv"
        rows.append((what, looped / native, ">=", TARGET))
    return rows
