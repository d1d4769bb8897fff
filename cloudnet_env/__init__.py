"""The world of CloudNet. Importing it registers the Gymnasium ids."""

from typing import TYPE_CHECKING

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
from cloudnet_env.lazy import lazy_names
from cloudnet_env.network import Network
from cloudnet_env.scenario import Scenario
from cloudnet_env.version import __version__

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

# These need pandas or an extra, so they are imported on first use. They are not in `__all__`,
# which would make `import *` load them.
if TYPE_CHECKING:
    from cloudnet_env.multiagent import parallel_env as parallel_env
    from cloudnet_env.scenario_file import load_scenario as load_scenario
    from cloudnet_env.traces import read_trace as read_trace
else:
    __getattr__, __dir__ = lazy_names(
        globals(),
        load_scenario="cloudnet_env.scenario_file",
        read_trace="cloudnet_env.traces",
        parallel_env="cloudnet_env.multiagent",
    )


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
