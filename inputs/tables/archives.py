"""The contents of a compressed file. Its size is checked before any of it is kept in memory."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import IO, Any

from ...models.errors import InputError, LimitError, quoted, suggestion
from .reading import Reading

MAX_TABLE_BYTES = 1_000_000_000
MAX_UNPACKED_BYTES = 300_000_000
"""The limit for workbooks, bz2 and xz, which are slow to unpack."""

ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_MOST_DEFLATED = 1032  # bytes for each byte of gzip
_STREAMS: dict[bytes, tuple[Callable[[io.BytesIO], Any], int]] = {
    _GZIP: (gzip.open, MAX_TABLE_BYTES),
    rb"BZh\d1AY": (bz2.open, MAX_UNPACKED_BYTES),
    rb"\xfd7zXZ": (lzma.open, MAX_UNPACKED_BYTES),
}
_OTHER_ARCHIVE = re.compile(rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar[ \0]", re.DOTALL)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_NO_TABLE = re.compile(
    r"(?i)/$|(^|/)(__macosx/|\.[^./]|read ?me|licen[cs]e)|\.(md|pdf|docx?|html?|png|jpe?g|db|ini)$"
)


@contextmanager
def refusing(problem: str) -> Iterator[None]:
    """Turn whatever a damaged file makes a library raise, a Rust panic too, into an InputError."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:
        raise InputError(problem) from None


def check_unpacked(size: int, limit: int, remedy: str = "use a part of it") -> None:
    """Raise LimitError if `size` bytes are too many."""
    if size > limit:
        raise LimitError(f"unpacked, it is past the limit of {limit / 1e6:,.0f} MB; {remedy}")


def measure(stream: IO[bytes], limit: int) -> None:
    """Run through a stream up to `limit`, since the size that a file states may be wrong."""
    size = 0
    while block := stream.read(1 << 20):
        size += len(block)
        check_unpacked(size, limit)


def _member(archive: zipfile.ZipFile, reading: Reading) -> tuple[bytes, Reading]:
    """The only table of a zip file, or the one that `sheet` names, which is then used up."""
    names = [name for name in archive.namelist() if not _NO_TABLE.search(name)]
    if not names:
        raise InputError("this zip file holds no table; give one that does")
    if len(names) > 1:
        if reading.sheet is None:
            raise InputError(
                f"it holds the files {', '.join(map(quoted, names[:6]))}; "
                f"choose one with {reading.option('sheet', 'NAME')}"
            )
        if (wanted := str(reading.sheet)) not in names:
            raise InputError(f"it has no file {quoted(wanted)}; {suggestion(wanted, names[:30])}")
        names, reading = [wanted], replace(reading, sheet=None)
    size = archive.getinfo(names[0]).file_size
    check_unpacked(size, MAX_TABLE_BYTES)
    return archive.open(names[0]).read(size + 1), reading


def _unwrapped(data: bytes, reading: Reading) -> tuple[bytes, Reading]:
    if data.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if _WORKBOOK_PARTS.isdisjoint(archive.namelist()):
                return _member(archive, reading)
    stated = int.from_bytes(data[-4:], "little")
    if data.startswith(_GZIP) and stated <= _MOST_DEFLATED * len(data):
        check_unpacked(stated, MAX_TABLE_BYTES)
    for mark, (opened, limit) in _STREAMS.items():
        if re.match(mark, data):
            measure(opened(io.BytesIO(data)), limit)
            return opened(io.BytesIO(data)).read(), reading
    return data, reading


def unpacked(data: bytes, reading: Reading) -> tuple[bytes, Reading]:
    """What a gz, bz2, xz or zip file holds, and how to read that. Others are left as they are."""
    with refusing("this compressed file or workbook is damaged or locked; save or fetch it again"):
        data, reading = _unwrapped(*_unwrapped(data, reading))  # a zip file may hold a gz file
    if _OTHER_ARCHIVE.match(data):
        raise InputError("this archive is not a gz, bz2, xz or zip of a table; unpack it first")
    return data, reading
