"""Excel workbooks."""

import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import IO, Any

from cloudnet_env.errors import InputError
from cloudnet_env.traces import limits
from cloudnet_env.traces.files.cells import kind_of
from cloudnet_env.traces.files.decoding import unpacked_copy
from cloudnet_env.traces.files.headers import HEAD_ROWS, build_table
from cloudnet_env.traces.files.table import Row, Table, cell_text, find_name
from cloudnet_env.traces.reading import Reading, listing

_EXCEL_ROWS = 2**20


def read_workbook(path: Path, reading: Reading) -> list[Table]:
    """The table on the workbook's one sheet of data, or on each sheet that the options name."""
    import openpyxl

    with unpacked_copy(path) as copy, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # openpyxl warns of styles, which are not read.
        try:
            _check_size(path, copy)
            book = openpyxl.load_workbook(copy, read_only=True, data_only=True, keep_links=False)
            sheets = _choose_sheets(path.name, book.worksheets, reading)
            names = [f"{path.name} [{s.title}]" if len(sheets) > 1 else path.name for s in sheets]
            return [build_table(n, _rows(s), reading) for n, s in zip(names, sheets, strict=True)]
        except InputError:
            raise
        except Exception as error:  # openpyxl has no error of its own for a damaged part.
            raise InputError(
                f"{path.name} is not a workbook that can be read ({error}). Save it again as "
                "xlsx or CSV."
            ) from None


def _check_size(path: Path, copy: IO[bytes]) -> None:
    with zipfile.ZipFile(copy) as archive:
        parts = archive.infolist()
    limits.check_size(path.name, sum(part.file_size for part in parts), path.stat().st_size)
    held = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
    if held > limits.MAX_WORKBOOK_TEXT_BYTES:
        raise InputError(
            f"{path.name} holds more than the limit of {limits.MAX_WORKBOOK_TEXT_BYTES // 2**20} "
            "MiB outside its sheets. Save the sheet as CSV."
        )


def _choose_sheets(name: str, sheets: list[Any], reading: Reading) -> list[Any]:
    wanted, titles = reading.options.sheet, [sheet.title for sheet in sheets]
    if wanted and (wanted != ("all",) or "all" in titles):
        found = (find_name(one, titles, f"{name} has", "sheet", "sheet", reading) for one in wanted)
        return [sheets[index] for index in dict.fromkeys(found)]
    if len(sheets) == 1:
        return sheets
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    chosen = [sheet for sheet in visible if _holds_data(sheet)] or visible or sheets
    titles = [sheet.title for sheet in chosen]
    if len(chosen) > 1 and not wanted:
        raise InputError(
            f"{name} has several sheets that may hold the data: {listing(titles)}. Choose one, as "
            f"in {reading.suggest(sheet=titles[0])}, or give {reading.option('sheet', 'all')}."
        )
    reading.note(f"{name}: read {listing(titles)}, as no other sheet holds a table.")
    return chosen


def _holds_data(sheet: Any) -> bool:
    rows = (cells[:30] for _, cells in islice(_rows(sheet), HEAD_ROWS))
    return sum(any(kind_of(cell) in ("number", "time") for cell in row) for row in rows) > 1


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a sheet's size wrongly.
    for number, values in enumerate(islice(sheet.iter_rows(values_only=True), _EXCEL_ROWS), 1):
        cells = list(map(cell_text, values))
        while cells and not cells[-1]:
            cells.pop()
        yield number, cells
