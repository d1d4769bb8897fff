"""What is kept of a run, or of a batch of runs, as it is played."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_env.problem import Info, Observation, Problem

# The entries of `info` that are kept for every slot, on any problem.
CURVES = ("cost", "backlog", "regret", "fit", "violation", "optimal_cost", "shortfall")
SLOTS_PER_TICK = 50

# Told how many more slots have been played, over all runs.
Tick = Callable[[int], None]


@dataclass(frozen=True)
class Run:
    """What one job came to.

    Attributes:
        totals: the measures that need no yardstick but the per-slot one.
        counts: the agent's own, from `Agent.figures`.
        curves: (T,) by name, the scalars of `info`.
        served: (T, K) the work served at each center.
    """

    totals: dict[str, float]
    counts: dict[str, float]
    curves: dict[str, Array] = field(default_factory=dict)
    served: Array | None = None


class Recorder:
    """Sums the slots of runs that are played in step. Regret is NaN where it is not tracked.

    Args:
        problem: what is played.
        count: the runs in the batch.
        keep_curves: whether to keep every slot's values as well.
        carbon: (T, K) emissions per unit of work served, where known.
        tick: is told of progress.
    """

    def __init__(
        self,
        problem: Problem,
        count: int,
        keep_curves: bool = False,
        carbon: Array | None = None,
        tick: Tick | None = None,
    ) -> None:
        self._problem, self._carbon = problem, carbon
        self._count, self._tick, self._tally = count, tick, problem.tally()
        shape, centers = (problem.horizon, count), len(problem.center_names)
        names = (*CURVES, *self._tally.curves) if keep_curves else ()
        self._curves = {name: np.empty(shape) for name in names}
        self._served = np.empty((*shape, centers)) if keep_curves and centers else None
        self._played = 0
        self._cost = self._backlog = self._rewards = self._emissions = 0.0
        self._last: dict[str, Array] = {}

    def add(self, observation: Observation, reward: Any, info: Info) -> None:
        """Take in the slot just played.

        Args:
            observation, reward, info: as `Simulation.step` returned them.
        """
        problem, slot = self._problem, self._played
        self._played += 1
        self._cost = self._cost + info["cost"]
        self._backlog = self._backlog + info["backlog"]
        self._rewards = self._rewards + reward
        self._tally.add(observation, info)
        for name, curve in self._curves.items():
            curve[slot] = info.get(name, np.nan)
        if self._served is not None:
            self._served[slot] = problem.served(info["action"])
        if self._carbon is not None:
            self._emissions += np.vecdot(problem.served(info["action"]), self._carbon[slot])
        if finished := self._played == problem.horizon:
            self._last = {"final_backlog": np.array(info["backlog"])}
            for name in ("regret", "fit", "violation"):
                self._last[name] = np.array(info.get(name, np.nan))
        if self._tick and (finished or self._played % SLOTS_PER_TICK == 0):
            self._tick(self._count * (slot % SLOTS_PER_TICK + 1))

    def runs(self, counts: Mapping[str, Any]) -> list[Run]:
        """Close the record, after the last slot.

        Args:
            counts: the agent's own, each one number or one for every run.

        Returns:
            Each run of the batch.
        """
        totals = {
            "score": -self._rewards / self._played,
            "mean_cost": self._cost / self._played,
            "mean_backlog": self._backlog / self._played,
            **self._last,
            **({} if self._carbon is None else {"emissions": self._emissions}),
            **self._tally.totals(),
        }
        return [
            Run(
                *values,
                {name: curve[:, row] for name, curve in self._curves.items()},
                None if self._served is None else self._served[:, row],
            )
            for row, values in enumerate(
                zip(self._by_run(totals), self._by_run(counts), strict=True)
            )
        ]

    def _by_run(self, values: Mapping[str, Any]) -> list[dict[str, float]]:
        count = self._count
        columns = {name: np.broadcast_to(value, count).tolist() for name, value in values.items()}
        return [
            {name: float(cells[row]) for name, cells in columns.items()} for row in range(count)
        ]
