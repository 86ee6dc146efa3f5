"""How numbers, dates, clock times and headings are spelt in tables."""

import datetime
import re
import unicodedata
from typing import Literal

from ...models.formulas.spellings import UNIT_WORDS
from .durations import written_seconds

Kind = Literal["date", "weekday", "clock"]

BLANKS = frozenset(
    ("", "-", "--", ".", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none", "\\n", "closed")
)
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_EXPONENT = r"(?:e[+-]?\d+)?"
NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|\d{{1,3}}(?:[{group} ']\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+){_EXPONENT}"
    )
    for mark, group in (".,", ",.")
}

_MONTH = (
    r"(?P<month>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?"
    r"|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)\.?"
)
_WEEKDAY = r"(?P<weekday>mon|tue|wed|thu|fri|sat|sun)(?:s|sday|nesday|rs?|rsday|urday|day)?\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_DATES = (
    r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)",
    r"(?P<a>\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>\d{4}|\d\d)",
    rf"{_DAY}[-/ ]?{_MONTH}[-/ ,]*(?P<y>\d{{4}}|\d\d)",
    rf"{_MONTH}[-/ ]{_DAY}[-/ ,]+(?P<y>\d{{4}})",
    rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<d>\d\d?)",
)
_COMPACT = r"(?P<y>\d{4}|\d\d)(?P<m>\d\d)(?P<d>\d\d)"
_ZONE = r"(?: ?(?P<utc>z|utc|gmt)| ?(?:utc|gmt)?(?P<sign>[+-])(?P<zh>\d\d)(?::?(?P<zm>\d\d))?)?"
_TO = r" ?(?:-|to) ?"


def _clock(n: str, marks: str = ":h") -> str:
    """A clock time whose groups end in `n`."""
    seconds = rf"(?:[:.](?P<s{n}>\d\d)(?:[.,](?P<f{n}>\d{{1,12}}))?)?"
    return rf"(?P<h{n}>\d\d?)(?:[{marks}](?P<i{n}>\d\d){seconds}|h)?(?: ?(?P<half{n}>[ap])\.?m\.?)?"


_ON = rf"(?:{_WEEKDAY},? )?"
_AFTER_DATE = rf"(?:(?:t|,? |_|:| at | - ){_clock('', ':h.')}(?:{_ZONE}|{_TO}{_clock('2')}))?"
_MOMENTS = [
    re.compile(pattern)
    for pattern in (
        *(_ON + date + _AFTER_DATE for date in _DATES),
        _COMPACT + _AFTER_DATE,
        _COMPACT + r"[t _]?(?P<h>\d\d)(?P<i>\d\d)(?P<s>\d\d)?" + _ZONE,
        rf"{_ON}{_clock('', ':h.')}{_TO}{_clock('2', ':h.')}",
        rf"{_ON}(?P<h>\d\d)(?P<i>\d\d){_TO}(?P<h2>\d\d)(?P<i2>\d\d)",
        rf"{_ON}(?=.*[:hm]){_clock('', ':h.')}(?: ?z)?",
        _WEEKDAY,
    )
]
_DASHES = dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212"), "-")
_PLAIN = _DASHES | dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\0\x1a")) | {0x2019: "'"}


def plain(text: str) -> str:
    """Text with typographic dashes, spaces and digits made ordinary, and trimmed."""
    return " ".join(unicodedata.normalize("NFKC", text).translate(_PLAIN).split())


def words(heading: str) -> list[str]:
    """The words of a heading, in lower case: "ArrivalTime (s)" gives arrival, time, s."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]|ID\b)", " ", plain(heading[:200]))
    return re.findall(r"[^\W_]+", spaced.casefold())


def unit_in(heading: str) -> float | None:
    """The seconds in the unit that ends a heading, as in "wait (s)" or "calls per hour"."""
    found = words(heading)
    return UNIT_WORDS.get(found[-1]) if found else None


def is_number(text: str) -> bool:
    """Whether lower-case text is a number with either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in NUMBERS.values())


def moment(text: str) -> re.Match[str] | None:
    """The parts of lower-case text that is a date, a weekday, a clock time or a range of times."""
    return next(filter(None, (pattern.fullmatch(text) for pattern in _MOMENTS)), None)


def kind_of(match: re.Match[str]) -> Kind:
    """The largest thing that a moment names."""
    parts = match.groupdict()
    if parts.get("d") or parts.get("a"):
        return "date"
    return "weekday" if parts.get("weekday") else "clock"


def is_value(text: str) -> bool:
    """Whether a cell holds a number, a date or a time, as a heading does not."""
    text = text.strip().lower()
    if len(text) > 60 or not re.search(r"\d", text):
        return False
    return is_number(text) or moment(text) is not None or written_seconds(text) is not None


def cell_text(cell: object, decimal: str | None = None) -> str:
    """A typed cell as text that reads back as the same value."""
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0").replace(".", decimal or ".")
    if isinstance(cell, datetime.timedelta) and cell == cell and cell.days >= 0:
        minutes, seconds = divmod(round(cell.total_seconds(), 6), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".removesuffix(".000000")
    return str(cell)
