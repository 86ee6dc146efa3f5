"""Laws of the batch size, on 1, 2, 3, ..."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError, check_keys, located
from ..formulas.numbers import as_number, as_whole
from ..formulas.parser import Parameters

MAX_BATCH = 1_000_000


class Batch(ABC):
    """A batch law. Its functions take whole numbers k, singly or in arrays."""

    @property
    def largest(self) -> int | None:
        """The largest possible size, if there is one."""
        return None

    @property
    def finite_variance(self) -> bool:
        return True

    @property
    def mean(self) -> float:
        """The mean size, which may be inf."""
        return float(self.tail_mean(1))

    @abstractmethod
    def pmf(self, k: ArrayLike) -> Floats:
        """P(size = k)."""

    @abstractmethod
    def tail(self, k: ArrayLike) -> Floats:
        """P(size >= k)."""

    @abstractmethod
    def tail_mean(self, k: ArrayLike) -> Floats:
        """The sum of j P(size = j) over j >= k."""

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """The law as a scenario file writes it."""


def _from_one(k: ArrayLike) -> Floats:
    return np.maximum(np.asarray(k, dtype=float), 1.0)


@dataclass(frozen=True)
class Geometric(Batch):
    """P(size = k) = (1 - q) q^(k - 1)."""

    q: float

    def pmf(self, k: ArrayLike) -> Floats:
        return np.where(np.asarray(k) >= 1, (1 - self.q) * self.tail(k), 0.0)

    def tail(self, k: ArrayLike) -> Floats:
        return self.q ** (_from_one(k) - 1)

    def tail_mean(self, k: ArrayLike) -> Floats:
        return self.tail(k) * (_from_one(k) + self.q / (1 - self.q))

    def spec(self) -> dict[str, Any]:
        return {"geometric": self.q}


@dataclass(frozen=True)
class Finite(Batch):
    """Rising `sizes` with their positive `probabilities`."""

    sizes: tuple[int, ...]
    probabilities: tuple[float, ...]

    @property
    def largest(self) -> int:
        return self.sizes[-1]

    @cached_property
    def _table(self) -> Floats:
        sizes, chances = np.array([*self.sizes, 0]), np.array([*self.probabilities, 0.0])
        tails = np.cumsum([chances[::-1], (sizes * chances)[::-1]], axis=1)[:, ::-1]
        return np.vstack([sizes, chances, tails])

    def _columns(self, k: ArrayLike) -> Floats:
        return self._table[:, np.searchsorted(self._table[0, :-1], np.asarray(k))]

    def pmf(self, k: ArrayLike) -> Floats:
        size, chance, *_ = self._columns(k)
        return np.where(size == np.asarray(k), chance, 0.0)

    def tail(self, k: ArrayLike) -> Floats:
        return self._columns(k)[2]

    def tail_mean(self, k: ArrayLike) -> Floats:
        return self._columns(k)[3]

    def spec(self) -> dict[str, Any]:
        if len(self.sizes) == 1:
            return {"fixed": self.largest}
        return {"pmf": self.pmf(np.arange(1, self.largest + 1)).tolist()}


@dataclass(frozen=True)
class Zeta(Batch):
    """P(size = k) in proportion to k^-s."""

    s: float

    @property
    def finite_variance(self) -> bool:
        return self.s > 3

    def _sum_from(self, power: float, k: ArrayLike) -> Floats:
        from scipy.special import zeta  # slow to import, and only this law needs it

        if power <= 1:
            return np.full(np.shape(k), np.inf)
        return np.asarray(zeta(power, _from_one(k)) / zeta(self.s, 1.0))

    def pmf(self, k: ArrayLike) -> Floats:
        first = 1 - self.tail(2)
        return np.where(np.asarray(k) >= 1, first * _from_one(k) ** -self.s, 0.0)

    def tail(self, k: ArrayLike) -> Floats:
        return self._sum_from(self.s, k)

    def tail_mean(self, k: ArrayLike) -> Floats:
        return self._sum_from(self.s - 1, k)

    def spec(self) -> dict[str, Any]:
        return {"zeta": self.s}


BatchLike = Batch | Mapping[str, Any]


def _from_pmf(given: object, parameters: Parameters | None) -> Finite:
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError("give a list of the probabilities of sizes 1, 2, ...")
    chances = [as_number(chance, parameters) for chance in given]
    if any(not 0 <= chance <= 1 for chance in chances):
        raise InputError("each probability must lie from 0 to 1")
    total = math.fsum(chances)
    if abs(total - 1) > 1e-9:
        raise InputError(f"the probabilities sum to {total:.10g}; they must sum to 1")
    sizes = tuple(size for size, chance in enumerate(chances, 1) if chance > 0)
    return Finite(sizes, tuple(chances[size - 1] / total for size in sizes))


def as_batch(given: object, parameters: Parameters | None = None) -> Batch:
    """Read `{geometric = q}`, `{fixed = k}`, `{pmf = [...]}` or `{zeta = s}`."""
    if isinstance(given, Batch):
        return given
    if not isinstance(given, Mapping) or len(given) != 1:
        raise InputError(
            "give one law: { geometric = q }, { fixed = k }, { pmf = [...] } or { zeta = s }"
        )
    check_keys(given, ("geometric", "fixed", "pmf", "zeta"))
    [(law, value)] = given.items()
    with located(law):
        if law == "pmf":
            return _from_pmf(value, parameters)
        if law == "fixed":
            return Finite((as_whole(value, 1, MAX_BATCH, parameters),), (1.0,))
        number = as_number(value, parameters)
        if law == "zeta":
            if number <= 1:
                raise InputError(f"the weights k^-{number:g} have no finite sum; use s above 1")
            return Zeta(number)
        if not 0 <= number < 1:
            raise InputError(f"q is {number:g}; it must be at least 0 and below 1")
        return Geometric(number) if number else Finite((1,), (1.0,))
