"""The cost of a step, its growth with the horizon, and the memory of large networks."""

from functools import partial

import gymnasium as gym

from benchmarks.measuring import Row, peak_megabytes, plain_loop, seconds

LARGE = """
from cloudnet_lab import compare
compare("iid", ["mosp"], seeds=1, mapping_nodes={}, data_centers={}, horizon={})
"""


def play(env: gym.Env, steps: int = 10_000) -> None:
    """Steps of one action, with a reset after each episode."""
    env.reset(seed=0)
    action = env.action_space.sample()
    for _ in range(steps):
        _, _, terminated, truncated, _ = env.step(action)
        if terminated or truncated:
            env.reset()


def run() -> list[Row]:
    envs = [gym.make("CloudNet-v0", track_regret=flag) for flag in (True, False)]
    tracked, untracked, pendulum = seconds(
        *(partial(play, env) for env in (*envs, gym.make("Pendulum-v1"))), repeats=5
    )
    short, long = seconds(
        *(partial(plain_loop, gym.make("CloudNet-v0", horizon=slots)) for slots in (2000, 20_000))
    )
    year, wide = (
        peak_megabytes(LARGE.format(*size)) for size in [(100, 100, 8760), (1000, 100, 500)]
    )
    return [
        ("a step with regret, in steps of Pendulum-v1", tracked / pendulum, "<=", 5),
        ("a step without regret, in steps of Pendulum-v1", untracked / pendulum, "<=", 3),
        ("time of 20,000 slots over that of 2,000", long / short, "<=", 12),
        ("peak MB, MOSP with regret, 100×100 over 8,760 slots", year, "<=", 500),
        ("peak MB, MOSP with regret, 1,000×100 over 500 slots", wide, "<=", 500),
    ]
