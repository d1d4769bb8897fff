"""Tables with their times along the header, turned into one row for each time."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

from cloudnet_env.traces.files.cells import (
    HOUR_WORDS,
    PERIOD_WORDS,
    TIME_OF_DAY_RANGE,
    TIMESTAMP,
    is_blank,
    kind_of,
    names_a_time,
    words_of,
)
from cloudnet_env.traces.files.table import Row

_STEP_WORDS = {"", ":", "h", "m", "min", "minute", "t", "p", "q", "qh", "d", "day", "slot"}
# A word, a number, and the mark of a repeated hour.
_NUMBERED = re.compile(r"([a-z]*|:)[ _]?(?:ending )?(\d{1,5})( ?(?:[*xab]|dst))?", re.IGNORECASE)
_TIME_OF_DAY = re.compile(r"\d\d?[ab]?:\d\d(?::\d\d)?(?:\s?(?:[ap]m|[*xab]|dst))?", re.IGNORECASE)
_PERIODS_A_DAY = (46, 48, 50, 92, 96, 100, 288)
_LEAST_SLOTS = 8


def numbers_its_columns(cells: Sequence[str]) -> bool:
    """Whether a row's numbers are 1, 2, 3 and so on, which makes it a header."""
    numbers = [_plain(cell) for cell in cells if kind_of(cell) == "number"]
    if len(numbers) < _LEAST_SLOTS or not numbers[0].isdecimal():
        return False
    return numbers == [str(int(numbers[0]) + i) for i in range(len(numbers))]


def _plain(cell: str) -> str:
    """A header's cell, with a whole number such as 01 or 1.0 in its shortest form."""
    with suppress(ValueError):
        if float(cell).is_integer():
            return str(int(float(cell)))
    return cell.strip()


def times_in_header(header: Sequence[str], row: Sequence[str]) -> tuple[str, dict[int, str]]:
    """A name for the times that a header holds, if it does, and each by its column's index."""
    cells = dict(enumerate(cell.strip() for cell in header))
    dates = {i: cell for i, cell in cells.items() if kind_of(cell) == "time"}
    if len(dates) > 2:
        return "time", dates
    # Beside full times, headers such as 18-24 or h1 are the names of series.
    dated = [match for cell in row[:10] if (match := TIMESTAMP.fullmatch(cell.strip()))]
    if any(match[3] or (match[2] or "").strip("0:") for match in dated):
        return "", {}
    times = {i: cell for i, cell in cells.items() if _TIME_OF_DAY.fullmatch(cell)}
    ranges = {i: cell for i, cell in cells.items() if TIME_OF_DAY_RANGE.fullmatch(cell)}
    if len(times) > 2 or len(ranges) >= 20 or sum(":" in cell for cell in ranges.values()) > 2:
        return "time of day", times | ranges
    return _numbered_times(cells, row, bool(dated))


def _numbered_times(
    cells: dict[int, str], row: Sequence[str], dated: bool
) -> tuple[str, dict[int, str]]:
    found = {i: match for i, cell in cells.items() if (match := _NUMBERED.fullmatch(_plain(cell)))}
    word = next(iter(Counter(match[1].lower() for match in found.values()).most_common(1)), "?")[0]
    found = {i: match for i, match in found.items() if match[1].lower() == word}
    if len(found) < 3 or word not in _STEP_WORDS | HOUR_WORDS | PERIOD_WORDS:
        return "", {}
    numbers = sorted({int(match[2]) for match in found.values()})
    first, count = numbers[0], len(numbers)
    others = [cell for i, cell in cells.items() if i not in found]
    step = 60 // count
    fill_an_hour = first in (0, step) and numbers == list(range(first, first + 60, step or 60))
    if fill_an_hour and dated and any(HOUR_WORDS & set(words_of(cell)) for cell in others):
        return "minute", {i: str(int(match[2]) - first) for i, match in found.items()}
    if numbers[-1] - first > count:  # Only spring's skipped hour may be left out.
        return "", {}
    times = {i: match[2] + (match[3] or "") for i, match in found.items()}
    # Without a date, only rows that bear names show that time runs along the header.
    labels = [cell for i, cell in enumerate(row) if i not in found and kind_of(cell) == "text"]
    named = bool(labels) and not dated and not any(map(names_a_time, others))
    whole_day = first <= 1 and 23 <= numbers[-1] <= 25
    if word in HOUR_WORDS or (whole_day and (dated or named or word == "h")):
        ending = word == "he" or "ending" in cells[min(found)].lower()
        return "hour ending" if ending else "hour", times
    if first <= 1 and count in _PERIODS_A_DAY and (dated or named):
        return "period", times
    if first <= 1 and count == 1440 and dated:
        minutes = {i: divmod(int(match[2]) - first, 60) for i, match in found.items()}
        return "time of day", {i: f"{hour}:{minute:02}" for i, (hour, minute) in minutes.items()}
    return ("slot", times) if named and count >= _LEAST_SLOTS else ("", {})


def unpivoted(rows: Iterable[Row], times: dict[int, str], width: int) -> Iterator[Row]:
    """A row for each cell under a time: the cells under no time, then the time and the value."""
    for number, cells in rows:
        padded = cells + [""] * (width - len(cells))
        others = [cell for i, cell in enumerate(padded[:width]) if i not in times]
        if len(others) > 1 and "".join(others).strip().lower() in ("total", "sum"):
            continue  # A row of totals has none of the other rows' labels.
        for i, time in times.items():
            if not is_blank(padded[i]):
                yield number, [*others, time, padded[i], *padded[width:]]
