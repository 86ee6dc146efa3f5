"""The false-alarm level of a run, and its division among the tests."""

from collections.abc import Iterable

from ...models.errors import InputError, located
from ...models.formulas.numbers import as_number

LEAST_ALPHA = 1e-12

# Fixed before any data are seen. The tests that run share alpha in these proportions.
_WEIGHTS = {
    "mean": 6,
    "spread": 2,
    "p0": 2,
    "distribution": 4,
    "states": 2,
    "step level": 5,
    "step spread": 2,
    "step rises": 1,
    "step falls": 1,
    "step empties": 1,
    "step surprise": 1,
    "step pull": 2,
    "step memory": 4,
    "step neighbours": 2,
    "impossible step": 3,
    "repeated paths": 2,
    "rates": 60,  # each of its bets has only a part, and its power is what a pass quotes
    "swaps": 0,  # a correct simulator never fails it
}
# The same for the tests that a plain queue of one count never has.
_FURTHER_WEIGHTS = {
    "quantity": 4,
    "p_reached": 4,
    "joint states": 3,
    "coupling": 4,
    "impossible state": 4,
    "two times": 2,
    "step coupling": 4,
    "routes": 20,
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
    weights = {test: (_WEIGHTS | _FURTHER_WEIGHTS)[test] for test in tests}
    return {test: alpha * (weight / sum(weights.values())) for test, weight in weights.items()}


def level_of(test: str, alpha: float) -> float:
    """The level of one test where all those of one count run."""
    return divided(alpha, _WEIGHTS)[test]
