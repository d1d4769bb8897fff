"""Find what a sweep still lacks, have it run, and store each piece as it comes back."""

import math
import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from agents.registry import check_parameters
from cloudnet_env.checks import checked_count
from cloudnet_env.errors import InputError
from cloudnet_env.scenario import Scenario
from cloudnet_lab.running import provenance
from cloudnet_lab.running.progress import note, progress_bar
from cloudnet_lab.running.runner import batch_key, batch_size, episodes_at_once
from cloudnet_lab.running.spec import AgentSpec, describe
from cloudnet_lab.running.workers import (
    MAX_WORKERS,
    LocalWorkers,
    ThisProcess,
    Workers,
    available_cores,
)
from cloudnet_lab.sweeps.grid import GridLike, read_grid
from cloudnet_lab.sweeps.keys import Keys, files_key, run_key
from cloudnet_lab.sweeps.own_code.current import CurrentCode, current_code
from cloudnet_lab.sweeps.results import SweepResult
from cloudnet_lab.sweeps.sending import outcomes
from cloudnet_lab.sweeps.store import Store, open_store
from cloudnet_lab.sweeps.tasks import Item, Outcome, Task

# Of runs that play alone, and of seeds to solve: few enough that an interruption loses little.
ITEMS_PER_TASK = 4


def sweep(
    grid: GridLike,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    report: bool = True,
    progress: bool = False,
) -> SweepResult:
    """Play every scenario, agent and seed of a grid, except what `out` holds already.

    A run that fails is recorded in `SweepResult.failures`, and is tried again by the next call.

    Args:
        grid: a sweep file, or a mapping of the same form.
        out: the sweep's folder.
        workers: local processes. The default is one a core, and 1 runs in this process.
        scheduler: the address of a Dask scheduler, in place of `workers`.
        client: a Dask client, in place of either.
        report: whether to write `report.html` beside `results.csv`.
        progress: show a bar on standard error.
    """
    if sum(choice is not None for choice in (workers, scheduler, client)) > 1:
        raise InputError("Give only one of workers, scheduler and client.")
    if workers is not None:
        checked_count("workers", workers, most=MAX_WORKERS)
    with current_code(read_grid(grid)) as code:
        state = _State(code)
        result = state.result
        with closing(state.keys), open_store(Path(out)) as store:
            for record in store.each("runs"):
                result.record(record)
            result.reused = result.finished
            if missing := result.size - result.finished:
                with (
                    closing(_workers(workers, scheduler, client)) as pool,
                    progress_bar("sweep", missing, progress) as tick,
                ):
                    state.complete(store, pool, tick)
            result.damaged = store.damaged
            result.save(Path(out), report)
    return result


def _workers(workers: int | None, scheduler: str | None, client: Any) -> Workers:
    if scheduler is not None or client is not None:
        from cloudnet_lab.sweeps.cluster import DaskWorkers

        return DaskWorkers(scheduler, client)
    count = workers or available_cores()
    return ThisProcess() if count == 1 else LocalWorkers(count)


class _State:
    """A grid, the keys of its episodes, and the result so far."""

    def __init__(self, code: CurrentCode) -> None:
        self.code, self.keys = code, Keys(code.sources)
        self.grid = grid = code.grid
        for spec in grid.specs:
            check_parameters(spec.cls, spec.parameters)
        # Before any agent is built, which could change what it is made from.
        self.files = {id(spec): files_key(spec) for spec in grid.specs}
        agents, self.agent_modules = zip(*map(self.keys.agent, grid.specs), strict=True)
        self.episodes: list[list[str]] = []
        self.scenario_modules: list[frozenset[str]] = []
        settings, parameters = [], []
        for point in grid.scenarios:
            scenario = point.make(grid.specs)
            episodes, modules = self.keys.episodes(scenario, grid.seeds, grid.limit)
            self.episodes.append(episodes)
            self.scenario_modules.append(modules)
            settings.append(provenance.setting(scenario))
            parameters.append([_used(spec, scenario) for spec in grid.specs])
        keys = [
            run_key(episode, seed, agent)
            for episodes in self.episodes
            for agent in agents
            for episode, seed in zip(episodes, grid.seeds, strict=True)
        ]
        self.result = SweepResult(grid, keys, settings, parameters)
        for text in code.notes:
            note(text)

    def complete(self, store: Store, pool: Workers, tick: Callable[[int], None]) -> None:
        """Solve each missing episode's yardsticks once, and then play the missing runs."""
        unsolvable: dict[str, str] = {}
        for task, outcome in self._outcomes(pool, self._solves(store)):
            if isinstance(outcome, str):
                unsolvable[task.items[0].key] = outcome
            else:
                for key, solved in outcome.values.items():
                    store.write("yardsticks", key, solved, outcome.reads)
        for task, outcome in self._outcomes(pool, self._plays(store, pool.width, unsolvable)):
            if isinstance(outcome, str):
                self.result.fail(task.items[0].key, outcome)
            else:
                self._check_unchanged(task)
                store.write("runs", provenance.digest(outcome)[:24], *outcome)
                self.result.record(outcome.values)
            tick(len(task.items))

    def _outcomes(
        self, pool: Workers, tasks: Iterator[Task]
    ) -> Iterator[tuple[Task, Outcome | str]]:
        covered = self.code.sources.paths()
        for task, outcome in outcomes(pool, tasks, self.code.parcel):
            if not isinstance(outcome, str):
                # A worker may have been sent what this process read.
                reads = (task.reads() | outcome.reads).items()
                outcome = Outcome(outcome.values, {p: d for p, d in reads if p not in covered})
            yield task, outcome

    def _check_unchanged(self, task: Task) -> None:
        """A run of edited files must not be stored under the key of what they were before."""
        for spec in task.specs:
            if files_key(spec) != self.files[id(spec)]:
                raise InputError(
                    f"The files of agent {spec.label!r} changed during the sweep. Run it again."
                )

    def _unfinished(self) -> Iterator[tuple[int, Scenario]]:
        for place, point in enumerate(self.grid.scenarios):
            if not self.result.done[place].all():
                yield place, point.make(self.grid.specs)

    def _solves(self, store: Store) -> Iterator[Task]:
        seen: set[str] = set()
        for place, scenario in self._unfinished():
            items = []
            for column, key in enumerate(self.episodes[place]):
                if scenario.adaptive or key in seen or self.result.done[place, :, column].all():
                    continue
                seen.add(key)
                if store.read("yardsticks", key) is None:
                    items.append(Item(key, self.grid.seeds[column]))
            for first in range(0, len(items), ITEMS_PER_TASK):
                part = tuple(items[first : first + ITEMS_PER_TASK])
                yield Task(scenario, self.grid.limit, part, {}, self.scenario_modules[place])

    def _plays(self, store: Store, width: int, unsolvable: dict[str, str]) -> Iterator[Task]:
        grid, result = self.grid, self.result
        for place, scenario in self._unfinished():
            episodes = dict(zip(grid.seeds, self.episodes[place], strict=True))
            groups: defaultdict[tuple[Hashable, frozenset[str]], list[int]] = defaultdict(list)
            for row, spec in enumerate(grid.specs):
                groups[batch_key(scenario, spec), self.agent_modules[row]].append(row)
            for (shared, own), rows in groups.items():
                modules = own | self.scenario_modules[place]
                items = []
                for column, seed in enumerate(grid.seeds):
                    for row in (r for r in rows if not result.done[place, r, column]):
                        key = result.key(place, row, column)
                        if episodes[seed] in unsolvable:
                            result.fail(key, unsolvable[episodes[seed]])
                        else:
                            items.append(Item(key, seed, grid.specs[row]))
                most = batch_size(scenario) if shared else ITEMS_PER_TASK
                most = min(most, len(rows) * episodes_at_once(scenario))
                share = math.ceil(width / len(grid.scenarios))
                count = min(len(items), max(math.ceil(len(items) / most), share))
                for i in range(count):
                    part = tuple(items[i * len(items) // count : (i + 1) * len(items) // count])
                    seeds = set() if scenario.adaptive else {item.seed for item in part}
                    solved = {seed: store.read("yardsticks", episodes[seed]) for seed in seeds}
                    known = {seed: values for seed, values in solved.items() if values}
                    yield Task(scenario, grid.limit, part, known, modules)


def _used(spec: AgentSpec, scenario: Scenario) -> dict[str, Any]:
    # An agent that cannot be built is recorded as a failed run, with its cause, when it is played.
    with suppress(Exception):
        return spec.used(spec.build(scenario, scenario.draw))
    return {name: describe(value) for name, value in spec.parameters.items()}
