"""All of a user's code that a value can reach, and a key for it."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping

from cloudnet_lab.running.provenance import digest
from cloudnet_lab.sweeps.own_code.contents import Contents
from cloudnet_lab.sweeps.own_code.reads import files_read, made_from
from cloudnet_lab.sweeps.own_code.sources import Sources

# Runs may import a module or fill a cache. That is no edit, so the digest of what they leave
# behind stands for the digest of what they began with.
_BEFORE_THE_RUNS: dict[str, str] = {}


class Reach:
    """Values as they are in memory, with the files of the user's modules behind them.

    Args:
        sources: where the modules are found.
        walk: takes the values apart.
        revisions: of CloudNet's classes by name. The user's code may call any of them.
        imports: modules that count whether or not the values refer to them.

    Attributes:
        key: changes with any of this. With no code of the user's and no revised class, it is the
            digest of the pieces alone.
        modules: the names of the user's modules that can be reached.
    """

    def __init__(
        self,
        sources: Sources,
        walk: Callable[[Contents], Iterable[object]],
        revisions: Mapping[str, int],
        imports: Iterable[str] = (),
    ) -> None:
        self._sources, self._walk = sources, walk
        contents = Contents(sources)
        self._memory = self.key = digest(walk(contents))
        files = sources.reached({*contents.modules, *contents.imports, *imports})
        self.modules = frozenset({*contents.modules, *files})
        revised = [
            item for item in revisions.items() if self.modules or item[0] in contents.built_in
        ]
        if self.modules or revised:
            # A module that looks at its own place may find other data in a copy of its folder.
            texts = [
                (n, s.text, b"__file__" in (s.text or b"") and s.path) for n, s in files.items()
            ]
            memory = _BEFORE_THE_RUNS.get(self._memory, self._memory)
            self.key = digest((memory, *texts, *sorted(revised)))

    def settle(self) -> None:
        """Note what the runs in this process have changed in memory. Call it when they are over."""
        if not self.modules:
            return
        after = digest(self._walk(Contents(self._sources)))
        if after == self._memory:
            return
        if not files_read(self.modules).keys() - self._sources.paths():
            _BEFORE_THE_RUNS[after] = _BEFORE_THE_RUNS.get(self._memory, self._memory)
            return
        # The modules may now hold what they read, and so are out of date once that is edited.
        for name in self.modules & self._sources.found.keys() & sys.modules.keys():
            read = {os.path.abspath(path): found for path, found in files_read([name]).items()}
            made_from(sys.modules[name].__spec__).update(read)
