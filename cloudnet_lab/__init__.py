"""The experiments: comparisons, sweeps, training, analysis and their reports."""

import pkgutil
from typing import Any

from cloudnet_lab.comparison import compare
from cloudnet_lab.result import Result

# These load Matplotlib or torch, so they are imported on first use.
_LAZY = {
    "analyse": "cloudnet_lab.analysis:analyse",
    "reproduce": "cloudnet_lab.reproduction:reproduce",
    "sweep": "cloudnet_lab.sweeps:sweep",
    "train": "cloudnet_lab.training:train",
}

__all__ = ["Result", "compare"]


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name(_LAZY[name])
