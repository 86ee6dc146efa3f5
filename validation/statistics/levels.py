"""The false-alarm level of a run, and its division among the tests."""

from collections.abc import Iterable

from ...models.errors import InputError, located
from ...models.formulas.numbers import as_number

LEAST_ALPHA = 1e-12

# Fixed before any data are seen. The tests that run share alpha in these proportions.
_WEIGHTS = {
    "mean": 15,
    "spread": 5,
    "p0": 5,
    "distribution": 10,
    "states": 5,
    "step level": 25,
    "step spread": 5,
    "step rises": 4,
    "step falls": 4,
    "step empties": 4,
    "step surprise": 4,
    "step pull": 5,
    "step memory": 3,
    "impossible step": 5,
    "repeated paths": 1,
    "swaps": 0,  # a correct simulator never fails it
}


def as_chance(name: str, value: object) -> float:
    """Return a probability such as alpha, or raise InputError."""
    with located(name):
        chance = as_number(value)
        if not LEAST_ALPHA <= chance < 1:
            raise InputError(f"{chance:g} must be at least {LEAST_ALPHA:g} and below 1")
    return chance


def share_of(alpha: float, share: float) -> float:
    """A part of alpha, kept within what the tests can resolve."""
    return max(alpha * share, LEAST_ALPHA)


def divided(alpha: float, tests: Iterable[str]) -> dict[str, float]:
    """The level of each of the tests. They sum to `alpha`."""
    weights = {test: _WEIGHTS[test] for test in tests}
    return {test: alpha * (weight / sum(weights.values())) for test, weight in weights.items()}
