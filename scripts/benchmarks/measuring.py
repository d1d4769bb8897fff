"""Time and memory, measured so that other load on the machine matters little."""

import subprocess
import sys
import time
from collections.abc import Callable

import gymnasium as gym

from agents import make_agent

Row = tuple[str, float, str, float]


def seconds(*works: Callable[[], object], repeats: int = 3) -> list[float]:
    """The least time of each piece of work. They take turns, so that all meet the same load."""
    best = [float("inf")] * len(works)
    for _ in range(repeats):
        for place, work in enumerate(works):
            start = time.perf_counter()
            work()
            best[place] = min(best[place], time.perf_counter() - start)
    return best


def peak_megabytes(code: str) -> float:
    """The peak resident memory of a new Python process that runs `code`. It needs Linux."""
    # getrusage would count this process's own peak, which a child inherits.
    status = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    return int(subprocess.check_output([sys.executable, "-c", f"{code}\n{status}"])) * 1024 / 1e6


def plain_loop(env: gym.Env, seed: int = 0, **parameters: float) -> None:
    """One episode of MOSP, as the README plays it."""
    agent = make_agent("mosp", env, **parameters)
    obs, info = env.reset(seed=seed)
    terminated = False
    while not terminated:
        obs, _, terminated, _, info = env.step(agent.act(obs))
        agent.observe(obs, info)
