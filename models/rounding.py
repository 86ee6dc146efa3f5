"""Elementary functions for bounds: they round upwards, and survive 0, inf and overflow."""

import math
from decimal import ROUND_CEILING, Context

import numpy as np
from numpy.typing import ArrayLike

from .arrays import EPS, Floats

UPWARD = 1 + 1e-11  # a factor that covers the rounding of any short calculation


def log_of(values: ArrayLike) -> Floats:
    """The logarithm, which is -inf at 0 and below."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(values, 0.0))


def exp_above(logs: ArrayLike) -> Floats:
    """An upper bound on the exponential: inf for an overflow or nan, and 0 only for -inf."""
    logs = np.asarray(logs, dtype=float)
    with np.errstate(over="ignore"):
        values = np.exp(logs + 4 * EPS * (np.abs(np.clip(logs, -800, 800)) + 1))
    return np.where(logs > -np.inf, np.maximum(values, 1e-300), np.where(np.isnan(logs), np.inf, 0))


def product(first: float, second: float) -> float:
    """The product, in which 0 times inf is 0."""
    return first * second if first and second else 0.0


def significant(value: float, digits: int) -> float:
    """The nearest number of so many significant digits. It is no bound."""
    return float(f"{value:.{digits}g}")


def rounded_up(value: float, digits: int) -> float:
    """The least number of so many significant digits that is not below `value`."""
    return float(Context(prec=digits, rounding=ROUND_CEILING).create_decimal(repr(float(value))))


def log_series(ratio: float, terms: ArrayLike) -> Floats:
    """The log of 1 + ratio + ratio^2 + ..., with that many terms."""
    step, count = math.log(ratio), np.asarray(terms, dtype=float)
    if step == 0:
        return log_of(count)
    share = np.expm1(-abs(step) * count) / math.expm1(-abs(step))
    return (count - 1) * max(step, 0.0) + log_of(share)
