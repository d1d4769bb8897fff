"""How MOSP's regret and fit grow with the horizon where the paper's assumptions hold.

Usage: python examples/drift_study.py [FIGURE.png]
"""

import sys

import numpy as np
from matplotlib.figure import Figure

from cloudnet_lab import analyse

HORIZONS = [250, 1000, 4000, 16000]
SEEDS = 3
AGENTS = ["mosp:steps=corollary-1", "mosp:steps=corollary-2,beta=0.5"]
# The final fit swings with the phase at which a run ends, so its peak shows the growth better.
COLUMNS = ["regret", "regret bound", "largest fit", "fit bound", "V(x*)", "V(g)"]
COLUMNS += ["idle fit", "final fit"]


def study(agent):
    """Means over networks and seeds, with a row a horizon and a column for each of COLUMNS."""
    rows = []
    for horizon in HORIZONS:
        runs = [analyse("drift", agent, s, horizon=horizon, network_seed=s) for s in range(SEEDS)]
        held = sum(bound.holds is True for run in runs for bound in run.bounds.values())
        rows.append(np.mean([values(run) for run in runs], axis=0))
        show(horizon, rows[-1], ",.3g", f"{held} of {sum(len(run.bounds) for run in runs)} hold")
    table = np.array(rows)
    show("power", np.polyfit(np.log(HORIZONS), np.log(np.abs(table[:, :-1])), 1)[0], ".2f")
    return table


def values(run):
    bounds, constants = run.bounds, run.constants
    fit = run.largest_fit, bounds["fit"].limit
    variations = constants.minimiser_variation, constants.constraint_variation
    return run.regret, bounds["regret"].limit, *fit, *variations, run.idle["fit"], run.fit


def show(first, cells, style, last=""):
    print(f"{first:>6}", *(f"{cell:>12{style}}" for cell in cells), "", last, flush=True)


def draw(tables, path):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    panels = zip(figure.subplots(1, 2), (0, 2), ("|regret| / T", "largest fit / T"), strict=True)
    for axes, column, title in panels:
        for (agent, table), colour in zip(tables.items(), ("#0072B2", "#D55E00"), strict=True):
            measured, bound = np.abs(table[:, column : column + 2]).T / HORIZONS
            axes.loglog(HORIZONS, measured, "o-", color=colour, label=agent)
            axes.loglog(HORIZONS, bound, "--", color=colour, label="its bound")
        axes.set(xlabel="horizon T", title=title)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(path, dpi=150)


if __name__ == "__main__":
    tables = {}
    for agent in AGENTS:
        print(f"\n{agent}")
        show("T", COLUMNS, "", "bounds")
        tables[agent] = study(agent)
    if len(sys.argv) > 1:
        draw(tables, sys.argv[1])
