"""A user's own claim about a queue, kept in its scenario."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, LimitError, check_keys, located, quoted, suggestion
from ..formulas.expression import Expression
from ..formulas.parser import NAME, Parameters, parse
from .starts import as_start, in_limit

MEASURES = ("l1", "mean")
TARGETS = ("empty", "limit")
MAX_STARTS = 100
_KEYS = ("name", "bound", "measure", "against", "starts")


@dataclass(frozen=True)
class Counts:
    """A start of several counts. As a number, it is their sum."""

    values: tuple[int, ...]
    names: tuple[str, ...]

    def __int__(self) -> int:
        return sum(self.values)

    def __str__(self) -> str:
        return ",".join(f"{name}={n}" for name, n in self.table().items()) or "0"

    def table(self) -> dict[str, int]:
        """Those that are not 0, as a scenario takes them."""
        return {name: n for name, n in zip(self.names, self.values, strict=True) if n}


Start = int | Counts


def start_of(names: Sequence[str], values: Sequence[int]) -> Start:
    """A number for one count. Values past the `names` are those of hidden counts."""
    shown = tuple(map(int, values[: len(names)]))
    return Counts(shown, tuple(names)) if len(names) > 1 else shown[0]


def values_of(start: Start) -> tuple[int, ...]:
    """A number for each shown count."""
    return start.values if isinstance(start, Counts) else (start,)


def written_start(start: Start) -> int | dict[str, int]:
    """The start as a scenario takes it."""
    return (start.table() or 0) if isinstance(start, Counts) else start


def in_order(starts: Iterable[Start]) -> list[Start]:
    """The distinct ones, by their sum."""
    return sorted(set(starts), key=lambda start: (int(start), values_of(start)))


@dataclass(frozen=True)
class Claim:
    """The distance in `measure` is at most `bound`, an expression in `t` and `start`.

    The distance is from the queue with that start to the queue started empty, or to the limiting
    regime if `against` is "limit". `starts`, unless empty, lists the starts that are meant.
    With several counts, `start` is their sum. "l1" is between joint laws, and "mean" is that of
    the scenario's quantity.
    """

    name: str
    bound: str
    measure: str = "l1"
    against: str = "empty"
    starts: tuple[Start, ...] = ()

    @property
    def names_start(self) -> bool:
        """Whether the bound is written for any start."""
        return "start" in re.findall(NAME, self.bound)

    def expression(self, start: Start, parameters: Parameters) -> Expression:
        """The bound from one start, as an expression in t."""
        return parse(self.bound, "t", {**parameters, "start": int(start)})

    def spec(self) -> dict[str, Any]:
        table = {key: getattr(self, key) for key in _KEYS if key != "starts"}
        return table | ({"starts": [*map(written_start, self.starts)]} if self.starts else {})


def _as_choice(given: object, key: str, choices: tuple[str, ...]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{key}: {quoted(given)} is unknown; {suggestion(str(given), choices)}")
    return given


def _as_starts(given: object, counts: Sequence[str], parameters: Parameters) -> tuple[Start, ...]:
    if not isinstance(given, list | tuple | range):
        tables = f"tables, like [{{ {counts[0]} = 10 }}]"
        numbers = "whole numbers, like [1, 10, 40]"
        raise InputError(f"give a list of {tables if len(counts) > 1 else numbers}")
    if len(given) > MAX_STARTS:
        raise LimitError(f"{len(given):,} are past the limit of {MAX_STARTS}")
    if any(in_limit(start, parameters) for start in given):
        raise InputError(
            'a claim starts from a state; for the limiting regime, give against = "limit"'
        )
    return tuple(in_order(start_of(counts, as_start(x, counts, parameters)) for x in given))


def as_claim(given: object, parameters: Parameters, counts: Sequence[str]) -> Claim:
    """Read one `[[claims]]` table."""
    if isinstance(given, Claim):
        given = given.spec()
    if not isinstance(given, Mapping):
        raise InputError("give a table with 'name' and 'bound'")
    check_keys(given, _KEYS, ("name", "bound"))
    with located("starts"):
        starts = _as_starts(given.get("starts", ()), counts, parameters)
    claim = Claim(
        str(given["name"]),
        str(given["bound"]),
        _as_choice(given.get("measure", "l1"), "measure", MEASURES),
        _as_choice(given.get("against", "empty"), "against", TARGETS),
        starts,
    )
    with located("bound"):
        for start in starts or (2,):
            claim.expression(start, parameters)
    return claim
