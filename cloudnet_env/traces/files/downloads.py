"""From a URL to a file in the cache, so that a study runs again offline."""

import hashlib
import os
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from cloudnet_env.errors import InputError
from cloudnet_env.traces import limits
from cloudnet_env.traces.reading import Reading, quoted
from cloudnet_env.version import __version__

USER_AGENT = f"CloudNet/{__version__} (cloudnet-env, a Python library for resource allocation)"
_ATTEMPTS = 4
_BUSY = (429, 502, 503, 504)
_SILENCE_SECONDS = 60
_SECRET = re.compile(
    r"(?i)(?<=//)[^/?#]*@|[?&][^=&]*(?:key|token|secret|sig|pass|auth)[^=&]*=[^&]*"
)
_ALLOWED = ContextVar("downloads are allowed", default=False)


@contextmanager
def allow_downloads(allowed: bool = True) -> Iterator[None]:
    """Let the scenario files that are loaded within this block fetch their URLs.

    Args:
        allowed: false leaves the permission as it is.
    """
    token = _ALLOWED.set(allowed or _ALLOWED.get())
    try:
        yield
    finally:
        _ALLOWED.reset(token)


def as_url(source: object) -> str | None:
    """The HTTP or HTTPS address that `source` is, even if a `Path` has merged its slashes."""
    text = source.as_posix() if isinstance(source, Path) else source
    match = re.match(r"(?i)(https?):/+", text) if isinstance(text, str) else None
    return match and f"{match[1].lower()}://{match.string[match.end() :]}"


def without_secrets(url: str) -> str:
    """The URL as notes and reports may show it: without a password or a key."""
    return _SECRET.sub(lambda m: "" if m[0][0] not in "?&" else m[0].split("=")[0] + "=...", url)


def cached_path(url: str) -> Path:
    """Where the URL's copy is kept, under the last part of its path."""
    import platformdirs

    cache = os.environ.get("CLOUDNET_CACHE") or platformdirs.user_cache_dir("cloudnet")
    last = re.split(r"[?#]", without_secrets(url))[0].rstrip("/").rsplit("/", 1)[-1]
    name = re.sub(r"[^\w.-]", "_", unquote(last))[-60:].strip(".") or "download"
    key = hashlib.sha256(url.encode(errors="replace")).hexdigest()[:24]
    return Path(cache).expanduser() / key / name


@contextmanager
def local_copy(url: str, reading: Reading) -> Iterator[Path]:
    """The URL's file. A new download is cached only if the block reads it without an error."""
    path, shown = cached_path(url), without_secrets(url)
    if path.is_file():
        yield path
    elif reading.style == "file" and not _ALLOWED.get():
        raise InputError(
            f"{shown} is not in the cache, and a scenario file fetches nothing unasked. If you "
            "trust its addresses, give --download, or download=True in Python."
        )
    else:
        try:
            path.parent.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=path.parent.parent) as folder:
                fresh = Path(folder) / path.name
                whole = _fetch(url, fresh)
                try:
                    yield fresh
                except InputError as error:
                    raise InputError(f"{shown}: {error}") from None
                if not whole:
                    reading.note(
                        f"{shown} stated no length and ends within a line, so it may be cut short. "
                        "It was not cached."
                    )
                    return
                path.parent.mkdir(exist_ok=True)
                fresh.replace(path)
        except OSError as error:
            raise InputError(
                f"{shown} cannot be saved ({error}). Name another folder in CLOUDNET_CACHE."
            ) from None
    place = str(path.parent).replace(os.path.expanduser(f"~{os.sep}"), f"~{os.sep}", 1)
    reading.note(
        f"{shown} was fetched on {date.fromtimestamp(path.stat().st_mtime)}. To fetch it again, "
        f"delete {place}."
    )


def _fetch(url: str, path: Path) -> bool:
    """Save the reply in `path`, and say whether it is known to be whole."""
    import requests
    from urllib3.exceptions import HTTPError

    shown = without_secrets(url)
    try:
        attempt = 1
        while True:
            with requests.get(
                url, headers={"User-Agent": USER_AGENT}, stream=True, timeout=_SILENCE_SECONDS
            ) as reply:
                if reply.status_code == 200:
                    return _save(reply, shown, path)
                if reply.status_code not in _BUSY or attempt == _ATTEMPTS:
                    raise _refusal(reply, shown)
                wait = _seconds_to_wait(reply, shown, attempt)
            time.sleep(wait)
            attempt += 1
    except InputError:
        raise
    except requests.exceptions.ChunkedEncodingError:
        raise InputError(f"The download of {shown} was cut short. Try again.") from None
    except (requests.RequestException, HTTPError, ValueError) as error:
        # The error's own text holds the URL, with any key in it.
        raise InputError(
            f"{shown} cannot be fetched ({type(error).__name__}). Check the address and the "
            "connection."
        ) from None


def _refusal(reply: Any, shown: str) -> InputError:
    text = " ".join(next(reply.iter_content(400), b"").decode(errors="replace").split())
    said = f": {quoted(text)}" if text and not text.startswith("<") else ""
    remedy = "Try again later" if reply.status_code in _BUSY else "Open the address in a browser"
    return InputError(f"{shown} answered with status {reply.status_code}{said}. {remedy}.")


def _seconds_to_wait(reply: Any, shown: str, attempt: int) -> float:
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    try:
        wait = Retry().parse_retry_after(reply.headers.get("Retry-After", ""))
    except InvalidHeader:
        return 2.0 ** (attempt - 1)
    if wait > limits.MAX_WAIT_SECONDS:
        raise InputError(f"{shown} is busy, and asks for a wait of {wait:,.0f} s. Try again then.")
    return wait


def _save(reply: Any, shown: str, path: Path) -> bool:
    stated = reply.raw.length_remaining
    limits.check_size(shown, stated or 0, stated or 0)
    size, block = 0, b""
    with path.open("wb") as file:
        for block in reply.iter_content(2**20):
            size += len(block)
            # The bytes of a chunked reply are not counted as they come.
            limits.check_size(shown, size, reply.raw.tell() or size)
            file.write(block)
    return stated is not None or reply.raw.chunked or block.endswith((b"\n", b"}", b"]"))
