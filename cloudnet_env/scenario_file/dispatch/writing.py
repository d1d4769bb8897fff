"""A study as a commented file for the user to edit."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cloudnet_env.scenario_file.dispatch.centers import HEADROOM
from cloudnet_env.scenario_file.dispatch.document import (
    CENTER_KEYS,
    CHARGES,
    FORMAT,
    MODEL,
    TRACE_KEYS,
)
from cloudnet_env.scenario_file.dispatch.quantities import percent_text
from cloudnet_env.scenario_file.dispatch.study import Study
from cloudnet_env.scenario_file.dispatch.units import site_key
from cloudnet_env.scenario_file.dispatch.work import HOME, Reach, WorkClass
from cloudnet_env.scenario_file.document import Document, tables_of
from cloudnet_env.scenario_file.writing import files_from
from cloudnet_env.traces.durations import HOUR, format_duration
from cloudnet_env.traces.reading import SHARED_OPTIONS, toml_value

_PREFACE = """\
# A study of shifting load. Edit it, then run:  cloudnet savings study.toml
# Paths are relative to this file. To use a line such as "# key = value", remove its "# "."""
# By key: its comment, and the example that is shown where it was not given.
_TOP = {
    "power": ("The mean draw of all this work.", "3MW"),
    "price_lead": ("How far ahead prices are known. Without it, only the current slot's.", "12h"),
    "headroom": ("Each center's capacity above its own peak, unless it has its own.", HEADROOM),
}
_TRACES = {
    "prices": ("A series for each market. The unit may be EUR/kWh, cents/kWh and so on.", "MWh"),
    "arrivals": ("A series for each demand. Give a unit if it is in MW, kW, MWh or kWh.", "MW"),
    "carbon": ("A price is money for a tonne. It is on the bill only with billed = true.", "g/kWh"),
    "latency": ("From the row's site to the column's.", "ms"),
}
_CARBON_OFFERS = {"price": 80.0, "billed": True}
_CENTER_OFFERS: dict[str, Any] = {"pue": 1.0, "transfer_price": 0.0}
_WORK = """\
# Classes of work; add as many as you need. The one with no share takes the rest.
#   share     of every demand, or by demand: { "web" = "10%", "batch" = "100%" }
#   deadline  how long it may wait
#   reach     where it may run: "home", "anywhere", within "100ms", or at a list of centers"""
_CENTERS = """\
# The centers. One with no demand of its own takes work only if it has a capacity.
#   capacity        the most that it can draw, or "unlimited"
#   pue             its efficiency: the energy that the same work draws here, such as 1.2
#   transfer_price  money for each MWh of its work that runs elsewhere, or a table by destination
#   prices          the series of prices that it pays, where that has another name"""


def study_text(study: Study, document: Document, folder: Path) -> str:
    """The text of a study file.

    Args:
        study: a study that was made from options.
        document: its content, with a path from the current folder as each trace's `file`.
        folder: where the file will be.

    Returns:
        TOML that gives the same scenario.
    """
    lines = [_PREFACE, f"format = {FORMAT}", _entry("model", MODEL)]
    rest = [key for key in CENTER_KEYS if key != "headroom"]
    keys = ("name", *SHARED_OPTIONS, "row_length", *rest, *CHARGES)
    lines += [_entry(key, document[key]) for key in keys if key in document]
    for key, (comment, example) in _TOP.items():
        lines += [
            f"# {comment}",
            "# " * (key not in document) + _entry(key, document.get(key, example)),
        ]
    for role in (role for role in (*TRACE_KEYS, "latency") if role in document):
        table = document[role] | {"file": files_from(folder, document[role]["file"])}
        lines += ["", f"# {_TRACES[role][0]}", f"[{role}]"]
        offers = {"unit": _TRACES[role][1]} | (_CARBON_OFFERS if role == "carbon" else {})
        offers |= {"unit": str(study.price_unit)} if role == "prices" else {}
        lines += _entries(table, offers)
    lines += ["", _WORK]
    for kind in study.classes:
        lines += [*_work(study, kind), ""]
    lines += ["# Where each demand runs today.", "[home]"]
    for demand, k in zip(study.demands, study.centers.home, strict=True):
        lines.append(_entry(toml_value(demand), study.centers.names[k]))
    return "\n".join([*lines, "", _CENTERS, *_centers(study), *_outage(study)]) + "\n"


def _entry(key: str, value: Any) -> str:
    return f"{key} = {toml_value(value)}"


def _entries(table: Mapping[str, Any], offers: Mapping[str, Any]) -> list[str]:
    """A table's keys, and then in comments those of `offers` that it lacks."""
    offered = [f"# {_entry(key, value)}" for key, value in offers.items() if key not in table]
    return [*(_entry(key, value) for key, value in table.items()), *offered]


def _work(study: Study, kind: WorkClass) -> list[str]:
    lines = ["[[work]]", _entry("name", kind.name)]
    if not kind.is_rest:
        shares = dict(zip(study.demands, map(percent_text, kind.shares), strict=True))
        lines.append(_entry("share", shares if np.ptp(kind.shares) else shares[study.demands[0]]))
    hours, part = divmod(kind.deadline, HOUR)
    deadline = format_duration(kind.deadline) if part else f"{hours}h"
    return [*lines, _entry("deadline", deadline), _entry("reach", _reach(kind.reach))]


def _reach(reach: Reach) -> Any:
    if isinstance(reach, tuple):
        return "home" if reach == HOME else reach
    return "anywhere" if reach == math.inf else f"{reach:.12g}ms"


def _centers(study: Study) -> list[str]:
    tables = {site_key(name): table for name, table in study.document.get("center", {}).items()}
    most = dict(zip(study.centers.names, study.capacity.max(0), strict=True))
    lines = []
    for name in (*most, *study.centers.idle):
        size = most.get(name, math.inf) if study.sized else math.inf
        offers = {"capacity": f"{size:.4g}MW" if size < math.inf else "unlimited"}
        offers |= _CENTER_OFFERS if name in most else {}
        table = tables.get(site_key(name), {})
        lines += [f"[center.{toml_value(name)}]", *_entries(table, offers), ""]
    for table in tables_of("outage", study.document):
        lines += ["[[outage]]", *_entries(table, {}), ""]
    return lines


def _outage(study: Study) -> list[str]:
    times = study.traces["arrivals"].times
    middle = len(study.work) // 2
    start: Any = middle
    end: Any = middle + 4
    if times is not None:
        start, end = (f"{times[middle].astype('M8[h]') + hours}:00Z" for hours in (0, 4))
    entries = {"center": study.centers.names[0], "start": start, "end": end, "capacity": "0%"}
    return [
        "# An outage, with the capacity that is left. Add as many as you need.",
        "# [[outage]]",
        *_entries({}, entries),
    ]
