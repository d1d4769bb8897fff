"""From a URL to a file in the cache, so that a study runs again offline."""

import hashlib
import os
import re
import shutil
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
from cloudnet_env.traces.files.decoding import unpacked_copy
from cloudnet_env.traces.reading import Reading, quoted
from cloudnet_env.version import __version__

USER_AGENT = f"CloudNet/{__version__} (cloudnet-env, a Python library for resource allocation)"
_HEADERS = {"User-Agent": USER_AGENT, "Accept-Encoding": "gzip"}
_ATTEMPTS = 4
_BUSY = (429, 502, 503, 504)
_SILENCE_SECONDS = 60
# A user's name and password; or the name and the value of a parameter that lets its holder in.
_SECRET = re.compile(
    r"(?<=://)(?P<user>[^/?#:]*):?[^/?#]*(?=@)|(?P<name>[?&;][^=&;#]*(?:key|token|secret|sig|"
    r"signature|pass|password|passwd|pwd|auth|authorization|credentials?|app_?id|jwt)=)"
    r"(?P<value>[^&#]+)",
    re.IGNORECASE,
)
_HIDDEN = re.compile(r"hidden-[0-9a-f]{8}")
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
    """The URL as notes and saved files may show it, which still finds its copy in the cache.

    A short digest stands for each key, so that URLs with different keys stay apart.
    """

    def hidden(match: re.Match[str]) -> str:
        name, secret = match["name"] or "", match["value"] or match["user"]
        if _HIDDEN.fullmatch(secret):
            return match[0]
        # A password could be guessed from its digest.
        secret = "" if re.search("(?i)pass|pwd", name) else secret
        return f"{name}hidden-{_digest(secret)[:8]}"

    return _SECRET.sub(hidden, url)


def shown_source(source: str | os.PathLike[str]) -> str:
    """A path as it is, or a URL without its secrets."""
    url = as_url(source)
    return without_secrets(url) if url else os.fspath(source)


def without_query(source: str | os.PathLike[str]) -> Path:
    """What to name a result after: a path as it is, or a URL without its secrets and its query."""
    url = as_url(source)
    return Path(re.split(r"[?#]", without_secrets(url))[0] if url else source)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def refuse_unasked(content: Any) -> None:
    """Stop at a URL in a file that is not in the cache, unless downloads are allowed.

    Args:
        content: a value of the file, or a list or a dictionary of them at any depth.
    """
    if isinstance(content, dict | list):
        for item in content.values() if isinstance(content, dict) else content:
            refuse_unasked(item)
    elif (url := as_url(content)) and not (_ALLOWED.get() or cached_path(url).is_file()):
        raise InputError(
            f"{without_secrets(url)} is not in the cache, and a file fetches nothing unasked. If "
            "you trust its addresses, give --download, or download=True in Python."
        )


def cached_path(url: str) -> Path:
    """Where the URL's copy is kept, under the last part of its path."""
    import platformdirs

    cache = os.environ.get("CLOUDNET_CACHE") or platformdirs.user_cache_dir("cloudnet")
    url = without_secrets(url)
    last = re.split(r"[?#]", url)[0].rstrip("/").rsplit("/", 1)[-1]
    name = re.sub(r"[^\w.-]", "_", unquote(last))[-60:].strip(".") or "download"
    return Path(cache).expanduser() / _digest(url)[:24] / name


@contextmanager
def local_copy(url: str, reading: Reading) -> Iterator[Path]:
    """The URL's file. A new download is cached only if the block reads it without an error."""
    path, shown = cached_path(url), without_secrets(url)
    if reading.style == "file":
        refuse_unasked(url)
    if path.is_file():
        yield path
    elif _HIDDEN.search(url):
        raise InputError(
            f"{shown} is not in the cache, and was saved without its key. Put the key in place of "
            "the part that begins with hidden-."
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
                    raise InputError(f"{shown}: {_without_echo(str(error), url)}") from None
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
    from urllib3.exceptions import HTTPError, ProtocolError

    shown = without_secrets(url)
    try:
        attempt = 1
        while True:
            with requests.get(
                url, headers=_HEADERS, stream=True, timeout=_SILENCE_SECONDS
            ) as reply:
                if reply.status_code == 200:
                    return _save(reply, shown, path)
                if reply.status_code not in _BUSY or attempt == _ATTEMPTS:
                    raise _refusal(reply, url)
                wait = _seconds_to_wait(reply, shown, attempt)
            time.sleep(wait)
            attempt += 1
    except InputError:
        raise
    except ProtocolError:
        raise InputError(f"The download of {shown} was cut short. Try again.") from None
    except (requests.RequestException, HTTPError, ValueError) as error:
        # The error's own text holds the URL, with any key in it.
        raise InputError(
            f"{shown} cannot be fetched ({type(error).__name__}). Check the address and the "
            "connection."
        ) from None


def _without_echo(text: str, url: str) -> str:
    """A server's words, without any of the URL's keys that it repeats."""
    for match in _SECRET.finditer(url):
        if len(match["value"] or "") > 3:
            text = text.replace(match["value"], "...")
    return text


def _refusal(reply: Any, url: str) -> InputError:
    shown, text = without_secrets(url), next(reply.iter_content(400), b"").decode(errors="replace")
    text = _without_echo(" ".join(text.split()), url)
    said = f": {quoted(text)}" if text and not text.startswith("<") else ""
    remedy = "Try again later" if reply.status_code in _BUSY else "Open the address in a browser"
    return InputError(f"{shown} answered with status {reply.status_code}{said}. {remedy}.")


def _seconds_to_wait(reply: Any, shown: str, attempt: int) -> float:
    from urllib3 import Retry
    from urllib3.exceptions import InvalidHeader

    try:
        wait = Retry().parse_retry_after(reply.headers.get("Retry-After", ""))
    except (InvalidHeader, ValueError, OverflowError):
        return 2.0 ** (attempt - 1)
    if wait > limits.MAX_WAIT_SECONDS:
        raise InputError(
            f"{shown} is busy, and asks for a wait of {wait:,.0f} s or more. Try again then."
        )
    return wait


def _save(reply: Any, shown: str, path: Path) -> bool:
    stated = reply.raw.length_remaining
    limits.check_size(shown, stated or 0, stated or 0)
    # The HTTP library would not notice a gzip stream that stops early, nor one that swells.
    packed = reply.headers.get("Content-Encoding", "").lower() == "gzip"
    block = b""
    with path.open("wb") as file:
        for block in reply.raw.stream(2**20, decode_content=not packed):
            file.write(block)
            limits.check_size(shown, file.tell(), reply.raw.tell() or file.tell())
    if packed:
        with unpacked_copy(path) as copy, path.open("wb") as file:
            copy.seek(0)
            shutil.copyfileobj(copy, file)
    return packed or stated is not None or reply.raw.chunked or block.endswith((b"\n", b"}", b"]"))
