"""The ranking of a comparison, as a table."""

import numpy as np

from cloudnet_lab.reporting.table import Table
from cloudnet_lab.reporting.text import number, percent
from cloudnet_lab.running.measures import MEASURES
from cloudnet_lab.running.record import Record
from cloudnet_lab.running.statistics import Estimate, estimate

BEST_SCORES = {"causal_floor": "causal floor", "hindsight": "hindsight"}
BASELINE = "greedy"
CLAIRVOYANT_NOTE = "* Clairvoyant: it is shown the future, so it could not be run live."


def marked(result: Record, label: str) -> str:
    """An agent's label, with a star if it is clairvoyant."""
    return f"{label} *" if result[label].clairvoyant else label


def with_margin(found: Estimate) -> str:
    """A mean, and its 95% interval where it has one."""
    shown = number(found.mean)
    return shown if found.margin is None else f"{shown} ± {number(found.margin, found.mean)}"


def saving(result: Record, label: str, measure: str = "score") -> float:
    """The share of the baseline's figure that an agent saves."""
    base = result[BASELINE].estimate(measure).mean
    return -result.difference(label, BASELINE, measure).mean / abs(base) if base else np.nan


def ranking_table(result: Record) -> Table:
    """A row an agent, best first, with notes on how to read it."""
    horizon, count = result.setting["horizon"], len(result.seeds)
    rows = []
    for label in result.ranking:
        mean = {name: float(values.mean()) for name, values in result[label].measures.items()}
        work = float(result.yardsticks.get("arrivals", {"mean": np.ones(1)})["mean"].mean())
        row = {"agent": marked(result, label)}
        row["score ± 95%" if count > 1 else "score"] = with_margin(result[label].estimate())
        if result.limit:
            row["vs floor" if result.limit == "causal_floor" else "vs hindsight"] = percent(
                mean["above_limit"]
            )
        row["cost"] = number(mean["mean_cost"])
        row["backlog"] = number(mean["mean_backlog"], work)
        row["regret"] = number(mean["regret"], horizon * mean["mean_cost"])
        row["fit"] = number(mean["fit"], horizon * work)
        if result.times is not None and BASELINE in result.agents:
            row[f"saving vs {BASELINE}"] = percent(saving(result, label))
        if "emissions" in mean:
            row["emissions"] = number(mean["emissions"])
        rows.append(row)
    title = f"{result.scenario}: {horizon:,} slots, {count} {'run' if count == 1 else 'runs'} each"
    return Table(list(rows[0]), [list(row.values()) for row in rows], title, _notes(result))


def _notes(result: Record) -> list[str]:
    notes = ["Score is cost plus the charge for backlog, per slot. Lower is better."]
    if any(agent.clairvoyant for agent in result.agents.values()):
        notes.append(CLAIRVOYANT_NOTE)
    if result.limit:
        best = with_margin(estimate(result.yardsticks[result.limit]["score"]))
        meaning = (
            "no causal agent can expect less"
            if result.limit != "hindsight"
            else "the least possible"
        )
        notes.append(f"The {BEST_SCORES[result.limit]} score is {best}: {meaning}.")
    notes += _shortfall_notes(result)
    for label, agent in result.agents.items():
        own = agent.measures.keys() - {*MEASURES, "above_limit", "emissions"}
        counts = [(n, float(v.mean())) for n, v in agent.measures.items() if n in own and v.any()]
        if counts:
            shown = ", ".join(f"{name.replace('_', ' ')} {number(value)}" for name, value in counts)
            notes.append(f"{label}, per run: {shown}.")
    return notes


def _shortfall_notes(result: Record) -> list[str]:
    def mean(name: str, entry: str) -> float:
        return float(result.yardsticks[name][entry].mean()) if name in result.yardsticks else 0.0

    notes = []
    if slots := mean("per-slot", "short_slots"):
        notes.append(
            f"Shortfall: in {number(slots)} slots a run, not all work can be served at once. "
            f"The per-slot optima behind regret leave {number(mean('per-slot', 'total_shortfall'))}"
            " unserved."
        )
    if unserved := mean("static", "shortfall"):
        notes.append(f"Shortfall: the static optimum is {number(unserved)} short of the peaks.")
    if unserved := mean("offline", "total_shortfall"):
        notes.append(f"Shortfall: even the offline optimum leaves {number(unserved)} unserved.")
    return notes
