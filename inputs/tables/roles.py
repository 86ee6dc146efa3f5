"""Which column plays which role, by what the user says or else by its name and contents."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from ...models.errors import InputError, check_keys, located, quoted, suggestion
from ...models.formulas.spellings import UNIT_WORDS
from .columns import Column
from .durations import written_seconds
from .spellings import BLANKS, is_number, kind_of, moment, words
from .table import Table

Content = Literal["number", "date", "weekday", "clock", "length", "text", "empty"]
TIMES: tuple[Content, ...] = ("number", "date", "weekday", "clock")
_LOOKED_AT = 200


@dataclass(frozen=True)
class Role:
    """Patterns for a column's name, best first, and the contents that it may have.

    A pattern must match the whole name: its words in lower case, joined by spaces, less any unit.
    With `beside_date`, "arrival time" wins over "arrival date".
    """

    patterns: tuple[str, ...]
    contents: tuple[Content, ...] = ("number", "empty")
    beside_date: bool = False


def _cell_content(text: str) -> Content:
    if is_number(text):
        return "number"
    if match := moment(text):
        return kind_of(match)
    return "text" if written_seconds(text) is None else "length"


def content(column: Column) -> Content:
    """What most of a column's filled cells hold."""
    filled = column[~column.blank] if len(column) <= 10 * _LOOKED_AT else column
    step = len(filled) // _LOOKED_AT + 1
    texts = [filled.text(i).lower() for i in range(0, len(filled), step)]
    found = [_cell_content(text) for text in texts if text not in BLANKS]
    if not found and len(filled):
        filled = column[~column.blank]
        return content(filled[:_LOOKED_AT]) if len(filled) else "empty"
    return max(sorted(set(found)), key=found.count, default="empty")


def _key(name: str) -> str:
    found = words(name)
    if len(found) > 1 and found[-1] in UNIT_WORDS and found[-2] != "of":
        found = found[:-2] if len(found) > 2 and found[-2] == "in" else found[:-1]
    return " ".join(found)


def find_column(table: Table, name: object) -> int:
    """The column with this name, whatever its case and spacing, or with this number (from 1)."""
    text = str(name)
    for spelling in (str, words):
        found = [i for i, own in enumerate(table.names) if own and spelling(own) == spelling(text)]
        if len(found) > 1:
            raise InputError(f"several columns are named {quoted(text)}; give the column's number")
        if found:
            return found[0]
    if re.fullmatch(r"[0-9]{1,6}", text) and 1 <= int(text) <= len(table.names):
        return int(text) - 1
    labels = [table.label(index)[:40] for index in range(min(30, len(table.names)))]
    raise InputError(f"there is no column {quoted(text)}; {suggestion(text, labels)}")


def listing(table: Table) -> str:
    """The first columns, for a message."""
    labels = [quoted(table.label(index)) for index in range(min(16, len(table.names)))]
    return ", ".join(labels) + (", ..." if len(table.names) > 16 else "")


def absent(table: Table, role: str, meaning: str) -> InputError:
    """The error for a role that no column evidently plays."""
    return InputError(
        f"none of the columns {listing(table)} evidently holds {meaning}; "
        f"name it with {table.reading.role(role)}"
    )


def assign(
    table: Table, roles: Mapping[str, Role], given: Mapping[str, object] | None = None
) -> dict[str, int]:
    """The column of each role that has one. Earlier roles choose first.

    `given` names columns by role; an empty name says that no column has the role. Two columns
    with an equal claim raise InputError.
    """
    if not isinstance(given or {}, Mapping):
        raise InputError("columns: give a mapping from roles to names of columns")
    given = given or {}
    with located("columns"):
        check_keys(given, roles)
    found = {role: find_column(table, name) for role, name in given.items() if name != ""}
    keys = {index: _key(name) for index, name in enumerate(table.names)}
    for name, role in roles.items():
        for pattern in () if name in given else role.patterns:
            matches = [
                index
                for index, key in keys.items()
                if index not in found.values()
                and re.fullmatch(pattern, key)
                and content(table.sample(index)) in role.contents
            ]
            if role.beside_date:
                matches = [i for i in matches if not keys[i].endswith(" date")] or matches
            if len(matches) > 1:
                first, second = (quoted(table.label(index)) for index in matches[:2])
                raise InputError(
                    f"both {first} and {second} could be the {name} column; "
                    f"choose with {table.reading.role(name)}"
                )
            if matches:
                found[name] = matches[0]
                break
    return found


def unassigned(table: Table, found: Mapping[str, int], *contents: Content) -> list[int]:
    """The columns without a role that hold one of `contents`, other than row numbers."""
    return [
        index
        for index in range(min(len(table.names), _LOOKED_AT))
        if index not in found.values()
        and content(table.sample(index)) in contents
        and not is_row_number(table, index)
    ]


def is_row_number(table: Table, index: int) -> bool:
    """Whether a column only numbers the rows, as pandas and R write by default."""
    if content(table.sample(index)) in ("date", "clock"):
        return False
    if name := table.names[index]:
        return bool(
            re.fullmatch(r"rownames|row|index|id|unnamed \d+|index level 0|no|nr|", _key(name))
        )
    return index == 0 and any(table.names)


def load_roles(table: Table, found: Mapping[str, int]) -> dict[str, Column]:
    """The whole column of each role."""
    return dict(zip(found, table.load(list(found.values())), strict=True))
