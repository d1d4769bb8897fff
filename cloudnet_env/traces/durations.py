"""Lengths of time. Inside the reader, every time and length is a whole number of microseconds."""

import re

import numpy as np
from numpy.typing import NDArray

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
# Stands where a cell holds no time, offset or length. NumPy reads it as NaT.
ABSENT = int(np.iinfo(np.int64).min)

_UNITS = {
    7 * DAY: ("w", "week", "weeks"),
    DAY: ("d", "day", "days"),
    HOUR: ("h", "hr", "hour", "hours"),
    MINUTE: ("min", "m", "mins", "minute", "minutes"),
    SECOND: ("s", "sec", "second", "seconds"),
    1000: ("ms",),
}


def distinct_times(times: Ints) -> Ints:
    """The times in order, each once. `np.unique` hashes them, which is slow for round times."""
    ordered = np.sort(times)
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) != 0]


def parse_duration(text: str, most: int = 366 * DAY) -> int | None:
    """The length that `15min` or `1 hour` stands for, if it is from 1 ms to `most`."""
    match = re.fullmatch(r"(\d{1,12}(?:\.\d+)?)?\s*([a-zA-Z]+)", text.strip())
    if match and match[2] != "M":  # pandas users write M for a month.
        for unit, names in _UNITS.items():
            if match[2].lower() in names:
                length = round(float(match[1] or 1) * unit)
                return length if 1000 <= length <= most else None
    return None


def parse_shift(text: str) -> int | None:
    """A length with a sign, such as `-52w`."""
    length = parse_duration(text.strip().removeprefix("-").removeprefix("+"), 36_600 * DAY)
    return length and (-length if text.strip().startswith("-") else length)


def format_duration(length: int) -> str:
    """The shortest text that `parse_duration` reads as `length`."""
    for unit, names in _UNITS.items():
        if length % unit == 0:
            return f"{length // unit}{names[0]}"
    return f"{length / 1000}ms"


def format_time(time: int) -> str:
    """A time as messages show it: to the minute, unless it has seconds."""
    moment = np.datetime64(int(time), "us")
    text = str(moment.astype("M8[m]" if time % MINUTE == 0 else "M8[s]"))
    return text.replace("T", " ")
