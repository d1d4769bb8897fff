"""The files and folders that a user's code reads, seen through Python's audit hook."""

import hashlib
import importlib.util
import os
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

from cloudnet_lab.sweeps.own_code.sources import OURS, is_installed, module_files, top_level

# The SHA-256 of each file by its path, or None where there was no such file.
Digests = dict[str, str | None]
# As a file's name, this stands for the names in its folder.
LISTING = "*"
# These list a folder for their caller. Any other library does so for its own ends.
LISTERS = ("glob", "os", "pathlib")
NOT_DATA = (
    *("/proc/", "/sys/", "/dev/"),
    *(str(Path(__file__).parents[3] / package) + os.sep for package in OURS),
)


class ReadLog:
    """What was read while it was watching, by each module that had a call under way."""

    def __init__(self) -> None:
        self._by_reader: dict[str, Digests] = {}
        self._written: set[str] = set()
        self._digests: dict[object, str | None] = {}

    def of(self, readers: Collection[str]) -> Digests:
        """The files that these modules read, as they were then.

        Args:
            readers: the names of modules.

        Returns:
            Each file's digest.
        """
        return {p: d for name in readers for p, d in self._by_reader.get(name, {}).copy().items()}

    def mark_modules(self) -> None:
        """Note the text of each module that was imported meanwhile, so that an edit shows."""
        if read := self.of(list(self._by_reader)):
            for name, path in module_files():
                if path in read and name in sys.modules:
                    made_from(sys.modules[name].__spec__).setdefault(path, read[path])

    def add(self, path: str, flags: int, frames: list[FrameType]) -> None:
        """Take in one opening of a file. A file that the code made for itself is no input.

        Args:
            path: as it was given to `open`.
            flags: those of `os.open`.
            frames: the calls that were under way.
        """
        if flags & (os.O_TRUNC | os.O_EXCL):
            self._written.add(path)
        if flags & (os.O_WRONLY | os.O_APPEND) or path in self._written:
            return
        digest = self._digest(path)
        for frame in frames:
            namespace = frame.f_globals
            self._by_reader.setdefault(namespace.get("__name__", ""), {})[path] = digest
            if frame.f_code.co_name == "<module>":
                made_from(namespace.get("__spec__"))[os.path.abspath(path)] = digest

    def _digest(self, path: str) -> str | None:
        """`file_digest`, which reads a file again only once it has changed."""
        try:
            status = os.stat(path)
        except OSError:
            return file_digest(path)
        state = path, status.st_ino, status.st_size, status.st_mtime_ns
        if state not in self._digests:
            self._digests[state] = file_digest(path)
        return self._digests[state]


_LOGS: list[ReadLog] = []


@contextmanager
def watching(log: ReadLog) -> Iterator[None]:
    """Add to `log` every file that is read meanwhile by code that a sweep calls.

    Args:
        log: where to note them.
    """
    _install_hook()
    _LOGS.append(log)
    try:
        yield
    finally:
        _LOGS.remove(log)
        log.mark_modules()


def files_read(readers: Collection[str]) -> Digests:
    """The files that these modules have read in this process, during the sweep under way.

    Args:
        readers: the names of modules.

    Returns:
        Each file's digest when it was read.
    """
    return {path: digest for log in _LOGS for path, digest in log.of(readers).items()}


def file_digest(path: str) -> str | None:
    """The SHA-256 of a file, or None if it is not a plain file that can be read.

    Args:
        path: the file's, or a folder's with `LISTING` after it.

    Returns:
        The digest in hexadecimal, or None.
    """
    folder, name = os.path.split(path)
    with suppress(OSError):
        if name == LISTING:
            names = sorted(set(os.listdir(folder)) - {"__pycache__"})
            return hashlib.sha256(os.fsencode("/".join(names))).hexdigest()
        if os.path.isfile(path):
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def made_from(spec: Any) -> Digests:
    """The files known to have gone into a module, kept on its spec so that a reload drops them.

    Args:
        spec: the module's `__spec__`, or None.

    Returns:
        Each file's digest at the time. The caller may add to it.
    """
    return getattr(spec, "__dict__", {}).setdefault("_cloudnet_made_from", {})


@cache
def _install_hook() -> None:
    # A hook cannot be removed, so it does nothing while no sweep is watching.
    sys.addaudithook(_audit)


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _LOGS or event not in ("open", "sqlite3.connect", "os.listdir", "os.scandir"):
        return
    lists = event.startswith("os.")
    try:
        path = os.fsdecode(arguments[0] or os.curdir)
        path = os.path.join(path, LISTING) if lists else path
        if "__pycache__" in path:
            path = importlib.util.source_from_cache(path)
    except (TypeError, ValueError):
        return
    if is_installed(path) or path.startswith(NOT_DATA):
        return
    frames, frame = [], sys._getframe().f_back
    while frame and not str(frame.f_globals.get("__name__")).startswith("cloudnet_lab.sweeps"):
        frames.append(frame)
        frame = frame.f_back
    if lists and not _asked_by_user(frames):
        return
    if any(_may_be_own(each.f_globals) for each in frames):
        for log in _LOGS:
            log.add(path, arguments[2] if event == "open" else os.O_RDONLY, frames)


def _asked_by_user(frames: list[FrameType]) -> bool:
    """Whether the innermost call, but for those of `LISTERS`, is in the user's code."""
    for namespace in (frame.f_globals for frame in frames):
        if top_level(str(namespace.get("__name__"))) not in LISTERS:
            return _may_be_own(namespace) and not is_installed(namespace.get("__file__") or "")
    return False


def _may_be_own(namespace: dict[str, Any]) -> bool:
    name = top_level(str(namespace.get("__name__")))
    return name not in OURS and name not in sys.stdlib_module_names
