"""Rates: non-negative functions of time, as steps, formulas or Python functions."""

import math
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import Any, Protocol

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from ..arrays import EPS, Floats
from ..errors import InputError, LimitError, check_keys, located, quoted
from ..formulas.exact import ONE, Number, error_of, exact_of
from ..formulas.expression import Expression
from ..formulas.numbers import as_number, as_positive
from ..formulas.parser import Parameters, names_in, parse
from ..formulas.periods import period_of
from ..formulas.taylor import Fit, fit_tree, flat
from .schedules import step_times, written
from .units import as_length, without_unit

MAX_CELLS = 500_000
RELATIVE_ERROR = EPS  # of any rate, beside what `fit` states


class Rate(ABC):
    """A rate. `period` is 0.0 for a constant and None where no period can be shown."""

    period: float | None

    @property
    def guaranteed(self) -> bool:
        """Whether `fit` proves its errors and ranges, rather than estimating them."""
        return True

    @property
    def rough_period(self) -> float | None:
        """A period up to rounding, on which only estimates may rest."""
        return self.period

    @property
    def constant(self) -> float | None:
        """The value, if it is known never to change."""
        return None

    @abstractmethod
    def __call__(self, times: ArrayLike) -> Floats:
        """The rate at each time."""

    @abstractmethod
    def scalar(self) -> Callable[[float], float]:
        """Return a fast function of one time."""

    @abstractmethod
    def fit(self, left: Floats, right: Floats, degree: int) -> Fit:
        """Polynomials, errors and ranges on the cells [left, right), which span no break."""

    def breaks(self, end: float) -> Floats:
        """Times in (0, end) that no cell may span."""
        return np.empty(0)

    def slips(self, end: float) -> tuple[Floats, Floats]:
        """The breaks up to `end` that a decimal names, and how far each float is from that."""
        return np.empty(0), np.empty(0)

    @abstractmethod
    def scaled(self, factor: float) -> "Rate":
        """This rate times a number."""

    @abstractmethod
    def spec(self) -> Any:
        """The rate as a scenario file writes it."""


@dataclass(frozen=True)
class Steps(Rate):
    """Values that each hold from their time on. `times` starts at 0; `repeat` is the cycle."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    repeat: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", 0.0 if len(set(self.values)) == 1 else self.repeat)

    @property
    def constant(self) -> float | None:
        return self.values[0] if self.period == 0 else None

    @cached_property
    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.times, dtype=float), np.array(self.values, dtype=float)

    def _at(self, times: Floats) -> Floats:
        starts, values = self._arrays
        phase = np.mod(times, self.period) if self.period else times
        return values[np.searchsorted(starts, phase, side="right") - 1]

    def __call__(self, times: ArrayLike) -> Floats:
        """A time that is a break but for rounding belongs to the step that starts there."""
        points = np.asarray(times, dtype=float)
        return self._at(points + 4 * np.spacing(points))

    def on(self, left: Floats, right: Floats) -> Floats:
        """The value on each cell [left, right), however narrow, that spans no break."""
        middles = (left + right) / 2
        return self._at(np.where(middles < right, middles, left))

    def scalar(self) -> Callable[[float], float]:
        times, values, period = self.times, self.values, self.period or math.inf
        return lambda t: values[bisect_right(times, t % period) - 1]

    def fit(self, left: Floats, right: Floats, degree: int) -> Fit:
        values = self.on(left, right)
        return flat(values, values, degree)  # a value's own rounding is in RELATIVE_ERROR

    def breaks(self, end: float) -> Floats:
        times = self._arrays[0] if self.period != 0 else np.empty(0)
        if self.period:
            if end / self.period * len(times) > MAX_CELLS:
                raise LimitError(
                    f"the steps change past the limit of {MAX_CELLS:,} times; shorten the horizon"
                )
            times = (self.period * np.arange(math.ceil(end / self.period))[:, None] + times).ravel()
        return times[(times > 0) & (times < end)]

    def slips(self, end: float) -> tuple[Floats, Floats]:
        if self.period == 0:
            return np.empty(0), np.empty(0)
        errors, times = np.array([error_of(time) for time in self.times]), self._arrays[0]
        if self.period:
            cycles = np.arange(math.floor(end / self.period) + 1)[:, None]
            plain = error_of(self.period) + errors + self.period % 2**-10 + times % 2**-10 == 0
            times = self.period * cycles + times
            errors = np.where(cycles > 0, ~plain * 2 * EPS * times, errors)
        return times[times <= end], errors[times <= end]

    def scaled(self, factor: float) -> "Steps":
        return Steps(self.times, tuple(factor * value for value in self.values), self.repeat)

    def spec(self) -> Any:
        if len(self.values) == 1:
            return self.values[0]
        steps = [list(step) for step in zip(self.times, self.values, strict=True)]
        return {"steps": steps} | ({"period": self.repeat} if self.repeat else {})


@dataclass(frozen=True, eq=False)
class Formula(Rate):
    """An expression in t. Two are equal if their trees are, however they were written."""

    expression: Expression

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", period_of(self.expression))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.expression.tree == other.expression.tree

    def __hash__(self) -> int:
        return hash(self.expression.tree)

    @property
    def rough_period(self) -> float | None:
        return self.period or period_of(self.expression, rough=True)

    def __call__(self, times: ArrayLike) -> Floats:
        """A time that rounding has put just past the formula's domain is moved back."""
        points = np.asarray(times, dtype=float)
        values = self.expression(points)
        if (outside := np.isnan(values)).any():
            values[outside] = self.expression(points[outside] * (1 - 2 * EPS))
        return values

    def scalar(self) -> Callable[[float], float]:
        return self.expression.scalar()

    def fit(self, left: Floats, right: Floats, degree: int) -> Fit:
        return fit_tree(self.expression.tree, left, right, degree)

    def scaled(self, factor: float) -> "Formula":
        text, tree = self.expression.text, self.expression.tree
        return Formula(Expression(f"{float(factor)!r} * ({text})", ("*", float(factor), tree)))

    def spec(self) -> str:
        return self.expression.text


@dataclass(frozen=True)
class Function(Rate):
    """A Python function of time as a rate.

    It can only be sampled, so every error that rests on it is an estimate. `bound` is a value
    that it never passes, `period` its period, and `jumps` the times at which it jumps.
    A value that is negative, not finite or above `bound` raises InputError.
    """

    function: Callable[[float], float]
    bound: float | None = None
    period: float | None = None
    jumps: Sequence[float] = ()

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"{quoted(self.function)} is not a function of time")
        for key in ("bound", "period"):
            if getattr(self, key) is not None:
                with located(key):
                    object.__setattr__(self, key, as_positive(getattr(self, key)))
        object.__setattr__(self, "jumps", tuple(as_number(time) for time in self.jumps))

    @property
    def guaranteed(self) -> bool:
        return False

    def _value(self, time: float) -> float:
        value = float(self.function(time))
        if not -1e-12 <= value < math.inf:
            raise InputError(f"the rate is {value:g} at t = {time:g}; it must be finite and >= 0")
        if self.bound is not None and value > self.bound:
            raise InputError(
                f"the rate is {value:g} at t = {time:g}, above its declared bound of "
                f"{self.bound:g}; raise the bound"
            )
        return max(value, 0.0)

    def __call__(self, times: ArrayLike) -> Floats:
        points = np.asarray(times, dtype=float)
        return np.array([self._value(t) for t in points.ravel().tolist()]).reshape(points.shape)

    def scalar(self) -> Callable[[float], float]:
        return self._value

    def fit(self, left: Floats, right: Floats, degree: int) -> Fit:
        """Interpolate at Chebyshev points, and measure the misfit between them and at the ends."""
        x = np.cos(np.linspace(0, np.pi, 2 * degree + 3))
        times = (left + right) / 2 + (right - left) / 2 * x[:, None]
        inside = np.nextafter(left, right), np.nextafter(right, left)
        values = self(np.clip(times, np.minimum(*inside), np.maximum(*inside)))
        centre, powers = values[degree + 1], polynomial.polyvander(x, degree)
        coefficients = np.linalg.solve(powers[1::2], values[1::2] - centre)
        coefficients[0] += centre
        error = 2 * np.abs(powers @ coefficients - values).max(axis=0)
        reach = np.abs(coefficients[1:]).sum(axis=0) + error
        high = np.minimum(coefficients[0] + reach, self.bound or np.inf)
        return Fit(coefficients, error, np.maximum(coefficients[0] - reach, 0.0), high)

    def breaks(self, end: float) -> Floats:
        """The declared jumps, and a grid, since a wide cell could hide a feature."""
        times = np.union1d(np.linspace(0, end, 257), self.jumps)
        return times[(times > 0) & (times < end)]

    def scaled(self, factor: float) -> "Function":
        bound = self.bound and factor * self.bound * (1 + 1e-15)
        return Function(lambda t: factor * self._value(t), bound or None, self.period, self.jumps)

    def spec(self) -> dict[str, str]:
        return {"function": getattr(self.function, "__qualname__", type(self.function).__name__)}


class Series(Protocol):
    """A pandas Series, whose index is the times."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


StepsLike = Mapping[str, Any] | Sequence[Sequence[Any]] | Series
RateLike = Rate | float | str | StepsLike | Callable[[float], float]


def constant(value: float) -> Steps:
    """A value that never changes."""
    return Steps((0.0,), (value,))


def as_steps(given: object, read: Callable[[object], float], parameters: Parameters) -> Steps:
    """Read a value, pairs of a time and a value, or `{steps = pairs, period = ...}`.

    `read` checks each value.
    """
    given = written(given)
    if not isinstance(given, Mapping | list) and getattr(given, "ndim", 0) != 2:
        return constant(read(given))
    table = given if isinstance(given, Mapping) else {"steps": given}
    check_keys(table, ("steps", "period"), ("steps",))
    rows: Any = table["steps"]
    rows = rows.tolist() if isinstance(rows, np.ndarray) else rows
    pairs = isinstance(rows, list) and all(isinstance(x, list) and len(x) == 2 for x in rows)
    if not pairs or not rows:
        raise InputError("write steps as pairs of a time and a value, like [[0, 2], [60, 1]]")
    period = table.get("period")
    if period is not None:
        with located("period"):
            period = as_positive(as_length(period, parameters))
    order, times = zip(*step_times([row[0] for row in rows], period, parameters), strict=True)
    values = []
    for row, time in zip(order, times, strict=True):
        own = rows[row][0]
        with located(f"the step at {own if ':' in str(own) else f't = {time:g}'}"):
            values.append(read(rows[row][1]))
    if times[0] != 0:
        raise InputError(f"the first step is at t = {times[0]:g}; add one at t = 0")
    for earlier, later in pairwise(times):
        if later <= earlier:
            raise InputError(f"the step at t = {later:g} follows t = {earlier:g}; times must rise")
    if period is not None and period <= times[-1]:
        raise InputError(f"period: {period:g} must be later than the last step, {times[-1]:g}")
    return Steps(times, tuple(values), period)


def as_rate(given: object, parameters: Parameters | None = None) -> Rate:
    """Turn any form of rate into a Rate. A scenario checks formulas over its horizon."""

    def level(value: object) -> float:
        if isinstance(value, str):
            value = without_unit(value, parameters, rate=True)
        number = as_number(value, parameters)
        if number < 0:
            raise InputError(f"the rate is negative ({number:g}); it must be 0 or more")
        return number

    if isinstance(given, Rate):
        return given
    if callable(given):
        return Function(given)
    if isinstance(given, str):
        expression = parse(without_unit(given, parameters, ("t",), rate=True), "t", parameters)
        if expression.constant is None:
            return Formula(expression)
        given = expression.constant
    if isinstance(given, Real):
        with located("at t = 0"):
            return constant(level(given))
    return as_steps(given, level, {} if parameters is None else parameters)


def as_mean_time(given: object, parameters: Parameters) -> Rate:
    """The rate that is one over a mean time, which may have any form of a rate, or be inf."""

    def level(value: object) -> float:
        if isinstance(value, str | float) and str(value).strip().lower() == "inf":
            return 0.0
        mean = as_positive(as_length(value, parameters))
        return as_number(Number(ONE / exact_of(mean)))

    if isinstance(given, Formula):  # its text may name parameters of another queue
        return Formula(Expression(f"1 / ({given.spec()})", ("/", 1.0, given.expression.tree)))
    if isinstance(given, Steps):
        given = given.spec()
    if callable(given):
        means = given if isinstance(given, Function) else Function(given)
        mean = means.scalar()
        return Function(
            lambda t: 1 / x if (x := mean(t)) else math.inf, None, means.period, means.jumps
        )
    if isinstance(given, str) and names_in(given, {"t"}):
        text = without_unit(given, parameters, ("t",), rate=False)
        parse(text, "t", parameters)  # so that a fault is shown in the user's own text
        return as_rate(f"1 / ({text})", parameters)
    return as_steps(given, level, parameters)
