"""How large an input may be. A year of minutes for 100 series is 53 million cells and 0.4 GB."""

from cloudnet_env.errors import InputError

MAX_BYTES = 4 * 2**30
MAX_CELLS = 500_000_000
MAX_COLUMNS = 10_000
MAX_LINE_BYTES = 4 * 2**20
# A workbook's texts are held in memory whole, unlike the rows of its sheets.
MAX_WORKBOOK_TEXT_BYTES = 256 * 2**20
# One JSON value is held in memory whole too, at about five times its size, unlike JSON Lines.
MAX_JSON_BYTES = 256 * 2**20
MAX_DEPTH = 32
# The longest Retry-After that is waited for.
MAX_WAIT_SECONDS = 120
# Tables of numbers shrink about fivefold. A file that shrinks this much is refused as soon as
# it passes the threshold, rather than after unpacking MAX_BYTES of it.
MAX_PACKING_RATIO = 200
PACKING_THRESHOLD_BYTES = 64 * 2**20


def check_size(file: str, size: int, packed_size: int) -> None:
    """Refuse a file that holds `size` bytes or more once unpacked."""
    if size > MAX_BYTES:
        raise InputError(
            f"{file} holds more than the limit of {MAX_BYTES // 2**30} GiB. "
            "Export a shorter period or fewer series."
        )
    if size > PACKING_THRESHOLD_BYTES and size > MAX_PACKING_RATIO * packed_size:
        raise InputError(
            f"{file} unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. "
            "If it is a real table, unpack it first."
        )


def check_shape(file: str, rows: int, columns: int) -> None:
    """Refuse a table with too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{file} has {columns:,} columns or series, past the limit of {MAX_COLUMNS:,}. "
            "Export fewer series, with one row for each time."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{file} has {rows:,} rows of {columns:,} cells, past the limit of {MAX_CELLS:,} "
            "cells. Export a shorter period or fewer series."
        )
