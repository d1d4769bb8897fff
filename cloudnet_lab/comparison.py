"""Play several agents on the same seeds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from agents.registry import is_clairvoyant
from cloudnet_env.catalog import ScenarioLike, make_scenario
from cloudnet_env.checks import Array, checked_count
from cloudnet_env.errors import InputError
from cloudnet_env.scenario import Scenario
from cloudnet_lab.result import Result
from cloudnet_lab.running import provenance
from cloudnet_lab.running.conventions import default_agents
from cloudnet_lab.running.measures import Yardsticks, hindsight_is_quick, measures, yardsticks
from cloudnet_lab.running.progress import progress_bar
from cloudnet_lab.running.record import AgentResult
from cloudnet_lab.running.recorder import Run, Tick
from cloudnet_lab.running.runner import Job, episodes_at_once, play
from cloudnet_lab.running.spec import AgentLike, AgentSpec, agent_specs
from cloudnet_lab.running.workers import MAX_WORKERS, LocalWorkers

DEFAULT_SEEDS = 5
# With every agent playing, this many keep a first look short.
LINE_UP_SEEDS = 3
MAX_SEEDS = 100_000
# Runs times slots: each keeps 56 bytes of curves.
MAX_KEPT_SLOTS = 100_000_000
ADAPTIVE_NOTE = (
    "The slots depend on the actions, so each agent met different slots. Each is measured against "
    "the optima of its own slots."
)


def compare(
    scenario: ScenarioLike = "iid",
    agents: Iterable[AgentLike] | Mapping[str, AgentLike] | None = None,
    seeds: int | Iterable[int] | None = None,
    *,
    limit: bool | None = None,
    workers: int = 1,
    progress: bool = False,
    **arguments: Any,
) -> Result:
    """Play each agent on each seed of a scenario.

    Args:
        scenario: a name, a TOML file or a `Scenario`.
        agents: specs such as `"odg:mu=0.5"`, classes, or pairs of either with their parameters.
            A mapping gives them labels. The default is every built-in agent that suits.
        seeds: the seeds, or N for 0 to N−1. The default is 5, or 3 for the default agents, or
            1 for a recorded scenario.
        limit: whether to solve the causal floor, or else hindsight, and each agent's distance to
            it. The default does so where it takes seconds.
        workers: processes to use. The figures do not depend on it.
        progress: show a bar on standard error.
        arguments: those of `make_scenario`, such as `horizon`.
    """
    made = make_scenario(scenario, **arguments)
    specs = agent_specs(default_agents(made) if agents is None else agents)
    made = unseen_part(made, specs)
    if seeds is None:
        seeds = 1 if made.recorded else LINE_UP_SEEDS if agents is None else DEFAULT_SEEDS
    chosen = seed_list(seeds)
    slots = len(specs) * len(chosen) * made.horizon
    checked_count("Agents times seeds times slots", slots, most=MAX_KEPT_SLOTS)
    checked_count("workers", workers, most=MAX_WORKERS)
    # Build each agent now, so that a mistake shows before any time is spent.
    parameters = [spec.used(spec.build(made, made.draw)) for spec in specs]
    with_best = hindsight_is_quick(made.problem) if limit is None else limit

    collected = _Collector()
    with progress_bar(made.name, slots, progress) as tick:
        for played in _played(made, specs, chosen, with_best, workers, tick):
            collected.add(played)
    return Result(
        scenario=made.name,
        seeds=tuple(chosen),
        agents={
            spec.label: collected.agent(row, is_clairvoyant(spec.cls), parameters[row])
            for row, spec in enumerate(specs)
        },
        yardsticks=collected.yardsticks(),
        setting=provenance.setting(made),
        versions=provenance.versions(),
        notes=made.notes + (ADAPTIVE_NOTE,) * made.adaptive,
        centers=made.problem.center_names,
        times=made.times,
        timezone=made.timezone,
        prices=None if made.adaptive else collected.mean("prices"),
    )


def seed_list(seeds: Any) -> list[int]:
    """Seeds 0 to N−1 for a count, and otherwise the seeds as given."""
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return list(range(checked_count("seeds", seeds, most=MAX_SEEDS)))
    listed = [checked_count("A seed", seed, least=0) for seed in islice(seeds, MAX_SEEDS + 1)]
    if not 0 < len(listed) <= MAX_SEEDS or len(set(listed)) < len(listed):
        raise InputError(f"seeds must be from 1 to {MAX_SEEDS:,} different numbers")
    return listed


def unseen_part(scenario: Scenario, specs: Sequence[AgentSpec]) -> Scenario:
    """The part of a recording on which no agent was trained."""
    trained = [spec for spec in specs if hasattr(spec.cls, "first_unseen_slot")]
    first = max((s.cls.first_unseen_slot(scenario, s.parameters) for s in trained), default=0)  # type: ignore[attr-defined]
    if not first:
        return scenario
    if first >= scenario.horizon:
        raise InputError(
            f"A policy was trained on all {scenario.horizon} of these slots. Compare on later ones."
        )
    note = (
        f"A policy was trained on the first {first} slots, so every agent plays slots "
        f"{first + 1} to {scenario.horizon} only."
    )
    return replace(scenario.window(first, scenario.horizon), notes=(*scenario.notes, note))


@dataclass(frozen=True)
class _Played:
    """One seed: for each agent its run, its measures, and the yardsticks of the slots it met."""

    runs: list[Run]
    measures: list[dict[str, float]]
    yardsticks: list[Yardsticks]
    prices: Array | None


def _played(
    scenario: Scenario,
    specs: Sequence[AgentSpec],
    seeds: Sequence[int],
    with_best: bool,
    workers: int,
    tick: Tick,
) -> Iterator[_Played]:
    at_once = min(episodes_at_once(scenario), -(-len(seeds) // workers))
    groups = [seeds[i : i + at_once] for i in range(0, len(seeds), at_once)]
    task = partial(_play_seeds, scenario, specs, with_best)
    if min(workers, len(groups)) == 1:
        for group in groups:
            yield from task(group, tick)
        return
    with closing(LocalWorkers(min(workers, len(groups)))) as pool:
        for future in [pool.submit(partial(task, group)) for group in groups]:
            played = future.result()
            tick(len(played) * len(specs) * scenario.horizon)
            yield from played


def _play_seeds(
    scenario: Scenario,
    specs: Sequence[AgentSpec],
    with_best: bool,
    seeds: Sequence[int],
    tick: Tick | None = None,
) -> list[_Played]:
    # The matrices are small, so threads only cost time, and their number would change the last bit.
    with threadpool_limits(1):
        jobs = []
        for seed in seeds:
            shared = scenario.draw(seed)
            jobs += [Job(s, scenario.draw(seed) if scenario.adaptive else shared) for s in specs]
        runs = play(scenario, jobs, tick=tick)
        solved = {
            episode: yardsticks(episode, with_best) for episode in {job.episode for job in jobs}
        }
    values = [solved[job.episode] for job in jobs]
    found = [measures(run, f, scenario.horizon) for run, f in zip(runs, values, strict=True)]
    spans = [slice(i, i + len(specs)) for i in range(0, len(jobs), len(specs))]
    return [
        _Played(runs[s], found[s], values[s], jobs[s.start].episode.series.get("prices"))
        for s in spans
    ]


class _Collector:
    """Gathers seeds. What has a value for each center is summed as it comes, to save memory."""

    def __init__(self) -> None:
        self.seeds: list[_Played] = []
        self.sums: dict[int | str, Any] = {}

    def add(self, played: _Played) -> None:
        wide: dict[int | str, Array | None] = dict(enumerate(run.served for run in played.runs))
        for key, values in (wide | {"prices": played.prices}).items():
            if values is not None:
                self.sums[key] = self.sums.get(key, 0.0) + values
        runs = [replace(run, served=None) for run in played.runs]
        self.seeds.append(replace(played, runs=runs, prices=None))

    def mean(self, key: int | str) -> Array | None:
        return self.sums[key] / len(self.seeds) if key in self.sums else None

    def agent(self, row: int, clairvoyant: bool, parameters: dict[str, Any]) -> AgentResult:
        found = [seed.measures[row] for seed in self.seeds]
        curves = self.seeds[0].runs[row].curves
        names = dict.fromkeys(name for values in found for name in values)
        return AgentResult(
            clairvoyant,
            parameters,
            {name: np.array([values.get(name, np.nan) for values in found]) for name in names},
            {name: np.array([s.runs[row].curves[name] for s in self.seeds]) for name in curves},
            self.mean(row),
        )

    def yardsticks(self) -> dict[str, dict[str, Array]]:
        """Each value by seed. Where agents met different slots, it is the mean over them."""

        def by_seed(seed: _Played, name: str, entry: str) -> float:
            distinct = {id(each): each[name][entry] for each in seed.yardsticks}
            return float(np.mean(list(distinct.values())))

        return {
            name: {f: np.array([by_seed(seed, name, f) for seed in self.seeds]) for f in values}
            for name, values in self.seeds[0].yardsticks[0].items()
        }
