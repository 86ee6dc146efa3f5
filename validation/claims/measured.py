"""What a computation gives for a claim to be judged by."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ...models.arrays import Floats

ALGEBRA = 1e-12  # the relative allowance for rounding in a short calculation


@dataclass(frozen=True, eq=False)
class Measured:
    """A quantity at each of `points` along `axis`; the truth lies from `low` to `high`.

    The axis is "" for a single number. `sides` are the two values of which it is the difference.
    `constants` were found on the way, and may stand in the printed expression. A bound of
    `trivial` or more would hold for any queue.
    """

    label: str
    axis: str
    points: Floats
    value: Floats
    low: Floats
    high: Floats
    sides: tuple[Floats, Floats] | None = None
    constants: Mapping[str, float] = field(default_factory=dict)
    trivial: float = np.inf

    @classmethod
    def exact(
        cls, label: str, value: ArrayLike, axis: str = "", points: ArrayLike = 0.0
    ) -> "Measured":
        """Values that are right to rounding."""
        values = np.atleast_1d(np.asarray(value, dtype=float))
        slack = ALGEBRA * np.abs(values)
        places = np.atleast_1d(np.asarray(points, dtype=float))
        return cls(label, axis, places, values, values - slack, values + slack)

    @classmethod
    def between(cls, label: str, low: float, high: float, value: float | None = None) -> "Measured":
        """One number with its limits; `high` may be inf."""
        if value is None:
            value = (low + high) / 2 if high < np.inf else low
        return cls(label, "", np.zeros(1), np.array([value]), np.array([low]), np.array([high]))
