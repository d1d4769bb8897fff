"""What was run, so that a result can be made again."""

import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata
from typing import Any

import numpy as np

from cloudnet_env.scenario import Recording, Scenario
from cloudnet_env.version import __version__
from cloudnet_lab.running.spec import describe


def versions() -> dict[str, str]:
    """The releases that the figures depend on."""
    found = {name: metadata.version(name) for name in ("numpy", "scipy", "gymnasium", "piqp")}
    return {"cloudnet-env": __version__, "python": platform.python_version(), **found}


def digest(parts: Iterable[object]) -> str:
    """A SHA-256 over arrays, by their values, and over anything else, by its `repr`."""
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, np.ndarray):
            total.update(repr(part.shape).encode())
            total.update(np.ascontiguousarray(part).data)
        else:
            total.update(repr(part).encode())
        total.update(b"\0")
    return total.hexdigest()


def setting(scenario: Scenario) -> dict[str, Any]:
    """A scenario's facts as plain data."""
    facts = {name: describe(value) for name, value in scenario.arguments.items()}
    facts |= scenario.problem.facts()
    if isinstance(scenario.process, Recording):
        facts["data_sha256"] = digest(scenario.process.series.values())
    return facts
