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
from cloudnet_env.traces.files.table import Row, Table
from cloudnet_env.traces.reading import Reading, listing, quoted

_HEAD_CHARACTERS = 4 * 2**20
# The Common Log Format of web servers. Its extensions add fields at the end.
_ACCESS_LOG = re.compile(r'(\S+) \S+ \S+ \[([^\]]{20,32})\] "((?:[^"\\]|\\.)*)" (\d{3}) (\d+|-)')
_ACCESS_COLUMNS = ("client", "time", "request", "status", "bytes")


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
    if not delimiter and 2 * sum(bool(_ACCESS_LOG.match(line)) for line in head) > len(head):
        reading.note(f"{name} is a web server's log, with the columns {listing(_ACCESS_COLUMNS)}.")
        return build_table(name, _requests(name, chain(head, lines)), reading, " ", file.line_count)
    delimiter = delimiter or _find_delimiter(name, head)
    rows = _rows(name, chain(head, lines), delimiter)
    return build_table(name, rows, reading, delimiter, file.line_count)


def _requests(name: str, lines: Iterable[str]) -> Iterator[Row]:
    yield 0, list(_ACCESS_COLUMNS)
    for number, line in enumerate(lines, 1):
        if match := _ACCESS_LOG.match(line):
            yield number, list(match.groups())
        elif line.strip():
            raise InputError(
                f"{name}, row {number}: {quoted(line.strip())} is not a request like the other "
                "rows. Correct or delete it."
            )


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
    lines = [line for line in head if line.strip() and not line.startswith("#")]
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
    return best
