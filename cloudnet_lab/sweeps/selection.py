"""Each agent's best setting, chosen on one half of the seeds and scored on the other."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from agents.registry import is_clairvoyant
from cloudnet_env.checks import Array
from cloudnet_env.scenario import Scenario
from cloudnet_lab.reporting.ranking import CLAIRVOYANT_NOTE, with_margin
from cloudnet_lab.reporting.table import Table
from cloudnet_lab.reporting.text import number
from cloudnet_lab.running.spec import AgentSpec, describe
from cloudnet_lab.running.statistics import estimate
from cloudnet_lab.sweeps.runs import Runs, agent_name


@dataclass(frozen=True)
class Study:
    """The scenarios of a sweep that differ only in `network_seed`, with their figures averaged."""

    title: str
    specs: tuple[AgentSpec, ...]
    measures: dict[str, Array]  # (agent, seed)

    def agents(self) -> dict[str, list[int]]:
        """The rows of each agent's settings. A clairvoyant agent's name has a star."""
        rows = defaultdict(list)
        for row, spec in enumerate(self.specs):
            rows[agent_name(spec) + " *" * is_clairvoyant(spec.cls)].append(row)
        return dict(rows)

    def mean(self, measure: str) -> Array:
        """A measure of each setting, over all seeds. It is NaN where any run failed."""
        return self.measures[measure].mean(1)


def studies(result: Runs) -> list[Study]:
    """The sweep, split by scenario."""
    places = defaultdict(list)
    for place, point in enumerate(result.grid.scenarios):
        shown = [f"{k} = {v}" for k, v in sorted(point.arguments.items()) if k != "network_seed"]
        source = id(point.source) if isinstance(point.source, Scenario) else point.name
        places[source, ", ".join([point.name, *shown])].append(place)
    return [
        Study(
            title + f", mean of {len(rows)} networks" * (len(rows) > 1),
            result.grid.specs,
            {name: values[rows].mean(0) for name, values in result.measures.items()},
        )
        for (_, title), rows in places.items()
    ]


def best_table(study: Study) -> Table:
    """A row an agent, ranked by the score of its chosen setting on the held-out seeds."""
    score = study.measures["score"]
    half = score.shape[1] // 2
    choosing, held_out = (np.s_[:half], np.s_[half:]) if half else (np.s_[:], np.s_[:])
    ranked = []
    for name, rows in study.agents().items():
        whole = [row for row in rows if np.isfinite(score[row]).all()]
        if not whole:
            ranked.append((np.inf, [name, "every setting has a failed run", *"––––"]))
            continue
        best = min(whole, key=lambda row: score[row, choosing].mean())
        setting = ", ".join(f"{k} = {describe(v)}" for k, v in study.specs[best].parameters.items())
        found = estimate(score[best, held_out])
        cost, backlog, fit, violation = (
            study.measures[measure][best, held_out].mean()
            for measure in ("mean_cost", "mean_backlog", "fit", "violation")
        )
        rest = number(cost), number(backlog), number(fit, violation)
        cells = [name, setting or "defaults", with_margin(found), *rest]
        ranked.append((found.mean, cells))
    notes = [
        f"Each setting was chosen on the first {half} of {score.shape[1]} seeds. Its figures are "
        "from the others."
        if half
        else "With one seed, each setting was chosen and scored on the same run, which flatters it."
    ]
    spreads = np.ptp(score[np.isfinite(score).all(1)], axis=1)
    if half and len(spreads) and not spreads.any():
        notes.append("Every seed gave the same run, so the halves are not independent.")
    notes += [CLAIRVOYANT_NOTE] * any(is_clairvoyant(spec.cls) for spec in study.specs)
    header = ["agent", "best setting", "score ± 95%", "cost", "backlog", "fit"]
    return Table(header, [cells for _, cells in sorted(ranked)], study.title, notes, words=2)
