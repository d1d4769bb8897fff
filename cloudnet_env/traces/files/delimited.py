"""CSV, TSV and their kin."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from cloudnet_env.errors import InputError
from cloudnet_env.traces import limits
from cloudnet_env.traces.files.cells import kind_of
from cloudnet_env.traces.files.decoding import TextFile
from cloudnet_env.traces.files.headers import HEAD_ROWS, build_table
from cloudnet_env.traces.files.logs import read_log
from cloudnet_env.traces.files.table import Row, Table
from cloudnet_env.traces.reading import Reading

_HEAD_CHARACTERS = 4 * 2**20
_COMMENT = re.compile(r"[#;%]+\s*(?:\w+:)?")


def read_delimited(file: TextFile, reading: Reading) -> Table:
    """The table in a text file."""
    lines = file.lines()
    head, size = [], 0
    for line in islice(lines, HEAD_ROWS):
        head.append(line)
        size += len(line)
        if size > _HEAD_CHARACTERS:
            break
    delimiter = reading.options.delimiter
    # Excel takes a first line of "sep=;" as the delimiter's declaration.
    if head and (declared := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', head[0], re.IGNORECASE)):
        delimiter, head[0] = delimiter or declared[1], "\n"
    name = file.path.name
    if log := read_log(name, head, chain(head, lines), reading):
        return log
    delimiter = delimiter or _find_delimiter(name, head)
    if delimiter == " ":
        head = _without_comments(head)
        lines = (line.replace("\t", " ") for line in lines)
    rows = _rows(name, chain(head, lines), delimiter)
    return build_table(name, rows, reading, delimiter, file.line_count)


def _without_comments(head: list[str]) -> list[str]:
    """Between spaces, a comment's mark would be a cell. The last comment may name the columns."""
    lines = ["" if _COMMENT.match(line) else line.replace("\t", " ") for line in head]
    first = next((i for i, line in enumerate(lines) if line.strip()), 0)
    if first and (mark := _COMMENT.match(head[first - 1])):
        names, cells = head[first - 1][mark.end() :].split(), lines[first].split()
        worded = [all(kind_of(cell) == "text" for cell in row) for row in (names, cells)]
        if len(names) == len(cells) and worded == [True, False]:
            lines[first - 1] = " ".join(names)
    return lines


def _reader(lines: Iterable[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _rows(name: str, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    reader = _reader(lines, delimiter)
    number = 1
    try:
        for cells in reader:
            # A stray quote swallows the rows after it, which would then go missing unseen.
            if reader.line_num > number and _swallows_rows(cells, delimiter):
                raise csv.Error("a quote is not closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{name}, row {number}: {error}. Look there for a quote without its partner."
        ) from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    starts = (line.split(delimiter)[0] for cell in cells for line in cell.splitlines()[1:])
    return any(kind_of(start) in ("time", "number") for start in starts)


def _find_delimiter(name: str, head: list[str]) -> str:
    """The delimiter that cuts the most lines into times and numbers; a comma if none cuts any."""
    lines = [line for line in head if line.strip() and not line.startswith(("#", "; "))]
    lines = lines[len(lines) // 2 :][-40:]
    best, best_score = ",", (0.0, 0.0, 0.0)
    for delimiter in "\t;|,":
        try:
            rows = [next(_reader([line], delimiter)) for line in lines]
        except csv.Error:
            continue
        cut = [row for row in rows if len(row) > 1]
        if not cut or 3 * len(cut) < len(rows):
            continue
        limits.check_shape(name, 1, min(map(len, cut)))
        kinds = Counter(kind_of(cell) for row in cut for cell in row[:30])
        typed = kinds["time"] + kinds["number"]
        share = len(cut) / len(rows)
        score = (
            float(kinds["time"] > 0),
            float(typed > 0),
            share * typed / (typed + kinds["text"] or 1),
        )
        if score > best_score or best_score == (0.0, 0.0, 0.0):
            best, best_score = delimiter, max(score, (0.0, 0.0, 1e-9))
    # A time or a number may hold spaces itself, so they part cells only if nothing else does.
    spaced = [line.split() for line in lines[-5:] if kind_of(line) == "text"]
    if (
        not any(best_score)
        and len(set(map(len, spaced))) == 1
        and 2 * len(spaced) > len(lines[-5:])
    ):
        return " " if sum(kind_of(cell) != "text" for cell in spaced[-1][:30]) > 1 else best
    return best
