"""Laws of the batch size, on 1, 2, 3, ..."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import EPS, Floats, Ints
from ..errors import InputError, check_keys, located
from ..formulas.exact import error_of
from ..formulas.numbers import as_number, as_whole
from ..formulas.parser import Parameters
from ..rounding import UPWARD, log_of, log_series

MAX_BATCH = 1_000_000


class Batch(ABC):
    """A batch law. Its functions take whole numbers k, singly or in arrays."""

    @property
    def largest(self) -> int | None:
        """The largest possible size, if there is one."""
        return None

    @property
    def tail_index(self) -> float:
        """The moments of a lower order than this are finite; inf unless the tail is a power law."""
        return math.inf

    @property
    def rounding(self) -> float:
        """A bound on the l1 error of `pmf` and the error of `tail`, from the law as written."""
        return 2 * EPS

    @property
    def finite_variance(self) -> bool:
        return self.tail_index > 2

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

    def tail_square(self, k: Floats) -> Floats:
        """The sum of j^2 P(size = j) over j >= k; inf where it is not known."""
        return np.full(k.shape, np.inf)

    def excess(self, n: Floats) -> tuple[Floats, Floats]:
        """With e = max(size - n, 0), upper bounds on the means of e and of e (e + 1) / 2."""
        chance, mean, square = self.tail(n + 1), self.tail_mean(n + 1), self.tail_square(n + 1)
        if np.isfinite(square).all():
            square = square * UPWARD**4 - (2 * n - 1) * mean + n * (n - 1) * chance
        return mean * UPWARD - n * chance, np.maximum(square / 2, 0.0)

    def log_weighted_tail(self, ratio: float, last: int) -> float:
        """The log of the sum of ratio^i P(size > last + i) over i >= 0, or of a bound on it."""
        excess = self.tail_mean(last + 1) - last * self.tail(last + 1)
        return float(log_of(excess)) if ratio == 1 else math.inf

    @abstractmethod
    def spec(self) -> dict[str, Any]:
        """The law as a scenario file writes it."""


def _from_one(k: ArrayLike) -> Floats:
    return np.maximum(np.asarray(k, dtype=float), 1.0)


@dataclass(frozen=True)
class Geometric(Batch):
    """P(size = k) = (1 - q) q^(k - 1)."""

    q: float

    @property
    def rounding(self) -> float:
        return 2 * EPS + 2 * error_of(self.q) / (1 - self.q)

    def pmf(self, k: ArrayLike) -> Floats:
        return np.where(np.asarray(k) >= 1, (1 - self.q) * self.tail(k), 0.0)

    def tail(self, k: ArrayLike) -> Floats:
        return self.q ** (_from_one(k) - 1)

    def tail_mean(self, k: ArrayLike) -> Floats:
        return self.tail(k) * (_from_one(k) + self.q / (1 - self.q))

    def excess(self, n: Floats) -> tuple[Floats, Floats]:
        first = self.q**n / (1 - self.q) * UPWARD
        return first, first / (1 - self.q)

    def log_weighted_tail(self, ratio: float, last: int) -> float:
        step = self.q * ratio * (1 + 2 * EPS)
        return last * math.log(self.q) - math.log1p(-step) if step < 1 else math.inf

    def spec(self) -> dict[str, Any]:
        return {"geometric": self.q}


class _Columns(NamedTuple):
    size: Floats
    chance: Floats
    tail: Floats
    tail_mean: Floats
    tail_square: Floats


@dataclass(frozen=True)
class Finite(Batch):
    """Rising `sizes` with their positive `probabilities`."""

    sizes: tuple[int, ...]
    probabilities: tuple[float, ...]

    @property
    def largest(self) -> int:
        return self.sizes[-1]

    @property
    def rounding(self) -> float:
        return 2 * EPS + len(self.sizes) * float(np.finfo(np.longdouble).eps) / 2

    @cached_property
    def _columns(self) -> _Columns:
        sizes, chances = np.array([*self.sizes, np.inf]), np.array([*self.probabilities, 0.0])
        terms = [chances[:-1] * sizes[:-1] ** power for power in range(3)]
        tails = (np.cumsum(row[::-1], dtype=np.longdouble)[::-1].astype(float) for row in terms)
        return _Columns(sizes, chances, *(np.r_[tail, 0.0] for tail in tails))

    def _row(self, k: ArrayLike) -> Ints:
        return np.searchsorted(self._columns.size, np.asarray(k))

    def pmf(self, k: ArrayLike) -> Floats:
        row = self._row(k)
        return np.where(self._columns.size[row] == np.asarray(k), self._columns.chance[row], 0.0)

    def tail(self, k: ArrayLike) -> Floats:
        return self._columns.tail[self._row(k)]

    def tail_mean(self, k: ArrayLike) -> Floats:
        return self._columns.tail_mean[self._row(k)]

    def tail_square(self, k: Floats) -> Floats:
        return self._columns.tail_square[self._row(k)]

    def log_weighted_tail(self, ratio: float, last: int) -> float:
        if self.largest <= last:
            return -math.inf
        counts = np.maximum(np.array(self.sizes) - last, 0)
        return float(np.logaddexp.reduce(np.log(self.probabilities) + log_series(ratio, counts)))

    def spec(self) -> dict[str, Any]:
        if len(self.sizes) == 1:
            return {"fixed": self.largest}
        return {"pmf": self.pmf(np.arange(1, self.largest + 1)).tolist()}


@dataclass(frozen=True)
class Zeta(Batch):
    """P(size = k) in proportion to k^-s."""

    s: float

    @property
    def rounding(self) -> float:
        return 16 * EPS + 2 * error_of(self.s) / (self.s - 1)

    @property
    def tail_index(self) -> float:
        return self.s - 1

    @staticmethod
    def _zeta(power: float, first: ArrayLike) -> Floats:
        from scipy.special import zeta  # slow to import, and only this law needs it

        return np.asarray(zeta(power, first)) if power > 1 else np.full(np.shape(first), np.inf)

    def _sum_from(self, power: float, k: ArrayLike) -> Floats:
        return self._zeta(power, _from_one(k)) / self._zeta(self.s, 1.0)

    def pmf(self, k: ArrayLike) -> Floats:
        first = 1 / self._zeta(self.s, 1.0)
        return np.where(np.asarray(k) >= 1, first * _from_one(k) ** -self.s, 0.0)

    def tail(self, k: ArrayLike) -> Floats:
        return self._sum_from(self.s, k)

    def tail_mean(self, k: ArrayLike) -> Floats:
        return self._sum_from(self.s - 1, k)

    def tail_square(self, k: Floats) -> Floats:
        return self._sum_from(self.s - 2, k)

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
