"""The world of CloudNet. Importing it registers the Gymnasium ids."""

import pkgutil
from typing import Any

import gymnasium

from cloudnet_env.catalog import make_scenario
from cloudnet_env.cloud import CloudProblem
from cloudnet_env.env import CloudNetEnv
from cloudnet_env.errors import (
    CloudNetError,
    EpisodeError,
    InputError,
    MissingExtraError,
    SolverError,
)
from cloudnet_env.network import Network
from cloudnet_env.scenario import Scenario
from cloudnet_env.version import __version__

# These need pandas or an extra, so they are imported on first use.
_LAZY = {
    "load_scenario": "cloudnet_env.scenario_file:load_scenario",
    "read_trace": "cloudnet_env.traces:read_trace",
    "parallel_env": "cloudnet_env.multiagent:parallel_env",
}

__all__ = [
    "CloudNetEnv",
    "CloudNetError",
    "CloudProblem",
    "EpisodeError",
    "InputError",
    "MissingExtraError",
    "Network",
    "Scenario",
    "SolverError",
    "__version__",
    "make_scenario",
]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(_LAZY[name])


# Gymnasium's passive checker breaks the next episode if the first reset is refused, so it is off.
# The tests run the full checker.
gymnasium.register(
    "CloudNet-v0",
    entry_point="cloudnet_env.env:CloudNetEnv",
    vector_entry_point="cloudnet_env.vector:CloudNetVectorEnv",
    disable_env_checker=True,
)
gymnasium.register(
    "CloudNetRL-v0",
    entry_point="cloudnet_env.learning:make_learning_env",
    vector_entry_point="cloudnet_env.learning:make_learning_vector_env",
    disable_env_checker=True,
    # With no wrapper at all, the checkers have nothing to warn of. It checks the order itself.
    order_enforce=False,
)
