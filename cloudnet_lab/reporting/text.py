"""Keep a user's text as text, in a terminal, a spreadsheet and a file name; and show numbers."""

import csv
import math
import os
import re
from collections.abc import Iterable, Sequence
from typing import IO

from cloudnet_env.names import plain


def spreadsheet_text(text: str) -> str:
    """Keep text as text in a CSV.

    Args:
        text: a user's.

    Returns:
        It, behind an apostrophe if a spreadsheet would take it for a formula.
    """
    text = plain(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(
    file: str | os.PathLike[str] | IO[str], header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write a table whose strings stay text.

    Args:
        file: a path or an open file.
        header: the names of the columns.
        rows: the cells. None and NaN become empty ones.
    """
    if isinstance(file, str | os.PathLike):
        with open(file, "w", encoding="utf-8", newline="") as opened:
            write_csv(opened, header, rows)
        return
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(spreadsheet_text, header))
    writer.writerows(
        [spreadsheet_text(c) if isinstance(c, str) else c if c == c else None for c in row]
        for row in rows
    )


def slug(text: str) -> str:
    """Name a file.

    Args:
        text: what it is of.

    Returns:
        A short name that is safe in a path on any system.
    """
    return re.sub(r"[^A-Za-z0-9.]+", "-", text).strip("-.")[:60] or "unnamed"


def number(value: float | None, beside: float = 0.0) -> str:
    """Show a number in a table.

    Args:
        value: None and NaN are shown as a dash.
        beside: a larger number. What is rounding error beside it is shown as 0.

    Returns:
        Three digits, or all those before the point.
    """
    if value is None or math.isnan(value):
        return "–"
    size = abs(value)
    if size <= 1e-7 * abs(beside):
        return "0"
    return f"{value:,.0f}" if 100 <= size < 1e12 else f"{value:.3g}"


def points(part: float, sign: str = "") -> str:
    """Show percentage points.

    Args:
        part: 1 for a hundred of them.
        sign: `+` to show a plus.

    Returns:
        The number with one decimal, or with an exponent if it is vast.
    """
    return format(100 * part, f"{sign}z,.1f" if abs(part) < 1e7 else f"{sign}.3g")


def percent(share: float | None) -> str:
    """Show a change.

    Args:
        share: 1 for a doubling.

    Returns:
        A signed percentage.
    """
    return "–" if share is None or math.isnan(share) else f"{points(share, '+')}%"


def share(part: float) -> str:
    """Show a part of a whole.

    Args:
        part: 1 for the whole.

    Returns:
        A percentage, in which a small part does not pass for none.
    """
    if math.isnan(part):
        return "–"
    return "<0.1%" if 1e-9 < part < 0.0005 else f"{points(part)}%"


def zone_name(zone: str) -> str:
    """Show a time zone as people write it.

    Args:
        zone: IANA's name, in which Etc/GMT-10 is ten hours ahead of UTC, not behind.

    Returns:
        The name, or a fixed offset with its usual sign.
    """
    fixed = re.fullmatch(r"Etc/GMT([+-]\d+)", zone)
    return f"UTC{-int(fixed[1]):+d}" if fixed else zone
