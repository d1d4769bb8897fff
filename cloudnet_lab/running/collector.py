"""Gather the seeds of a comparison into arrays by agent."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_lab.running.caveats import shared_note, unsolved_notes
from cloudnet_lab.running.measures import MEASURES, OCCASIONAL, UNSOLVED
from cloudnet_lab.running.record import AgentResult
from cloudnet_lab.running.seeds import Played
from cloudnet_lab.running.statistics import means_of


class Collector:
    """Takes seeds as they come. What has a value for each center is summed, to save memory.

    Attributes:
        failures: why an agent did not finish every seed, by its label.
    """

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}
        self._seeds: list[Played] = []
        # The work served by label, and the prices under None.
        self._sums: dict[str | None, Any] = {}

    def add(self, played: Played) -> None:
        """Take in a seed.

        Args:
            played: the next one.
        """
        served = [(label, run.served) for label, run in played.runs.items()]
        for key, values in (*served, (None, played.prices)):
            if values is not None:
                self._sums[key] = self._sums.get(key, 0.0) + values
        runs = {label: replace(run, served=None) for label, run in played.runs.items()}
        self._seeds.append(replace(played, runs=runs, prices=None))
        self.failures = played.failures | self.failures

    def _mean(self, key: str | None) -> Array | None:
        return self._sums[key] / len(self._seeds) if key in self._sums else None

    def prices(self) -> Array | None:
        """The prices that were met.

        Returns:
            (T, K) as a mean over the seeds, or None where the slots have none.
        """
        return self._mean(None)

    def agent(self, label: str, clairvoyant: bool, parameters: dict[str, Any]) -> AgentResult:
        """One agent's part of the result.

        Args:
            label: an agent that finished every seed.
            clairvoyant, parameters: what the result says of it.

        Returns:
            Its measures and curves over all the seeds.
        """
        curves = [seed.runs[label].curves for seed in self._seeds]
        return AgentResult(
            clairvoyant,
            parameters,
            _stacked([seed.measures[label] for seed in self._seeds]),
            _stacked(curves),
            self._mean(label),
        )

    def yardsticks(self) -> dict[str, dict[str, Array]]:
        """The values of the optima.

        Returns:
            (S,) by yardstick and entry, with NaN where a seed's was not solved. Where agents met
            different slots, a value is the mean over them.
        """
        met = [list({id(y): y for y in s.yardsticks.values()}.values()) for s in self._seeds]
        return {
            name: _stacked([means_of(_stacked([y.get(name, {}) for y in seed])) for seed in met])
            for name in _keys(optima for seed in met for optima in seed)
            if name != UNSOLVED
        }

    def problem_measures(self) -> tuple[str, ...]:
        """Tell the problem's measures from the agents' own counts.

        Returns:
            The names that the problem's tally adds.
        """
        totals = _keys(run.totals for seed in self._seeds for run in seed.runs.values())
        return tuple(name for name in totals if name not in (*MEASURES, *OCCASIONAL))

    def notes(self) -> list[str]:
        """Say what is missing, or in doubt.

        Returns:
            A note for each yardstick that was not solved, each agent that is left out, and each
            whose runs are not independent.
        """
        notes = unsolved_notes((s.seed, y) for s in self._seeds for y in s.yardsticks.values())
        for label, why in self.failures.items():
            said = any(text.endswith(why) for text in notes)
            notes.append(
                f"Agent {label!r} is left out, as its solver failed" + ("." if said else f": {why}")
            )
        for label in _keys(seed.shared for seed in self._seeds):
            if names := _keys(seed.shared.get(label, ()) for seed in self._seeds):
                notes.append(shared_note(label, names))
        return notes


def _keys(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(key for group in groups for key in group))


def _stacked(rows: Sequence[Mapping[str, Any]]) -> dict[str, Array]:
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in _keys(rows)}
