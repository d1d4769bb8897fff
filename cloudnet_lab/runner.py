"""The one loop that plays any agent, alone or as a batch."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.base import Agent
from cloudnet_env.checks import Array
from cloudnet_env.cloud import CloudProblem
from cloudnet_env.episode import Episode, EpisodeBatch
from cloudnet_env.errors import InputError
from cloudnet_env.scenario import Scenario
from cloudnet_env.simulation import Simulation
from cloudnet_lab.spec import AgentSpec

# The entries of `info` that are kept for every slot.
CURVES = ("cost", "backlog", "regret", "fit", "violation", "optimal_cost", "shortfall")
# Action values in one batch. Larger batches fall out of the processor's cache.
BATCH_VALUES = 2**15
# A larger action gains nothing from a batch, and NumPy would sum it in another order there.
LARGEST_BATCHED = 2**13
# Values of the episodes that are held at once.
EPISODE_VALUES = 2**20
SLOTS_PER_TICK = 50

# Told how many more slots have been played, over all runs.
Tick = Callable[[int], None]


@dataclass(frozen=True)
class Job:
    """One agent to play on one episode."""

    spec: AgentSpec
    episode: Episode


@dataclass(frozen=True)
class Run:
    """What one job came to. `curves` are (T,), and `served` is (T, K)."""

    totals: dict[str, float]
    figures: dict[str, float]
    curves: dict[str, Array] = field(default_factory=dict)
    served: Array | None = None


def play(
    scenario: Scenario, jobs: Sequence[Job], keep_curves: bool = True, tick: Tick | None = None
) -> list[Run]:
    """Play every job. A run's figures are the same to the last bit in any batch, or alone."""
    # Freeing one large block teaches glibc to keep memory. Otherwise it hands a batch's temporary
    # arrays back to the system in every slot, and the page faults take a fifth of the time.
    np.empty(2**21)
    runs: dict[int, Run] = {}
    for rows in _batches(scenario, jobs):
        chosen = [jobs[row] for row in rows]
        episode = chosen[0].episode if len(rows) == 1 else EpisodeBatch([j.episode for j in chosen])
        agent = _agent(scenario, chosen, episode)
        played = _play(scenario, agent, episode, keep_curves, tick, chosen[0].spec.label)
        runs.update(zip(rows, played, strict=True))
    return [runs[row] for row in range(len(jobs))]


def episodes_at_once(scenario: Scenario) -> int:
    """How many different episodes one call of `play` should be given, to bound its memory."""
    return max(1, EPISODE_VALUES // (scenario.horizon * scenario.problem.slot_size))


def batch_size(scenario: Scenario) -> int:
    """The most runs that share one agent object."""
    size = scenario.problem.action_size
    return BATCH_VALUES // size if size <= LARGEST_BATCHED else 1


def batch_key(scenario: Scenario, spec: AgentSpec) -> Hashable | None:
    """What the runs of one batch have in common, or None for an agent that plays alone."""
    varied = vars(spec.cls).get("batch_over")
    if varied is None or not scenario.problem.batched:
        return None
    fixed = ((k, _identity(v)) for k, v in spec.parameters.items() if k not in varied)
    return spec.cls, frozenset(fixed)


def _batches(scenario: Scenario, jobs: Sequence[Job]) -> Iterator[list[int]]:
    """The places of the jobs that can share one agent object."""
    groups: defaultdict[Hashable, list[int]] = defaultdict(list)
    for row, job in enumerate(jobs):
        groups[batch_key(scenario, job.spec) or row].append(row)
    most = batch_size(scenario)
    for rows in groups.values():
        yield from (part.tolist() for part in np.array_split(rows, -(-len(rows) // most)))


def _identity(value: Any) -> Hashable:
    return repr(value) if isinstance(value, str | int | float | None) else id(value)


def _agent(scenario: Scenario, jobs: Sequence[Job], episode: Any) -> Agent:
    """One agent for these jobs. In a batch, the parameters that vary become columns."""
    specs = {id(job.spec): job.spec for job in jobs}
    built = {key: spec.build(scenario, lambda: episode) for key, spec in specs.items()}
    each = [built[id(job.spec)] for job in jobs]
    if len(built) > 1:
        for name in each[0].batch_over or ():
            setattr(each[0], name, np.array([[getattr(agent, name)] for agent in each]))
    return each[0]


def _play(
    scenario: Scenario,
    agent: Agent,
    episode: Episode | EpisodeBatch,
    keep_curves: bool,
    tick: Tick | None,
    label: str,
) -> list[Run]:
    problem, batch = scenario.problem, episode.batch
    count, horizon = int(np.prod(batch)), problem.horizon
    centers = problem.network.data_centers if isinstance(problem, CloudProblem) else 0
    curves = {name: np.empty((horizon, count)) for name in CURVES if keep_curves}
    served = np.empty((horizon, count, centers)) if keep_curves and centers else None
    cost = backlog = rewards = emissions = 0.0

    simulation = Simulation(episode)
    obs, info = simulation.opening()
    agent.reset()
    for slot in range(horizon):
        action = agent.act(obs)
        if batch:
            # Until it has seen a slot, an agent has one action for the whole batch.
            action = np.broadcast_to(action, (*batch, problem.action_size))
        try:
            obs, reward, info = simulation.step(action)
        except InputError as error:
            raise InputError(f"Agent {label!r}, slot {slot + 1}: {error}") from None
        cost, backlog, rewards = cost + info["cost"], backlog + info["backlog"], rewards + reward
        for name, curve in curves.items():
            curve[slot] = info[name]
        if served is not None:
            served[slot] = info["action"][..., -centers:]
        if scenario.carbon is not None:
            emissions += np.vecdot(info["action"][..., -centers:], scenario.carbon[slot])
        if slot == horizon - 1:
            last = {
                name: np.array(info[name]) for name in ("backlog", "regret", "fit", "violation")
            }
        agent.observe(obs, info)
        if tick and ((slot + 1) % SLOTS_PER_TICK == 0 or slot == horizon - 1):
            tick(count * (slot % SLOTS_PER_TICK + 1))

    totals = {
        "score": -rewards / horizon,
        "mean_cost": cost / horizon,
        "mean_backlog": backlog / horizon,
        "final_backlog": last.pop("backlog"),
        **last,
        **({} if scenario.carbon is None else {"emissions": emissions}),
    }
    figures = agent.figures() if isinstance(agent, Agent) else {}
    return [
        Run(
            run_totals,
            run_figures,
            {name: curve[:, row] for name, curve in curves.items()},
            None if served is None else served[:, row],
        )
        for row, (run_totals, run_figures) in enumerate(
            zip(_by_run(totals, count), _by_run(figures, count), strict=True)
        )
    ]


def _by_run(values: dict[str, Any], count: int) -> list[dict[str, float]]:
    columns = {name: np.broadcast_to(value, count).tolist() for name, value in values.items()}
    return [{name: float(column[row]) for name, column in columns.items()} for row in range(count)]
