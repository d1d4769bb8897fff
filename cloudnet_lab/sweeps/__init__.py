"""A grid of runs that can be interrupted, widened and spread over workers."""

from cloudnet_lab.sweeps.driver import sweep
from cloudnet_lab.sweeps.horizons.outcome import Growth
from cloudnet_lab.sweeps.horizons.running import growth
from cloudnet_lab.sweeps.results import SweepResult

__all__ = ["Growth", "SweepResult", "growth", "sweep"]
