"""What a fit learnt about arrivals beyond their mean rate."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, LimitError, check_keys, located
from ..formulas.numbers import as_positive

MAX_FACTORS = 1_000
_LEVELS = ("quiet", "busy", "low", "high")
_DERIVED = 200
_LEAST = 1e-3


@dataclass(frozen=True)
class Demand:
    """Factors on the arrival rate, and the fit's warnings in plain words.

    `quiet` and `busy` give the days at the 10th and 90th percentile of demand. `low` and `high`
    are confidence limits of the fitted level itself. `factors`, if any, are equally likely days.

    A day's factor scales the arrivals of the whole run, and of the time before it if the run
    starts in the limiting regime. Where stays outlast a day, it stands for the run of days whose
    customers are present together.
    """

    quiet: float = 1.0
    busy: float = 1.0
    low: float = 1.0
    high: float = 1.0
    warnings: tuple[str, ...] = ()
    factors: tuple[float, ...] = ()

    def days(self) -> Floats:
        """The factors of equally likely days, rising.

        Unless they are given, each side of the median is half a normal law, through `quiet` and
        `busy`. The rates are those of the mean day, so the median is the one that brings the mean
        nearest to 1.
        """
        if self.factors:
            return np.sort(self.factors)
        quantile, (quiet, busy) = NormalDist().inv_cdf, sorted((self.quiet, self.busy))
        z = np.array([quantile((i + 0.5) / _DERIVED) for i in range(_DERIVED)]) / quantile(0.9)
        above, below = np.maximum(z, 0), np.maximum(-z, 0)
        pull = above.mean()
        median = min(max((1 - pull * (quiet + busy)) / (1 - 2 * pull), quiet), busy)
        factors = median + (busy - median) * above - (median - quiet) * below
        return np.maximum(factors, min(_LEAST, quiet))

    def spec(self) -> dict[str, Any]:
        levels = {key: value for key, value in asdict(self).items() if key in _LEVELS}
        factors = {"factors": list(self.factors)} if self.factors else {}
        return levels | factors | {"warnings": list(self.warnings)}


def _as_factors(given: object) -> tuple[float, ...]:
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError("give a list of equally likely factors, like [0.8, 1, 1.2]")
    if len(given) > MAX_FACTORS:
        raise LimitError(f"{len(given):,} are past the limit of {MAX_FACTORS:,}; give quantiles")
    return tuple(as_positive(factor) for factor in given)


def as_demand(given: object) -> Demand:
    """Read the `[demand]` table. `factors` supply `quiet` and `busy` where those are absent."""
    if isinstance(given, Demand):
        given = given.spec()
    if not isinstance(given, Mapping):
        raise InputError("give a table, as fit writes it")
    check_keys(given, (*_LEVELS, "factors", "warnings"))
    with located("factors"):
        factors = _as_factors(given.get("factors", ()))
    quiet, busy = np.quantile(factors or 1.0, [0.1, 0.9], method="inverted_cdf").tolist()
    levels = {"quiet": quiet, "busy": busy, "low": 1.0, "high": 1.0}
    for key in _LEVELS:
        with located(key):
            levels[key] = as_positive(given.get(key, levels[key]))
    warnings = given.get("warnings", [])
    if not isinstance(warnings, list | tuple) or not all(isinstance(x, str) for x in warnings):
        raise InputError("warnings: give a list of sentences")
    return Demand(**levels, warnings=tuple(warnings), factors=factors)
