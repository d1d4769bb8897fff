"""The deciders. Each has `reset()`, `act(obs)` and `observe(obs, info)`."""

import pkgutil
from typing import Any

from agents.base import Agent
from agents.registry import AGENTS, make_agent

__all__ = ["AGENTS", "Agent", "make_agent"]


def __getattr__(name: str) -> Any:
    for path in AGENTS.values():
        if path.endswith(f":{name}"):
            return pkgutil.resolve_name(path)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
