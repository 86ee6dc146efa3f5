"""Values as text that is safe to show, whatever a user typed."""

import math
import re
import unicodedata
from numbers import Integral, Real

_CONTROL = re.compile(
    r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)
_RESERVED_NAMES = re.compile(r"con|prn|aux|nul|com\d|lpt\d")  # devices on Windows


def printable(text: object) -> str:
    """Spell out control characters, which could steer a terminal. Lines and tabs stay."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], str(text))


def one_line(text: object) -> str:
    """Printable text on one line."""
    return re.sub(r"[\n\t]+", " ", printable(text))


def number(value: float, digits: int = 6) -> str:
    """A number for reading: whole up to 1e15, else to `digits` significant digits."""
    if math.isfinite(value) and 10**digits <= abs(value) < 1e15:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def readable(value: object, digits: int = 6) -> str:
    """A cell of a table for reading. A missing value is empty."""
    if type(value).__name__ in ("bool", "bool_"):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return str(value)
    if isinstance(value, Real):
        return "" if math.isnan(value) else number(float(value), digits)
    return "" if type(value).__name__ in ("NoneType", "NAType", "NaTType") else one_line(value)


def slug(text: str, fallback: str) -> str:
    """A file name or anchor: letters of any script, digits, underscores and hyphens."""
    words = re.findall(r"\w+", unicodedata.normalize("NFKC", text).lower())
    name = "-".join(words).encode()[:100].decode(errors="ignore").strip("-") or fallback
    return f"{name}-{fallback}" if _RESERVED_NAMES.fullmatch(name) else name


def unused(name: str, taken: set[str], suffix: str = "") -> str:
    """`name` and `suffix`, with a number between them if that is needed to miss `taken`."""
    candidate, count = name + suffix, 1
    while candidate in taken:
        count += 1
        candidate = f"{name}-{count}{suffix}"
    return candidate
