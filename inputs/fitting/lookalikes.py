"""What a column without a role looks like, by a wider vocabulary than that of the roles.

A likeness fills a role that nothing else fills. Whatever stays unused is named in a note.
"""

import re
from collections.abc import Mapping

import numpy as np

from ...models.errors import quoted
from ..tables.columns import Column
from ..tables.rate_tables import COUNTED
from ..tables.roles import Content, content, is_row_number, unassigned
from ..tables.spellings import unit_in, words
from ..tables.table import Table
from .outcomes import is_flag, names_outcome, tells_abandonment

LENGTHS: tuple[Content, ...] = ("number", "clock", "length")

COUNT = (
    rf"{COUNTED}|cnt|n|nb|num|number|total|requests|hits|orders|rentals|trips|visitors|entries"
    "|admissions|attendances|chats|emails|transactions|passengers|vehicles|anzahl|anrufe|kunden"
    "|besucher|nombre|appels|llamadas|cantidad|chiamate|chamadas|aantal|oproepen|antal|liczba"
)
_AMOUNT = rf"{COUNT}|qty|quantity|size|freq|frequency|guests|people|persons|menge"
HOUR = r"(start |arrival )?(hour|hr|hh|stunde|heure|hora|ora|uur|godzina)( of( the)? day)?"
AVERAGE = r"aht|att|tmo|tma|dmt|dmc|avg|average|mean|mittlere|durchschnitt\w*|moyen\w*|medi[ao]"
HANDLE = (
    r"aht|att|tmo|tma|dmt|dmc|talk|talktime|handle|handling|(service|request) time|time taken"
    r"|(bearbeitungs|gesprächs|bedien)(zeit|dauer)|traitement|gespreksduur"
)
DURATION = rf"{HANDLE}|\w*(duration|dauer|duur)|dur[ée]e|duraci[óo]n|dura[çc][ãa]o|durata"
WAIT = r"wait\w*|asa|speed of answer|queue\w*|warte\w*|attente|espera|attesa|wacht\w*"
NOT_SERVICE = rf"{WAIT}|hold|wrap|acw|ring\w*|ivr|interval|period|slot|max|min of|median|target"
_LENGTH = rf"{DURATION}|{WAIT}|acw|hold|wrap|stay|los|elapsed|latency|response time|last field"
CASE = r"case|ticket|call|order|session|visit|trace|incident|job|fall|vorgang|dossier|caso"
_ID = rf"(.* )?(u?u?id|no|nr|ref|reference)|id .*|({CASE})( ?(id|number|nummer|concept name))?"

_REMEDIES = {
    ("log", "count"): "counts; if a row is an interval, give --column count=NAME",
    ("log", "service"): "lengths of time; --column service=NAME or wait=NAME reads one",
    ("log", "outcome"): "outcomes; --column outcome=NAME reads one, with --outcome VALUE=MEANING",
    ("log", "id"): "ids; if rows that share one are one customer, give --column case=NAME",
    ("counts", "count"): "counts; --column count=NAME reads one instead",
    ("counts", "service"): "lengths of time; --column service=NAME reads mean handle times",
    ("counts", "outcome"): "outcomes; counts give no patience, so give --patience",
    ("counts", "id"): "ids; if each row is one arrival, give --column count=",
}


def says(heading: str, pattern: str) -> bool:
    """Whether some of a heading's words match."""
    return re.search(rf"\b({pattern})\b", " ".join(words(heading))) is not None


def is_called(heading: str, pattern: str) -> bool:
    """Whether the whole of a heading matches."""
    return re.fullmatch(pattern, " ".join(words(heading))) is not None


def is_whole(column: Column) -> bool:
    """Whether a column holds whole numbers, none of them negative."""
    if content(column) != "number":
        return False
    cells = column[~column.blank].as_text().cells
    # Judged by spelling, so that a column which may go unused raises no question.
    whole = re.compile(rb"\d+([., ']\d{3})*([.,]0+)?")
    return bool(np.mean([whole.fullmatch(cell) is not None for cell in cells[:200]]) > 0.95)


def likeness(column: Column) -> str | None:
    """The role that a column resembles: outcome, id, service (for any length) or count."""
    name, held = column.name, content(column)
    if held == "length" or (held in LENGTHS and says(name, _LENGTH)):
        return "service"
    if held in ("text", "number") and (names_outcome(name) or tells_abandonment(column)):
        return "outcome"
    if held == "text" and is_flag(column):
        return "outcome"
    if held in ("text", "number") and is_called(name, _ID):
        return "id"
    if says(name, _AMOUNT) and is_whole(column):
        return "count"
    measured = unit_in(name) in (0.001, 1, 60) or (held == "number" and says(name, "time$"))
    measured = measured and len(words(name)) > 1 and not says(name, "per|pro|par|por")
    return "service" if held in LENGTHS and measured else None


def lookalikes(table: Table, found: Mapping[str, int], role: str) -> list[int]:
    """The columns without a role that resemble this one."""
    free = unassigned(table, found, "text", *LENGTHS)
    return [index for index in free if likeness(table.sample(index)) == role]


def unused_notes(table: Table, found: Mapping[str, int], form: str) -> list[str]:
    """Name every filled column that has no role, and the flag for those that resemble one."""
    kinds: dict[str | None, list[str]] = {}
    for index in range(min(len(table.names), 200)):
        if index in found.values() or content(column := table.sample(index)) == "empty":
            continue
        kind = likeness(column)
        if kind or not is_row_number(table, index):
            kinds.setdefault(_REMEDIES.get((form, kind or "")), []).append(quoted(column.name))
    notes = []
    for remedy, names in sorted(kinds.items(), key=lambda item: item[0] is None):
        listed = ", ".join(names[:20]) + (f" and {len(names) - 20} more" if names[20:] else "")
        likely = f" {'These look' if names[1:] else 'It looks'} like {remedy}." if remedy else ""
        notes.append(f"Not used: {listed}.{likely}")
    return notes


def called(table: Table, found: Mapping[str, int], pattern: str) -> int | None:
    """The first column without a role that has such a heading."""
    free = unassigned(table, found, "number", "text")
    return next((i for i in free if is_called(table.names[i], pattern)), None)


def fill(found: dict[str, int], role: str, index: int | None) -> None:
    """Give a role to a column, if there is one."""
    if index is not None:
        found[role] = index
