"""Checked numbers. Wherever a number goes, an expression of the parameters may go."""

import math
import re
from collections.abc import Mapping
from numbers import Real

from ..errors import InputError, LimitError, located, quoted
from .parser import FUNCTIONS, NAME, Parameters, parse

_RESERVED = ("t", "n", "pi", "inf", "start", *FUNCTIONS)


def as_number(value: object, parameters: Parameters | None = None) -> float:
    """Return a finite float, or raise InputError."""
    if isinstance(value, str):
        return float(parse(value, None, parameters)(0.0))
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{quoted(value)} is not a number")
    try:
        number = float(value)
    except OverflowError:
        raise LimitError(f"{quoted(value)} is past the limit of 1.8e308 for a number") from None
    if not math.isfinite(number):
        raise InputError(f"{number} is not a finite number")
    return number


def as_whole(value: object, least: int, most: int, parameters: Parameters | None = None) -> int:
    """Return a whole number from `least` to `most`, or raise InputError."""
    number = as_number(value, parameters)
    if number != math.floor(number) or number < least:
        raise InputError(f"{number:g} is not a whole number of at least {least}")
    if number > most:
        raise LimitError(f"{number:g} is past the limit of {most:,}")
    return int(number)


def as_positive(value: object, parameters: Parameters | None = None) -> float:
    """Return a finite number above zero, or raise InputError."""
    number = as_number(value, parameters)
    if number <= 0:
        raise InputError(f"{number:g} is not above zero")
    return number


def as_parameters(given: object) -> dict[str, float]:
    """Check a table of named numbers."""
    if not isinstance(given, Mapping):
        raise InputError("parameters: give a table of names and numbers")
    checked = {}
    for name, value in given.items():
        with located(f"parameter {quoted(name)}"):
            if not isinstance(name, str) or name in _RESERVED or not re.fullmatch(NAME, name):
                raise InputError("this name is reserved or is not a word; choose another")
            checked[name] = as_number(value)
    return checked
