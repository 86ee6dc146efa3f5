"""What model time means on a clock."""

from dataclasses import dataclass

from ..errors import InputError, quoted, suggestion
from ..rates.schedules import WEEKDAYS, clock_time

SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": 86400.0}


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
        return cls(unit, *clock_time(text))

    def label(self, time: float) -> str:
        """The clock time of a model time, with seconds only where there are any."""
        days, rest = divmod(round(self.origin + time * SECONDS[self.unit]), 86400)
        text = f"{rest // 3600:02}:{rest // 60 % 60:02}" + (f":{rest % 60:02}" if rest % 60 else "")
        return f"{WEEKDAYS[days % 7]} {text}" if self.weekly else text
