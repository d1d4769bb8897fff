"""The figures of a sweep, and the files that show them."""

import csv
import json
import shutil
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from cloudnet_env.checks import Array
from cloudnet_lab import provenance
from cloudnet_lab.folders import staged
from cloudnet_lab.measures import MEASURES
from cloudnet_lab.spec import AgentSpec, describe
from cloudnet_lab.sweeps.grid import FORMAT, Grid
from cloudnet_lab.text import write_csv

if TYPE_CHECKING:
    import pandas as pd

OUTPUTS = ("results.csv", "report.html", "sweep.json")
SCENARIO_COLUMNS = ("horizon", "mapping_nodes", "data_centers", "network_seed")


class SweepResult:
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
        """The number of runs that have their figures."""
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
            figures = np.column_stack([self.measures[name][i, j] for name in measures]).tolist()
            for k, seed in enumerate(self.grid.seeds):
                key = self.key(i, j, k)
                yield [*start, seed, *figures[k], self.failures.get(key), key]

    def table(self) -> "pd.DataFrame":
        """What `results.csv` holds: a row a run."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=self._header())

    def save(self, folder: Path, report: bool) -> None:
        """Write the table, what was run, and the report. Another grid's files are kept aside."""
        grid = self.grid
        facts = {
            "format": FORMAT,
            "seeds": grid.seeds,
            "limit": grid.limit,
            "scenarios": [
                {"name": point.name, **setting}
                for point, setting in zip(grid.scenarios, self._settings, strict=True)
            ],
            "agents": [
                {"name": agent_name(s), **{k: describe(v) for k, v in s.parameters.items()}}
                for s in grid.specs
            ],
            "versions": provenance.versions(),
        }
        with staged(folder, overwrite=True) as stage:
            write_csv(stage / "results.csv", self._header(), self._rows())
            (stage / "sweep.json").write_text(json.dumps(facts, indent=1) + "\n", encoding="utf-8")
            if report:
                from cloudnet_lab.sweeps.report import write_report

                write_report(stage / "report.html", self)
            self._keep_earlier(folder)
            (folder / "report.html").unlink(missing_ok=True)

    def _keep_earlier(self, folder: Path) -> None:
        """Copy the outputs to `earlier/N` if they hold a finished run that this grid does not."""
        if not (folder / "results.csv").exists():
            return
        with open(folder / "results.csv", encoding="utf-8", errors="replace", newline="") as file:
            rows = csv.DictReader(file)
            if all(row.get("error") or self._places(row.get("run") or "") for row in rows):
                return
        aside = next(p for n in count(1) if not (p := folder / "earlier" / str(n)).exists())
        aside.mkdir(parents=True)
        for name in OUTPUTS:
            if (folder / name).exists():
                shutil.copy2(folder / name, aside)

    def __repr__(self) -> str:
        from cloudnet_lab.sweeps.selection import best_table, studies

        return "\n\n".join(best_table(study).text() for study in studies(self))


def agent_name(spec: AgentSpec) -> str:
    """An agent's name, without its parameters."""
    return spec.name if isinstance(spec.name, str) else spec.name.__name__
