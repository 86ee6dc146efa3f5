"""Checked numbers. Wherever a number goes, an expression of the parameters may go."""

import math
import re
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from numbers import Real

import numpy as np

from ..errors import InputError, LimitError, located, quoted
from .exact import Number
from .parser import NAME, RESERVED, Parameters, names_in, parse

_RESERVED = ("t", "n", "inf", "start", *RESERVED)


def as_number(value: object, parameters: Parameters | None = None) -> float:
    """Return a finite float, which `exact_of` knows the meaning of, or raise InputError."""
    if isinstance(value, str):
        value = parse(value, None, parameters).constant
    if isinstance(value, Number):
        return value
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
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
    number = float(as_number(value, parameters))
    if number != math.floor(number) or number < least:
        raise InputError(f"{number:.15g} is not a whole number of at least {least}")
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
    """Check a table of named numbers, which may use each other in any order."""
    if not isinstance(given, Mapping):
        raise InputError("parameters: give a table of names and numbers")
    needs = {}
    for name, value in given.items():
        if not isinstance(name, str) or name in _RESERVED or not re.fullmatch(NAME, name):
            cause = "this name is reserved or is not a word; choose another"
            raise InputError(f"parameter {quoted(name)}: {cause}")
        needs[name] = names_in(value, given) if isinstance(value, str) else set()
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError as error:
        circle = " -> ".join(error.args[1])
        raise InputError(f"parameters: {circle} is a circle; give one of them a number") from None
    checked: dict[str, float] = {}
    for name in order:
        with located(f"parameter {quoted(name)}"):
            checked[name] = as_number(given[name], checked)
    return {name: checked[name] for name in given}


def as_names(given: object, parameters: Parameters) -> tuple[str, ...]:
    """Check the names of some counts, which formulas must be able to tell from all else."""
    if not isinstance(given, list | tuple) or not given:
        raise InputError('give a list of names, like ["first", "second"]')
    for place, name in enumerate(given):
        if not isinstance(name, str) or not re.fullmatch(NAME, name):
            raise InputError(
                f"{quoted(name)} is not a name; use letters, digits and _, as in x_ray"
            )
        if name != "n" and name in (*_RESERVED, "and", "or", "not", "if", "replication"):
            raise InputError(f"the name '{name}' is reserved; choose another")
        if name in parameters or name in given[:place]:
            twin = "is also that of a parameter" if name in parameters else "is given twice"
            raise InputError(f"the name '{name}' {twin}; change one of them")
    return tuple(given)
