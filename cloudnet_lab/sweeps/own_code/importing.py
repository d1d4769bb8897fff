"""Import a user's modules from the very text that a sweep's keys were made from."""

import hashlib
import importlib.util
import inspect
import marshal
import pickle
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import reduce
from importlib.machinery import ModuleSpec, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle

from cloudnet_lab.sweeps.own_code.reads import file_digest, made_from
from cloudnet_lab.sweeps.own_code.sources import Source, Sources, code_objects, top_level

# By module: the class ("" for a global), the name and the pickle of each value that the driver has.
Held = Mapping[str, list[tuple[str, str, bytes]]]
PYC_HEADER_BYTES = 16


@contextmanager
def imported_from(
    sources: Mapping[str, Source], afresh: Collection[str], held: Held, loaded: dict[str, Any]
) -> Iterator[None]:
    """Meanwhile, an import of one of `sources` runs that text, whatever the disk holds.

    Args:
        sources: modules by name.
        afresh: top-level packages that are set aside, and so imported again. They come back after.
        held: values that replace a module's own once it has run.
        loaded: the modules that stand in for `afresh`. Those imported meanwhile are added.
    """

    def taken() -> dict[str, Any]:
        return {n: sys.modules.pop(n) for n in list(sys.modules) if top_level(n) in afresh}

    finder, before = _Finder(sources, held), taken()
    sys.modules.update(loaded)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        loaded.update(taken())
        sys.modules.update(before)


class _Finder:
    def __init__(self, sources: Mapping[str, Source], held: Held) -> None:
        self._sources, self._held = sources, held

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if (source := self._sources.get(name)) is None:
            return None
        spec: ModuleSpec | None = None
        if source.path is None:
            spec = ModuleSpec(name, None)
        elif source.text is not None and source.path.endswith(".py"):
            loader = _Loader(name, source.path, source.text, self._held.get(name, []))
            spec = importlib.util.spec_from_file_location(name, source.path, loader=loader)
            made_from(spec)[source.path] = hashlib.sha256(source.text).hexdigest()
        if spec and source.folders is not None:
            spec.submodule_search_locations = list(source.folders)
        return spec


class _Loader(SourceFileLoader):
    def __init__(self, name: str, path: str, text: bytes, held: list[tuple[str, str, bytes]]):
        super().__init__(name, path)
        self._text, self._held = text, held

    def get_code(self, fullname: str | None) -> CodeType:
        return self.source_to_code(self._text, self.path)

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        # A script may have changed a setting since the import, as in `config.RATE = 2`.
        for owner, name, packed in self._held:
            try:
                target = reduce(getattr, owner.split("."), module) if owner else module
            except AttributeError:
                continue
            if name not in vars(target) or pickled(vars(target)[name]) != packed:
                setattr(target, name, pickle.loads(packed))


def pickled(value: Any) -> bytes | None:
    """`value` as a pickle, or None if it has none.

    Args:
        value: anything.

    Returns:
        Bytes for `pickle.loads`, or None.
    """
    with suppress(Exception):
        return cloudpickle.dumps(value, protocol=5)
    return None


def edited_files(sources: Sources) -> dict[str, list[str]]:
    """By module: the files that have changed since this process imported it.

    Args:
        sources: the modules to look at.

    Returns:
        The paths for each module that has any: its own, or of data that it read.
    """
    edited = {}
    for name, source in sources.found.items():
        module = sys.modules.get(name)
        if module is None or source.path is None or source.text is None:
            continue
        files = made_from(module.__spec__)
        if source.path not in files:
            current = not _differs(module, source)
            files[source.path] = hashlib.sha256(source.text).hexdigest() if current else None
        if changed := [path for path, digest in files.items() if file_digest(path) != digest]:
            edited[name] = changed
    return edited


def _differs(module: ModuleType, source: Source) -> bool:
    """Whether a module that no sweep has seen before shows that it came from another text."""
    if type(module.__loader__) is not SourceFileLoader:
        return False
    if (code := source.compiled()) is None:
        return True
    with suppress(OSError, ValueError, EOFError, TypeError):
        cached = Path(vars(module).get("__cached__") or "").read_bytes()[PYC_HEADER_BYTES:]
        if not sys.dont_write_bytecode and marshal.loads(cached) != code:
            return True
    values = list(vars(module).values())
    values += [m for cls in values if isinstance(cls, type) for m in vars(cls).values()]
    values += [v.__wrapped__ for v in values if inspect.getattr_static(v, "__wrapped__", None)]
    running = {f.__code__ for f in values if inspect.isfunction(f)}
    return not {c for c in running if c.co_filename == source.path} <= set(code_objects(code))


def importers(sources: Sources, names: Collection[str]) -> set[str]:
    """The top-level packages of these modules, and of all that import one of them in turn.

    Args:
        sources: the modules that were found, with their imports.
        names: some of them.

    Returns:
        The packages' names.
    """
    tops = set(map(top_level, names))
    while True:
        more = {
            top_level(name)
            for name, imports in sources.imports.items()
            if not tops.isdisjoint(map(top_level, imports))
        }
        if more <= tops:
            return tops
        tops |= more
