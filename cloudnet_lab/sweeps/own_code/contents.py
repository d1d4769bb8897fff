"""A value taken apart into plain pieces, through all the user's code that it refers to."""

import dataclasses
import inspect
import io
import sys
import uuid
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from cloudnet_lab.running.provenance import digest
from cloudnet_lab.sweeps.own_code.sources import OURS, Sources, code_objects, imports_of, top_level

# Entries of a class that say nothing of what it does, or that differ from process to process.
HIDDEN = {
    *("_abc_impl", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "__doc__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__orig_bases__"),
    *("__dataclass_fields__", "__dataclass_params__"),
}
# Objects of these modules, such as locks, open files and loggers, hold nothing that decides a run.
INERT = ("_thread", "threading", "_io", "logging", "os", "weakref", "_weakrefset")
# A field of CloudNet's own dataclasses is left out while it has its default, so that adding one
# moves no key. These were in the keys of the first release, and so are always in.
ALWAYS_KEYED = {
    "CloudProblem": ("congestion", "holding_cost", "leftover_cost", "link_cost_varies"),
}
Parts = Iterator[object]


class Contents:
    """One walk through values as they are in memory.

    Attributes:
        modules: the names of the user's modules that were met, `__main__` among them.
        imports: the names of what the user's functions import when they are called.
        built_in: the names of CloudNet's classes that were met.
        held: each global and class attribute of the user's that was met, by module, class
            ("" for a global) and name.
        caches: the user's functions that remember their results.
    """

    def __init__(self, sources: Sources) -> None:
        self.modules: set[str] = set()
        self.imports: set[str] = set()
        self.built_in: set[str] = set()
        self.held: dict[tuple[str, str, str], Any] = {}
        self.caches: list[Any] = []
        self._sources = sources
        # Each value is kept, so that its id is not used again.
        self._seen: dict[int, tuple[int, Any]] = {}

    def named(self, values: Mapping[str, Any]) -> Parts:
        """The pieces of each value behind its name, in the order of the names.

        Args:
            values: by name.

        Yields:
            Each name, and then its value's pieces.
        """
        for name in sorted(values):
            yield name
            yield from self.parts(values[name])

    def parts(self, value: Any) -> Parts:
        """The pieces of `value`: arrays and things whose `repr` is the same in every process.

        Args:
            value: anything.

        Yields:
            What `provenance.digest` takes.
        """
        if (
            value is None
            or isinstance(value, np.generic | str | bytes | int | float)
            or (type(value) is np.ndarray and value.dtype.kind in "fiub")
        ):
            yield value
        elif type(value) is tuple:
            yield len(value)
            for item in value:
                yield from self.parts(item)
        elif isinstance(value, type) and not self._is_own(value.__module__):
            if top_level(value.__module__) in OURS:
                self.built_in.update(base.__name__ for base in value.__mro__)
            else:
                yield value.__module__
            yield value.__qualname__
        elif dataclasses.is_dataclass(value) and top_level(type(value).__module__) in OURS:
            yield from self.parts(type(value))
            yield from self.named(_keyed_fields(value))
        elif id(value) in self._seen:
            yield "again", self._seen[id(value)][0]
        else:
            self._seen[id(value)] = len(self._seen), value
            try:
                yield from self._inside(value)
            except RecursionError:
                yield _unknown()

    def _inside(self, value: Any) -> Parts:
        kind = type(value)
        if kind is list:
            yield from self.parts(tuple(value))
        elif kind in (dict, MappingProxyType):
            yield from self.parts(("dict", *value.items()))
        elif isinstance(value, set | frozenset):
            order = sorted(value, key=lambda item: digest(Contents(self._sources).parts(item)))
            yield from self.parts(("set", *order))
        elif isinstance(value, ModuleType):
            yield from self._module(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, classmethod | staticmethod):
            yield from self.parts((kind, value.__func__))
        elif isinstance(value, property):
            yield from self.parts((value.fget, value.fset))
        elif top_level(kind.__module__) == "torch" and hasattr(kind, "numpy"):
            # A tensor's pickle holds its address.
            yield from self.parts(value.detach().cpu().double().numpy())
        elif kind.__module__ in INERT and not isinstance(value, io.BytesIO | io.StringIO):
            yield kind.__name__
        elif "__wrapped__" in getattr(value, "__dict__", ()) and not self._is_own(kind.__module__):
            self.caches += [value] * hasattr(kind, "cache_clear")
            yield from self.parts((kind, value.__wrapped__))
        else:
            yield from self._object(value)

    def _is_own(self, module: str) -> bool:
        known = getattr(sys.modules.get(module), "__dict__", {})
        path = known.get("__file__") or next(iter(known.get("__path__") or ()), None)
        return self._sources.is_own(module, path)

    def _module(self, module: ModuleType) -> Parts:
        name = module.__name__
        yield name
        if self._is_own(name):
            self.modules.add(name)
            values = {k: v for k, v in vars(module).items() if not k.startswith("__")}
            self.held |= {(name, "", key): value for key, value in values.items()}
            yield from self.named(values)

    def _class(self, cls: type) -> Parts:
        self.modules.add(cls.__module__)
        members = {name: value for name, value in vars(cls).items() if name not in HIDDEN}
        for name, value in members.items():
            if not name.startswith("__"):
                self.held[cls.__module__, cls.__qualname__, name] = value
        yield from self.parts((cls.__qualname__, cls.__bases__))
        yield from self.named(members)

    def _function(self, function: FunctionType) -> Parts:
        namespace, code = function.__globals__, function.__code__
        module = str(namespace.get("__name__"))
        yield function.__qualname__
        uses: dict[str, Any] = {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                uses[name] = cell.cell_contents
        if self._sources.is_own(module, namespace.get("__file__")):
            self.modules.add(module)
            codes = code_objects(code)
            for each in codes:
                yield from self.parts(_instructions(each))
            used = {n: namespace[n] for each in codes for n in each.co_names if n in namespace}
            self.held |= {(module, "", n): v for n, v in used.items() if not n.startswith("__")}
            imports = set(imports_of(code, namespace))
            self.imports |= imports
            loaded = filter(sys.modules.__contains__, self._sources.reached(imports))
            uses |= used | {f"import {name}": sys.modules[name] for name in loaded}
            uses["<defaults>"] = function.__defaults__, function.__kwdefaults__, vars(function)
        elif top_level(module) not in OURS:
            yield module
            # A library's decorator holds the user's function, beside its own working state.
            uses = {"<wrapped>": vars(function).get("__wrapped__", uses)}
        yield from self.named(uses)

    def _object(self, value: Any) -> Parts:
        """Any other object, by what `pickle` would save of it."""
        kind = type(value)
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:
            try:
                yield cloudpickle.dumps(value)
            except Exception:
                yield _unknown()
            return
        if isinstance(reduced, str):
            yield from self.parts((kind, reduced))
            return
        make, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
        if type(state) is dict:
            derived = {n for n in state if isinstance(_class_entry(kind, n), cached_property)}
            state = {name: entry for name, entry in state.items() if name not in derived}
        yield from self.parts((kind, make, arguments, state, (*(items or ()),), (*(pairs or ()),)))


def _unknown() -> str:
    """A piece that matches nothing, so that a run which cannot be known is played again."""
    return uuid.uuid4().hex


def _class_entry(kind: type, name: object) -> object:
    return inspect.getattr_static(kind, name, None) if isinstance(name, str) else None


def _instructions(code: CodeType) -> tuple[object, ...]:
    constants = tuple(constant for constant in code.co_consts if not inspect.iscode(constant))
    return code.co_code, code.co_names, code.co_varnames, constants


def _keyed_fields(value: Any) -> dict[str, Any]:
    always = ALWAYS_KEYED.get(type(value).__name__, ())
    given = {field: getattr(value, field.name) for field in dataclasses.fields(value)}
    return {
        field.name: entry
        for field, entry in given.items()
        if field.name in always or not _is_default(entry, field.default)
    }


def _is_default(entry: Any, default: Any) -> bool:
    """One number as a default also stands for an array that is filled with it."""
    if isinstance(default, int | float) and isinstance(entry, np.ndarray):
        return bool((entry == default).all())
    plain = isinstance(entry, str | int | float) or (isinstance(entry, tuple) and not entry)
    return entry is default or (plain and entry == default)
