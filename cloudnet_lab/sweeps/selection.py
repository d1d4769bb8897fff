"""Each agent's best setting, chosen on one half of the seeds and scored on the other."""

import numpy as np

from agents.registry import is_clairvoyant
from cloudnet_env.checks import Array
from cloudnet_lab.reporting.ranking import CLAIRVOYANT_NOTE, MISSING, cell, on_frontier, unbeaten
from cloudnet_lab.reporting.table import Table
from cloudnet_lab.running.conventions import Column
from cloudnet_lab.running.spec import describe
from cloudnet_lab.sweeps.study import Study

MOST_SETTINGS = 4
OCCASIONAL = (Column("above_limit", "above limit", "change"), Column("emissions", "emissions"))


def best_table(study: Study) -> Table:
    """Choose each agent's setting on the first half of the seeds, and measure it on the rest.

    Args:
        study: one scenario of a sweep.

    Returns:
        A row an agent, best first. Where the model has no one score, an agent has a row for each
        of a few settings on its own frontier.
    """
    usual, seeds = study.convention, study.measures["score"].shape[1]
    half = seeds // 2
    choosing, held_out = (np.s_[:half], np.s_[half:]) if half else (np.s_[:], np.s_[:])
    chosen = {name: _chosen(study, rows, choosing) for name, rows in study.agents().items()}
    names = {row: name for name, rows in chosen.items() for row in rows}
    found = {row: {m: v[row, held_out] for m, v in study.measures.items()} for row in names}
    rows = sorted(names, key=lambda row: (found[row][usual.ranked_by].mean(), names[row]))

    heading = "setting" if usual.marks_frontier else "best setting"
    cells = {"agent": [names[row] for row in rows], heading: [_setting(study, r) for r in rows]}
    known = {name for name, values in study.measures.items() if np.isfinite(values).any()}
    for column in (*usual.columns, *(c for c in OCCASIONAL if c.measure in known)):
        title = column.heading + " ± 95%" * (column.interval and seeds - half > 1)
        cells[title] = [cell(column, found[row], study.horizon, study.work) for row in rows]
    if usual.marks_frontier:
        causal = [row for row in rows if not is_clairvoyant(study.specs[row].cls)]
        x, y = (column.measure for column in usual.frontier)
        marked = on_frontier({row: (found[row][x].mean(), found[row][y].mean()) for row in causal})
        cells["frontier"] = ["yes" * (row in marked) for row in rows]
    lines = [list(line) for line in zip(*cells.values(), strict=True)]
    for name in (name for name, kept in chosen.items() if not kept):
        lines.append([name, "every setting has a failed run", *[MISSING] * (len(cells) - 2)])
    return Table(list(cells), lines, study.title, _notes(study, half) + study.notes(rows), words=2)


def _chosen(study: Study, rows: list[int], seeds: slice) -> list[int]:
    usual = study.convention
    whole = np.array([row for row in rows if np.isfinite(study.measures["score"][row]).all()], int)

    def means(measure: str) -> Array:
        return study.measures[measure][whole, seeds].mean(1)

    if not len(whole):
        return []
    if not usual.marks_frontier:
        return [int(whole[means(usual.ranked_by).argmin()])]
    # The least cost alone would choose the setting that breaks the constraints most.
    edge = whole[unbeaten(*(means(column.measure) for column in usual.frontier))]
    return edge[
        np.unique(np.linspace(0, len(edge) - 1, MOST_SETTINGS).round().astype(int))
    ].tolist()


def _setting(study: Study, row: int) -> str:
    given = study.specs[row].parameters
    return ", ".join(f"{name} = {describe(value)}" for name, value in given.items()) or "defaults"


def _notes(study: Study, half: int) -> list[str]:
    usual, score = study.convention, study.measures["score"]
    notes = [usual.meaning]
    if usual.marks_frontier:
        x, y = (column.heading for column in usual.frontier)
        notes.append(
            f"Each agent shows up to {MOST_SETTINGS} of its best trades between {x} and {y}. A "
            "row is on the frontier if no causal row has less of both."
        )
    notes.append(
        f"Each setting was chosen on the first {half} of {score.shape[1]} seeds. Its figures are "
        "from the others."
        if half
        else "With one seed, each setting was chosen and scored on the same run, which flatters it."
    )
    finished = np.isfinite(score)
    spreads = np.ptp(score[finished.all(1)], axis=1)
    if half and len(spreads) and not spreads.any():
        notes.append("Every seed gave the same run, so the halves are not independent.")
    if usual.captured and usual.baseline:
        name = usual.baseline.agent
        notes.append(f"Captured is the share of the way from {name}'s score down to hindsight's.")
        if np.isnan(study.measures["captured"][finished]).any() and not study.unsolved:
            notes.append(f"Where there is nothing to save against {name}, it is not defined.")
    return notes + [CLAIRVOYANT_NOTE] * any(is_clairvoyant(spec.cls) for spec in study.specs)
