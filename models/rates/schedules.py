"""The times of steps: numbers, lengths, times of day or dates, as text or as Python holds them."""

import re
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from fractions import Fraction
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..errors import InputError, located, quoted
from ..formulas.exact import Exact, Number, exact_of
from ..formulas.parser import Parameters
from .units import Scope, as_length, scope_for

DAY, WEEK = 86400, 604800
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_CLOCK = re.compile(rf"(?:({'|'.join(WEEKDAYS)}) )?([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_DATE = re.compile(r"\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d(\.\d{1,6})?)?(Z|[-+][\d:]+)?")

Moment = tuple[int, float]  # the row of a step, and its time


def written(value: Any) -> Any:
    """A copy in which a pandas Series is a list of pairs, and Python's times are text."""
    if isinstance(value, str | int | float):
        return value
    if isinstance(value, Mapping):
        return {key: written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [written(item) for item in value]
    if getattr(value, "ndim", 0) == 1 and hasattr(value, "items"):  # pandas is slow to import
        return written(list(value.items()))
    if getattr(value, "ndim", 0) and getattr(getattr(value, "dtype", 0), "kind", "f") in "mMO":
        return written(list(value))
    if isinstance(value, np.datetime64 | np.timedelta64) and np.isnat(value):
        return "NaT"  # and not None, which would leave the key out
    if isinstance(value, np.datetime64):
        return written(value.astype("M8[us]").item())
    if isinstance(value, timedelta):
        nanoseconds = value // timedelta(microseconds=1) * 1000 + getattr(value, "nanoseconds", 0)
        return _seconds(nanoseconds)
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] not in ("M", "Y"):
        whole = value.astype("m8[us]")
        rest = (value - whole).astype("m8[ns]")
        return _seconds(1000 * int(whole.astype(np.int64)) + int(rest.astype(np.int64)))
    if isinstance(value, date) and not isinstance(value, datetime):
        return f"{value} 00:00"
    return str(value) if isinstance(value, datetime | time) else value


def _seconds(nanoseconds: int) -> str:
    return f"{Decimal(nanoseconds) / 10**9:f}s"


def clock_time(text: object) -> tuple[int, bool]:
    """The seconds from midnight (of Monday, if it names a day), and whether it names a day."""
    match = _CLOCK.fullmatch(str(text).strip().title())
    if match is None:
        raise InputError(f'{quoted(text)} is not a clock time; write "07:00" or "Mon 07:00"')
    day, hours, minutes, seconds = match.groups()
    origin = 3600 * int(hours) + 60 * int(minutes) + int(seconds or 0)
    return origin + (DAY * WEEKDAYS.index(day) if day else 0), day is not None


def step_times(
    given: Sequence[object], period: float | None, parameters: Parameters
) -> list[Moment]:
    """The steps from t = 0 on. Those on a clock may be cut there, or go round with `period`."""
    given = [f"{str(x).strip()} 00:00" if _DAY.fullmatch(str(x).strip()) else x for x in given]
    shown = [isinstance(text, str) and ":" in text for text in given]
    if not any(shown):
        times = []
        for row, text in enumerate(given):
            with located(f"step {row + 1}"):
                times.append((row, as_length(text, parameters)))
        return times
    if not all(shown[1:]) or not (shown[0] or given[0] == 0):
        raise InputError("some steps have clock times and others do not; write them all alike")
    texts = [str(text).strip() for text in given]
    read = _dated if _DATE.fullmatch(texts[0]) else _on_clock
    scope, timing = scope_for(texts[-1], parameters)
    unit = Fraction(timing.seconds)
    cycle = None if period is None else exact_of(period).rational
    cycle = cycle and cycle * unit
    seconds = read(texts, cycle, parameters)
    _check_beginnings(scope)
    for row, (earlier, later) in enumerate(pairwise(seconds), 1):
        if later <= earlier:
            raise InputError(f"the step at {texts[row]} follows {texts[row - 1]}; times must rise")
    if period is not None and (cycle is None or cycle <= seconds[-1] - seconds[0]):
        raise InputError(
            f"period: {period:g} must be longer than from {texts[0]} to {texts[-1]}, and a plain "
            'length like "24h"'
        )
    if cycle:  # the step in force at t = 0 is the last of the cycle, and may return at its end
        moments = sorted((second % cycle, row) for row, second in enumerate(seconds))
        moments = [(Fraction(0), moments[-1][1])] * bool(moments[0][0]) + moments
    else:
        past = sum(second <= 0 for second in seconds) - 1
        moments = [(max(second, Fraction(0)), row) for row, second in enumerate(seconds)][past:]
    return [(row, Number(Exact.of(second / unit))) for second, row in moments]


def _on_clock(texts: list[str], period: Fraction | None, parameters: Parameters) -> list[Fraction]:
    """The seconds from t = 0. The first time is at or before it, and each other the next such."""
    (scope, timing), first = scope_for(texts[-1], parameters), texts[0]
    read = [clock_time(re.sub("^24:00$", "00:00", text)) for text in texts if ":" in text]
    weekly = read[0][1]
    if any(named != weekly for _, named in read):
        raise InputError("some steps name their day and others do not; write them all alike")
    cycle, seconds = WEEK if weekly else DAY, [second for second, _ in read]
    origin = int(timing.origin or 0) % cycle
    seconds = [origin] * (":" not in first) + seconds
    if (timing.origin is None and seconds[0]) or (
        timing.origin is not None and weekly > timing.weekly
    ):
        example = next(text for text in texts if ":" in text)
        raise InputError(f'say when t = 0 is: add, say, clock = "{example}" under [run]')
    if timing.origin is None:
        scope.cycles.add(cycle)
    gaps = [(later - earlier) % cycle for earlier, later in pairwise(seconds)]
    if len(texts) == 2 and texts[1] == "24:00":
        gaps = [gaps[0] or cycle]
    if sum(gaps) > cycle:
        raise InputError(
            f"the steps go more than once round the {'week' if weekly else 'day'}; put them in "
            'order, or name their days, like "Tue 08:00"'
        )
    lead = (origin - seconds[0]) % cycle
    if lead > sum(gaps) and not (period and cycle % period == 0):
        raise InputError(
            f"t = 0 is not between the steps at {first} and {texts[-1]}; add a step at the "
            f'clock\'s time, or repeat them with period = "{"7d" if weekly else "24h"}"'
        )
    return [Fraction(second) for second in accumulate(gaps, initial=-lead)]


def _dated(texts: list[str], _: Fraction | None, parameters: Parameters) -> list[Fraction]:
    """The seconds from t = 0: the first step, or else the clock's time in its day or week."""
    scope, timing = scope_for(texts[0], parameters)
    try:
        moments = [datetime.fromisoformat(text) for text in texts]
        if not all(map(_DATE.fullmatch, texts)) or len({x.tzinfo is None for x in moments}) > 1:
            raise ValueError
    except ValueError:
        raise InputError(
            'write every time like "2025-01-31 08:00", all with a time zone or all without'
        ) from None
    origin = first = moments[0]
    if timing.origin is not None:
        days = (timing.origin // DAY - first.weekday()) % 7 if timing.weekly else 0
        midnight = datetime.combine(first.date(), time())
        origin = _zoned(midnight + timedelta(days, timing.origin % DAY), moments)
    if origin < first:
        raise InputError(f"the first step, {first}, is after t = 0, {origin}; add one there")
    scope.beginnings.add(origin)
    return [Fraction((moment - origin) // timedelta(microseconds=1), 10**6) for moment in moments]


def _zoned(local: datetime, moments: list[datetime]) -> datetime:
    """A local time in the zone of the steps around it, since the clocks may change among them."""
    walls = [moment.replace(tzinfo=None) for moment in moments]
    place = next((k for k, wall in enumerate(walls) if wall >= local), len(walls) - 1)
    before, after = moments[max(place - 1, 0)], moments[place]
    if walls[place] > local and before.utcoffset() != after.utcoffset():
        raise InputError(
            f"the clocks change between the steps at {before} and {after}, so it is unclear when "
            f"t = 0, {local}, is; add a step there"
        )
    return local.replace(tzinfo=after.tzinfo)


def _check_beginnings(scope: Scope) -> None:
    """Raise InputError unless all the steps that were read so far agree on when t = 0 is."""
    if len(scope.beginnings) > 1:
        both = " and ".join(sorted(map(str, scope.beginnings)))
        raise InputError(f"the queue's steps begin at {both}; let them all begin together")
    for moment in scope.beginnings if scope.cycles else ():
        weekly = WEEK in scope.cycles
        if moment.time() != time() or (weekly and moment.weekday()):
            day = f"{WEEKDAYS[moment.weekday()]} " * weekly
            clock = day + f"{moment:%H:%M:%S}".removesuffix(":00")
            raise InputError(
                f"the steps with dates begin at {moment}, and those with times of day at "
                f"{'Mon ' * weekly}00:00; say when t = 0 is: "
                f'add, say, clock = "{clock}" under [run]'
            )
