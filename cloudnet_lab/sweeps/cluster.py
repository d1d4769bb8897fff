"""Run tasks on a Dask cluster whose workers share no disk with the driver."""

import tempfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle

from cloudnet_env.errors import InputError, MissingExtraError
from cloudnet_env.version import __version__
from cloudnet_lab.running.spec import AgentSpec
from cloudnet_lab.sweeps.keys import local_modules, names_files, read_files
from cloudnet_lab.sweeps.tasks import Task

CONNECT_SECONDS = 10
# A queueing system adds workers as it sees tasks, so keep enough of them in its sight.
LEAST_WIDTH = 32


class DaskWorkers:
    """A client of a running cluster. It opens no port of its own."""

    def __init__(self, scheduler: str | None, client: Any) -> None:
        try:
            import distributed
        except ImportError:
            raise MissingExtraError.of("Dask", "cluster") from None
        self._dask = distributed
        self._own = client is None
        self._pending: set[Any] = set()
        try:
            self._client = client or distributed.Client(
                scheduler, timeout=CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot reach a Dask scheduler at {scheduler}: {error}. Check the address, "
                "which looks like tcp://HOST:8786."
            ) from None
        self._completed = distributed.as_completed(loop=self._client.loop)

    @property
    def width(self) -> int:
        return max(LEAST_WIDTH, 2 * sum(self._client.nthreads().values()))

    def submit(self, work: Any) -> Any:
        future = self._client.submit(run_packed, __version__, *pack(work), pure=False)
        self._pending.add(future)
        self._completed.add(future)
        return future

    def finished(self, pending: Collection[Any]) -> Collection[Any]:
        future = next(self._completed)
        if future.cancelled():
            raise InputError(
                "The Dask scheduler was lost, or cancelled the work. What was stored is safe: "
                "run the same sweep again."
            )
        self._pending.remove(future)
        return [future]

    def died(self, error: BaseException) -> bool:
        return isinstance(error, self._dask.KilledWorker)

    def close(self) -> None:
        if self._own:
            self._client.close()
        elif self._pending and self._client.status == "running":
            self._client.cancel(list(self._pending))


def pack(task: Task) -> tuple[bytes, dict[str, dict[str, bytes]]]:
    """A task with the user's own code in it, and the files that its agents name."""
    specs = task.specs
    files = {
        str(value): read_files(value)
        for spec in specs
        for name, value in spec.parameters.items()
        if names_files(name, value)
    }
    scenario = task.scenario
    code = [*{spec.cls for spec in specs}, scenario.process, scenario.adversary]
    code += filter(callable, vars(scenario.problem).values())
    modules = {m for item in code for m in local_modules(item)}
    modules = {m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()}
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(_respecified(task, {})), files
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def run_packed(version: str, packed: bytes, files: dict[str, dict[str, bytes]]) -> dict[str, Any]:
    """Run what `pack` made, on a worker."""
    if version != __version__:
        raise InputError(f"A worker has CloudNet {__version__}. Install {version} on every worker.")
    with tempfile.TemporaryDirectory() as scratch:
        places = {}
        for count, (path, contents) in enumerate(files.items()):
            places[path] = place = Path(scratch, str(count), Path(path).name)
            (place.parent if "" in contents else place).mkdir(parents=True)
            for name, content in contents.items():
                (place / name).write_bytes(content)
        return _respecified(cloudpickle.loads(packed), places)()


def _respecified(task: Task, places: dict[str, Path]) -> Task:
    """The task with each agent named by its class, and its files at their new places."""

    def moved(spec: AgentSpec) -> AgentSpec:
        paths = {k: str(v) for k, v in spec.parameters.items() if isinstance(v, str | Path)}
        new = {k: str(places[path]) for k, path in paths.items() if path in places}
        return AgentSpec(spec.label, spec.cls, spec.parameters | new)

    specs = {id(spec): moved(spec) for spec in task.specs}
    return replace(task, items=tuple(replace(i, spec=specs.get(id(i.spec))) for i in task.items))
