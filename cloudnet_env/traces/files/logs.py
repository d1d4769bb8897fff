"""Logs whose form names their columns: the Common Log Format, `#Fields:` lines, and SWF."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.traces.files.headers import filled_rows, table_under
from cloudnet_env.traces.files.table import Row, Table
from cloudnet_env.traces.reading import Reading, listing, quoted

# The Common Log Format of web servers. Its extensions add fields at the end.
_ACCESS_LOG = re.compile(r'(\S+) \S+ \S+ \[([^\]]{20,32})\] "((?:[^"\\]|\\.)*)" (\d{3}) (\d+|-)')
_ACCESS_COLUMNS = ("client", "time", "request", "status", "bytes")
# The W3C's extended format, as IIS and CloudFront write it, and Zeek's.
_FIELDS = re.compile(r"#\s*fields(?::\s*|\t)(.*\S)", re.IGNORECASE)
# The Standard Workload Format of the Parallel Workloads Archive.
_JOB_COLUMNS = (
    "job number", "submit time", "wait time", "run time", "allocated processors",
    "average CPU time", "used memory", "requested processors", "requested time",
    "requested memory", "status", "user ID", "group ID", "executable number", "queue number",
    "partition number", "preceding job number", "think time",
)  # fmt: skip
_JOB = re.compile(r"\s*\d+\s+\d{1,10}(?:\s+-?[\d.]+){16}\s*")


def read_log(name: str, head: list[str], lines: Iterable[str], reading: Reading) -> Table | None:
    """The table in `lines`, which begin with `head`, if they are a log of a known form."""
    if reading.options.header_row == 0:
        return None
    data = [line for line in head if line.strip() and not line.startswith(("#", ";"))]
    fields = next(filter(None, map(_FIELDS.match, head)), None)
    header: Sequence[str]
    if fields and data and len(_cells(fields[1], fields[1])) == len(_cells(data[0], fields[1])):
        header = _cells(fields[1], fields[1])
        rows = _by_fields(header, fields[1], lines)
    elif data and head[0].startswith(";") and all(map(_JOB.fullmatch, data)):
        header, rows = _JOB_COLUMNS, _jobs(name, lines)
    elif 2 * sum(bool(_ACCESS_LOG.match(line)) for line in head) > len(head):
        header, rows = _ACCESS_COLUMNS, _requests(name, lines)
    else:
        return None
    reading.note(f"{name} is a log, with the columns {listing(header, 18)}.")
    return table_under(name, header, filled_rows(rows), reading, ",")


def _cells(line: str, fields: str) -> list[str]:
    delimiter = "\t" if "\t" in line else "," if "," in fields else " "
    if '"' in line and len(line) < csv.field_size_limit():
        return next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in line.split(None if delimiter == " " else delimiter)]


def _by_fields(header: Sequence[str], fields: str, lines: Iterable[str]) -> Iterator[Row]:
    """A server that restarts may state other fields, so each is placed by its name."""
    names = header
    for number, line in enumerate(lines, 1):
        if match := _FIELDS.match(line):
            fields, names = match[1], _cells(match[1], match[1])
        elif not line.startswith("#"):
            cells = _cells(line, fields)
            if names != header:
                by_name = dict(zip(names, cells, strict=False))
                cells = [by_name.get(name, "") for name in header]
            yield number, cells


def _jobs(name: str, lines: Iterable[str]) -> Iterator[Row]:
    start = 0
    for number, line in enumerate(lines, 1):
        if match := re.match(r";\s*UnixStartTime:\s*(\d{1,10})\b", line):
            start = int(match[1])
        elif _JOB.fullmatch(line):
            job, seconds, *others = line.split()
            submitted = f"{np.datetime64(start + int(seconds), 's')}Z"
            yield number, [job, submitted, *("" if cell == "-1" else cell for cell in others)]
        elif line.strip() and not line.startswith(";"):
            raise _stray_line(name, number, line)


def _requests(name: str, lines: Iterable[str]) -> Iterator[Row]:
    for number, line in enumerate(lines, 1):
        if match := _ACCESS_LOG.match(line):
            yield number, list(match.groups())
        elif line.strip():
            raise _stray_line(name, number, line)


def _stray_line(name: str, number: int, line: str) -> InputError:
    return InputError(
        f"{name}, row {number}: {quoted(line.strip())} is not like the log's other rows. Correct "
        "or delete it."
    )
