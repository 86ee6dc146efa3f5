"""Lengths of time as people type them: 20s, 3min, 1h 30min, 3:30."""

import math
import re
from numbers import Real

from ...models.errors import InputError, quoted
from ...models.formulas.numbers import as_number
from ...models.formulas.spellings import UNIT_WORDS
from ...models.scenarios.clock import SECONDS, as_unit

_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PART = re.compile(rf"({_NUMBER}) ?([a-z]+) ?")
_COLONS = re.compile(r"(?:(\d+):(?=[0-5]?\d:))?(\d+):([0-5]\d(?:\.\d+)?)")


def written_seconds(text: str) -> float | None:
    """The seconds in a length that shows its unit, or None. 3:30 is minutes and seconds."""
    text = " ".join(text.lower().split())
    if len(text) > 60:
        return None
    if match := _COLONS.fullmatch(text):
        return 3600 * float(match[1] or 0) + 60 * float(match[2]) + float(match[3])
    if iso := re.fullmatch(r"p(\d+d)?(?:t(.+))?", text):  # as in PT3M30S
        text = "".join(iso.groups(""))
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or any(word not in UNIT_WORDS for _, word in parts):
        return None
    return sum(float(number) * UNIT_WORDS[word] for number, word in parts)


def is_bare(given: object) -> bool:
    """Whether a length is a plain number, and so in the scenario's unit."""
    if isinstance(given, str):
        return len(given) <= 60 and re.fullmatch(f"[+-]?{_NUMBER}", given.strip()) is not None
    return isinstance(given, Real) and not isinstance(given, bool)


def as_duration(given: object, unit: str | None) -> float:
    """A length of time, 0 or more, in `unit`. A bare number is in that unit already."""
    if is_bare(given):
        length = as_number(given)
    else:
        seconds = written_seconds(str(given))
        if seconds is None:
            raise InputError(
                f"{quoted(given)} is not a length of time; write it like 20s, 3min, 1.5h or 3:30"
            )
        if unit is None:
            raise InputError(
                f"{quoted(given)} needs the scenario's unit of time, and it has none; give a bare "
                'number, or set the unit (unit = "minute" under [run])'
            )
        length = seconds / SECONDS[as_unit(unit)]
    if not 0 <= length < math.inf:
        raise InputError(f"{quoted(given)} is not a finite length of time, 0 or more")
    return length


def unit_seconds(unit: str | None) -> float:
    """The seconds in a scenario's unit. Without one it is 1, so that times stand as they are."""
    return SECONDS[unit] if unit else 1.0


def spoken(seconds: float, unit: str | None) -> str:
    """A length of time in the unit that reads best, or bare if the scenario has no `unit`."""
    if not unit:
        return f"{seconds:.4g}"
    for word, size, least in (("days", 86400, 3), ("h", 3600, 2), ("min", 60, 5)):
        if seconds >= least * size:
            return f"{seconds / size:.4g} {word}"
    return f"{seconds:.4g} s"
