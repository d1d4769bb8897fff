"""Which rows and columns of a table hold the series, and which column names them."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.traces import limits
from cloudnet_env.traces.durations import Ints
from cloudnet_env.traces.files.cells import name_key, words_of
from cloudnet_env.traces.files.table import Column, Table, find_name
from cloudnet_env.traces.reading import Reading, listing, quoted
from cloudnet_env.traces.times.columns import holds_times
from cloudnet_env.traces.times.timeline import Timeline

_CALENDAR_WORDS = {"year", "month", "day", "week", "weekday", "hour", "hr", "he", "minute", "slot"}
_CALENDAR_WORDS |= {"period", "interval", "hourending"}
_CALENDAR_QUALIFIERS = {"number", "ending", "beginning", "settlement", "delivery", "opr", "of"}
_ROW_NUMBER_NAMES = {"column1", "index", "id", "row", "no", "no.", "nr", "#", "n", "unnamed:0"}
_PLACE_WORDS = {"region", "regionid", "area", "zone", "node", "pnode", "hub", "location", "market"}
_PLACE_WORDS |= {"point", "country", "respondent"}
_TOTALS = {"total", "sum", "all", "grand total"}
_QUANTITY = re.compile(r"demand|volume|quantity|\bload\b|forecast|generation|consumption")
_CURRENCIES = {"€": "eur", "$": "usd", "£": "gbp"}
_CURRENCY_CODES = {"eur", "usd", "gbp", "dkk", "sek", "nok", "chf", "pln", "czk", "aud", "cad"}


def filtered(table: Table, reading: Reading) -> Table:
    """The rows that the option `where` keeps. Several values for one column are alternatives."""
    wanted: dict[int, list[str]] = defaultdict(list)
    for name, value in reading.options.where:
        wanted[table.find(name, "where", reading)].append(value)
    for index, values in wanted.items():
        column = table.columns[index]
        codes, labels = column.labelled
        keys = [name_key(label) for label in labels]
        for value in values:
            if name_key(value) not in keys:
                raise InputError(
                    f"{table.name} has no row where {quoted(column.name)} is {quoted(value)}. "
                    f"Choose from {listing(labels)}, as in "
                    f"{reading.option('where', (column.name, labels[0]))}."
                )
        table = table.take(np.isin(codes, [keys.index(name_key(value)) for value in values]))
    return table


def names_a_place(header: str) -> bool:
    """Whether a header is that of a region, a market's node or the like."""
    return bool(_PLACE_WORDS & set(words_of(header)))


def text_columns(timeline: Timeline) -> list[Column]:
    """The columns of words that do not tell the time."""
    columns = enumerate(timeline.table.columns)
    return [column for i, column in columns if i not in timeline.used and column.kind == "text"]


def series_keys(
    timeline: Timeline, times: Ints, log: bool, reading: Reading
) -> tuple[Ints, list[str]]:
    """Each row's series in a long table, and the series' names. A wide table has no names."""
    table, wanted = timeline.table, reading.options.series_column
    if wanted and wanted != ("none",):
        columns = [table.columns[table.find(name, "series_column", reading)] for name in wanted]
    else:
        columns = [] if log or wanted else _find_series_column(timeline, times, reading)
    keys, names = np.zeros(len(times), dtype=np.int64), [""] * bool(columns)
    for column in columns:
        codes, labels = column.labelled
        pairs, keys = np.unique(keys * len(labels) + codes, return_inverse=True)
        limits.check_shape(table.name, 1, len(pairs))
        parts = [(names[pair // len(labels)], labels[pair % len(labels)]) for pair in pairs]
        names = [f"{name} {label or '(blank)'}".strip() for name, label in parts]
    totals = [name for name in names if name.lower() in _TOTALS]
    if totals and len(names) > 1 and reading.role == "arrivals" and not reading.options.series:
        raise InputError(
            f"{table.name} has the series {quoted(totals[0])}, which may count the others' work "
            f"again. Choose from {listing(names)}, as in {reading.option('series', names[0])}."
        )
    return keys, names


def _count_distinct(*codes: Ints) -> int:
    joint = np.zeros(len(codes[0]), dtype=np.int64)
    for part in codes:
        joint = np.unique(joint * (part.max() + 1) + part, return_inverse=True)[1]
    return int(joint.max()) + 1


def _find_series_column(timeline: Timeline, times: Ints, reading: Reading) -> list[Column]:
    table, rows = timeline.table, len(times)
    distinct, moments = np.unique(times, return_inverse=True)
    varying = [c for c in text_columns(timeline) if 1 < len(c.labelled[1]) < max(rows, 3)]
    if 5 * len(distinct) > 4 * rows:
        # Series that follow one another, or hardly overlap, still must not pass for one.
        varying = [column for column in varying if names_a_place(column.name)]
        return varying[:1]
    varying = varying or [c for c in text_columns(timeline) if len(c.labelled[1]) > 1]
    told = {column: _count_distinct(moments, column.labelled[0]) for column in varying}
    rivals: list[Column] = []
    for column in sorted(varying, key=lambda c: (-told[c], len(c.labelled[1]))):
        if told[column] > len(distinct) and not any(_follows(column, rival) for rival in rivals):
            rivals.append(column)
    if not rivals:
        return []
    best = rivals[0]
    together = _count_distinct(moments, *(column.labelled[0] for column in rivals))
    if 20 * told[best] >= 19 * together:
        # A remark that changes from row to row tells rows apart too, but has more values.
        best = min(
            (column for column in rivals if 20 * told[column] >= 19 * together),
            key=lambda column: len(column.labelled[1]),
        )
        reading.note(f"{table.name} is a long table, with its series named in {quoted(best.name)}.")
        return [best]
    told_by = " and ".join(f"{quoted(c.name)} ({listing(c.labelled[1], 5)})" for c in rivals[:3])
    kind = next((c for c in rivals if not names_a_place(c.name)), best)
    raise InputError(
        f"{table.name} has several rows for each time, told apart by {told_by}. Keep one kind of "
        f"row, as in {reading.option('where', (kind.name, kind.labelled[1][0]))}, or name the "
        f"series by all of them: {reading.option('series_column', [c.name for c in rivals[:3]])}. "
        f"If each row is one event, give {reading.option('log')}."
    )


def _follows(column: Column, leader: Column) -> bool:
    """Whether `leader`'s value settles `column`'s, as a node's name settles its code."""
    return _count_distinct(leader.labelled[0], column.labelled[0]) == len(leader.labelled[1])


def value_columns(
    timeline: Timeline, keys: Ints, long: bool, log: bool, reading: Reading
) -> list[Column]:
    """The columns of numbers to read: those that the options name, or all if that is safe."""
    table, options = timeline.table, reading.options
    if options.columns and (options.aggregate or reading.role or not log):
        found = (table.find(name, "columns", reading) for name in options.columns)
        return [table.columns[index] for index in dict.fromkeys(found)]
    keyed = {table.find(name, "series_column", reading) for name in options.series_column if long}
    keyed |= {table.find(name, "where", reading) for name, _ in options.where}
    free = [c for i, c in enumerate(table.columns) if i not in timeline.used | keyed]
    numeric = [column for column in free if column.kind == "number" and not holds_times(column)]
    values = [column for column in numeric if not _is_bookkeeping(column, timeline)] or numeric
    if long:
        values = [column for column in values if not _names_series(column, keys)] or values
    if log and not (options.aggregate or values or options.columns):
        return []
    if not values:
        raise InputError(
            f"{table.name} has no column of numbers; its columns are "
            f"{listing([column.name for column in table.columns])}. If they are parted wrongly, "
            f"give {reading.option('delimiter', 'space')} or the like. To count the rows, give "
            f"{reading.option('aggregate', 'count')}."
        )
    names = [column.name for column in values]
    unnamed = [name for name in names if re.fullmatch(r"column (?!1$)\d+", name)]
    headed = any(not re.fullmatch(r"column \d+", column.name) for column in values)
    if unnamed and headed and not log:
        raise InputError(
            f"{table.name}: {unnamed[0]} has numbers but no header. They may be the decimals of "
            "the column before, cut off at a comma. Name the column in the file, or choose the "
            f"columns to read, as in {reading.option('columns', names[0])}."
        )
    if log and not options.aggregate and reading.role in ("", "arrivals"):
        raise InputError(
            f"{table.name} has a row for each event, at uneven times. To count the rows in each "
            f"slot, give {reading.option('aggregate', 'count')}. To add up a column, give "
            f"{reading.option('aggregate', 'sum')} and choose from {listing(names)}, as in "
            f"{reading.option('columns', names[0])}; for samples of a rate, "
            f"{reading.option('aggregate', 'mean')}."
        )
    if len(values) > 1 and not options.series:
        unlike = reading.role and (log or _are_unlike(timeline, values, reading.role))
        if long or unlike:
            likely = [name for name in names if re.search(r"(?i)price|value|/MWh", name)]
            raise InputError(
                f"{table.name} has several columns of numbers, which may measure different "
                f"things: {listing(names)}. Choose the right one, or repeat the option for more, "
                f"as in {reading.option('columns', (likely or ['NAME'])[0])}."
            )
    ignored = [c.name for c in free if c not in values and c.kind != "time"]
    if ignored and not long:
        reading.note(f"{table.name}: left out the columns {listing(ignored, 5)}.")
    return values


def _is_bookkeeping(column: Column, timeline: Timeline) -> bool:
    """Whether a column restates the time or numbers the rows."""
    key = name_key(column.name).replace("_", "")
    if not all(cell.isdecimal() for cell in column.sample):
        return False
    words = set(words_of(column.name))
    if words & _CALENDAR_WORDS and words <= _CALENDAR_WORDS | _CALENDAR_QUALIFIERS:
        # Two letters may as well be the code of a country or a language.
        most = 2200 if "year" in words else 25 if len(key) == 2 else 366
        small = all(len(cell) <= 4 and int(cell) <= most for cell in column.sample)
        return not timeline.numbered and (small or key == "slot")
    if key not in _ROW_NUMBER_NAMES:
        return False
    cells = column.coded[1]
    numbers = sorted(int(cell) for cell in cells if cell.isdecimal() and len(cell) < 19)
    rows = len(timeline.table.rows)
    return (
        len(numbers) == rows
        and (numbers[0] <= 1 or rows > 2)
        and numbers[-1] - numbers[0] == rows - 1
    )


def _names_series(column: Column, keys: Ints) -> bool:
    """Whether a column is an identifier: a whole number that never changes within a series."""
    if not all(cell.isdecimal() for cell in column.sample) or len(keys) < 2 * (keys.max() + 1):
        return False
    identifier = name_key(column.name).endswith(("id", "code", "number", "no"))
    return identifier and _count_distinct(keys, column.coded[0]) == keys.max() + 1


def _are_unlike(timeline: Timeline, values: Sequence[Column], role: str) -> bool:
    """Whether columns are several measures of one place, rather than one measure of several."""
    if any(names_a_place(column.name) for column in text_columns(timeline)):
        return True
    units = set()
    for column in values:
        found = _CURRENCY_CODES & set(words_of(column.name))
        found |= {code for sign, code in _CURRENCIES.items() if sign in column.name}
        bracketed = re.findall(r"[(\[]([^)\]]*(?:Wh?|%|/)[^)\]]*)[)\]]", column.name)
        units.add(frozenset(found or map(name_key, bracketed)))
    names = [" ".join(words_of(column.name)) for column in values]
    quantities = role != "arrivals" and any(_QUANTITY.search(name) for name in names)
    prices = role == "arrivals" and any("price" in name for name in names)
    totals = any(name in _TOTALS for name in names)
    return len(units) > 1 or quantities or prices or totals


def chosen_series(names: Sequence[str], owner: str, reading: Reading) -> list[int]:
    """The indices of the series that the option `series` keeps, in its order."""
    wanted = reading.options.series
    found = [find_name(name, names, owner, "series", "series", reading) for name in wanted]
    return list(dict.fromkeys(found)) or list(range(len(names)))
