"""The outcome of a reproduction: its verdicts, with short ways to show and save them."""

import os
from pathlib import Path

from cloudnet_lab.reporting.table import Table
from cloudnet_lab.reproduction.verdicts import Verdicts


class Reproduction(Verdicts):
    """Both of the paper's cases. Each dictionary has the keys `iid` and `diurnal`."""

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write the figures as PNG and PDF, `claims.csv`, `summary.json` and `report.html`.

        Args:
            folder: where to write. It is made if need be.
            overwrite: whether to replace earlier results there.

        Returns:
            The folder.
        """
        from cloudnet_lab.reproduction.files import save_reproduction

        return save_reproduction(self, Path(folder), overwrite)

    def _tables(self) -> list[Table]:
        tradeoff = [self.tradeoff.table()] if self.tradeoff else []
        claims = map(self.claims_table, self.results)
        return [*claims, self.matches_table(), *tradeoff, self.tally_table()]

    def __repr__(self) -> str:
        return "\n\n".join([*(table.text() for table in self._tables()), "\n".join(self.reading())])

    def _repr_html_(self) -> str:
        from cloudnet_lab.reporting.page import table_html

        return "".join(map(table_html, self._tables()))
