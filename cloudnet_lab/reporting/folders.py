"""Output folders: earlier results are never overwritten unasked, and none is left half-written."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from cloudnet_env.errors import InputError
from cloudnet_lab.reporting.text import slug


def fresh_folder(name: str) -> Path:
    """`results/NAME`, or `results/NAME-2` and so on where that is taken."""
    names = (slug(name) + (f"-{n}" if n > 1 else "") for n in count(1))
    return next(path for path in map(Path("results").joinpath, names) if not path.exists())


def check_folder(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that cannot be written, or is in use. Call it before the work starts."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"Cannot save in {folder}: {nearest} is not a folder that can be written.")
    if folder.is_dir() and any(folder.iterdir()) and not overwrite:
        raise InputError(
            f"{folder} is not empty. Choose another folder, or pass --overwrite "
            "(overwrite=True in Python) to replace the results in it."
        )


@contextmanager
def staged(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yields a scratch folder, whose files move into `folder` only once all are written."""
    check_folder(folder, overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".saving-", dir=folder))
    try:
        yield stage
        for path in sorted(stage.rglob("*")):
            if path.is_file():
                target = folder / path.relative_to(stage)
                target.parent.mkdir(parents=True, exist_ok=True)
                path.replace(target)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
