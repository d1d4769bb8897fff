"""From whatever the user hands over, a file or a DataFrame, to a table."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.traces import limits
from cloudnet_env.traces.files.decoding import open_bytes, survey
from cloudnet_env.traces.files.delimited import read_delimited
from cloudnet_env.traces.files.headers import column_names
from cloudnet_env.traces.files.table import JOINT, Column, Table
from cloudnet_env.traces.files.workbooks import cell_text, read_workbook
from cloudnet_env.traces.reading import Reading


def expand(sources: Any, folder: Path = Path()) -> list[Any]:
    """One source or several as a list of paths and DataFrames, with patterns such as `*` filled."""
    listed = list(sources) if isinstance(sources, list | tuple) else [sources]
    if not listed:
        raise InputError("No file was given to read.")
    found: list[Any] = []
    for source in listed:
        if not isinstance(source, str | os.PathLike):
            found.append(source)
            continue
        text = os.path.expanduser(source)
        if "\0" in text:
            raise InputError(f"{text!r} is not a file's name: it holds a NUL character.")
        names = [] if os.path.exists(folder / text) else sorted(glob.glob(text, root_dir=folder))
        found += [folder / name for name in names or [text]]
    return found


def read_tables(source: Any, position: int, reading: Reading) -> list[Table]:
    """The tables in one of `expand`'s results. `position` tells DataFrames apart, from 1."""
    if not isinstance(source, Path):
        return [_from_frame(source, "the DataFrame" if position == 1 else f"DataFrame {position}")]
    with open_bytes(source) as stream:
        head = stream.read(4096)
    if head.startswith(b"PK\x03\x04"):
        return read_workbook(source, reading)
    return [read_delimited(survey(source, head, reading), reading)]


def _from_frame(frame: Any, name: str) -> Table:
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"A trace is read from a path or a pandas DataFrame, not from {type(frame).__name__}."
        )
    if frame.empty:
        raise InputError(f"{name} has no rows of data.")
    limits.check_shape(name, *frame.shape)
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    # Unnamed whole numbers are only pandas's row labels.
    levels = [level for level in levels if level.name is not None or level.dtype.kind not in "iu"]
    parts = [pd.Series(level) for level in levels]
    parts += [frame.iloc[:, i] for i in range(frame.shape[1])]
    columns = []
    for title, part in zip(column_names([_title(p.name) for p in parts]), parts, strict=True):
        if isinstance(part.dtype, pd.PeriodDtype):
            part = part.dt.start_time
        if part.dtype.kind in "iuf":
            columns.append(Column(title, numbers=part.to_numpy(np.float64, na_value=np.nan)))
        else:
            columns.append(Column(title, _chunks(part.astype(object).where(part.notna(), None))))
    return Table(name, columns, np.arange(len(frame)))


def _title(label: Any) -> str:
    parts = label if isinstance(label, tuple) else [label]
    return " ".join(str(part) for part in parts if part is not None)


def _chunks(values: Any) -> Sequence[str]:
    runs = (values.iloc[start : start + 50_000] for start in range(0, len(values), 50_000))
    return [JOINT.join(map(cell_text, run)) for run in runs]
