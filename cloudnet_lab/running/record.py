"""The data of a comparison. It derives its statistics on access."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cloudnet_env.checks import Array, unknown
from cloudnet_lab.running.statistics import Estimate, estimate

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class AgentResult:
    """One agent's runs over S seeds.

    Attributes:
        measures: (S,) by name, such as `score`. NaN means that it is not defined.
        curves: (S, T) by name: the scalars of `info` in each slot.
        served: (T, K) the work served at each center, as a mean over seeds.
    """

    clairvoyant: bool
    parameters: dict[str, Any]
    measures: dict[str, Array]
    curves: dict[str, Array]
    served: Array | None

    def __repr__(self) -> str:
        return f"<AgentResult with measures {list(self.measures)} and curves {list(self.curves)}>"

    def estimate(self, measure: str = "score") -> Estimate:
        """A measure's mean over seeds, with its 95% interval."""
        if measure not in self.measures:
            raise unknown("measure", measure, self.measures)
        return estimate(self.measures[measure])


@dataclass(frozen=True, eq=False, repr=False)
class Record:
    """Several agents on the same seeds. `result["mosp"]` is one agent's part.

    Attributes:
        yardsticks: (S,) values of the optima, as `yardsticks["per-slot"]["short_slots"]`.
        setting: the scenario's arguments and sizes.
        prices: (T, K), as a mean over seeds.
    """

    scenario: str
    seeds: tuple[int, ...]
    agents: dict[str, AgentResult]
    yardsticks: dict[str, dict[str, Array]]
    setting: dict[str, Any]
    versions: dict[str, str]
    notes: tuple[str, ...] = ()
    centers: tuple[str, ...] = ()
    times: NDArray[np.datetime64] | None = None
    timezone: str = "UTC"
    prices: Array | None = None

    def __getitem__(self, label: str) -> AgentResult:
        if label not in self.agents:
            raise unknown("agent", label, self.agents)
        return self.agents[label]

    @property
    def ranking(self) -> list[str]:
        """The labels, from the lowest mean score, which is the best."""
        return sorted(self.agents, key=lambda label: self[label].measures["score"].mean())

    @property
    def limit(self) -> str | None:
        """The yardstick that `above_limit` is measured from: `causal_floor` or `hindsight`."""
        return next(
            (name for name in ("causal_floor", "hindsight") if name in self.yardsticks), None
        )

    def difference(self, agent: str, other: str, measure: str = "score") -> Estimate:
        """`agent` minus `other`, paired by seed, which takes out the noise that they share."""
        self[agent].estimate(measure)
        return estimate(self[agent].measures[measure] - self[other].measures[measure])

    def table(self) -> "pd.DataFrame":
        """The mean of every measure, with a row an agent, ranked by score."""
        import pandas as pd

        def row(agent: AgentResult) -> dict[str, Any]:
            score = agent.estimate()
            means = {name: values.mean() for name, values in agent.measures.items()}
            margin = np.nan if score.margin is None else score.margin
            return {"score": score.mean, "score_margin": margin, **means}

        rows = [row(self[a]) | {"clairvoyant": self[a].clairvoyant} for a in self.ranking]
        return pd.DataFrame(rows, index=pd.Index(self.ranking, name="agent"))

    def summary(self) -> dict[str, Any]:
        """What `summary.json` holds."""
        return {
            "format": FORMAT,
            "scenario": self.scenario,
            "seeds": list(self.seeds),
            "setting": self.setting,
            "versions": self.versions,
            "notes": list(self.notes),
            "centers": list(self.centers),
            "timezone": self.timezone,
            "limit": self.limit,
            "yardsticks": {name: _entries(by_name) for name, by_name in self.yardsticks.items()},
            "agents": {
                label: {
                    **_entries(agent.measures),
                    "clairvoyant": agent.clairvoyant,
                    "parameters": agent.parameters,
                }
                for label, agent in self.agents.items()
            },
        }


def _entries(by_name: dict[str, Array]) -> dict[str, Any]:
    """Values by seed as JSON, which has no NaN."""
    entries = {}
    for name, values in by_name.items():
        found, defined = estimate(values), np.isfinite(values)
        entries[name] = {
            "mean": found.mean if defined.all() else None,
            "ci95": found.ci95 if defined.all() else None,
            "runs": [v if ok else None for v, ok in zip(values.tolist(), defined, strict=True)],
        }
    return entries
