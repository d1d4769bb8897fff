"""What a file says of its time zone: in a header, a title, or a column of zones."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, timezone, tzinfo

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.traces.durations import ABSENT, HOUR, MINUTE, SECOND
from cloudnet_env.traces.files.cells import kind_of, words_of
from cloudnet_env.traces.files.table import Column, Table
from cloudnet_env.traces.reading import Reading, quoted
from cloudnet_env.traces.times.timestamps import Timestamps, unknown_mark, zones_for_mark
from cloudnet_env.traces.times.titles import data_titles
from cloudnet_env.traces.zones import (
    ZONE_MARKS,
    cell_zone,
    header_zone,
    mark_offset,
    names_summer_time,
    parse_offset,
    to_utc,
    winter_offset,
)

_ZONE_HEADER = re.compile(r"\b(?:tz|time ?zone|zeitzone|(?:utc|gmt) ?offset|offset .*utc)")
_ZONE_NAME = re.compile(r"(?:^[\d\s./:-]+\s[-–]\s[\d\s./:-]+|(?=[A-Z]+/))\(?([A-Z/]{3,11})\)?$")
# These are the names of places too.
_PLACE_MARKS = {"Z", "WEST"}


def zone_column(table: Table, reading: Reading) -> Column | None:
    """The column that gives each row's zone, known by its header or else by its cells."""
    headed = [column for column in table.columns if _is_headed_zone(column)]
    if not headed and reading.zone is not UTC:
        headed = [column for column in table.columns if _holds_zones(column)]
    # A zone's name holds all year, and a mark beside it may be only that of today.
    return max(
        headed, key=lambda column: (len(column.sample), "/" in column.sample[0]), default=None
    )


def _is_headed_zone(column: Column) -> bool:
    said = _ZONE_HEADER.search(" ".join(words_of(column.name)))
    return bool(
        said
        and (column.kind == "text" or (column.kind == "number" and "offset" in column.name.lower()))
    )


def _holds_zones(column: Column) -> bool:
    if column.kind != "text" or set(column.sample) <= _PLACE_MARKS:
        return False
    if set(column.sample) == {"EST"} and {"country", "area", "iso"} & column.words:
        return False
    return all(cell in ZONE_MARKS or (len(cell) > 2 and cell_zone(cell)) for cell in column.sample)


def find_zone(
    table: Table, columns: Sequence[Column], marks: Column | None, local: bool, reading: Reading
) -> tuple[tzinfo | None, bool]:
    """The zone that the file or the options name, and whether the file speaks of summer time.

    `columns` tell the time, and `local` says whether any of their times lacks an offset.
    """
    given = reading.zone
    titles = data_titles(table) if local and given is None and marks is None else []
    for text, words in _statements(columns, marks, titles):
        named, summer = header_zone(text, words), names_summer_time(words)
        if named is None:
            unclear = [word.upper() for word in words if word.upper() in ZONE_MARKS - _PLACE_MARKS]
            if unclear and given is None:
                raise InputError(
                    f"{table.name}: {quoted(text)} names {unclear[0]}, which may or may not follow "
                    "summer time. Give the zone or its fixed offset, as in "
                    f"{reading.either('timezone', *zones_for_mark(unclear[0]))}."
                )
        elif given and named is not UTC and winter_offset(given) == winter_offset(named):
            if summer and isinstance(given, timezone):
                reading.note(
                    f"{table.name} was read in {given}, but {quoted(text)} speaks of summer time. "
                    "If the file follows it, its summer rows are now an hour late."
                )
            return given, summer
        else:
            if given not in (None, named):
                reading.note(f"{table.name} is in {named}, as {quoted(text)} says, not in {given}.")
            elif named is not UTC:
                reading.note(f"{table.name}: took the zone to be {named}, from {quoted(text)}.")
            return named, summer
    return given, False


def _statements(
    columns: Sequence[Column], marks: Column | None, titles: Sequence[str]
) -> Iterator[tuple[str, list[str]]]:
    """Each text that may name the zone, with the words of it that may."""
    for column in columns:
        # A mark after a range, or one such as CET/CEST, names the zone rather than one offset.
        endings = {match[1] if (match := _ZONE_NAME.search(c)) else "" for c in column.sample}
        for text in [column.name, *endings] if len(endings) == 1 else [column.name]:
            yield text, words_of(text)
        if column.kind == "time" and kind_of(unit := column.cell(0)) == "text":
            yield unit, words_of(unit)  # A row of units under the header.
    if marks is not None and len(marks.sample) == 1 and "/" in marks.sample[0]:
        yield marks.sample[0], words_of(marks.sample[0])
    for title in titles:
        yield title, [word.lower() for word in re.findall(r"\b[A-Z]{3,4}\b", title)]


def with_marks(
    table: Table, timestamps: Timestamps, column: Column, zone: tzinfo | None, reading: Reading
) -> Timestamps:
    """The timestamps with the offsets that a column of zones gives those that have none."""
    codes, marks = column.coded
    if zone and len(column.sample) == 1 and "/" in column.sample[0]:
        return timestamps
    offsets = timestamps.offset.copy()
    for i, mark in enumerate(marks):
        rows = (codes == i) & (offsets == ABSENT) & (timestamps.wall != ABSENT)
        if not mark or not rows.any():
            continue
        counted = re.fullmatch(r"[-+]?\d{1,5}(?:\.\d+)?", mark)
        own = None if counted or mark.upper() in ZONE_MARKS else cell_zone(mark)
        if own is not None:
            first = to_utc(timestamps.wall[rows], own)[0]
            offsets[rows] = np.where(first == ABSENT, ABSENT, timestamps.wall[rows] - first)
            continue
        offset = _counted_offset(mark, column) if counted else mark_offset(mark, zone)
        if offset is None and zone and len(marks) == 1:
            return timestamps
        if offset is None:
            raise unknown_mark(table.at(int(rows.argmax())), mark, reading)
        offsets[rows] = offset
    reading.note(f"{table.name}: each row's zone is from {quoted(column.name)}.")
    return replace(timestamps, offset=offsets)


def _counted_offset(mark: str, column: Column) -> int | None:
    """An offset in a column of numbers: of hours, of minutes, of seconds, or such as -0500."""
    number, size = float(mark), abs(float(mark))
    cells = [cell.lstrip("+-").removesuffix(".0") for cell in column.sample]
    clock = all(cell == "0" or cell.endswith(("00", "30", "45")) for cell in cells)
    if 14 < size < 1800 and clock and not column.words & {"min", "mins", "minutes"}:
        either = all(cell in ("300", "330", "600", "630") for cell in cells)
        return None if either else parse_offset(f"{int(number):+05}")
    offset = round(number * (HOUR if size <= 14 else MINUTE if size < 1800 else SECOND))
    return offset if abs(offset) <= 14 * HOUR and offset % (15 * MINUTE) == 0 else None
