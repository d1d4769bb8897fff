"""What was run, so that a result can be made again."""

import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata
from typing import Any

import numpy as np

from cloudnet_env.cloud import CloudProblem
from cloudnet_env.scenario import Recording, Scenario
from cloudnet_env.version import __version__
from cloudnet_lab.spec import describe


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
    problem = scenario.problem
    facts: dict[str, Any] = {name: describe(value) for name, value in scenario.arguments.items()}
    facts |= {
        "horizon": problem.horizon,
        "holding_cost": problem.holding_cost,
        "leftover_cost": problem.leftover_cost,
    }
    if isinstance(problem, CloudProblem):
        facts |= {
            "mapping_nodes": problem.network.mapping_nodes,
            "data_centers": problem.network.data_centers,
            "energy_cost": "quadratic" if problem.congestion is None else "metered",
        }
    if isinstance(scenario.process, Recording):
        facts["data_sha256"] = digest(scenario.process.series.values())
    return facts
