"""Send a task to another process, together with the user's code as the driver has it."""

import inspect
import sys
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar

import cloudpickle

from cloudnet_lab.running.workers import packed
from cloudnet_lab.sweeps.own_code.importing import Held, imported_from, pickled
from cloudnet_lab.sweeps.own_code.reads import ReadLog, watching
from cloudnet_lab.sweeps.own_code.sources import Source, top_level

# Tells a worker that is a thread of the driver's own process, and so has the code already.
THIS_PROCESS = uuid.uuid4().hex


@dataclass
class _Opened:
    """What a worker keeps from one task of a sweep to the next."""

    token: str = ""
    modules: dict[str, Any] = field(default_factory=dict)
    log: ReadLog = field(default_factory=ReadLog)


@dataclass(frozen=True)
class Parcel:
    """The user's modules, for one sweep."""

    sources: Mapping[str, Source]
    held: Held
    token: str = field(default_factory=lambda: THIS_PROCESS + uuid.uuid4().hex)
    _latest: ClassVar[list[_Opened]] = [_Opened()]
    # Python has one set of modules, so a worker's threads take turns.
    _turn: ClassVar[threading.Lock] = threading.Lock()

    @classmethod
    def of(
        cls, sources: Mapping[str, Source], held: Mapping[tuple[str, str, str], Any]
    ) -> "Parcel":
        """The parcel of these modules, with the values that `Contents.held` found in them.

        Args:
            sources: by name.
            held: by module, class and name.

        Returns:
            The parcel. A value that has no pickle is left out.
        """
        by_module: dict[str, list[tuple[str, str, bytes]]] = defaultdict(list)
        for (module, owner, name), value in held.items():
            if module in sources and not _comes_with_the_text(value, module):
                by_module[module] += [(owner, name, p) for p in [pickled(value)] if p]
        return cls(sources, dict(by_module))

    def pack(self, work: Callable[[], Any], by_value: bool) -> bytes:
        """`work` as a pickle, to be loaded inside `opened`.

        Args:
            by_value: copy what it uses of the modules that are already imported, where that can be
                done. They then need not run again on a machine that lacks their data files.

        Returns:
            The pickle.
        """
        if by_value:
            registered = cloudpickle.list_registry_pickle_by_value()
            with ExitStack() as undo:
                for name in self.sources.keys() & sys.modules.keys() - registered:
                    cloudpickle.register_pickle_by_value(sys.modules[name])
                    undo.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
                if copied := pickled(work):
                    return copied
        return packed(work, "The run")

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Meanwhile, this process has these modules, and no earlier version of them."""
        if self.token.startswith(THIS_PROCESS):
            yield
            return
        with self._turn:
            if self._latest[0].token != self.token:
                self._latest[0] = _Opened(self.token)
            kept, tops = self._latest[0], set(map(top_level, self.sources))
            with imported_from(self.sources, tops, self.held, kept.modules), watching(kept.log):
                yield


def _comes_with_the_text(value: Any, module: str) -> bool:
    """Whether a value is a module, or a class, method or function that its own module defines."""
    is_code = isinstance(value, type) or hasattr(type(value), "__get__")
    return inspect.ismodule(value) or (is_code and getattr(value, "__module__", module) == module)
