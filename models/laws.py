"""Laws of the service time, and the exponential stages that are or stand in for each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .errors import InputError, LimitError, check_keys, located, quoted, suggestion
from .formulas.exact import ONE, Number, exact_of
from .formulas.numbers import as_number, as_positive, as_whole
from .formulas.parser import Parameters, parse
from .rates.forms import Steps, as_steps
from .rates.units import as_length

FAMILIES = ("exponential", "erlang", "hyperexponential", "lognormal", "gamma", "fixed", "empirical")
MAX_STAGES = 100
_MOST_FITTED = 20  # stages of a fit
_MOST_MIXES = 250  # ways in which a fit may spread the busy servers over its stages
_MOST_EXACT_MIXES = 20_000  # the same for a gamma law that happens to be an Erlang one
_BUSY_IF_UNLIMITED = 20
_SHORTFALLS = (0.05, 0.98)  # of a fit's quick branch; nearer 0 or 1, the chain becomes stiff
_MEANS = (1e-50, 1e50)


class Stage(NamedTuple):
    """It ends at `speed` over the law's mean. With the chance `onward`, the next then begins."""

    speed: float
    onward: float


def _worked_out(text: str, **values: float) -> float:
    return as_number(parse(text, None, values).constant)


def _erlang(count: int, onward: float = 1.0) -> tuple[Stage, ...]:
    """So many equal stages, of which the last is taken with the chance `onward`."""
    speed = _worked_out("k - 1 + p", k=count, p=onward)
    return tuple(Stage(speed, x) for x in [*[1.0] * (count - 2), onward, 0.0][-count:])


def _mixes(stages: int, busy: float) -> int:
    return math.comb(int(busy) + stages - 1, stages - 1)


def _two_branches(variation: float, transform: float) -> tuple[Stage, Stage]:
    """The mixture of two exponential laws with the mean 1 that has this squared sd, and this value
    of E exp(-S / E S^2) or the nearest to it.

    Waits at several servers depend on the bulk of the law, which that value describes. A third
    moment in its place is ruled by the far tail, and gives a lognormal law waits a third too short.
    """
    # The branches have the means 1 - a and 1 + b. The sd fixes a b, and the transform b - a.
    product, s = (variation - 1) / 2, 1 / (1 + variation)
    excess, a = transform * (1 + s) - 1, _SHORTFALLS[0]
    if excess > 0:
        gap = (transform * s * s * product - (1 + s) * excess) / (s * excess)
        a = min(max((math.sqrt(gap**2 + 4 * product) - gap) / 2, a), _SHORTFALLS[1])
    b = product / a
    return Stage(1 / (1 - a), a / (1 + b)), Stage(1 / (1 + b), 0.0)


@dataclass(frozen=True)
class Law:
    """One of FAMILIES. An empirical law is uniform between its `quantiles`, at which it has
    reached its `chances`; these rise from 0 to 1. A hyperexponential one has two branches that each
    bring half of the mean.
    """

    family: str
    mean: float
    sd: float
    quantiles: tuple[float, ...] = ()
    chances: tuple[float, ...] = ()

    @cached_property
    def variation(self) -> float:
        """The squared coefficient of variation, exactly."""
        return _worked_out("(sd / mean)^2", sd=self.sd, mean=self.mean)

    @property
    def is_staged(self) -> bool:
        """Whether the law is one of exponential stages."""
        if self.family == "gamma":
            shape = (ONE / exact_of(self.variation)).rational
            return shape is not None and shape.denominator == 1 and shape <= _MOST_FITTED
        return self.family in ("exponential", "erlang", "hyperexponential")

    def is_exact(self, servers: float) -> bool:
        """Whether `stages` are the law itself. An "erlang" law is kept at any cost."""
        if self.family != "gamma" or not self.is_staged or math.isinf(servers):
            return self.is_staged
        count = round(1 / self.variation)
        return count <= 2 or _mixes(count, servers) <= _MOST_EXACT_MIXES

    def _transform(self, s: float) -> float:
        """E exp(-s S / mean), of a gamma, lognormal or empirical law."""
        if self.family == "gamma":
            return math.exp(-math.log1p(s * self.variation) / self.variation)
        if self.family == "lognormal":
            spread, z = math.log1p(self.variation), np.linspace(-10, 10, 401)
            times = np.exp(math.sqrt(spread) * z - spread / 2)
            return float(np.average(np.exp(-s * times), weights=np.exp(-z * z / 2)))
        times = s * np.array(self.quantiles) / self.mean
        gaps = np.maximum(np.diff(times), 1e-300)
        return float(np.diff(self.chances) @ (np.exp(-times[:-1]) * -np.expm1(-gaps) / gaps))

    def stages(self, servers: float) -> tuple[Stage, ...]:
        """The law itself, or else a fit with its mean, which is coarser for more `servers`."""
        variation = self.variation
        if variation > 1 and not self.is_staged:
            return _two_branches(variation, self._transform(1 / (1 + variation)))
        if variation > 1:
            fast = _worked_out("(1 + sqrt((v - 1) / (v + 1))) / 2", v=variation)
            onward = _worked_out("(1 - p) * (2*p - 1) / p", p=fast)
            slow = _worked_out("2 - 2*p", p=fast)
            return Stage(_worked_out("2*p", p=fast), onward), Stage(slow, 0.0)
        if self.is_exact(servers):
            return _erlang(round(1 / variation))
        busy = _BUSY_IF_UNLIMITED if math.isinf(servers) else max(servers, 1)
        fitting = (k for k in range(2, _MOST_FITTED + 1) if _mixes(k, busy) <= _MOST_MIXES)
        most = max(fitting, default=2)
        if variation * most <= 1 or variation == 1:
            return _erlang(1 if variation == 1 else most)
        k = math.ceil(1 / variation)  # a mixture of two Erlang laws has the sd too (Tijms, 1994)
        short = (k * variation - math.sqrt(k * (1 + variation - k * variation))) / (1 + variation)
        return _erlang(k, min(max(1 - short, 0.0), 1.0))

    def scaled(self, factor: float) -> "Law":
        """The law of times that are `factor` times as long."""
        mean, sd, *rest = (
            _worked_out("x * f", x=x, f=factor) for x in (self.mean, self.sd, *self.quantiles)
        )
        return Law(self.family, mean, sd, tuple(rest), self.chances)

    def spec(self) -> dict[str, Any]:
        if self.quantiles:
            even = self.chances == _even(len(self.chances))
            chances = {} if even else {"chances": list(self.chances)}
            return {"law": self.family, "quantiles": list(self.quantiles)} | chances
        return {"law": self.family, "mean": self.mean, "sd": self.sd}


def _mean(mean: float) -> float:
    if not _MEANS[0] <= mean <= _MEANS[1]:
        raise LimitError(
            f"a mean of {mean:g} is outside the limits of {_MEANS[0]:g} to {_MEANS[1]:g}; change "
            "the unit of time"
        )
    return mean


def _listed(given: object) -> list[object]:
    values = given.tolist() if isinstance(given, np.ndarray) else given
    return values if isinstance(values, list) else []


def _even(count: int) -> tuple[float, ...]:
    return tuple(k / (count - 1) for k in range(count))


def _chances(given: object, count: int, parameters: Parameters) -> tuple[float, ...]:
    if given is None:
        return _even(count)
    if len(listed := _listed(given)) != count:
        raise InputError(f"give a list with one for each of the {count} quantiles")
    chances = tuple(as_number(chance, parameters) for chance in listed)
    if chances[0] != 0 or chances[-1] != 1 or any(b <= a for a, b in pairwise(chances)):
        raise InputError(
            "they must rise from 0 to 1: each is the share of times up to its quantile"
        )
    return chances


def _empirical(given: Mapping[str, Any], parameters: Parameters) -> Law:
    check_keys(given, ("law", "quantiles", "chances"), ("quantiles",))
    with located("quantiles"):
        listed = _listed(given["quantiles"])
        if len(listed) < 2:
            raise InputError("list the least time, any quantiles, and the greatest time")
        times = tuple(as_length(time, parameters) for time in listed)
        if times[0] < 0 or times[-1] <= 0 or any(b < a for a, b in pairwise(times)):
            raise InputError("they must be 0 or more, never fall, and end above 0")
    with located("chances"):
        chances = _chances(given.get("chances"), len(times), parameters)
    shares = np.array(times) / times[-1]  # whose squares cannot overflow
    middles, gaps = (shares[1:] + shares[:-1]) / 2, np.diff(chances)
    mean = float(gaps @ middles)
    variance = float(gaps @ ((middles - mean) ** 2 + np.diff(shares) ** 2 / 12))
    if times[0] == times[-1]:
        mean, variance = 1.0, 0.0
    return Law(
        "empirical", _mean(mean * times[-1]), math.sqrt(variance) * times[-1], times, chances
    )


def _erlang_sd(mean: float, sd: float) -> float:
    """An Erlang law's own sd is seldom a decimal, so one that is right to a few digits will do."""
    shape = (mean / sd) ** 2
    if shape > MAX_STAGES + 0.5:
        raise LimitError(
            f'it needs {shape:,.0f} stages, past the limit of {MAX_STAGES}; use "gamma"'
        )
    count = max(round(shape), 1)
    if abs(shape / count - 1) > 0.002:
        raise InputError(
            f"an Erlang law's sd is its mean over the root of a whole number, such as "
            f'{mean / math.sqrt(count):.4g}; give that, or its stages, or use "gamma"'
        )
    return _worked_out("mean / sqrt(k)", mean=mean, k=count)


def as_law(given: Mapping[str, Any], parameters: Parameters) -> Law:
    """Read a table with `law`."""
    family = given.get("law")
    if not isinstance(family, str) or family not in FAMILIES:
        check_keys(given, ("law", "mean", "sd", "stages", "quantiles", "chances"), ("law",))
        raise InputError(f"unknown law {quoted(family)}; {suggestion(str(family), FAMILIES)}")
    if family == "empirical":
        return _empirical(given, parameters)
    check_keys(given, ("law", "mean", "sd", *["stages"] * (family == "erlang")), ("mean",))
    with located("mean"):
        mean = _mean(as_positive(as_length(given["mean"], parameters)))
    implied = {"exponential": mean, "fixed": 0.0}.get(family)
    if "stages" in given:
        with located("stages"):
            count = as_whole(given["stages"], 1, MAX_STAGES, parameters)
        implied = _worked_out("mean / sqrt(k)", mean=mean, k=count)
    if "sd" not in given and implied is None:
        raise InputError(f"the key 'sd' is missing; the law '{family}' needs it")
    with located("sd"):
        sd = as_length(given.get("sd", implied), parameters)
        if implied is not None:
            if abs(sd - implied) > 0.001 * implied:
                raise InputError(f"this law has the sd {implied:g}; leave it out, or use another")
            return Law(family, mean, implied)
        if not 1e-6 * mean <= as_positive(sd) <= 1e3 * mean:
            raise LimitError("it is outside the limits of 1e-6 to 1,000 times the mean")
        if family == "hyperexponential" and sd < mean:
            raise InputError('a hyperexponential law has an sd of at least its mean; use "gamma"')
        return Law(family, mean, _erlang_sd(mean, sd) if family == "erlang" else sd)


@dataclass(frozen=True)
class ServiceLaws:
    """Whoever arrives at t is served for a time from `laws[schedule(t)]`."""

    laws: tuple[Law, ...]
    schedule: Steps

    @property
    def rate(self) -> Steps:
        """One over the mean, by the time of arrival."""
        rates = [Number(ONE / exact_of(law.mean)) for law in self.laws]
        values = tuple(rates[int(place)] for place in self.schedule.values)
        return Steps(self.schedule.times, values, self.schedule.repeat)

    @property
    def is_staged(self) -> bool:
        """Whether there is one law, of exponential stages."""
        return len(self.laws) == 1 and self.laws[0].is_staged

    def is_exact(self, servers: float) -> bool:
        """Whether `stages`, passed at `rate`, are the service itself."""
        return len(self.laws) == 1 and self.laws[0].is_exact(servers)

    def stages(self, servers: float) -> tuple[Stage, ...]:
        """A chain forgets when each customer came, so of several laws it has the median shape."""
        return sorted(self.laws, key=lambda law: law.variation)[len(self.laws) // 2].stages(servers)

    def stand_in(self, servers: float) -> str:
        """What stands for what, in words."""
        stages = self.stages(servers)
        fit = f"{len(stages)} exponential stage{'s' * (len(stages) > 1)}"
        if len(self.laws) > 1:
            return f"{fit}, at a rate that follows the clock, for the laws by time of arrival"
        law = self.laws[0]
        mean = square = 0.0
        for speed, onward in reversed(stages):
            square = (2 / speed + 2 * onward * mean) / speed + onward * square
            mean = 1 / speed + onward * mean
        sd = law.mean * math.sqrt(square - mean**2)
        same = "and sd" if math.isclose(sd, law.sd) else f"but the sd {sd:.3g}, not {law.sd:.3g},"
        return f"{fit} with the same mean {same} for the {law.family} service time"

    def scaled(self, factor: float) -> "ServiceLaws":
        return ServiceLaws(tuple(law.scaled(factor) for law in self.laws), self.schedule)

    def spec(self) -> dict[str, Any]:
        if len(self.laws) == 1:
            return self.laws[0].spec()
        steps = self.schedule.spec()
        return steps | {"steps": [[t, self.laws[place].spec()] for t, place in steps["steps"]]}


def names_a_law(given: object) -> bool:
    """Whether a `service_time` is a table with a law, or steps of such."""
    rows = given.get("steps") if isinstance(given, Mapping) else given
    if isinstance(rows, list | tuple):
        pairs = (row for row in rows if isinstance(row, list | tuple))
        return any(isinstance(value, Mapping) for pair in pairs for value in pair)
    return isinstance(given, Mapping) and bool(given.keys() & {"law", "mean", "sd", "quantiles"})


def as_service_laws(given: Any, parameters: Parameters) -> ServiceLaws:
    """Read a law, or steps of laws by the time of arrival."""
    places: dict[Law, int] = {}

    def place(table: object) -> int:
        if not isinstance(table, Mapping):
            raise InputError('give each step a law, like { law = "gamma", mean = 2, sd = 1 }')
        return places.setdefault(as_law(table, parameters), len(places))

    stepped = not isinstance(given, Mapping) or "steps" in given
    schedule = as_steps(given if stepped else [[0, given]], place, parameters)
    return ServiceLaws(tuple(places), schedule)
