"""What kind of arrival data a table holds, and in which columns."""

from collections.abc import Mapping
from typing import Literal

from ...models.errors import InputError
from ..tables.rate_tables import COUNTED, DATE, RATE
from ..tables.roles import TIMES, Content, Role, absent, assign, unassigned
from ..tables.spellings import moment, unit_in
from ..tables.table import Table
from .cases import find_cases
from .choices import Choices
from .clocks import TIME_ROLES
from .handle_times import TOTAL
from .lookalikes import (
    AVERAGE,
    COUNT,
    DURATION,
    HANDLE,
    NOT_SERVICE,
    WAIT,
    called,
    fill,
    is_called,
    is_whole,
    likeness,
    lookalikes,
    says,
)
from .outcomes import is_flag, says_served, tells_abandonment
from .time_columns import SERVICE, find_time, first_times, is_regular, is_tally

Form = Literal["log", "counts", "rates", "grid"]

_STAMPS: tuple[Content, ...] = (*TIMES, "empty")
_LENGTHS: tuple[Content, ...] = ("number", "clock", "length", "empty")
_AT = r"( (time|at|ts|date|date ?time|time ?stamp))?"
_WHO = r"((call|customer|patient|ticket|job|t|time|time of) )?"
_ARRIVAL = (
    rf"{_WHO}(arrival|arrive|arrived|arr){_AT}",
    rf"(?!{SERVICE} |q |queue )(\w+ )?(entry|entered|enter|created|received|opened){_AT}",
    rf"((q|queue) (start|entry|enter)|check ?in){_AT}|(queued|enqueued?) (time|at|ts)",
    r"date ?time|time ?stamp|ts|(call|event) (time|date ?time|time ?stamp)",
    r"(interval|period|slot) start( time)?",
    r"t|time|time of day",
    r"period|interval|slot|time (slot|band|interval)|hour|hr|hour of day|from",
    r"minute|time in|in time",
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
            rf"{SERVICE} (start|started|begin){_AT}|(start|begin)( of)? {SERVICE}{_AT}",
            r"(answer|answered|connect|connected|served) (time|at|ts|time ?stamp)",
            _BEGIN,
        ),
        _STAMPS,
        beside_date=True,
    ),
    "end": Role(
        (
            rf"{SERVICE} (end|ended|exit|finish|stop){_AT}|(end|finish)( of)? {SERVICE}{_AT}",
            rf"{_WHO}(end|ended|exit|departure|depart|departed|finish|finished|completion){_AT}",
            r"(completed|closed|hang ?up|left|leave) (time|at)|to|until|(interval|period) end",
            r"time out|out time",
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
            rf"{SERVICE}( (time|duration|length))?|aht",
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
    "case": Role(()),
}
_INTERVAL_ROLES = ROLES | dict.fromkeys(("quit", "service", "wait", "outcome", "id"), Role(()))
_INTERVAL_ROLES["start"] = Role((_BEGIN,), TIMES, beside_date=True)


def across(table: Table) -> list[int]:
    """The columns of a grid of counts: two or more headed by clock times, dates or weekdays."""
    found = [i for i, name in enumerate(table.names) if len(name) < 60 and moment(name.lower())]
    return found if len(found) >= 2 else []


def _find_count(table: Table, found: Mapping[str, int], choices: Choices) -> int | None:
    """The column of counts where no role's heading names it; None for a log. It may ask."""
    free = {role: index for role, index in found.items() if role != "outcome"}
    samples = {i: table.sample(i) for i in unassigned(table, free, "number")}
    numbers = [
        i
        for i, column in samples.items()
        if likeness(column) not in ("id", "service") and not tells_abandonment(column)
    ]
    told = "outcome" in found and tells_abandonment(table.sample(found["outcome"]))
    personal = told or found.keys() & {"start", "id"}
    # Appointments are evenly spaced too, but have no counts, or have lengths of service.
    booked = "arriv" in table.names[found["time"]].lower()
    if (not numbers and (booked or personal)) or (booked and (personal or "service" in found)):
        return None
    line = first_times(table, found, choices)
    whole = [i for i in numbers if is_whole(samples[i])]
    named = [i for i in whole if is_called(table.names[i], rf"(({COUNT}|of|de) ?)+")]
    if is_regular(line, len(found.keys() - {"year", "month", "minute"})):
        alone = len(numbers) == 1 and not personal and (whole or len(samples) == 1)
        if len(named) == 1 or alone:
            return (named or numbers)[0]
    elif personal or not whole or "end" in found or not is_tally(table, found, line):
        return None
    elif len(named) == 1:
        return named[0]
    raise InputError(
        f"its times are evenly spaced, but {absent(table, 'count', 'counts')}, or say "
        "--column count= if each row is one arrival"
    )


def _find_service(table: Table, found: Mapping[str, int], pattern: str) -> int | None:
    """The one column of lengths with such a heading; whole handle times win over talk times."""
    names = {i: table.names[i] for i in lookalikes(table, found, "service")}
    fitting = [
        i for i, name in names.items() if says(name, pattern) and not says(name, NOT_SERVICE)
    ]
    for better in ("aht|handle|handling", AVERAGE):
        fitting = [i for i in fitting if says(names[i], better)] or fitting
    return fitting[0] if len(fitting) == 1 else None


def _find_outcome(table: Table, found: dict[str, int]) -> None:
    """Take the one column that says who gave up, unless the column of outcomes says so already."""
    if "outcome" in found and tells_abandonment(table.sample(found["outcome"])):
        return
    samples = {i: table.sample(i) for i in lookalikes(table, found, "outcome")}
    telling = [
        i for i, c in samples.items() if tells_abandonment(c) and (is_flag(c) or says_served(c))
    ]
    # Of "Answered" and "Abandoned", the second does not count the blocked among those who gave up.
    telling = [i for i in telling if says(table.names[i], r"abandon\w*")] or telling
    fill(found, "outcome", telling[0] if telling else None)


def _log_roles(table: Table, found: dict[str, int], choices: Choices) -> dict[str, int]:
    """The roles of a log, with those that it lacks filled by columns that resemble them."""
    given = choices.columns or {}
    if (
        not found.keys() & {"service", "end"}
        and "service" not in given
        and not choices.service_time
    ):
        fill(found, "service", _find_service(table, found, DURATION))
    if "outcome" in found and not found.keys() & {"wait", "start"} and "wait" not in given:
        waits = [i for i in lookalikes(table, found, "service") if says(table.names[i], WAIT)]
        shown = len(waits) == 1 and (choices.duration_unit or unit_in(table.names[waits[0]]))
        fill(found, "wait", waits[0] if shown and "end" not in found else None)
    return found


def _interval_roles(table: Table, found: dict[str, int], choices: Choices) -> dict[str, int]:
    """The roles of a table of counts or rates, with its handle times unless their mean is given."""
    given = choices.columns or {}
    value = "count" if "count" in found and "rate" not in given else "rate"
    kept = {role: found[role] for role in (*TIME_ROLES, "end", value) if role in found}
    if "service" in given:
        fill(kept, "service", found.get("service"))
    elif not choices.service_time:
        means = rf"{HANDLE}|({AVERAGE}) .*({DURATION}|service)|({DURATION}) .*({AVERAGE})"
        fill(kept, "service", _find_service(table, kept, means))
    if "service" in kept and says(table.names[kept["service"]], TOTAL):
        fill(kept, "answered", called(table, kept, "(calls )?(answered|handled)( calls)?"))
    return kept


def find_form(table: Table, choices: Choices) -> tuple[Form, dict[str, int]]:
    """The kind of data and the column of each role that it uses."""
    given = choices.columns or {}
    if across(table) and not given:
        return "grid", {}
    found = assign(table, _INTERVAL_ROLES, given)
    if "count" in given and "rate" not in given:
        found.pop("rate", None)
    if "case" in found or not found.keys() & {"count", "rate"}:
        found = assign(table, ROLES, given)
    find_time(table, found, given)
    if "case" in found or not found.keys() & {"count", "rate"}:
        cases = find_cases(table, found, choices)
        if "outcome" not in given and not choices.outcomes:
            _find_outcome(table, found)
        if cases or "case" in found:
            kept = (*TIME_ROLES, "end", "outcome", "case")
            return "log", {role: found[role] for role in kept if role in found} | cases
        fill(found, "count", None if "count" in given else _find_count(table, found, choices))
        if "count" not in found:
            return "log", _log_roles(table, found, choices)
    found = _interval_roles(table, found, choices)
    return ("counts" if "count" in found else "rates"), found
