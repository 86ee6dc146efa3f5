"""Rates like "100/h" and lengths like "5min", as exact formulas in the scenario's unit of time."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime
from fractions import Fraction
from typing import NamedTuple

from ..errors import InputError, quoted
from ..formulas.numbers import as_number
from ..formulas.parser import MAX_LENGTH, Parameters, is_product, leaf, tokens_of, tree_of
from ..formulas.spellings import UNIT_WORDS

_PART = re.compile(r"\s*([0-9]+(?:\.[0-9]+)?)\s*([a-zA-Z]+)")
_PER = re.compile(r"(?:/|(?<=[\s)0-9])per\s)\s*([0-9]+(?:\.[0-9]+)?)?\s*$")
_CALENDAR = re.compile(r"(19|20)\d\d([-/])\d\d\2\d\d|\d\d([-/])\d\d\3(19|20)\d\d")


class Timing(NamedTuple):
    """The `seconds` in the unit of time, and the clock if there is one: see `Clock`."""

    seconds: float
    origin: float | None = None
    weekly: bool = False


class Scope(dict[str, float]):
    """Parameters, with the `timing` by which units are read.

    `beginnings` gathers the moments that steps with dates have taken for t = 0, and `cycles` the
    days or weeks, in seconds, whose start other steps have taken for it for want of a clock.
    """

    def __init__(self, parameters: Mapping[str, float], timing: Timing | None) -> None:
        super().__init__(parameters)
        self.timing: Timing | None = timing
        self.beginnings: set[datetime] = set()
        self.cycles: set[int] = set()


class UnitNeeded(InputError):
    """A value cannot be read until the unit of time is known."""


def scope_for(given: object, parameters: Parameters | None) -> tuple[Scope, Timing]:
    """The parameters as a Scope, and its timing. Raises UnitNeeded if there is none."""
    if not isinstance(parameters, Scope) or parameters.timing is None:
        raise UnitNeeded(
            f"{quoted(given)} needs the scenario's unit of time, and it has none; add, say, "
            'unit = "minute" under [run], or to Scenario(...)'
        )
    return parameters, parameters.timing


def _size(word: str) -> float | None:
    return UNIT_WORDS.get(word.lower() if len(word) > 1 else word)


def _in_units(word: str, text: str, parameters: Parameters | None) -> str:
    """How many of the scenario's units the unit `word` holds, as a formula."""
    if word in (parameters or {}):
        raise InputError(
            f"in {quoted(text)}, '{word}' could be the parameter or a unit; multiply with *, or "
            "spell the unit otherwise"
        )
    return f"({Fraction(str(_size(word))) / Fraction(scope_for(text, parameters)[1].seconds)})"


def without_unit(
    text: str, parameters: Parameters | None, variables: Sequence[str] = (), *, rate: bool
) -> str:
    """The formula in the scenario's unit, for a `rate` or a length that may end with another.

    Any other text is returned as it is. So is "100/h" where a parameter is named h.
    """
    names, tail = parameters or {}, text.rstrip()
    if len(text) > MAX_LENGTH:
        return text
    parts = _PART.findall(tail)
    if not rate and parts and not _PART.sub("", tail) and all(_size(word) for _, word in parts):
        return " + ".join(f"{size} * {_in_units(word, text, parameters)}" for size, word in parts)
    *before, word = ["", *tokens_of(tail, names)]
    if len(before) < 2 or not _size(word) or not tail.endswith(word):
        return text
    body = tail.removesuffix(word)
    per = _PER.search(body)
    if per and not rate and per[1]:  # "1/2 h" is half an hour
        per = None
    operand = before[-1] not in ("and", "or", "not") and re.search(r"[\w.)]$", before[-1])
    if not operand and (word in names or not per):
        return text
    if rate and not per:
        if not is_product(body, names):
            return text
        raise InputError(
            f'{quoted(text)} is a length of time; write a rate like "12/h", or give a mean time '
            "as service_time or patience"
        )
    if per and not rate:
        raise InputError(f'{quoted(text)} is a rate; write a length of time like "5min"')
    body, suffix = (body[: per.start()], tail[per.start() :]) if per else (body, f" {word}")
    tree_of(body, {name: leaf(name) for name in variables}, parameters)
    if not is_product(body, names):
        raise InputError(
            f"it is unclear how much of {quoted(text)} the unit belongs to; put all the rest in "
            f"brackets, as in (...){suffix}"
        )
    size = _in_units(word, text, parameters)
    return f"({body}) / ({per[1] or 1} * {size})" if per else f"({body}) * {size}"


def as_length(given: object, parameters: Parameters | None = None) -> float:
    """A time or a length of time in the scenario's unit, which may be written like "1h 30min"."""
    if isinstance(given, str):
        if re.fullmatch(r"\s*\d+(:\d\d)+\s*", given):
            raise InputError(
                f"{quoted(given)} is a time of day, which only a step may have; write the time "
                'from t = 0, like "8h"'
            )
        if _CALENDAR.fullmatch(given.strip()):
            raise InputError(
                f"{quoted(given)} looks like a date, which only a step may have, written like "
                '"2025-01-31"; if it is arithmetic, put it in brackets'
            )
        given = without_unit(given, parameters, rate=False)
    return as_number(given, parameters)
