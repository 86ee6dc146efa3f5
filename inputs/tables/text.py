"""Files as text, whatever their encoding and line ends. Errors leave the file's name to callers."""

import codecs
import io
import os
import re
from pathlib import Path

from ...models.errors import InputError, LimitError, located, quoted

MAX_TEXT_BYTES = 20_000_000
_BLOCK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1255", "cp932", "gb18030", "cp949")
_CONTROLS = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe or a device has no size, so it is read up to a limit that fits in memory.
            limit = limit if size else min(limit, 10 * MAX_TEXT_BYTES)
            data = b"" if size > limit else file.read((size or limit) + 1)
    except FileNotFoundError:
        raise InputError("there is no such file; check the path") from None
    except IsADirectoryError:
        raise InputError("this is a folder; name a file in it") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"the file cannot be read ({cause}); check the path") from None
    if max(size, len(data)) > limit:
        raise LimitError(f"the file is past the limit of {limit / 1e6:,.0f} MB; use a part of it")
    return data


def _decodes(data: bytes, encoding: str) -> bool:
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        for start in range(0, len(data), _BLOCK):
            decoder.decode(data[start : start + _BLOCK])
        decoder.decode(b"", final=True)
    except UnicodeError:
        return False
    return True


def _code_page(data: bytes) -> str:
    """The likeliest legacy code page. All agree on digits and separators, so only words differ."""
    if _is_flawed_utf8(data):
        return "utf-8"
    if not re.search(rb"[\x80-\xff]{3}", data) and _decodes(data, "cp1252"):
        return "cp1252"
    from charset_normalizer import from_bytes

    words = b" ".join(word for word in data[:_BLOCK].split() if not word.isascii())
    guesses = [match.encoding for match in from_bytes(words, cp_isolation=list(_CODE_PAGES))]
    return next((page for page in guesses if _decodes(data, page)), "latin-1")


def _detected(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return "utf-8" if data.isascii() or _decodes(data, "utf-8") else _code_page(data)


def _is_flawed_utf8(data: bytes) -> bool:
    """Whether text is UTF-8 but for a few stray bytes."""
    text = data[:_BLOCK].decode("utf-8", "replace")
    return len(re.findall("[^\x00-\x7f]", text)) > 4 * text.count("\ufffd") > 0


def encoding_of(data: bytes, declared: str | None = None) -> str:
    """The encoding of `data`: the declared one, or else the evident one. It must be text."""
    encoding = _detected(data) if declared is None else declared
    try:
        b"a".decode(encoding, "ignore")
        if codecs.lookup(encoding).name == "utf-8":
            encoding = "utf-8-sig"
        sound = (declared is None and encoding == "utf-8-sig") or _decodes(data, encoding)
    except (LookupError, ValueError, TypeError):
        raise InputError(f"unknown encoding {quoted(declared)}; try utf-8 or cp1252") from None
    if not sound:
        name = encoding.removesuffix("-sig")
        raise InputError(f"the text is not valid {name}; save the file again as UTF-8")
    opening = open_text(data, encoding).read(4000).rstrip("\0")
    if len(_CONTROLS.findall(opening)) > 2 + len(opening) / 20:
        raise InputError("this is not a text file; save it as UTF-8 text")
    return encoding


def open_text(source: bytes | Path, encoding: str) -> io.TextIOWrapper:
    """Bytes or a file as a stream of text, each line ending in a line feed."""
    raw = io.BytesIO(source) if isinstance(source, bytes) else source.open("rb")
    return io.TextIOWrapper(raw, encoding, "replace", newline=None)


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, without byte-order mark, each line ending in a line feed.

    Raises InputError, with the path in front, if it is missing, too large or not text.
    """
    with located(os.fspath(path)):
        data = read_bytes(Path(path), MAX_TEXT_BYTES)
        return open_text(data, encoding_of(data, encoding)).read().rstrip("\x1a\0")
