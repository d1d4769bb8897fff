"""Any convex problem with long-term constraints, as a scenario."""

from typing import TYPE_CHECKING

from cloudnet_env.convex.scenario import convex_scenario
from cloudnet_env.convex.sets import Ball, Box, Projection, Simplex
from cloudnet_env.lazy import lazy_names

__all__ = ["Ball", "Box", "Projection", "Simplex", "convex_scenario"]

# It needs the `cvxpy` extra, so it is imported on first use.
if TYPE_CHECKING:
    from cloudnet_env.convex.dcp.scenario import cvxpy_scenario as cvxpy_scenario
else:
    __getattr__, __dir__ = lazy_names(globals(), cvxpy_scenario="cloudnet_env.convex.dcp.scenario")
