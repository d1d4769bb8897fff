"""Bring the user's code behind a grid up to date with its files, for the length of a sweep."""

import os
import pickle
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import cloudpickle

from agents.registry import AGENTS
from cloudnet_env.errors import InputError
from cloudnet_lab.running.spec import AgentSpec
from cloudnet_lab.sweeps.grid import Grid
from cloudnet_lab.sweeps.own_code.contents import Contents
from cloudnet_lab.sweeps.own_code.importing import edited_files, imported_from, importers
from cloudnet_lab.sweeps.own_code.parcel import Parcel
from cloudnet_lab.sweeps.own_code.reads import ReadLog, watching
from cloudnet_lab.sweeps.own_code.sources import Sources, top_level


@dataclass(frozen=True)
class CurrentCode:
    """A grid whose code is that of `sources`.

    Attributes:
        parcel: what a worker needs of that code, or None if the grid has none of the user's.
        notes: what the user should be told.
    """

    grid: Grid
    sources: Sources
    parcel: Parcel | None
    notes: tuple[str, ...]


@contextmanager
def current_code(grid: Grid) -> Iterator[CurrentCode]:
    """Read the user's modules once, and hold every import to that text until the sweep ends.

    A module that was edited after this process imported it is imported again, with those that
    import it. The process gets its own modules back afterwards.

    Args:
        grid: as it was read.

    Yields:
        The grid to play, with its code.
    """
    with watching(ReadLog()):
        # An agent that was installed is still the user's, though the libraries under it are not.
        sources = Sources(top_level(cls.__module__) for cls in _classes(grid))
        contents = _walked(grid, sources)
    edited = edited_files(sources)
    names = ", ".join(sorted({os.path.basename(p) for paths in edited.values() for p in paths}))
    advice = f"Restart Python, as {names} changed after it was imported"
    try:
        packed = cloudpickle.dumps(grid) if edited else None
    except Exception as error:
        raise InputError(f"{advice}, and the grid cannot be rebuilt: {error}") from error
    with imported_from(sources.found, importers(sources, edited), {}, {}), watching(ReadLog()):
        if packed:
            try:
                grid = pickle.loads(packed)
            except Exception as error:
                raise InputError(f"Cannot import {names} as it is now: {error!r}") from error
            contents = _walked(grid, sources)
        # What they remember may have come from a file that has changed since.
        for function in contents.caches:
            function.cache_clear()
        own = contents.modules or sources.found
        note = f"{names} changed after it was imported, so this sweep imported it again."
        parcel = Parcel.of(sources.found, contents.held) if own else None
        yield CurrentCode(grid, sources, parcel, (note,) * bool(edited))


def named_module(spec: AgentSpec) -> list[str]:
    """The module of an agent that is given as `module.Class`, or nothing.

    Args:
        spec: an agent.

    Returns:
        A list of one name, or of none.
    """
    dotted = isinstance(spec.name, str) and spec.name not in AGENTS
    return [str(spec.name).rpartition(".")[0]] * dotted


def _classes(grid: Grid) -> list[type]:
    """The agents' classes. One that is missing may be in the file as it is now."""
    classes: dict[type, None] = {}
    for spec in grid.specs:
        with suppress(InputError):
            classes[spec.cls] = None
    return list(classes)


def _walked(grid: Grid, sources: Sources) -> Contents:
    contents = Contents(sources)
    deque(contents.parts((grid.scenarios, grid.specs, *_classes(grid))), maxlen=0)
    named = {name for spec in grid.specs for name in named_module(spec)}
    sources.reached(contents.modules | contents.imports | named)
    return contents
