"""Reading traces, alone or aligned with one another."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cloudnet_env.checks import Array
from cloudnet_env.errors import InputError
from cloudnet_env.traces.durations import SECOND, format_duration, format_time
from cloudnet_env.traces.files.sources import expand, read_tables
from cloudnet_env.traces.files.table import Table, matching_names
from cloudnet_env.traces.options import TraceOptions
from cloudnet_env.traces.reading import Reading, counted, listing, quoted
from cloudnet_env.traces.values.joining import join
from cloudnet_env.traces.values.repairs import cleaned
from cloudnet_env.traces.values.series import read_series
from cloudnet_env.traces.values.slots import Member, grid, on_grid, slot_length
from cloudnet_env.traces.zones import iana_name, parse_zone

_MOST_NOTES = 20


@dataclass(frozen=True, eq=False)
class Trace:
    """Series on one grid of slots.

    Attributes:
        names: the N series' names.
        values: (T, N), read-only, with no NaN.
        times: (T,) the slots' starts in UTC, or None if the source has no times.
        timezone: the IANA zone of the source's clock.
        notes: what was read, and what was assumed.
    """

    names: tuple[str, ...]
    values: Array = field(repr=False)
    times: NDArray[np.datetime64] | None = field(repr=False)
    timezone: str
    notes: tuple[str, ...]

    def to_frame(self) -> Any:
        """A pandas DataFrame with a column a series, indexed by `time` in UTC or by `slot`."""
        import pandas as pd

        if self.times is None:
            index = pd.RangeIndex(1, len(self.values) + 1, name="slot")
        else:
            index = pd.DatetimeIndex(self.times, tz="UTC", name="time")
        return pd.DataFrame(self.values, index=index, columns=list(self.names), copy=True)


def read_trace(source: Any, **options: Any) -> Trace:
    """Read a file, a pandas DataFrame, or a list of them, into slots.

    Args:
        source: CSV, TSV or xlsx, also gzipped or zipped. A path may be a pattern: `2024-*.csv`.
        options: those of `cloudnet trace`, such as `columns`, `timezone`, `slot`, `stamp`,
            `aggregate`, `where` and `fill`. docs/data-reference.md lists them all.

    Raises:
        InputError: where the data can be read in more than one way, or in none. The message
            names the place, and the option that settles it.

    Example:
        >>> trace = read_trace("prices.csv", timezone="Europe/Berlin", slot="1h")  # doctest: +SKIP
        >>> trace.to_frame().mean()  # doctest: +SKIP
    """
    return read_aligned([(source, Reading(TraceOptions.checked(options)))])[0]


def read_aligned(requests: Sequence[tuple[Any, Reading]], folder: Path = Path()) -> list[Trace]:
    """One trace for each source and its reading, all on the slots of their common span."""
    groups = [_read_members(source, reading, folder) for source, reading in requests]
    members = [member for group in groups for member in group]
    timed = [member for member in members if not member[0].numbered]
    zone = _display_zone(members)
    slot = slot_length(timed or members)
    edges = grid(timed, slot, zone) if timed else None
    size = None if edges is None else len(edges) - 1
    traces = []
    for group, (_, reading) in zip(groups, requests, strict=True):
        own_slot, own_edges = slot, edges
        if group[0][0].numbered:
            own_slot, own_edges = SECOND, grid(group, SECOND, UTC)
            size = _check_length(group, len(own_edges) - 1, size, bool(timed))
        assert own_edges is not None
        values = np.empty((len(own_edges) - 1, len(group)))
        for i, (series, _) in enumerate(group):
            values[:, i] = on_grid(series, own_edges, own_slot, reading)
        if reading.options.scale is not None:
            values *= reading.options.scale
        values.flags.writeable = False
        names = tuple(series.name for series, _ in group)
        times = None if edges is None else edges[:-1].astype("M8[us]")
        trace = Trace(names, values, times, iana_name(zone), ())
        traces.append(replace(trace, notes=_notes(trace, slot, reading)))
    return traces


def _read_members(source: Any, reading: Reading, folder: Path) -> list[Member]:
    sources = expand(source, folder)
    paths = [path.resolve() for path in sources if isinstance(path, Path)]
    if len(set(paths)) < len(paths):
        twice = next(path for path in paths if paths.count(path) > 1)
        raise InputError(f"{twice.name} is given twice. Name each file once.")
    tables = (table for i, one in enumerate(sources, 1) for table in read_tables(one, i, reading))
    files = []
    used: set[str] = set()
    for table in tables:
        own = _for_table(table, reading) if len(sources) > 1 else reading
        used.update(own.options.columns)
        files.append(read_series(table, own))
    for name in set(reading.options.columns) - used:
        raise InputError(
            f"No file has a column {quoted(name)}. Check {reading.option('columns', name)}."
        )
    joined = join(files, reading)
    if len({series.numbered for series in joined}) > 1:
        raise InputError(
            f"{next(s for s in joined if s.numbered).files[0]} has no times, so it cannot be "
            f"joined with files that do. Name them, as in {reading.option('time_column', 'NAME')}."
        )
    empty = [series.name for series in joined if np.isnan(series.values).all()]
    if 0 < len(empty) < len(joined) and not (reading.options.columns or reading.options.series):
        reading.note(f"Left out the series that have no values: {listing(empty, 5)}.")
        joined = [series for series in joined if series.name not in empty]
    return [(cleaned(series, reading), reading) for series in joined]


def _for_table(table: Table, reading: Reading) -> Reading:
    """The reading for one of several files, each of which need have only some of the columns."""
    names = [column.name for column in table.columns]
    wanted = reading.options.columns
    own = tuple(name for name in wanted if name.isdecimal() or matching_names(name, names))
    return replace(reading, options=replace(reading.options, columns=own or wanted))


def _display_zone(members: Sequence[Member]) -> tzinfo:
    given = (parse_zone(r.options.timezone) for _, r in members if r.options.timezone)
    named = (series.zone for series, _ in members if series.zone is not UTC)
    return next(filter(None, given), None) or next(filter(None, named), UTC)


def _check_length(group: Sequence[Member], size: int, wanted: int | None, timed: bool) -> int:
    """Without times, only equal lengths show that rows belong together."""
    series, reading = group[0]
    if wanted not in (None, size):
        raise InputError(
            f"{series.files[0]} has no times, so its rows are matched in order; but it has "
            f"{size:,} slots, and the other trace has {wanted:,}. Cut the longer one, as in "
            f"{reading.option('end', series.extent[0] // SECOND + min(size, wanted or size))}."
        )
    if timed:
        reading.note(f"{series.files[0]}: its rows were matched to the other trace's in order.")
    return size


def _notes(trace: Trace, slot: int, reading: Reading) -> tuple[str, ...]:
    span = counted(len(trace.values), "slot")
    if trace.times is not None:
        start = format_time(int(trace.times[0].astype(np.int64)))
        span += f" of {format_duration(slot)} from {start} UTC"
    scale = reading.options.scale
    summary = (
        f"Read {len(trace.names):,} series ({listing(trace.names, 6)}) in {span}"
        f"{'' if scale is None else f', times {scale:g}'}."
    )
    notes = [summary, *reading.notes[:_MOST_NOTES]]
    if len(reading.notes) > _MOST_NOTES:
        notes.append(f"There are {len(reading.notes) - _MOST_NOTES:,} more notes like these.")
    return tuple(f"{reading.role}: {note}" if reading.role else note for note in notes)
