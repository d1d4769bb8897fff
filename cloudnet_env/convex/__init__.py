"""Any convex problem with long-term constraints, as a scenario."""

from cloudnet_env.convex.scenario import convex_scenario
from cloudnet_env.convex.sets import Ball, Box, Projection, Simplex

__all__ = ["Ball", "Box", "Projection", "Simplex", "convex_scenario"]
