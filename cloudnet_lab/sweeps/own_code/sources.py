"""The source files of a user's modules, found by following imports without running them."""

import dis
import importlib.util
import inspect
import os
import pkgutil
import sys
import sysconfig
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import CodeType
from typing import Any

OURS = ("agents", "cloudnet_env", "cloudnet_lab")
STANDARD_LIBRARY = sysconfig.get_path("stdlib") + os.sep
PACKAGE_FOLDERS = {"site-packages", "dist-packages"}
# Code that uses one of these may import a module that it does not name.
DYNAMIC_IMPORTS = {"import_module", "__import__", "resolve_name", "run_module"}


def is_installed(path: str) -> bool:
    """Whether a path belongs to Python itself or to an installed library.

    Args:
        path: of a file or a folder.

    Returns:
        False for a library that is installed from a folder that can be edited.
    """
    return path.startswith(STANDARD_LIBRARY) or not PACKAGE_FOLDERS.isdisjoint(path.split(os.sep))


def top_level(name: str) -> str:
    """The first part of a module's dotted name.

    Args:
        name: such as `kit.rules`.

    Returns:
        Such as `kit`.
    """
    return name.partition(".")[0]


@dataclass(frozen=True)
class Source:
    """One module, as its file was when the sweep began.

    Attributes:
        path: its file, or None for a package that is only a folder.
        text: the file's content, or None if there is no file or it cannot be read.
        folders: where a package keeps its modules, or None for a plain module.
    """

    path: str | None
    text: bytes | None
    folders: tuple[str, ...] | None

    def compiled(self) -> CodeType | None:
        """Its code, or None if it is not valid Python source.

        Returns:
            What running the module would execute, or None.
        """
        if self.path and self.path.endswith(".py") and self.text is not None:
            with suppress(SyntaxError, ValueError), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return compile(self.text, self.path, "exec", dont_inherit=True)
        return None


class Sources:
    """The user's modules by name. Each file is read once, so a sweep sees one version of it.

    Args:
        installed: top-level packages that count as the user's even if they are installed.
    """

    def __init__(self, installed: Iterable[str] = ()) -> None:
        self.found: dict[str, Source] = {}
        self.imports: dict[str, set[str]] = {}
        self._installed = set(installed)
        self._others: set[str] = set()
        importlib.invalidate_caches()

    def is_own(self, name: str, path: str | None) -> bool:
        """Whether the module of this name and file is the user's, and not a library or CloudNet.

        Args:
            name: its dotted name.
            path: its file, if it has one.

        Returns:
            True also for a script or a notebook.
        """
        top = top_level(name)
        if top in OURS:
            return False
        if top == "__main__" or top in self._installed:
            return True
        if path is None and top != name:
            return self.is_own(top, getattr(sys.modules.get(top), "__file__", None))
        return not is_installed(path) if path else top not in sys.stdlib_module_names

    def reached(self, names: Iterable[str]) -> dict[str, Source]:
        """The user's modules among `names`, their packages and all that they import, by name.

        Args:
            names: full names, of which some may not be modules.

        Returns:
            Their sources, in the order of their names.
        """
        kept: set[str] = set()
        waiting = list(names)
        while waiting:
            name = waiting.pop()
            if name not in kept and self._find(name):
                kept.add(name)
                waiting += self.imports[name]
        return {name: self.found[name] for name in sorted(kept)}

    def paths(self) -> set[str]:
        """The files of all the modules that were found.

        Returns:
            Each as its module has it.
        """
        return {source.path for source in self.found.values() if source.path}

    def _find(self, name: str) -> Source | None:
        # A script is known by the values that its classes use, so that editing its grid is free.
        if name in self.found or name in self._others or top_level(name) in (*OURS, "", "__main__"):
            return self.found.get(name)
        path, folders = self._locate(name)
        places = [path] if path else folders
        if not places or not all(self.is_own(name, place) for place in places):
            self._others.add(name)
            return None
        text = None
        with suppress(OSError):
            text = Path(path).read_bytes() if path else None
        source = self.found[name] = Source(path, text, None if folders is None else (*folders,))
        parent = name.rpartition(".")[0]
        self.imports[name] = {parent}
        if code := source.compiled():
            package = parent if folders is None else name
            self.imports[name].update(imports_of(code, {"__package__": package, "__file__": path}))
        return source

    def _locate(self, name: str) -> tuple[str | None, Any]:
        """A module's file, and a package's folders."""
        if name in sys.modules:
            known = getattr(sys.modules[name], "__dict__", {})
            return known.get("__file__"), known.get("__path__")
        specs = []
        if "." not in name:
            specs = [importlib.util.find_spec(name)]
        elif parent := self._find(name.rpartition(".")[0]):
            # `find_spec` would run the package.
            finders = map(pkgutil.get_importer, parent.folders or ())
            specs = [finder.find_spec(name) for finder in finders if finder]
        for spec in filter(None, specs):
            return spec.origin if spec.has_location else None, spec.submodule_search_locations
        return None, None


def code_objects(code: CodeType) -> list[CodeType]:
    """`code`, and that of every function and class that is defined inside it.

    Args:
        code: of a module or of a function.

    Returns:
        Them all, with `code` first.
    """
    codes = [code]
    for each in codes:
        codes += filter(inspect.iscode, each.co_consts)
    return codes


def imports_of(code: CodeType, namespace: Mapping[str, Any]) -> Iterator[str]:
    """The full name of everything that `code` may import, at its top or inside a function.

    Args:
        code: of a module or of a function.
        namespace: its module's `__package__` and `__file__`, where it has them.

    Yields:
        Names, of which some may not be modules.
    """
    package = namespace.get("__package__") or ""
    for each in code_objects(code):
        steps = [step for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError):
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    yield from (name, *(f"{name}.{member}" for member in members.argval or ()))
        if not DYNAMIC_IMPORTS.isdisjoint(each.co_names):
            yield from (text for text in each.co_consts if _is_module_name(text))
            folder = Path(namespace.get("__file__") or "notebook").absolute().parent
            root = folder.parents[package.count(".")] if package else folder
            yield from _modules_in(root, "")
            yield from (name for name, path in module_files() if path.startswith(f"{root}{os.sep}"))


def module_files() -> list[tuple[str, str]]:
    """The name and the file of each module that this process has imported.

    Returns:
        A pair for each module that has a file.
    """
    files = ((n, getattr(m, "__dict__", {}).get("__file__")) for n, m in list(sys.modules.items()))
    return [(name, path) for name, path in files if isinstance(path, str)]


def _is_module_name(text: object) -> bool:
    return isinstance(text, str) and all(part.isidentifier() for part in text.split("."))


def _modules_in(folder: Path, prefix: str) -> Iterator[str]:
    """The name of every module under a folder, but for the script that is running."""
    script = Path(getattr(sys.modules["__main__"], "__file__", "")).absolute()
    for module in pkgutil.iter_modules([str(folder)]) if not is_installed(str(folder)) else ():
        if folder / f"{module.name}.py" != script:
            yield prefix + module.name
        if module.ispkg:
            yield from _modules_in(folder / module.name, f"{prefix}{module.name}.")
