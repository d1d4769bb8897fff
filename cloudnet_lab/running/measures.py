"""A run's measures, from its totals and the yardsticks of its episode."""

import numpy as np

from cloudnet_env.episode import Episode
from cloudnet_env.problem import Problem
from cloudnet_lab.running.recorder import Run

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

# Values by yardstick, such as optima["per-slot"]["mean_cost"].
Yardsticks = dict[str, dict[str, float]]


def hindsight_is_quick(problem: Problem) -> bool:
    """Whether the hindsight optimum is defined, and small enough to solve unasked."""
    return "hindsight" in problem.yardsticks and problem.hindsight_size <= MAX_UNASKED_HINDSIGHT


def yardsticks(episode: Episode, with_best: bool) -> Yardsticks:
    """The values of an episode's optima. `with_best` adds the causal floor, or else hindsight."""
    shortfall, defined = episode.per_slot.shortfall, episode.problem.yardsticks
    optima = {
        "per-slot": {
            "mean_cost": float(episode.per_slot.costs.mean()),
            "short_slots": float(np.count_nonzero(shortfall)),
            "total_shortfall": float(shortfall.sum()),
        }
    }
    if "static" in defined:
        optima["static"] = {
            "mean_cost": float(episode.static.costs.mean()),
            "shortfall": float(episode.static.shortfall.max()),
        }
    if "offline" in defined:
        optima["offline"] = {
            "mean_cost": float(episode.offline.costs.mean()),
            "total_shortfall": float(episode.offline.shortfall.sum()),
        }
    if "arrivals" in episode.series:
        optima["arrivals"] = {"mean": float(episode.series["arrivals"].sum(1).mean())}
    if with_best and episode.causal_floor is not None:
        optima["causal_floor"] = {"score": episode.causal_floor}
    elif with_best:
        optima["hindsight"] = {"score": episode.hindsight_score}
    return optima


def measures(run: Run, optima: Yardsticks, horizon: int) -> dict[str, float]:
    """`MEASURES`, and then whatever else this run has. One that is not defined is NaN."""
    totals = run.totals

    def excess(yardstick: str) -> float:
        return horizon * (totals["mean_cost"] - optima.get(yardstick, {}).get("mean_cost", np.nan))

    arrivals = optima.get("arrivals", {}).get("mean")
    found = totals | {
        "static_regret": excess("static"),
        "optimality_gap": excess("offline"),
        "delay": totals["mean_backlog"] / arrivals if arrivals else np.nan,
    }
    if least := optima.get("causal_floor") or optima.get("hindsight"):
        best = least["score"]
        found["above_limit"] = (totals["score"] - best) / abs(best) if best else np.nan
    own = {name: value for name, value in run.counts.items() if name not in found}
    return {name: found[name] for name in MEASURES} | found | own
