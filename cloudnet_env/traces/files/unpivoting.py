"""Tables with their times along the header, turned into one row for each time."""

import re
from collections.abc import Iterable, Iterator, Sequence

from cloudnet_env.traces.files.cells import TIME_OF_DAY_RANGE, TIMESTAMP, is_blank, kind_of
from cloudnet_env.traces.files.table import Row

_HOUR = re.compile(r"(he|hr|hour|hora|h)?[ _]?(\d\d?)", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(?::\d\d)?(?:\s?[ap]m)?", re.IGNORECASE)


def times_in_header(header: Sequence[str], first_row: Sequence[str]) -> tuple[str, dict[int, str]]:
    """A name for the times that a header holds, if it does, and each by its column's index."""
    cells = dict(enumerate(cell.strip() for cell in header))
    dates = {i: cell for i, cell in cells.items() if kind_of(cell) == "time"}
    if len(dates) > 2:
        return "time", dates
    times_of_day = {
        i: c
        for i, c in cells.items()
        if _TIME_OF_DAY.fullmatch(c) or TIME_OF_DAY_RANGE.fullmatch(c)
    }
    # Beside full times, headers such as 18-24 or h1 are the names of series.
    timestamps = [match for cell in first_row[:10] if (match := TIMESTAMP.fullmatch(cell.strip()))]
    if len(times_of_day) >= 20 and not _has_time_of_day(timestamps):
        return "time of day", times_of_day
    hours = {i: match for i, cell in cells.items() if (match := _HOUR.fullmatch(cell))}
    said = {(match[1] or "").lower() for match in hours.values()}
    whole_day = len(hours) <= 25 and {int(m[2]) for m in hours.values()} >= set(range(4, 24))
    if whole_day and (timestamps or said != {""}) and not _has_time_of_day(timestamps):
        return "hour ending" if said == {"he"} else "hour", {i: m[2] for i, m in hours.items()}
    return "", {}


def _has_time_of_day(timestamps: Sequence[re.Match[str]]) -> bool:
    return any(match[3] or (match[2] or "").strip("0:") for match in timestamps)


def unpivoted(rows: Iterable[Row], times: dict[int, str], width: int) -> Iterator[Row]:
    """A row for each cell under a time: the cells under no time, then the time and the value."""
    for number, cells in rows:
        padded = cells + [""] * (width - len(cells))
        others = [cell for i, cell in enumerate(padded[:width]) if i not in times]
        for i, time in times.items():
            if not is_blank(padded[i]):
                yield number, [*others, time, padded[i], *padded[width:]]
