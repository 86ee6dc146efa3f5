"""What kind of arrival data a table holds, and in which columns."""

import re
from collections.abc import Mapping
from functools import partial
from typing import Literal

import numpy as np

from ...models.errors import InputError
from ..tables.rate_tables import COUNTED, DATE, RATE
from ..tables.roles import TIMES, Content, Role, absent, assign, content, unassigned
from ..tables.spellings import moment
from ..tables.table import Table
from ..tables.timeline import read_timeline
from .choices import Choices

Form = Literal["log", "counts", "rates", "grid"]

_STAMPS: tuple[Content, ...] = (*TIMES, "empty")
_LENGTHS: tuple[Content, ...] = ("number", "clock", "length", "empty")
_AT = r"( (time|at|ts|date|date ?time|time ?stamp))?"
_SERVICE = r"(ser|svc|serv|service|talk|handle|handling|treatment|processing)"
_WHO = r"((call|customer|patient|ticket|job|t|time|time of) )?"
_ARRIVAL = (
    rf"{_WHO}(arrival|arrive|arrived|arr){_AT}",
    rf"(?!{_SERVICE} |q |queue )(\w+ )?(entry|entered|enter|created|received|opened){_AT}",
    rf"((q|queue) (start|entry|enter)|check ?in){_AT}|(queued|enqueued?) (time|at|ts)",
    r"date ?time|time ?stamp|ts|(call|event) (time|date ?time|time ?stamp)",
    r"(interval|period|slot) start( time)?",
    r"t|time|time of day",
    r"period|interval|slot|time (slot|band|interval)|hour|hr|hour of day|minute|from",
)
_BEGIN = rf"{_WHO}(start|started|begin){_AT}"
ROLES = {
    "time": Role(_ARRIVAL, TIMES, beside_date=True),
    "date": Role((*DATE.patterns, r"(replication|rep|run)( (id|no|number))?"), DATE.contents),
    "rate": Role((RATE.patterns[0], rf"({COUNTED}) (rate|per( \d+)?)")),
    "count": Role(
        (
            r"((calls|contacts) )?offered( (calls|contacts))?",
            rf"((n|no|num|number|total|incoming|inbound|mean|average|avg)( of)? )?({COUNTED})",
            r"(call|arrival|contact|customer|patient) (count|volume)|calls (received|in)|n",
        )
    ),
    "start": Role(
        (
            rf"{_SERVICE} (start|started|begin){_AT}|(start|begin)( of)? {_SERVICE}{_AT}",
            r"(answer|answered|connect|connected|served) (time|at|ts|time ?stamp)",
            _BEGIN,
        ),
        _STAMPS,
        beside_date=True,
    ),
    "end": Role(
        (
            rf"{_SERVICE} (end|ended|exit|finish|stop){_AT}|(end|finish)( of)? {_SERVICE}{_AT}",
            rf"{_WHO}(end|ended|exit|departure|depart|departed|finish|finished|completion){_AT}",
            r"(completed|closed|hang ?up|left|leave) (time|at)|to|until|(interval|period) end",
        ),
        _STAMPS,
    ),
    "quit": Role(
        (
            r"(abandon|abandoned|abandonment|hang ?up|renege) (time|at)",
            rf"(q|queue) (exit|end){_AT}",
            rf"(exit|departure){_AT}",
        ),
        _STAMPS,
    ),
    "service": Role(
        (
            r"(service|ser|svc|serv|handle|handling)( (time|duration|length))?",
            rf"{_SERVICE}( (time|duration|length))?|aht",
            r"(call )?(duration|length)",
        ),
        _LENGTHS,
    ),
    "wait": Role(
        (
            r"(wait|waited|waiting|delay)( (time|duration))?",
            r"(q|queue|queueing|queuing) (time|wait|duration)|time in queue|time to answer",
        ),
        _LENGTHS,
    ),
    "outcome": Role(
        (
            r"(call )?(outcome|result|disposition)",
            r"(call )?status|(exit )?reason|record type",
            r"(is |was )?(abandon|abandoned|reneged|hung up)",
            r"(is |was )?(answered|served)",
        ),
        ("text", "number"),
    ),
    "id": Role(
        (r"(call|ticket|case|contact|job|customer|patient) ?(id|no|number)",), ("text", "number")
    ),
}
_INTERVAL_ROLES = ROLES | dict.fromkeys(("quit", "service", "wait", "outcome", "id"), Role(()))
_INTERVAL_ROLES["start"] = Role((_BEGIN,), TIMES, beside_date=True)


def across(table: Table) -> list[int]:
    """The columns of a grid of counts: two or more headed by clock times, dates or weekdays."""
    found = [i for i, name in enumerate(table.names) if len(name) < 60 and moment(name.lower())]
    return found if len(found) >= 2 else []


def _is_sorted(table: Table, index: int) -> bool:
    return bool((np.diff(table.sample(index).numbers(lenient=True)) >= 0).all())


def _evident_time(table: Table, found: dict[str, int]) -> int | None:
    """The column of times where no heading names it, taken from another role if need be."""
    if "start" in found:
        rivals = unassigned(table, found, content(table.sample(found["start"])))
        of_service = re.search(f"(?i){_SERVICE}|answer|connect", table.names[found["start"]])
        return None if of_service and rivals else found.pop("start")
    if clocks := unassigned(table, found, "clock"):
        return clocks[0] if len(clocks) == 1 else None
    if "date" in found:
        return found.pop("date")
    if dates := unassigned(table, found, "date", "weekday"):
        return dates[0] if len(dates) == 1 else None
    numbers = unassigned(table, found, "number") if len(table.names) <= 2 else []
    return numbers[0] if numbers and _is_sorted(table, numbers[0]) else None


def _find_time(table: Table, found: dict[str, int]) -> None:
    """Fill in the time and the date where no heading names them but their contents do."""
    if "time" not in found:
        if (index := _evident_time(table, found)) is None:
            raise absent(table, "time", "the arrival times or the intervals' starts")
        found["time"] = index
    dates = unassigned(table, found, "date", "weekday")
    if "date" not in found and content(table.sample(found["time"])) in ("clock", "number"):
        if len(dates) > 1:
            raise absent(table, "date", "the date")
        found |= {"date": dates[0]} if dates else {}


def _is_regular(table: Table, found: Mapping[str, int], choices: Choices) -> bool:
    """Whether the first times are evenly spaced and distinct, as those of arrivals are not."""
    indices = [found[role] for role in ("time", "date") if role in found]
    read = partial(read_timeline, unit=choices.unit, zone=choices.timezone, lenient=True)
    try:
        line = read(*map(table.sample, indices))
    except InputError:
        # The first rows may leave the order of day and month open where later ones settle it.
        line = read(*table.load(indices))
    seconds = line.seconds[~np.isnan(line.seconds)][:2000]
    gaps = np.round(np.diff(np.unique(seconds)), 6)
    if len(gaps) == 0 or line.own.lengths is not None:
        return line.own.lengths is not None
    steps, sizes = np.unique(gaps, return_counts=True)
    repeats = np.unique(seconds, return_counts=True)[1]
    if np.mean(repeats == np.median(repeats)) <= 0.9:
        return False
    spaced = sizes.max() >= max(2, 0.75 * len(gaps))
    if line.kind == "number":
        return bool(spaced)
    on_marks = len(found) <= 3 and not (seconds % 300).any()
    return bool((spaced and steps[0] >= 60) or on_marks)


def find_form(table: Table, choices: Choices) -> tuple[Form, dict[str, int]]:
    """The kind of data and the column of each role that it uses."""
    given = choices.columns or {}
    if across(table) and not given:
        return "grid", {}
    found = assign(table, _INTERVAL_ROLES, given)
    if "count" in given and "rate" not in given:
        found.pop("rate", None)
    if not found.keys() & {"count", "rate"}:
        found = assign(table, ROLES, given)
    _find_time(table, found)
    if not found.keys() & {"count", "rate"}:
        numbers = unassigned(table, found, "number")
        # Appointments are evenly spaced too, but have no counts, or have lengths of service.
        booked = "arriv" in table.names[found["time"]].lower() and (
            not numbers or found.keys() & {"start", "service", "id"}
        )
        if "count" in given or booked or not _is_regular(table, found, choices):
            return "log", found
        if len(numbers) != 1:
            raise InputError(
                f"its times are evenly spaced, but {absent(table, 'count', 'counts')}, or say "
                "--column count= if each row is one arrival"
            )
        found["count"] = numbers[0]
    value = "count" if "count" in found and "rate" not in given else "rate"
    kept = {role: found[role] for role in ("time", "date", "end", value) if role in found}
    return ("counts" if value == "count" else "rates"), kept
