"""Scenario files: TOML that names the traces and describes the network between them.

docs/scenario-files.md gives the format.
"""

from cloudnet_env.scenario_file.loading import load_scenario

__all__ = ["load_scenario"]
