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
        """Draw the agents over the slots, or against one another.

        Args:
            curve: `cost`, `regret`, `fit`, `violation`, `backlog` or, on the dispatch model,
                `late`; or `frontier`. The default is the four curves of the report.

        Returns:
            A Matplotlib figure.
        """
        from cloudnet_lab.reporting import plots

        if curve == "frontier":
            return plots.tradeoff_figure(self)
        return plots.overview(self) if curve is None else plots.curve_figure(self, curve)

    def latex(self) -> str:
        """The ranking, for a paper.

        Returns:
            A LaTeX `table` environment, which needs no package.
        """
        from cloudnet_lab.reporting.ranking import ranking_table

        return ranking_table(self).latex()

    def save(
        self, folder: str | os.PathLike[str], overwrite: bool = False, *, pdf: bool = False
    ) -> Path:
        """Write the summary, the per-slot CSVs, the plots, `table.tex` and `report.html`.

        Args:
            folder: where to.
            overwrite: whether to replace an earlier result there. An edited `table.tex` stays.
            pdf: whether to write the plots as PDF too.

        Returns:
            The folder.
        """
        from cloudnet_lab.reporting.storage import save_result

        return save_result(self, Path(folder), overwrite, pdf=pdf)

    @staticmethod
    def load(folder: str | os.PathLike[str]) -> "Result":
        """Open a saved result.

        Args:
            folder: one that `save` or `cloudnet compare` wrote.

        Returns:
            The result, with its curves.
        """
        from cloudnet_lab.reporting.storage import load_result

        return load_result(Path(folder), Result)

    def __repr__(self) -> str:
        from cloudnet_lab.reporting.ranking import ranking_table

        return ranking_table(self).text()

    def _repr_html_(self) -> str:
        from cloudnet_lab.reporting.page import table_html
        from cloudnet_lab.reporting.ranking import ranking_table

        return table_html(ranking_table(self))
