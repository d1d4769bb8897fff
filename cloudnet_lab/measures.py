"""A run's measures, from its totals and the yardsticks of its episode."""

import numpy as np

from cloudnet_env.cloud import CloudProblem
from cloudnet_env.episode import Episode
from cloudnet_env.problem import Problem
from cloudnet_lab.runner import Run

MEASURES = (
    "score",
    "mean_cost",
    "mean_backlog",
    "final_backlog",
    "regret",
    "static_regret",
    "optimality_gap",
    "fit",
    "violation",
    "delay",
)
# Hindsight takes about 8 µs a variable. Past this it is solved only for the agent of that name.
MAX_UNASKED_HINDSIGHT = 500_000

# Figures by yardstick, such as figures["per-slot"]["mean_cost"].
Yardsticks = dict[str, dict[str, float]]


def hindsight_is_quick(problem: Problem) -> bool:
    """Whether the hindsight optimum is defined, and small enough to solve unasked."""
    size = problem.horizon * problem.action_size
    return isinstance(problem, CloudProblem) and size <= MAX_UNASKED_HINDSIGHT


def yardsticks(episode: Episode, limit: bool) -> Yardsticks:
    """The figures of an episode's optima. `limit` adds the causal floor, or else hindsight."""
    shortfall = episode.per_slot.shortfall
    figures = {
        "per-slot": {
            "mean_cost": float(episode.per_slot.costs.mean()),
            "short_slots": float(np.count_nonzero(shortfall)),
            "total_shortfall": float(shortfall.sum()),
        },
        "static": {
            "mean_cost": float(episode.static.costs.mean()),
            "shortfall": float(episode.static.shortfall.max()),
        },
        "offline": {
            "mean_cost": float(episode.offline.costs.mean()),
            "total_shortfall": float(episode.offline.shortfall.sum()),
        },
    }
    if "arrivals" in episode.series:
        figures["arrivals"] = {"mean": float(episode.series["arrivals"].sum(1).mean())}
    if limit and episode.causal_floor is not None:
        figures["causal_floor"] = {"score": episode.causal_floor}
    elif limit:
        figures["hindsight"] = {"score": episode.hindsight_score}
    return figures


def measures(run: Run, figures: Yardsticks, horizon: int) -> dict[str, float]:
    """`MEASURES`, and then whatever else this run has. One that is not defined is NaN."""
    totals = run.totals
    arrivals = figures.get("arrivals", {}).get("mean")
    found = totals | {
        "static_regret": horizon * (totals["mean_cost"] - figures["static"]["mean_cost"]),
        "optimality_gap": horizon * (totals["mean_cost"] - figures["offline"]["mean_cost"]),
        "delay": totals["mean_backlog"] / arrivals if arrivals else np.nan,
    }
    if limit := figures.get("causal_floor") or figures.get("hindsight"):
        best = limit["score"]
        found["above_limit"] = (totals["score"] - best) / abs(best) if best else np.nan
    own = {name: value for name, value in run.figures.items() if name not in found}
    return {name: found[name] for name in MEASURES} | found | own
