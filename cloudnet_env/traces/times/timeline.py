"""A table's rows with their times as written, and all that the file says of their meaning."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.traces.durations import ABSENT, SECOND, Flags, Ints
from cloudnet_env.traces.files.cells import kind_of, name_key, words_of
from cloudnet_env.traces.files.numbers import read_numbers
from cloudnet_env.traces.files.table import Column, Table
from cloudnet_env.traces.reading import Reading, counted, listing, quoted
from cloudnet_env.traces.times.columns import end_column, find_time_columns, marks_end, marks_start
from cloudnet_env.traces.times.time_of_day import add_time_of_day, calendar_dates
from cloudnet_env.traces.times.timestamps import (
    Timestamps,
    numeric_form,
    read_timestamps,
    unknown_mark,
)
from cloudnet_env.traces.zones import ZONE_MARKS, are_akin, header_zone, mark_offset, parse_zone

_ZONE_HEADERS = {"timezone", "tz", "zeitzone", "utcoffset", "tzoffset"}
_FLAG_WORDS = {"dst", "dstflag", "repeated", "isdst"}
_FLAGS = {"y", "n", "yes", "no", "true", "false", "t", "f", "0", "1", "s", "w"}
_ZONE_NAME = re.compile(r"(?:^[\d\s./:-]+\s[-–]\s[\d\s./:-]+|(?=[A-Z]+/))\(?([A-Z/]{3,11})\)?$")
_CUT_TIME = re.compile(r"\d(?!\d* [^\W\d]+$)")  # Not a count such as "24 rows".
_MOST_FOOTER_ROWS = 50


@dataclass(frozen=True)
class Timeline:
    """When each row of `table` is.

    Attributes:
        used: the indices of the columns that tell the time.
        zone: the zone of the times that have no offset, if it is known.
        stamp: "start" or "end", if it is known which end of its interval a time marks.
        flag: the index of a column that tells the two passes of a repeated hour apart.
        numbered: the file has no times, and slot n stands at n seconds.
    """

    table: Table
    timestamps: Timestamps
    used: frozenset[int]
    zone: tzinfo | None = None
    stamp: str | None = None
    flag: int | None = None
    numbered: bool = False

    def take(self, keep: Flags) -> "Timeline":
        """The rows where `keep` is true."""
        if keep.all():
            return self
        return replace(self, table=self.table.take(keep), timestamps=self.timestamps.take(keep))


def read_timeline(table: Table, reading: Reading) -> Timeline:
    """Find and read the times, and leave out the totals and footnotes that have none."""
    columns = find_time_columns(table, reading)
    used = frozenset(table.columns.index(column) for column in columns)
    if not columns:
        reading.note(f"{table.name} has no times, so each row is one slot.")
        holes = np.flatnonzero(np.diff(table.rows) > 1)
        if len(holes):
            reading.note(f"{table.at(holes[0])}: the blank or left-out rows after it are no slots.")
        slots = SECOND * np.arange(1, len(table.rows) + 1)
        return Timeline(table, Timestamps.plain(slots, 0), used, UTC, "start", numbered=True)
    first = columns[0]
    calendar = len(columns) >= 3 and first.kind == "number" and not numeric_form(first)
    counts = len(columns) == 1 and first.kind == "number" and not numeric_form(first)
    if counts and not reading.options.time_format:
        timestamps = Timestamps.plain(_slot_numbers(table, first, reading), 0)
        return Timeline(table, timestamps, used, UTC, "start", numbered=True)

    hours = columns[3 if calendar else 1 :]
    marks = next((c for c in table.columns if _holds_zones(c)), None)
    zone = _zone(table, [*columns, *filter(None, [marks])], reading)
    last = hours[0] if hours else first
    said = "end" if marks_end(last) else "start" if marks_start(last) else None
    stamp = reading.options.stamp or said
    timestamps = calendar_dates(columns[:3]) if calendar else read_timestamps(table, first, reading)
    if hours:
        timestamps, stamp = add_time_of_day(table, timestamps, hours, stamp, zone, reading)
    elif (timestamps.wall_end != ABSENT).any():
        stamp = "start"
    elif stamp is None and _ends_days_at_24(first):
        stamp = "end"
    elif stamp == "start" and (ends := end_column(table, first)):
        timestamps = replace(timestamps, wall_end=read_timestamps(table, ends, reading).wall)
    if marks is not None:
        timestamps = _with_marks(table, timestamps, marks, zone, reading)
        used |= {table.columns.index(marks)}
    flags = (i for i, c in enumerate(table.columns) if _FLAG_WORDS & set(words_of(c.name)))
    flag = next((i for i in flags if _holds_flags(table.columns[i])), None)
    if len(columns) > 1 or sum(column.kind == "time" for column in table.columns) > 1:
        reading.note(f"{table.name}: times are from {listing([c.name for c in columns])}.")
    timeline = Timeline(
        table, timestamps, used if flag is None else used | {flag}, zone, stamp, flag
    )
    return timeline.take(_data_rows(table, timestamps, columns, reading))


def _slot_numbers(table: Table, column: Column, reading: Reading) -> Ints:
    numbers = read_numbers(table, column, reading)
    distinct = np.unique(numbers)
    steps = np.diff(distinct)
    if not np.isnan(distinct).any():
        if len(steps) and np.allclose(steps, steps[0]) and steps[0] != 1:
            numbers = np.round((numbers - distinct[0]) / steps[0])
        steps = np.diff(np.unique(numbers))
        whole = (numbers == np.round(numbers)).all() and np.abs(numbers).max() < 1e9
        if whole and 2 * np.count_nonzero(steps == 1) >= len(steps):
            reading.note(f"{table.name} has no times, but {quoted(column.name)} orders its slots.")
            return numbers.astype(np.int64) * SECOND
    raise InputError(
        f"{table.name}: the column {quoted(column.name)} holds neither times nor evenly spaced "
        f"slot numbers. If it counts seconds, give {reading.option('time_format', 'epoch-s')}; if "
        f"it holds values, give {reading.option('time_column', 'none')}."
    )


def _holds_flags(column: Column) -> bool:
    return {cell.lower() for cell in column.sample} <= _FLAGS


def _ends_days_at_24(column: Column) -> bool:
    """Whether midnight is written 24:00 and never 00:00, as the end of a day's last interval."""
    midnights = (re.search(r"[ T](24|00?):00(?::00)?$", cell) for cell in column.coded[1][:3000])
    return {match[1] for match in midnights if match} == {"24"}


def _holds_zones(column: Column) -> bool:
    key = name_key(column.name).replace("_", "")
    if key in _ZONE_HEADERS:
        return column.kind != "blank"
    return key == "zone" and len(column.sample) == 2 and set(column.sample) <= ZONE_MARKS


def _zone(table: Table, columns: Sequence[Column], reading: Reading) -> tzinfo | None:
    """The zone that the file names, or else that of the options."""
    given = parse_zone(reading.options.timezone) if reading.options.timezone else None
    for text in (text for column in columns for text in _zone_texts(column)):
        words = words_of(text)
        named = header_zone(text, words)
        if named is None:
            unclear = [word.upper() for word in words if word.upper() in ZONE_MARKS - {"Z", "WEST"}]
            if unclear and given is None:
                raise InputError(
                    f"{table.name}: {quoted(text)} names {unclear[0]}, which may or may not follow "
                    "summer time. Give the zone or its fixed offset, as in "
                    f"{reading.either('timezone', 'America/New_York', 'UTC-5')}."
                )
        elif given is not None and named is not UTC and are_akin(given, named):
            return given
        else:
            if given not in (None, named):
                reading.note(f"{table.name} is in {named}, as {quoted(text)} says, not in {given}.")
            elif named is not UTC:
                reading.note(f"{table.name}: took the zone to be {named}, from {quoted(text)}.")
            return named
    return given


def _zone_texts(column: Column) -> list[str]:
    """A column's header, and a zone's name that all its cells share."""
    if _holds_zones(column):
        return [cell for cell in column.sample[:1] if "/" in cell and len(column.sample) == 1]
    # A mark after a range, or one such as CET/CEST, names the clock rather than one offset.
    endings = {match[1] if (match := _ZONE_NAME.search(cell)) else "" for cell in column.sample}
    return [column.name, *endings] if len(endings) == 1 else [column.name]


def _with_marks(
    table: Table, timestamps: Timestamps, column: Column, zone: tzinfo | None, reading: Reading
) -> Timestamps:
    """The timestamps with the offsets that a column of zones gives them."""
    codes, marks = column.coded
    offsets = np.full(len(marks), ABSENT)
    for i, mark in enumerate(marks):
        if mark and not (zone and "/" in mark and len(column.sample) == 1):
            offset = mark_offset(mark, zone)
            if offset is None:
                raise unknown_mark(table.at(int(np.argmax(codes == i))), mark, reading)
            offsets[i] = offset
    return replace(
        timestamps, offset=np.where(timestamps.offset == ABSENT, offsets[codes], timestamps.offset)
    )


def _data_rows(
    table: Table, timestamps: Timestamps, columns: Sequence[Column], reading: Reading
) -> Flags:
    timed = timestamps.wall != ABSENT
    if timed.all():
        return timed
    untimed = np.flatnonzero(~timed).tolist()
    first, last = np.flatnonzero(timed)[[0, -1]] if timed.any() else (-1, len(timed))
    rest = table.take(~timed)
    for i, row in enumerate(untimed):
        cells = [column.cell(i) for column in rest.columns]
        written = " ".join(cells[table.columns.index(column)] for column in columns).strip()
        edge = not first < row < last
        others = (cell for c, cell in zip(table.columns, cells, strict=True) if c not in columns)
        remark = all(kind_of(cell) in ("text", "blank") for cell in others)
        # "Total", a unit or a footnote, as against a time that was mistyped or cut short.
        harmless = not re.search(r"\d", written) or (remark and not _CUT_TIME.match(written))
        lone = remark and sum(map(bool, cells)) == 1 < len(cells)
        if i >= _MOST_FOOTER_ROWS or not (harmless and (edge or lone)):
            fault = f"{quoted(written)} is not a time" if written else "there is no time"
            if i >= _MOST_FOOTER_ROWS and not written:
                fault += f", as in {len(untimed):,} rows in all"
            raise InputError(
                f"{table.at(row)}: {fault} in {listing([column.name for column in columns])}. "
                "Correct or delete the row, or say how times are written, as in "
                f"{reading.option('date_order', 'day-first')} or "
                f"{reading.option('time_format', '%d.%m.%Y %H:%M')}."
            )
    reading.note(
        f"{table.name}: skipped {counted(len(untimed), 'row')} with no time, such as a total or a "
        f"footnote (row {table.rows[untimed[0]]}: {quoted(rest.columns[0].cell(0))})."
    )
    return timed
