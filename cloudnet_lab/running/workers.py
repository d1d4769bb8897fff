"""Places where a task can run: this process, or worker processes on this machine."""

import os
import signal
import threading
import time
from collections.abc import Callable, Collection
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

MAX_WORKERS = 512
Work = Callable[[], Any]


class Workers(Protocol):
    """Runs tasks, and tells a dead worker from a task that raised."""

    @property
    def width(self) -> int:
        """How many tasks to have under way at once."""

    def submit(self, work: Work) -> Any:
        """Start a task. Returns a future."""

    def finished(self, pending: Collection[Any]) -> Collection[Any]:
        """Wait until some of these futures are done, and return them."""

    def died(self, error: BaseException) -> bool:
        """Whether a future's error means that its worker was lost."""

    def close(self) -> None:
        """Stop whatever is still under way."""


class LocalWorkers:
    """Processes that talk over pipes, and that end when this one does.

    Each has a pool of its own, so the death of one costs only the task that it was running.
    """

    def __init__(self, width: int) -> None:
        self.width = width
        self._pools: list[Any] = [None] * width
        self._latest: list[list[futures.Future]] = [[] for _ in range(width)]

    def submit(self, work: Work) -> futures.Future:
        for queue in self._latest:
            queue[:] = [future for future in queue if not future.done()]
        place = min(range(self.width), key=lambda i: len(self._latest[i]))
        try:
            future = (self._pools[place] or self._start(place)).submit(work)
        except BrokenProcessPool:
            future = self._start(place).submit(work)
        self._latest[place].append(future)
        return future

    def _start(self, place: int) -> Any:
        # Unlike multiprocessing, loky runs a notebook's classes and needs no __main__ guard.
        from loky import ProcessPoolExecutor

        threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self._pools[place] = ProcessPoolExecutor(
            1, initializer=_follow, initargs=(os.getpid(),), env=threads
        )
        return self._pools[place]

    def finished(self, pending: Collection[futures.Future]) -> Collection[futures.Future]:
        return futures.wait(pending, return_when=futures.FIRST_COMPLETED).done

    def died(self, error: BaseException) -> bool:
        return isinstance(error, BrokenProcessPool)

    def close(self) -> None:
        for pool, queue in zip(self._pools, self._latest, strict=True):
            if pool is not None:
                pool.shutdown(kill_workers=not all(future.done() for future in queue))


class ThisProcess(LocalWorkers):
    """No worker at all: a task runs when it is waited for."""

    def __init__(self) -> None:
        super().__init__(1)
        self._waiting: dict[futures.Future, Work] = {}

    def submit(self, work: Work) -> futures.Future:
        future: futures.Future = futures.Future()
        self._waiting[future] = work
        return future

    def finished(self, pending: Collection[futures.Future]) -> Collection[futures.Future]:
        future, work = self._waiting.popitem()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)
        return [future]


def available_cores() -> int:
    """The cores that this process may use, within any container's quota."""
    from loky import cpu_count

    return int(cpu_count())


def _follow(driver: int) -> None:
    """Leave Ctrl-C to the driver, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == driver:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
