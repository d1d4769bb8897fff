"""What the lines above a table's header say of its times."""

import re
from dataclasses import replace
from datetime import date

from cloudnet_env.errors import InputError
from cloudnet_env.traces.files.cells import TIMESTAMP, words_of
from cloudnet_env.traces.files.table import JOINT, Column, Table
from cloudnet_env.traces.reading import Reading, listing, quoted
from cloudnet_env.traces.times.columns import RECORD_WORDS, undated_times

_TITLE_DATE = re.compile(rf"(?<![\w.]){TIMESTAMP.pattern}", re.IGNORECASE)


def data_titles(table: Table) -> list[str]:
    """The titles that speak of the data, rather than of the making of the file."""
    return [t for t in table.titles if not (RECORD_WORDS | {"version"}) & set(words_of(t))]


def with_date(table: Table, reading: Reading) -> Table:
    """A table whose rows have only hours, with a last column for the date in its title."""
    given = reading.options.date
    dates = [match[1] for title in data_titles(table) for match in _TITLE_DATE.finditer(title)]
    dates = [date.fromisoformat(given).isoformat()] if given else list(dict.fromkeys(dates))
    if not dates or reading.options.time_format or reading.options.time_column == ("none",):
        return table
    day = Column("date", [JOINT.join(dates[:1] * len(table.rows))])
    if not undated_times(table, day, reading):
        if given:
            reading.note(f"{table.name}: its rows are not the hours of one day, so take no date.")
        return table
    if len(dates) > 1:
        raise InputError(
            f"{table.name}: the rows have only hours, and the title has several dates: "
            f"{listing(dates)}. Give the rows' date with {reading.named('date')}."
        )
    if not given:
        reading.note(f"{table.name}: took the date {quoted(dates[0])} from the title.")
    return replace(table, columns=[*table.columns, day])
