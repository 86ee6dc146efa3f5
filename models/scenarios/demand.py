"""What a fit learnt about arrivals beyond their mean rate."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ..errors import InputError, check_keys, located
from ..formulas.numbers import as_positive

_FACTORS = ("quiet", "busy", "low", "high")


@dataclass(frozen=True)
class Demand:
    """Factors on the arrival rate, and the fit's warnings in plain words.

    `quiet` and `busy` give the days at the 10th and 90th percentile of demand. `low` and `high`
    are confidence limits of the fitted level itself.
    """

    quiet: float = 1.0
    busy: float = 1.0
    low: float = 1.0
    high: float = 1.0
    warnings: tuple[str, ...] = ()

    def spec(self) -> dict[str, Any]:
        return asdict(self) | {"warnings": list(self.warnings)}


def as_demand(given: object) -> Demand:
    """Read the `[demand]` table."""
    if isinstance(given, Demand):
        given = given.spec()
    if not isinstance(given, Mapping):
        raise InputError("give a table, as fit writes it")
    check_keys(given, (*_FACTORS, "warnings"))
    factors = {}
    for key in _FACTORS:
        with located(key):
            factors[key] = as_positive(given.get(key, 1.0))
    warnings = given.get("warnings", [])
    if not isinstance(warnings, list | tuple) or not all(isinstance(x, str) for x in warnings):
        raise InputError("warnings: give a list of sentences")
    return Demand(**factors, warnings=tuple(warnings))
