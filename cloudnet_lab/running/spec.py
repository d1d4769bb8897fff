"""An agent as a user names it: `mosp`, `odg:mu=0.5`, `module.Class`, or a class itself."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from agents.base import Agent, Foresight
from agents.registry import AGENTS, agent_class, build_agent
from cloudnet_env.checks import parameters_of
from cloudnet_env.errors import InputError
from cloudnet_env.problem import SOLVERS
from cloudnet_env.scenario import Scenario

AgentLike = str | type | tuple[str | type, Mapping[str, Any]]
WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class AgentSpec:
    """What to build for each run, and what to call it."""

    label: str
    name: str | type
    parameters: dict[str, Any]

    @classmethod
    def of(cls, agent: AgentLike, label: str | None = None) -> "AgentSpec":
        """The spec of a string, a class, or either in a pair with its parameters."""
        if isinstance(agent, str):
            name, _, rest = agent.partition(":")
            return cls(label or agent.strip(), name.strip(), _parsed(rest, agent))
        source, parameters = agent if isinstance(agent, tuple) and len(agent) == 2 else (agent, {})
        if not isinstance(source, str | type) or not isinstance(parameters, Mapping):
            raise InputError(
                "Each run needs a fresh agent, so give a name, a class, or a pair of either with "
                f"its parameters, such as ('mosp', {{'mu': 2}}). Got: {agent!r}"
            )
        shown = ",".join(f"{key}={describe(value)}" for key, value in parameters.items())
        title = source if isinstance(source, str) else source.__name__
        return cls(label or (f"{title}:{shown}" if shown else title), source, dict(parameters))

    @cached_property
    def cls(self) -> type:
        """The agent's class."""
        return agent_class(self.name)

    @property
    def yardstick(self) -> str | None:
        """The optimum that this agent plays, if it plays one."""
        return next((name for name in SOLVERS if issubclass(self.cls, AGENTS[name])), None)

    def build(self, scenario: Scenario, foresight: Foresight) -> Agent:
        """A fresh agent."""
        return build_agent(self.cls, scenario, foresight, self.parameters)

    def used(self, agent: object) -> dict[str, Any]:
        """The parameters as plain data, with the defaults that `agent` settled on."""
        names = parameters_of(self.cls).keys() - {"problem", "foresight"}
        settled = {name: getattr(agent, name) for name in sorted(names) if hasattr(agent, name)}
        return {name: describe(value) for name, value in (self.parameters | settled).items()}


def agent_specs(agents: Iterable[AgentLike] | Mapping[str, AgentLike]) -> list[AgentSpec]:
    """The specs of a list of agents, or of a mapping from labels to agents."""
    if isinstance(agents, Mapping):
        specs = [AgentSpec.of(agent, str(label)) for label, agent in agents.items()]
    else:
        specs = [AgentSpec.of(agent) for agent in _listed(agents)]
    labels = [spec.label for spec in specs]
    if not specs:
        raise InputError("Name at least one agent.")
    for label in labels:
        if labels.count(label) > 1:
            raise InputError(f"Agent {label!r} is named twice. Name each agent once.")
    return specs


def _listed(agents: Any) -> Iterable[Any]:
    return agents if isinstance(agents, Iterable) and not isinstance(agents, str) else [agents]


def describe(value: Any) -> Any:
    """`value` if JSON can hold it as one figure or word, and otherwise what it is."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return str(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return value.__fspath__() if hasattr(value, "__fspath__") else f"<{type(value).__name__}>"


def parse_value(text: str) -> Any:
    """A number, true, false or none where `text` spells one, and otherwise the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return WORDS.get(text.lower(), text)


def _parsed(text: str, whole: str) -> dict[str, Any]:
    parameters: dict[str, Any] = {}
    # A comma splits only before `name=`, so a path may hold one.
    for part in re.split(r",(?=\s*\w+\s*=)", text) if text.strip() else ():
        key, equals, value = (piece.strip() for piece in part.partition("="))
        if not (equals and value and key.isidentifier()) or key in parameters:
            raise InputError(
                f"Cannot read {part!r} in agent {whole!r}. Give each parameter once, as in "
                "mosp:alpha=0.03,mu=2."
            )
        parameters[key] = value if key == "path" else parse_value(value)
    return parameters
