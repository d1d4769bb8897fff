"""Finished work on disk: small files, each written whole and checked when read."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from cloudnet_env.errors import InputError
from cloudnet_env.version import __version__
from cloudnet_lab.sweeps.lock import held
from cloudnet_lab.sweeps.own_code.reads import Digests, file_digest

FORMAT = 1
# What a sweep writes beside its store.
OUTPUTS = ("results.csv", "report.html", "sweep.json")


class Store:
    """Records by kind and name. A file is a line with the SHA-256 of the JSON that follows it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.damaged = 0
        self._digest = cache(file_digest)

    def write(self, kind: str, name: str, content: Any, reads: Digests | None = None) -> None:
        """Store a record, so that it is either all there or not there at all.

        Args:
            kind, name: what to find it by.
            content: plain data.
            reads: the files that went into it. It is passed over once one of them has changed.
        """
        record = {"format": FORMAT, "version": __version__, "content": content}
        record |= {"reads": reads} if reads else {}
        body = json.dumps(record).encode()
        path = self.folder / f"{kind}-{name}"
        partial = path.with_suffix(".partial")
        try:
            # An fsync would keep workers waiting. The checksum finds a file that a power cut tore.
            partial.write_bytes(_checksum(body) + b"\n" + body)
            partial.replace(path)
        except OSError as error:
            partial.unlink(missing_ok=True)
            raise InputError(
                f"Cannot write in {self.folder}: {error.strerror}. What was stored is safe. "
                "Put that right, and run the same sweep again."
            ) from error

    def read(self, kind: str, name: str) -> Any:
        """A record's content, or None. A damaged file is removed, so that its work is redone.

        Args:
            kind, name: as they were written.

        Returns:
            None if it is missing or damaged, or a file that went into it has changed.
        """
        path = self.folder / f"{kind}-{name}"
        if not path.exists():
            return None
        checksum, _, body = path.read_bytes().partition(b"\n")
        if checksum != _checksum(body):
            self.damaged += 1
            path.unlink()
            return None
        record = json.loads(body)
        if record["format"] != FORMAT:
            raise InputError(
                f"{path} has format {record['format']!r}. Upgrade CloudNet to read it."
            )
        current = all(self._digest(p) == digest for p, digest in record.get("reads", {}).items())
        return record["content"] if current else None

    def each(self, kind: str) -> Iterator[Any]:
        """The content of every whole record of a kind, one at a time.

        Args:
            kind: `runs` or `yardsticks`.

        Yields:
            Each content that `read` would give.
        """
        for path in sorted(self.folder.glob(f"{kind}-*")):
            if (content := self.read(kind, path.name.removeprefix(f"{kind}-"))) is not None:
                yield content


def _checksum(body: bytes) -> bytes:
    return hashlib.sha256(body).hexdigest().encode()


@contextmanager
def open_store(folder: Path) -> Iterator[Store]:
    """The store of a sweep's folder, held by this process alone until it ends in any way.

    Args:
        folder: the sweep's. It is made if need be.

    Yields:
        The store.
    """
    inner = folder / "store"
    if not inner.is_dir():
        for name in OUTPUTS:
            if (folder / name).exists():
                raise InputError(
                    f"{folder} has a {name} that is not a sweep's. Choose another folder."
                )
    inner.mkdir(parents=True, exist_ok=True)
    with held(inner / "lock"):
        for partial in inner.glob("*.partial"):
            partial.unlink()
        yield Store(inner)
