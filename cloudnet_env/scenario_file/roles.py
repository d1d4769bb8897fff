"""The traces that a scenario file names, by their role: prices, arrivals, carbon or link costs."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cloudnet_env.errors import InputError
from cloudnet_env.scenario_file.document import ROLES, Document, reading_for, tables_of
from cloudnet_env.traces.files.cells import name_key
from cloudnet_env.traces.reading import Reading, Style, quoted
from cloudnet_env.traces.trace import Trace, read_aligned


def read_traces(
    document: Document, folder: Path, style: Style, stored: bool = False
) -> tuple[dict[str, Trace], dict[str, Reading]]:
    """Read every table of traces in a document, onto one grid of slots.

    Args:
        document: a scenario file's content. Any role may be absent.
        folder: where its relative paths start.
        style: where the user gave it, for messages.
        stored: the document is a file of format 1, so a mere doubt on its series is only a note.

    Returns:
        By role: its trace, with the series of all its tables side by side, and its last reading.
    """
    requests = [
        (table["file"], replace(reading_for(role, table, document, style), stored=stored))
        for role in ROLES
        for table in tables_of(role, document)
    ]
    traces: dict[str, Trace] = {}
    for trace, (_, reading) in zip(read_aligned(requests, folder), requests, strict=True):
        if reading.role != "prices":
            _refuse_negative(trace, reading)
        before = traces.get(reading.role)
        traces[reading.role] = trace if before is None else _beside(before, trace, reading)
    return traces, {reading.role: reading for _, reading in requests}


def _beside(left: Trace, right: Trace, reading: Reading) -> Trace:
    taken = set(map(name_key, left.names))
    for name in right.names:
        if name_key(name) in taken:
            raise InputError(
                f"Two tables [[{reading.role}]] have a series {quoted(name)}. Give one another "
                f"name, as in {reading.option('rename', (name, f'{name} 2'))}."
            )
    values = np.hstack((left.values, right.values))
    return replace(
        left, names=left.names + right.names, values=values, notes=left.notes + right.notes
    )


def _refuse_negative(trace: Trace, reading: Reading) -> None:
    for slot, series in np.argwhere(trace.values < 0)[:1]:
        when = f"slot {slot + 1}"
        if trace.times is not None:
            when = f"the slot from {trace.times[slot].astype('M8[s]')}Z"
        remedy = f"Correct it, or choose other columns with {reading.named('columns')}"
        if trace.values.max() <= 0:
            scale = -(reading.options.scale or 1.0)
            remedy = f"To turn all signs, give {reading.option('scale', scale)}"
        raise InputError(
            f"{reading.role} cannot be negative, but {quoted(trace.names[series])} is "
            f"{trace.values[slot, series]:g} in {when}. {remedy}."
        )
