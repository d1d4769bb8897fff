"""The answer to a study, with short ways to show and save it."""

import os
import textwrap
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from cloudnet_env.names import plain
from cloudnet_lab.reporting.page import table_html, write_page
from cloudnet_lab.reporting.text import write_csv
from cloudnet_lab.result import Result
from cloudnet_lab.savings.accounts import POLICIES, Books
from cloudnet_lab.savings.answer import answer
from cloudnet_lab.savings.study_files import study_with_data
from cloudnet_lab.savings.table import answer_table

STUDY_FILE = "study.toml"
LINE_WIDTH = 96


class Savings:
    """What shifting a load would have saved. `estimate_savings` makes it; print it to read it.

    Attributes:
        answer: the answer's paragraphs.
        assumed: every default that was assumed, in sentences.
        study_file: where the last `save` wrote the study file. None before that, and for a study
            that came from a file.
    """

    def __init__(self, books: Books, from_file: bool, progress: bool) -> None:
        self._books, self._from_file, self._progress = books, from_file, progress
        self.answer = answer(books)
        self.assumed = books.study.assumed
        self.study_file: Path | None = None

    @cached_property
    def result(self) -> Result:
        """The comparison behind the answer, with the columns of `table` among its measures."""
        return self._books.with_measures(self.answer)

    def table(self) -> pd.DataFrame:
        """The measures over the whole span.

        Returns:
            A row for each of `home` (today), `cheapest-now`, `planner` and `hindsight` (the limit).
            The columns are `bill` and `saving`, in the money of the prices; `saving_share`, of
            today's bill, or of its emissions where there are no prices; `emissions_tonnes`;
            `late_share`; `unrun_share`, of the work that is left at the end; `mean_wait_hours`; and
            `peak_mw`. One that is not known is NaN. Where a policy leaves more work than today,
            what that work costs today is taken off its saving.
        """
        rows = [self._books.measures(label) for label in POLICIES]
        return pd.DataFrame(rows, index=pd.Index(POLICIES, name="policy"))

    def schedule(self) -> pd.DataFrame:
        """What each center draws in each slot under each policy. It is `schedule.csv`.

        Returns:
            A row for each slot and center: `time` in UTC (or `slot`), `center`, `price_per_mwh` and
            `carbon_g_per_kwh` where known, and `home_mw`, `cheapest_now_mw`, `planner_mw` and
            `hindsight_mw`. Where the size of the work is not known, those four end in `_share`, and
            are shares of the mean total load.
        """
        books, study = self._books, self._books.study
        index = study.traces["arrivals"].to_frame().index
        columns = {
            index.name: index.repeat(len(study.centers.names)),
            "center": np.tile(np.array(study.centers.names, dtype=object), len(index)),
        }
        if study.prices is not None:
            columns["price_per_mwh"] = study.prices.ravel()
        if study.carbon is not None:
            columns["carbon_g_per_kwh"] = 1000 * study.carbon.ravel()
        for label in POLICIES:
            name = f"{label.replace('-', '_')}_{'mw' if study.sized else 'share'}"
            columns[name] = books[label].load.ravel()
        return pd.DataFrame(columns)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write `report.html`, `schedule.csv`, `study.toml`, and all that `Result.load` reads.

        The report's curves are solved now, which takes about as long again as the answer did.

        Args:
            folder: where to write.
            overwrite: replace earlier results there. A study file that was edited stays, and the
                new one gets another name.

        Returns:
            The folder.
        """
        from cloudnet_lab.reporting.folders import check_folder, editable_place
        from cloudnet_lab.reporting.storage import save_result
        from cloudnet_lab.savings.report import savings_sections

        target, study = Path(folder), self._books.study
        check_folder(target, overwrite)
        editable, place = {}, None
        data: dict[Path, str] = {}
        if not self._from_file:
            place = editable_place(target / STUDY_FILE)
            editable[STUDY_FILE], data = study_with_data(study, target)

        def write_report(stage: Path) -> None:
            sections = savings_sections(self._books, self._progress)
            write_page(stage / "report.html", f"Shifting the load: {study.name}", sections)
            self._write_schedule(stage / "schedule.csv")
            for name, text in data.items():
                (stage / name).parent.mkdir(exist_ok=True)
                (stage / name).write_text(text, encoding="utf-8")

        save_result(self.result, target, overwrite, write_report, editable=editable)
        self.study_file = place
        return target

    def _write_schedule(self, path: Path) -> None:
        frame = self.schedule()
        if "time" in frame:
            frame["time"] = [time.isoformat().replace("+00:00", "Z") for time in frame["time"]]
        # The last digits are the solver's dust.
        rows = (
            [float(f"{cell:.10g}") if isinstance(cell, float) else cell for cell in row]
            for row in frame.itertuples(index=False)
        )
        write_csv(path, list(frame.columns), rows)

    def __repr__(self) -> str:
        def wrapped(text: str, mark: str = "") -> str:
            indents = {"initial_indent": mark, "subsequent_indent": " " * len(mark)}
            whole_words = {"break_long_words": False, "break_on_hyphens": False}
            return textwrap.fill(plain(text), LINE_WIDTH, **indents, **whole_words)  # type: ignore[arg-type]

        parts = [*map(wrapped, self.answer), answer_table(self._books).text()]
        if self.assumed:
            parts.append(
                "\n".join(
                    [
                        "Assumed, and how to change it:",
                        *(wrapped(text, "- ") for text in self.assumed),
                    ]
                )
            )
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        table = answer_table(self._books)
        notes = (*table.notes, *(f"Assumed: {text}" for text in self.assumed))
        return table_html(replace(table, title=" ".join(self.answer), notes=notes))
