"""Names for stored work, made from all that decides it, so that a stale result never matches."""

import dataclasses
import inspect
import os
import pickle
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from cloudnet_env.scenario import Scenario
from cloudnet_lab.running.provenance import digest
from cloudnet_lab.running.spec import AgentSpec

# Raise this in any release that changes the figures of a built-in agent or of a yardstick.
REVISION = 1
OURS = ("agents", "cloudnet_env", "cloudnet_lab")
LENGTH = 24
LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
# Entries of a class that say nothing of what it does, or that differ from process to process.
HIDDEN = ("_abc_impl", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__")


def episode_keys(scenario: Scenario, seeds: tuple[int, ...], limit: bool) -> list[str]:
    """A key for each seed, from the problem and the very slots that it draws."""
    facts = REVISION, limit, scenario.problem, scenario.adversary, scenario.carbon
    fixed = digest(_parts(facts))

    def key(seed: int) -> str:
        episode = scenario.draw(seed)
        return digest((fixed, *_parts((episode.series, episode.mean_prices))))[:LENGTH]

    return [key(0)] * len(seeds) if scenario.recorded else [key(seed) for seed in seeds]


def agent_key(spec: AgentSpec) -> str:
    """A key from the agent's code, its parameters, and the content of any file that they name."""
    name = spec.name if isinstance(spec.name, str) else spec.name.__qualname__
    others = {k: v for k, v in spec.parameters.items() if not names_files(k, v)}
    return digest((name, files_key(spec), *_bytecode(spec.cls), *_parts(others)))


def files_key(spec: AgentSpec) -> str:
    """A key from the files that an agent reads: its own source, and those that it is given."""
    given = {k: read_files(v) for k, v in spec.parameters.items() if names_files(k, v)}
    return digest((*_sources(spec.cls), *_parts(given)))


def run_key(episode: str, seed: int, agent: str) -> str:
    """The key of one run."""
    return digest((episode, seed, agent))[:LENGTH]


def names_files(parameter: str, value: Any) -> bool:
    """Whether a parameter is a file, or is `path` and a folder."""
    if not isinstance(value, str | os.PathLike):
        return False
    return os.path.isfile(value) or (parameter == "path" and os.path.isdir(value))


def read_files(path: str | os.PathLike[str]) -> dict[str, bytes]:
    """The content of a file, under the name "", or of the files at the top of a folder."""
    top = Path(path)
    if top.is_file():
        return {"": top.read_bytes()}
    return {file.name: file.read_bytes() for file in sorted(top.iterdir()) if file.is_file()}


def local_modules(value: Any) -> list[ModuleType]:
    """The user's own modules behind a class or a function, and those that they use in turn."""
    found: dict[str, ModuleType] = {}
    waiting = list(getattr(value, "__mro__", [value]))
    while waiting:
        item = waiting.pop()
        name = item.__name__ if isinstance(item, ModuleType) else getattr(item, "__module__", None)
        if not isinstance(name, str) or name in found or name.partition(".")[0] in OURS:
            continue
        file = getattr(sys.modules.get(name), "__file__", None)
        # A script's classes are keyed by value, so that an edit to its grid is no change.
        if file and name != "__main__" and not file.startswith(LIBRARIES):
            found[name] = sys.modules[name]
            waiting += [v for v in vars(found[name]).values() if _is_code(v)]
    return [found[name] for name in sorted(found)]


def _is_code(value: Any) -> bool:
    return isinstance(value, ModuleType | type) or inspect.isfunction(value)


def _sources(value: Any) -> Iterator[object]:
    for module in local_modules(value):
        file = Path(str(module.__file__))
        yield file.read_bytes() if file.is_file() else None


def _bytecode(value: Any) -> Iterator[object]:
    """A user's class or function as it is in memory, which may be older than its file.

    One with no file of its own, as in a notebook, is followed into the values that it refers to.
    """
    local = {module.__name__ for module in local_modules(value)}
    for part in getattr(value, "__mro__", [value]):
        module, name = getattr(part, "__module__", None), getattr(part, "__qualname__", "")
        if module == "__main__" or "<" in name:
            yield from _by_value(part, set())
        elif module in local:
            members = vars(part).values() if isinstance(part, type) else [part]
            for function in filter(inspect.isfunction, members):
                yield from map(_instructions, _code_objects(function))


def _code_objects(function: Any) -> list[CodeType]:
    codes = [function.__code__]
    for code in codes:
        codes += filter(inspect.iscode, code.co_consts)
    return codes


def _instructions(code: CodeType) -> object:
    constants = [c for c in code.co_consts if not inspect.iscode(c)]
    return code.co_code, code.co_names, list(_parts(constants))


def _by_value(value: Any, seen: set[int]) -> Iterator[object]:
    if id(value) in seen:
        return
    seen.add(id(value))
    uses: dict[str, Any] = {}
    if isinstance(value, type):
        uses = {k: v for k, v in vars(value).items() if k not in HIDDEN and "dataclass" not in k}
    elif inspect.isfunction(value):
        for code in _code_objects(value):
            yield _instructions(code)
            uses |= {n: value.__globals__[n] for n in code.co_names if n in value.__globals__}
        uses |= inspect.getclosurevars(value).nonlocals
        uses["<defaults>"] = value.__defaults__, value.__kwdefaults__
    for name in sorted(uses):
        used = getattr(uses[name], "__func__", None) or getattr(uses[name], "fget", uses[name])
        yield name
        if _is_code(used) and getattr(used, "__module__", None) == value.__module__:
            yield from _by_value(used, seen)
        else:
            yield from _parts(used)


def _parts(value: Any) -> Iterator[object]:
    """`value` taken apart into arrays and plain figures."""
    if value is None or isinstance(value, np.ndarray | np.generic | str | bytes | int | float):
        yield value
    elif isinstance(value, Mapping):
        for name in sorted(value, key=str):
            yield name
            yield from _parts(value[name])
    elif isinstance(value, list | tuple | frozenset):
        yield len(value)
        for item in sorted(value, key=str) if isinstance(value, frozenset) else value:
            yield from _parts(item)
    elif _is_code(value):
        yield getattr(value, "__qualname__", value.__name__)
        yield from (*_sources(value), *_bytecode(value))
    elif dataclasses.is_dataclass(value):
        yield from _parts(type(value))
        yield from _parts({f.name: getattr(value, f.name) for f in dataclasses.fields(value)})
    else:
        yield from _parts(type(value))
        try:
            yield cloudpickle.dumps(value)
        except (TypeError, pickle.PicklingError):
            yield repr(value)
