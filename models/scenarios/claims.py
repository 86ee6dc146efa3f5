"""A user's own claim about a queue, kept in its scenario."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, LimitError, check_keys, located, quoted, suggestion
from ..formulas.expression import Expression
from ..formulas.numbers import as_whole
from ..formulas.parser import NAME, Parameters, parse

MEASURES = ("l1", "mean")
TARGETS = ("empty", "limit")
MAX_STARTS = 100
_KEYS = ("name", "bound", "measure", "against", "starts")


@dataclass(frozen=True)
class Claim:
    """The distance in `measure` is at most `bound`, an expression in `t` and `start`.

    The distance is from the queue with that start to the queue started empty, or to the limiting
    regime if `against` is "limit". `starts`, unless empty, lists the starts that are meant.
    """

    name: str
    bound: str
    measure: str = "l1"
    against: str = "empty"
    starts: tuple[int, ...] = ()

    @property
    def names_start(self) -> bool:
        """Whether the bound is written for any start."""
        return "start" in re.findall(NAME, self.bound)

    def expression(self, start: int, parameters: Parameters) -> Expression:
        """The bound from one start, as an expression in t."""
        return parse(self.bound, "t", {**parameters, "start": start})

    def spec(self) -> dict[str, Any]:
        table = {key: getattr(self, key) for key in _KEYS if key != "starts"}
        return table | ({"starts": list(self.starts)} if self.starts else {})


def _as_choice(given: object, key: str, choices: tuple[str, ...]) -> str:
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{key}: {quoted(given)} is unknown; {suggestion(str(given), choices)}")
    return given


def _as_starts(given: object, largest: int, parameters: Parameters) -> tuple[int, ...]:
    if not isinstance(given, list | tuple | range):
        raise InputError("give a list of whole numbers, like [1, 10, 40]")
    if len(given) > MAX_STARTS:
        raise LimitError(f"{len(given):,} are past the limit of {MAX_STARTS}")
    return tuple(sorted({as_whole(start, 0, largest, parameters) for start in given}))


def as_claim(given: object, parameters: Parameters, largest_start: int = 1_000_000) -> Claim:
    """Read one `[[claims]]` table."""
    if isinstance(given, Claim):
        given = given.spec()
    if not isinstance(given, Mapping):
        raise InputError("give a table with 'name' and 'bound'")
    check_keys(given, _KEYS, ("name", "bound"))
    with located("starts"):
        starts = _as_starts(given.get("starts", ()), largest_start, parameters)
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
