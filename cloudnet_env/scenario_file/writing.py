"""A scenario with a derived network, as a commented file for the user to edit."""

import os
from pathlib import Path
from typing import Any

from cloudnet_env.scenario_file import derivation
from cloudnet_env.scenario_file.document import FORMAT, ROLES, SETTINGS, Document
from cloudnet_env.traces.files.downloads import without_secrets
from cloudnet_env.traces.files.sources import expand
from cloudnet_env.traces.reading import SHARED_OPTIONS, toml_value

_PREFACE = """\
# The prices and arrivals are yours. The network, and the two charges below, are ASSUMPTIONS that
# were derived from the size of that data. Replace them with your own values, then run:
#     cloudnet compare scenario.toml
# Paths are relative to this file."""
_COMMENTS = {
    "holding_cost": "Charge for one unit of work that waits one slot.",
    "leftover_cost": "Charge for one unit of work that still waits at the end.",
    "prices": "One series for each data center: money for one unit of work, taken to be 1 MWh.",
    "arrivals": "One series for each mapping node.",
    "arrivals.scale": "Units of work for each unit in the file. If you change it, change the "
    "network to match.",
    "carbon": "Carbon intensity at each data center.",
    "carbon.price": "Money for a tonne.",
    "network": "A value is one number, a list, a matrix, or a table by name.",
    "network.center_capacity": f"Work a slot. Together, at least {derivation.PEAK_HEADROOM:g} "
    f"times the peak arrivals and {derivation.MEAN_HEADROOM:g} times their mean.",
    "network.congestion": "Serving y costs price * y + congestion * y^2. At capacity, this adds "
    "one typical price.",
    "network.link_capacity": "Work a slot on each link of a mapping node. For single links, write\n"
    '# "node" = { "center" = 5.0, "other center" = 0.0 }. A link of capacity 0 is absent.',
    "network.link_cost": "Sending x over a link costs link_cost * x^2. At capacity, this adds "
    f"{derivation.LINK_COST_SHARE:g} typical prices.",
}


def scenario_text(document: Document, folder: Path) -> str:
    """The text of a file in `folder`, for a document whose paths start at the current folder."""
    lines = [_PREFACE, f"format = {FORMAT}"]
    lines += _entries("", {k: document[k] for k in (*SHARED_OPTIONS, *SETTINGS) if k in document})
    for role in ROLES:
        if role in document:
            files = files_from(folder, document[role]["file"])
            lines += _table(role, document[role] | {"file": files})
    network = document["network"]
    lines += _table("network", {k: v for k, v in network.items() if not isinstance(v, dict)})
    for key, value in network.items():
        if isinstance(value, dict):
            lines += ["", *_comment(f"network.{key}"), f"[network.{key}]"]
            lines += [f"{toml_value(name)} = {toml_value(item)}" for name, item in value.items()]
    return "\n".join(lines) + "\n"


def _comment(key: str) -> list[str]:
    return [f"# {_COMMENTS[key]}"] if key in _COMMENTS else []


def _table(name: str, entries: dict[str, Any]) -> list[str]:
    return ["", *_comment(name), f"[{name}]", *_entries(f"{name}.", entries)]


def _entries(prefix: str, entries: dict[str, Any]) -> list[str]:
    return [
        line
        for key, value in entries.items()
        for line in (*_comment(prefix + key), f"{key} = {toml_value(value)}")
    ]


def files_from(folder: Path, file: Any) -> str | list[str]:
    """A table's `file`, whose paths start at the current folder, for a scenario in `folder`."""
    files = [_path_from(folder, path) for path in expand(file)]
    return files if len(files) > 1 else files[0]


def _path_from(folder: Path, path: Path | str) -> str:
    """Relative where the two share a folder, so that they can be moved together."""
    if isinstance(path, str):
        return without_secrets(path)
    folder, path = folder.resolve(), path.parent.resolve() / path.name
    shared = folder.parts[:2] == path.parts[:2]
    return Path(os.path.relpath(path, folder) if shared else path).as_posix()
