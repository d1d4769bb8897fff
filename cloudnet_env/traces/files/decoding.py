"""From a path to text: unpacking, the encoding, and the size limits, in constant memory."""

import codecs
import gzip
import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from cloudnet_env.errors import InputError
from cloudnet_env.traces import limits
from cloudnet_env.traces.reading import Reading, listing, quoted

_BLOCK = 2**20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1251", "shift_jis", "gbk", "euc_kr")
_OTHER_FORMATS = (
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel workbook"),
    (rb"%PDF", "a PDF"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!", "an archive other than gzip or zip"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype|html|[!?a-z][^\n,;\t]*>\s*(<|\n))", "HTML or XML"),
)
_JSON = re.compile(r'\s*(?:\{\s*(?:"[^"]*"\s*:|\})|\[\s*(?:[\[{\]]|(?:[-\d.]+|"[^"]*")\s*,))')


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, out of their gzip or zip wrapping. A workbook stays whole."""
    try:
        with ExitStack() as stack:
            if path.exists() and not path.is_file():
                raise InputError(f"{path} is not a regular file. Name the files themselves.")
            size = path.stat().st_size
            limits.check_size(path.name, size, size)
            stream: Any = stack.enter_context(path.open("rb"))
            magic = stream.read(4)
            stream.seek(0)
            if magic[:2] == b"\x1f\x8b":
                stream = stack.enter_context(gzip.open(stream))
            elif magic == b"PK\x03\x04":
                archive = stack.enter_context(zipfile.ZipFile(stream))
                if "[Content_Types].xml" in archive.namelist():
                    stream.seek(0)
                else:
                    stream = stack.enter_context(archive.open(_only_member(path, archive)))
            yield stream
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check its name and folder.") from None
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Fetch it again.") from None
    except (OSError, NotImplementedError) as error:
        raise InputError(f"{path} cannot be read: {error}.") from None


def _only_member(path: Path, archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    members = [
        member
        for member in archive.infolist()
        if not member.is_dir() and not member.filename.startswith("__MACOSX/")
    ]
    if "mimetype" in archive.namelist():
        raise InputError(f"{path.name} is an OpenDocument file. Save it as CSV or xlsx.")
    if len(members) != 1 or members[0].flag_bits & 1:
        raise InputError(
            f"{path.name} is encrypted or does not hold exactly one file: it holds "
            f"{listing([member.filename for member in members], 4)}. Unpack it first."
        )
    limits.check_size(path.name, members[0].file_size, path.stat().st_size)
    return members[0]


def _blocks(path: Path) -> Iterator[bytes]:
    """The unpacked bytes, piece by piece, until they pass a limit."""
    size = 0
    with open_bytes(path) as stream:
        while block := stream.read(_BLOCK):
            size += len(block)
            # A gzip file does not state its size, so it is judged by the part read so far.
            source = stream.fileobj if isinstance(stream, gzip.GzipFile) else None
            packed = source.tell() if isinstance(source, io.IOBase) else path.stat().st_size
            limits.check_size(path.name, size, packed)
            yield block


@contextmanager
def unpacked_copy(path: Path) -> Iterator[IO[bytes]]:
    """The bytes, for a format that is read by seeking, which gzip does from the start each time."""
    with tempfile.TemporaryFile() as copy:
        copy.writelines(_blocks(path))
        yield copy


def is_json(head: bytes) -> bool:
    """Whether a file that begins with these bytes is JSON or JSON Lines."""
    text = head.decode(_marked_encoding(head) or "utf-8", "replace")
    return bool(_JSON.match(text.lstrip("\ufeff")))


@dataclass(frozen=True)
class TextFile:
    """A file that is known to decode, and to be within the limits on size."""

    path: Path
    encoding: str
    line_count: int
    size: int

    def lines(self) -> Iterator[str]:
        """Its lines with their ends, and without byte-order or end-of-file marks."""
        with (
            open_bytes(self.path) as stream,
            io.TextIOWrapper(stream, self.encoding, newline="") as text,
        ):
            for line in text:
                yield line.lstrip("\ufeff").rstrip("\x1a")


def survey(path: Path, head: bytes, reading: Reading) -> TextFile:
    """Settle the encoding of a file that begins with `head`, and check its size."""
    for pattern, kind in _OTHER_FORMATS:
        if re.match(pattern, head):
            raise InputError(f"{path.name} is {kind}, not a table. Save it as CSV or xlsx.")
    declared = _marked_encoding(head) or reading.options.encoding
    longest = limits.MAX_JSON_BYTES if is_json(head) else limits.MAX_LINE_BYTES
    try:
        return _measure(path, declared or "utf-8", longest, reading)
    except _Undecodable as error:
        # Western text has its accents one at a time. Runs of high bytes are another script.
        if declared or re.search(rb"[\x80-\xff]{3}|(?:[\x80-\xff].?){4}", error.line):
            raise error.explained(path, declared or "UTF-8", reading) from None
        shown = quoted(error.line.decode("cp1252", "replace").strip())
        reading.note(
            f"{path.name} is not UTF-8, and was read as Windows-1252: row {error.row} is {shown}. "
            f"If that looks wrong, give its code page with {reading.named('encoding')}."
        )
    try:
        return _measure(path, "cp1252", longest, reading)
    except _Undecodable as error:
        raise error.explained(path, "UTF-8 or Windows-1252", reading) from None


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class _Undecodable(Exception):
    """The row that holds the first byte which the encoding lacks."""

    def __init__(self, error: UnicodeDecodeError, lines_before: int) -> None:
        data = bytes(error.object)
        self.row = lines_before + data.count(b"\n", 0, error.start) + 1
        self.line = data[data.rfind(b"\n", 0, error.start) + 1 :].split(b"\n", 1)[0]

    def explained(self, path: Path, tried: str, reading: Reading) -> InputError:
        """The error for the user."""
        readings = {name: self.line.decode(name, "replace").strip() for name in _CODE_PAGES}
        examples = [
            f"{reading.option('encoding', name)} it is {quoted(text[:30])}"
            for name, text in readings.items()
            if "\ufffd" not in text and name != reading.options.encoding
        ]
        return InputError(
            f"{path.name}, row {self.row}: the text is not {tried}. Give its encoding with "
            f"{'. With '.join([reading.named('encoding'), *examples])}."
        )


def _measure(path: Path, encoding: str, longest_line: int, reading: Reading) -> TextFile:
    decoder = codecs.getincrementaldecoder(encoding)()
    feeds = returns = unbroken = size = 0
    try:
        for block in _blocks(path):
            size += len(block)
            text = decoder.decode(block)
            if "\0" in text:
                raise InputError(
                    f"{path.name} is not a text file: it holds NUL bytes. Save it as CSV or "
                    f"xlsx, or give its encoding with {reading.named('encoding')}."
                )
            before = feeds + returns
            feeds += text.count("\n")
            returns += text.count("\r") if not feeds else 0
            unbroken = unbroken + len(block) if feeds + returns == before else 0
            if unbroken >= longest_line:
                raise InputError(
                    f"{path.name} has a line longer than the limit of "
                    f"{longest_line // 2**20} MiB. A table needs one row for each time."
                )
            limits.check_shape(path.name, feeds or returns, 1)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError as error:
        raise _Undecodable(error, feeds) from None
    except UnicodeError as error:
        raise InputError(
            f"{path.name} is not {encoding} text ({error}). Give its encoding in full, with "
            f"{reading.named('encoding')}."
        ) from None
    return TextFile(path, encoding, (feeds or returns) + 1, size)
