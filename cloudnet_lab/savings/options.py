"""From flags or keywords to a study."""

import math
import os
from collections.abc import Mapping
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from cloudnet_env.checks import unknown
from cloudnet_env.errors import InputError
from cloudnet_env.scenario_file.dispatch import is_study, read_study
from cloudnet_env.scenario_file.dispatch.document import (
    FORMAT,
    LATENCY_OPTIONS,
    MODEL,
    TOP_KEYS,
    TRACE_KEYS,
    Settings,
)
from cloudnet_env.scenario_file.dispatch.study import Study
from cloudnet_env.scenario_file.document import Document, read_document
from cloudnet_env.traces.files.downloads import shown_source, without_query
from cloudnet_env.traces.options import TraceOptions
from cloudnet_env.traces.reading import SHARED_OPTIONS, Style, quoted
from cloudnet_lab.savings.example import example_options

# The keys of each file's table. As options they stand behind its name: `prices_unit`.
FILE_KEYS = {
    **{r: ("column", *TraceOptions.__dataclass_fields__, *own) for r, own in TRACE_KEYS.items()},
    "latency": ("column", *LATENCY_OPTIONS, "unit"),
}
_OWN_KEYS = (*TOP_KEYS, *SHARED_OPTIONS, "home", "work", "outage", "center")


def study_of(
    path: str | os.PathLike[str] | None, options: Mapping[str, Any], style: Style
) -> Study:
    """The study in a file, or of some options, or else the example.

    Args:
        path: a study file, or None.
        options: the keywords of `estimate_savings`. One of None is left out.
        style: how the user gave them, so that a message shows what to type.

    Returns:
        The study, with its data read.
    """
    given = {key: value for key, value in options.items() if value is not None}
    settings = Settings({}, style)
    if path is None:
        own_data = FILE_KEYS.keys() & given.keys()
        return read_study(
            _document(given if own_data else example_options(given), settings), Path(), style
        )
    for key in given:
        raise InputError(
            f"{settings.name(key)} cannot be combined with the study "
            f"{quoted(shown_source(path))}. Set it in that file, or leave the file out."
        )
    return _from_file(Path(path))


def _from_file(path: Path) -> Study:
    document, shown = read_document(path), shown_source(path)
    if not is_study(document):
        raise InputError(
            f"{shown} is no study file, but a scenario for `cloudnet compare`. To have a study "
            "file written, run: cloudnet savings --prices FILE --arrivals FILE"
        )
    try:
        return read_study({"name": without_query(path).stem} | document, path.parent, "file")
    except InputError as error:
        raise InputError(f"{shown}: {error}") from None


def _document(given: Mapping[str, Any], settings: Settings) -> Document:
    """What a study file would say for these options."""
    name = settings.name
    if "arrivals" not in given or not {"prices", "carbon"} & given.keys():
        raise InputError(
            f"Give the demand with {name('arrivals')}, and {name('prices')} or {name('carbon')}."
        )
    document: Document = {"format": FORMAT, "model": MODEL, "name": _name(given["arrivals"])}
    document |= {role: {"file": given[role]} for role in FILE_KEYS if role in given}
    for key in (key for key in given if key not in FILE_KEYS):
        role, _, option = key.partition("_")
        if key in _OWN_KEYS:
            document[key] = _plain(given[key])
        elif option not in FILE_KEYS.get(role, ()):
            prefixed = (f"{role}_{k}" for role, keys in FILE_KEYS.items() for k in keys)
            near = str(unknown("option", key, [*_OWN_KEYS, *prefixed])).split(" Choose from")[0]
            raise InputError(f"{near} An option of one file goes behind its name: prices_timezone.")
        elif role not in document:
            raise InputError(f"{name(key)} needs {name(role)}.")
        else:
            document[role][option] = _plain(given[key])
    if "home" in document:
        every, named = _by_name(document["home"], name("home"))
        if every is not None and named:
            raise InputError(f"Give {name('home')} one center for all, or DEMAND=CENTER for each.")
        document["home"] = named if every is None else str(every)
    every, named = _by_name(document.pop("capacity", None), name("capacity"))
    for center, size in named.items():
        document.setdefault("center", {}).setdefault(center, {})["capacity"] = size
    return document if every is None else document | {"capacity": every}


def _name(arrivals: Any) -> str:
    first = arrivals[0] if isinstance(arrivals, list | tuple) and arrivals else arrivals
    stem = without_query(first).name.split(".")[0] if isinstance(first, str | os.PathLike) else ""
    return stem.split("?")[0].strip("*-_ ") or "study"


def _plain(value: Any) -> Any:
    """A value in the types that a study file can hold."""
    if isinstance(value, Mapping) or hasattr(value, "iloc"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _by_name(value: Any, option: str) -> tuple[Any, dict[str, Any]]:
    """The value for all and the values by name, from a mapping or from texts such as `NAME=5MW`."""
    if isinstance(value, dict):
        return None, value
    found: dict[str, Any] = {}
    for item in value if isinstance(value, list) else [value]:
        name, _, own = item.rpartition("=") if isinstance(item, str) else ("", "", item)
        if found.setdefault(name.strip(), own) != own:
            raise InputError(f"{option} is given twice{f' for {quoted(name)}' * bool(name)}.")
    return found.pop("", None), found
