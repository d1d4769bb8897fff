"""What a reader must know to trust a table: caveats, and yardsticks that are missing."""

from collections.abc import Iterable, Mapping

from agents.base import Agent
from cloudnet_env.problem import SOLVERS, Problem
from cloudnet_env.scenario import Scenario
from cloudnet_lab.running.measures import UNSOLVED, Yardsticks

ADAPTIVE_NOTE = (
    "The slots depend on the actions, so each agent met different slots. Each is measured against "
    "the optima of its own slots."
)
# Mean values by name, for each agent or each yardstick.
Means = Mapping[str, Mapping[str, float]]


def scenario_notes(scenario: Scenario) -> tuple[str, ...]:
    """What holds for every result on a scenario.

    Args:
        scenario: what was played.

    Returns:
        Its own notes, and a warning if its slots depend on the actions.
    """
    return scenario.notes + (ADAPTIVE_NOTE,) * scenario.adaptive


def agent_notes(label: str, agent: object) -> list[str]:
    """What an agent says of its own method.

    Args:
        label: its name in results.
        agent: one that was built for the scenario.

    Returns:
        Its `caveats()`, if it has any, each behind the label.
    """
    caveats = agent.caveats() if isinstance(agent, Agent) else ()
    return [f"{label}: {text}" for text in caveats]


def caveat_notes(problem: Problem, agents: Means, optima: Means) -> list[str]:
    """The problem's caveats, each under the names of those that earned it.

    Args:
        problem: what was played.
        agents: the mean measures of each agent, by its label.
        optima: the mean values of each yardstick.

    Returns:
        Whole sentences. A caveat that starts with "It" is about one agent. Any other is general,
        and comes once, after those.
    """
    subjects = dict(agents)
    for name in (*SOLVERS, "causal_floor"):
        if "score" in optima.get(name, {}) and name not in agents:
            subjects[f"The {name.replace('_', ' ')} yardstick"] = optima[name]
    earned: dict[str, list[str]] = {}
    for subject, means in subjects.items():
        for text in problem.caveats(means):
            earned.setdefault(text, []).append(subject)
    own = {text: names for text, names in earned.items() if text.startswith(("It ", "Its "))}
    notes = [f"{', '.join(names)}: {text}" for text, names in own.items()]
    for text, names in earned.items():
        if text not in own:
            explains = all(any(name in named for named in own.values()) for name in names)
            notes.append(text if explains else f"{', '.join(names)}: {text}")
    return notes


def shared_note(label: str, names: Iterable[str]) -> str:
    """Say that an agent's runs may not be independent.

    Args:
        label: its name in results.
        names: of what they share and may change.

    Returns:
        The note.
    """
    return (
        f"{label}: its runs share {', '.join(sorted(names))}, which cannot be copied for each. If "
        "it acts on what an earlier run changed there, its results depend on the order of the "
        "seeds and on the number of workers."
    )


def outbox_note(label: str, name: str) -> str:
    """Say that an empty container will stay empty.

    Args:
        label: the agent's name in results.
        name: the parameter's.

    Returns:
        The note.
    """
    return (
        f"{label}: each run gets its own copy of {name}, so what it adds there does not reach "
        f"yours. To collect values, use one worker and give the class read_only = ({name!r},)."
    )


def unsolved_notes(by_seed: Iterable[tuple[int, Yardsticks]]) -> list[str]:
    """Say which yardsticks are missing, and why.

    Args:
        by_seed: pairs of a seed and what `yardsticks` gave for it.

    Returns:
        A note for each yardstick that failed on any seed, with the first reason.
    """
    failures: dict[str, dict[int, str]] = {}
    seeds = set()
    for seed, optima in by_seed:
        seeds.add(seed)
        for name, why in optima.get(UNSOLVED, {}).items():
            failures.setdefault(name, {})[seed] = why
    notes = []
    for name, reasons in failures.items():
        seed, why = next(iter(reasons.items()))
        some = f" on {len(reasons)} of {len(seeds)} seeds, first on seed {seed}"
        where = some if len(reasons) < len(seeds) else ""
        notes.append(
            f"The {name.replace('_', ' ')} yardstick was not solved{where}, so what is measured "
            f"against it is missing: {why}"
        )
    return notes
