"""What the lab does by default for each `Problem.model`: whom it plays, and against whom."""

from dataclasses import dataclass

from cloudnet_env.scenario import Scenario
from cloudnet_lab.running.measures import hindsight_is_quick

# Its defaults come from theory, and would only stretch every plot. These suit the paper's scale.
VIRTUAL_QUEUE = "virtual-queue:v=0.3,alpha=12"


@dataclass(frozen=True)
class Convention:
    """One model's defaults.

    Attributes:
        causal, clairvoyant: the agents that `compare` plays when none is named.
        planner_queues: the most queues on which `planner` joins them.
    """

    causal: tuple[str, ...]
    clairvoyant: tuple[str, ...]
    planner_queues: int = 0


CONVENTIONS = {
    "cloud": Convention(
        (
            "mosp-auto",
            "mosp",
            "odg:mu=0.5",
            "odg:mu=1",
            "greedy",
            "learn-and-adapt",
            VIRTUAL_QUEUE,
        ),
        ("sdg:mu=1", "per-slot", "static", "offline"),
        # Its time grows as (J + K)³.
        planner_queues=100,
    ),
    "convex": Convention(("mosp",), ("per-slot",)),
}


def convention(model: str) -> Convention:
    """A model's defaults. One of a user's own is treated as any convex problem."""
    return CONVENTIONS.get(model, CONVENTIONS["convex"])


def default_agents(scenario: Scenario) -> tuple[str, ...]:
    """The built-in agents that suit a scenario and need nothing set."""
    problem, usual = scenario.problem, convention(scenario.problem.model)
    causal = ("planner",) * (problem.constraint_size <= usual.planner_queues) + usual.causal
    if scenario.adaptive:
        return causal
    return causal + usual.clairvoyant + ("hindsight",) * hindsight_is_quick(problem)
