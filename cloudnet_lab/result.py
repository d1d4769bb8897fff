"""The outcome of a comparison: its data, with short ways to show and save it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from cloudnet_lab.running.record import AgentResult as AgentResult
from cloudnet_lab.running.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(Record):
    """Several agents on the same seeds. `result["mosp"]` is one agent's part."""

    def plot(self, curve: str | None = None) -> "Figure":
        """Time-average `cost` or `backlog`, `regret` or `fit` over the slots, or all four."""
        from cloudnet_lab.reporting import plots

        return plots.overview(self) if curve is None else plots.curve_figure(self, curve)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the summary, the per-slot CSVs, the plots and `report.html` into a folder."""
        from cloudnet_lab.reporting.storage import save_result

        return save_result(self, Path(folder), overwrite)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Result":
        """The result that `save` or `cloudnet compare` left in a folder."""
        from cloudnet_lab.reporting.storage import load_result

        return load_result(Path(folder), Result)

    def __repr__(self) -> str:
        from cloudnet_lab.reporting.ranking import ranking_table

        return ranking_table(self).text()

    def _repr_html_(self) -> str:
        from cloudnet_lab.reporting.page import table_html
        from cloudnet_lab.reporting.ranking import ranking_table

        return table_html(ranking_table(self))
