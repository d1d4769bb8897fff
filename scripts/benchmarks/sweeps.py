"""A sweep against the plain loop, with a second worker, and at ten times the size."""

import tempfile
from itertools import product
from typing import Any

import gymnasium as gym

from benchmarks.measuring import Row, peak_megabytes, plain_loop, seconds
from cloudnet_lab.sweeps import sweep

ALPHAS = [0.003 * step for step in range(1, 11)]
MUS = [0.5 * step for step in range(1, 11)]


def grid(seeds: int) -> dict[str, Any]:
    """100 settings of MOSP at the paper's size."""
    agents = [{"name": "mosp", "alpha": ALPHAS, "mu": MUS}]
    return {"seeds": seeds, "scenarios": [{"name": "iid"}], "agents": agents}


def swept(seeds: int, workers: int) -> None:
    """From the grid to `results.csv`, in a new folder."""
    with tempfile.TemporaryDirectory() as folder:
        sweep(grid(seeds), folder, workers=workers, report=False)


def looped() -> None:
    """The same 1,000 runs, one at a time."""
    env = gym.make("CloudNet-v0")
    for seed, alpha, mu in product(range(10), ALPHAS, MUS):
        plain_loop(env, seed, alpha=alpha, mu=mu)


def peak(seeds: int) -> float:
    """The memory of a whole sweep in one process."""
    return peak_megabytes(
        "import tempfile\nfrom cloudnet_lab import sweep\n"
        f"with tempfile.TemporaryDirectory() as out: sweep({grid(seeds)}, out, workers=1)"
    )


def run() -> list[Row]:
    (plain,), (batched,) = seconds(looped, repeats=1), seconds(lambda: swept(10, 1))
    one, two = seconds(lambda: swept(400, 1), lambda: swept(400, 2), repeats=1)
    return [
        ("1,000 MOSP runs, times as fast as the plain loop", plain / batched, ">=", 20),
        ("40,000 runs, two workers times as fast as one", one / two, ">=", 1.6),
        ("peak memory of 10,000 runs over that of 1,000", peak(100) / peak(10), "<=", 1.15),
    ]
