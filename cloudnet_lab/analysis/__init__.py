"""One run beside the paper's theory: its assumptions, its constants and its bounds."""

from cloudnet_lab.analysis.outcome import Analysis
from cloudnet_lab.analysis.run import analyse

__all__ = ["Analysis", "analyse"]
