"""The measures of every run of a grid."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_lab.running.measures import MEASURES
from cloudnet_lab.running.spec import AgentSpec
from cloudnet_lab.sweeps.grid import Grid

if TYPE_CHECKING:
    import pandas as pd

SCENARIO_COLUMNS = ("horizon", "mapping_nodes", "data_centers", "network_seed")


class Runs:
    """Every run of a grid.

    Attributes:
        measures: by name, an array over (scenario, agent, seed). A failed run has NaN.
        failures: the cause of each failed run, by the `run` column of the table.
        reused: how many runs were found in the folder, and so not played again.
    """

    def __init__(
        self,
        grid: Grid,
        keys: list[str],
        settings: list[dict[str, Any]],
        parameters: list[list[dict[str, Any]]],
    ) -> None:
        self.grid = grid
        self.measures: dict[str, Array] = {name: np.full(grid.shape, np.nan) for name in MEASURES}
        self.failures: dict[str, str] = {}
        self.done = np.zeros(grid.shape, dtype=bool)
        self.reused = self.damaged = 0
        self._settings, self._parameters = settings, parameters
        self._keys = np.array(keys, dtype=bytes).reshape(grid.shape)
        self._order = np.argsort(self._keys, axis=None)
        self._sorted = self._keys.ravel()[self._order]

    @property
    def size(self) -> int:
        """The number of runs."""
        return self.done.size

    @property
    def finished(self) -> int:
        """The number of runs that have their measures."""
        return int(self.done.sum())

    def key(self, scenario: int, agent: int, seed: int) -> str:
        """The name under which a run is stored."""
        return self._keys[scenario, agent, seed].decode()

    def _places(self, key: str) -> list[int]:
        """Where a run stands in the flat grid. Two entries of a grid may mean the same run."""
        ends = (self._sorted.searchsorted(key.encode(), side) for side in ("left", "right"))
        return self._order[slice(*ends)].tolist()

    def record(self, runs: dict[str, dict[str, float]]) -> None:
        """Take the measures of finished runs, by key. Those of another grid are passed over."""
        for key, measures in runs.items():
            for place in self._places(key):
                self.done.flat[place] = True
                for name, value in measures.items():
                    if name not in self.measures:
                        self.measures[name] = np.full(self.grid.shape, np.nan)
                    self.measures[name].flat[place] = value

    def fail(self, key: str, cause: str) -> None:
        """Take the cause of a failed run."""
        self.failures[key] = cause

    def _columns(self) -> tuple[list[str], list[str], list[str]]:
        """The names of the scenario's arguments, of the agent's parameters and of the measures."""
        given = [name for point in self.grid.scenarios for name in point.arguments]
        known = [name for name in SCENARIO_COLUMNS if any(name in s for s in self._settings)]
        swept = [name for spec in self.grid.specs for name in spec.parameters]
        settled = [
            k for row in self._parameters for p in row for k, v in p.items() if v is not None
        ]
        return (
            list(dict.fromkeys(known + given)),
            list(dict.fromkeys(swept + settled)),
            [*MEASURES, *sorted(self.measures.keys() - set(MEASURES))],
        )

    def _header(self) -> list[str]:
        arguments, parameters, measures = self._columns()
        taken = {"scenario", "agent", "seed", "error", "run", *arguments, *measures}
        parameters = [f"agent_{name}" if name in taken else name for name in parameters]
        return ["scenario", *arguments, "agent", *parameters, "seed", *measures, "error", "run"]

    def _rows(self) -> Iterator[list[Any]]:
        arguments, parameters, measures = self._columns()
        for i, j in np.ndindex(self.grid.shape[:2]):
            point, spec = self.grid.scenarios[i], self.grid.specs[j]
            start = [point.name, *map(self._settings[i].get, arguments), agent_name(spec)]
            start += map(self._parameters[i][j].get, parameters)
            values = np.column_stack([self.measures[name][i, j] for name in measures]).tolist()
            for k, seed in enumerate(self.grid.seeds):
                key = self.key(i, j, k)
                yield [*start, seed, *values[k], self.failures.get(key), key]

    def table(self) -> "pd.DataFrame":
        """What `results.csv` holds: a row a run."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=self._header())


def agent_name(spec: AgentSpec) -> str:
    """An agent's name, without its parameters."""
    return spec.name if isinstance(spec.name, str) else spec.name.__name__
