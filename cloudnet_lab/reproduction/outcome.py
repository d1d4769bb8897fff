"""The outcome of a reproduction: its verdicts, with short ways to show and save them."""

import os
from pathlib import Path

from cloudnet_lab.reporting.table import Table
from cloudnet_lab.reproduction.verdicts import Verdicts


class Reproduction(Verdicts):
    """Both of the paper's cases. Each attribute has the keys `iid` and `diurnal`."""

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the figures as PNG and PDF, `claims.csv`, `summary.json` and `report.html`."""
        from cloudnet_lab.reproduction.files import save_reproduction

        return save_reproduction(self, Path(folder), overwrite)

    def _tables(self) -> list[Table]:
        return [*map(self.claims_table, self.results), self.matches_table()]

    def __repr__(self) -> str:
        return "\n\n".join([*(table.text() for table in self._tables()), "\n".join(self.reading())])

    def _repr_html_(self) -> str:
        from cloudnet_lab.reporting.page import table_html

        return "".join(map(table_html, self._tables()))
