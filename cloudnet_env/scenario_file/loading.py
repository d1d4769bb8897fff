"""From a scenario file's content to a `Scenario`."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cloudnet_env.checks import MAX_LINKS, MAX_VALUES, Array, checked_count
from cloudnet_env.errors import InputError
from cloudnet_env.network import Network
from cloudnet_env.scenario import Scenario
from cloudnet_env.scenario_file.carbon import carbon_intensity
from cloudnet_env.scenario_file.derivation import derive, work_scale
from cloudnet_env.scenario_file.document import (
    ROLES,
    Document,
    check_document,
    read_document,
    reading_for,
)
from cloudnet_env.scenario_file.figures import per_center, per_link, varying_link_cost
from cloudnet_env.traces.reading import Reading, Style, quoted
from cloudnet_env.traces.trace import Trace, read_aligned


def load_scenario(path: str | os.PathLike[str]) -> Scenario:
    """The scenario that a TOML file describes. Paths in the file are relative to it.

    Raises:
        InputError: if the file, or a trace that it names, cannot be used as it is.
    """
    path = Path(path)
    document = read_document(path)
    name = path.stem if path.stem != "scenario" else path.resolve().parent.name
    try:
        return build_scenario({"name": name or path.stem} | document, path.parent, "file")[0]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def build_scenario(document: Document, folder: Path, style: Style) -> tuple[Scenario, Document]:
    """A document's scenario, and the document with all that was derived for it written in."""
    check_document(document)
    readings = {role: reading_for(role, document, style) for role in ROLES if role in document}
    requests = [(document[role]["file"], reading) for role, reading in readings.items()]
    traces = dict(zip(readings, read_aligned(requests, folder), strict=True))
    for role in readings:
        if role != "prices":
            _refuse_negative(traces[role], readings[role])
    nodes, centers = traces["arrivals"].names, traces["prices"].names
    checked_count("The number of links", len(nodes) * len(centers), most=MAX_LINKS)
    notes = [note for trace in traces.values() for note in trace.notes]
    prices, arrivals, carbon = traces["prices"].values, traces["arrivals"].values, None
    if "carbon" in traces:
        carbon, price, note = carbon_intensity(
            traces["carbon"], document["carbon"], centers, readings["carbon"]
        )
        prices = prices + price * carbon
        notes.append(note)
    if "network" not in document:
        document, arrivals, note = _with_network(document, prices, arrivals, nodes)
        notes.append(note)

    figures = document["network"]
    network, link_cost = _network(figures, traces.get("link_cost"), nodes, centers)
    congestion = figures.get("congestion")
    scenario = Scenario.from_arrays(
        network,
        prices,
        arrivals,
        None if congestion is None else per_center("congestion", congestion, centers),
        link_cost=link_cost,
        times=traces["prices"].times,
        timezone=traces["prices"].timezone,
        carbon=carbon,
        notes=notes,
        **{
            key: document[key]
            for key in ("name", "holding_cost", "leftover_cost")
            if key in document
        },
    )
    if "horizon" in document:
        cut = scenario.window(0, checked_count("horizon", document["horizon"]))
        scenario = replace(cut, arguments=scenario.arguments)
    return scenario, document


def _refuse_negative(trace: Trace, reading: Reading) -> None:
    for slot, series in np.argwhere(trace.values < 0)[:1]:
        when = f"slot {slot + 1}"
        if trace.times is not None:
            when = f"the slot from {trace.times[slot].astype('M8[s]')}Z"
        raise InputError(
            f"{reading.role} cannot be negative, but {quoted(trace.names[series])} is "
            f"{trace.values[slot, series]:g} in {when}. Correct it, choose other columns with "
            f"{reading.option('columns', 'NAME')}, or turn all signs with "
            f"{reading.option('scale', -1)}."
        )


def _with_network(
    document: Document, prices: Array, arrivals: Array, nodes: Sequence[str]
) -> tuple[Document, Array, str]:
    note = (
        "No network was given, so one was derived from the data. Its capacities and costs are "
        "assumptions, not measurements. One unit of work is taken to draw 1 MWh"
    )
    if "scale" not in document["arrivals"]:
        scale = work_scale(arrivals)
        arrivals = arrivals * scale
        document = document | {"arrivals": document["arrivals"] | {"scale": scale}}
        note += f" and to be {1 / scale:,.10g} of the arrivals"
    note += ", so the savings in percent mean more than the sums of money."
    return derive(prices, arrivals, nodes) | document, arrivals, note


def _network(
    figures: Document, trace: Trace | None, nodes: Sequence[str], centers: Sequence[str]
) -> tuple[Network, Array | None]:
    """The network, and its (T, J, K) link costs if a trace gives them."""
    for key in ("center_capacity", "link_capacity", *["link_cost"] * (trace is None)):
        if key not in figures:
            raise InputError(
                f"[network] lacks {key}. Add it, or leave out the whole table to have a network "
                "derived from the data."
            )
    fixed = varying = None
    if "link_cost" in figures:
        fixed = per_link("link_cost", figures["link_cost"], nodes, centers)
    if trace is not None:
        size = len(trace.values) * len(nodes) * len(centers)
        checked_count("The number of slots times links", size, most=MAX_VALUES)
        varying = varying_link_cost(trace, fixed, nodes, centers)
        # Agents are built from the network, so it must not tell of later slots.
        fixed = varying[0] if fixed is None else fixed
    assert fixed is not None
    links = per_link("link_capacity", figures["link_capacity"], nodes, centers)
    capacity = per_center("center_capacity", figures["center_capacity"], centers)
    return Network(links, fixed, capacity, nodes, centers), varying
