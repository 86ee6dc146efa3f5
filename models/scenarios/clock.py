"""What model time means on a clock."""

import re
from dataclasses import dataclass

from ..errors import InputError, quoted, suggestion

SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86400.0}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CLOCK = re.compile(rf"(?:({'|'.join(WEEKDAYS)}) )?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")


def as_unit(given: object) -> str:
    """Read a unit of time, singular or plural."""
    unit = str(given).strip().lower().removesuffix("s")
    if unit not in SECONDS:
        raise InputError(f"unknown unit {quoted(given)}; {suggestion(unit, SECONDS)}")
    return unit


@dataclass(frozen=True)
class Clock:
    """Model time 0 is `origin` seconds after midnight (of Monday, if `weekly`)."""

    unit: str
    origin: float
    weekly: bool = False

    @classmethod
    def read(cls, text: object, unit: str) -> "Clock":
        """Read "07:00", "07:00:30" or "Mon 07:00"."""
        match = _CLOCK.fullmatch(str(text).strip().title())
        if match is None:
            raise InputError(f'{quoted(text)} is not a clock time; write "07:00" or "Mon 07:00"')
        day, hours, minutes, seconds = match.groups()
        origin = 3600 * int(hours) + 60 * int(minutes) + int(seconds or 0)
        return cls(unit, origin + (86400 * WEEKDAYS.index(day) if day else 0), day is not None)

    def label(self, time: float) -> str:
        """The clock time of a model time, with seconds only where there are any."""
        days, rest = divmod(round(self.origin + time * SECONDS[self.unit]), 86400)
        text = f"{rest // 3600:02}:{rest // 60 % 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")
        return f"{WEEKDAYS[days % 7]} {text}" if self.weekly else text
