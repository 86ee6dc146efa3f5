"""The grid of a sweep, from text such as `servers=1,2,3` or `load=0.5:0.9:5`."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...models.errors import InputError, LimitError, located, quoted, suggestion
from ...models.formulas.exact import ONE, Exact, Number, exact_of
from ...models.formulas.numbers import as_number, as_positive, as_whole
from ...models.queue import MEAN_TIMES, Queue
from ...models.queues.multiserver import Multiserver
from ...models.queues.network import Network
from ...models.rates.units import Scope, without_unit
from ...models.scenarios.scenario import Scenario
from ...models.stations import Station

MAX_GRID = 10_000
_BARE = ("servers", "capacity", "start", "routes")  # these have no unit
_FORMS = "write NAME=1,2,3 or NAME=start:stop:count"

GridLike = Mapping[str, str | float | Iterable[float]] | Sequence[str] | str


def _shown(number: float) -> float:
    """An int, if it is whole."""
    return int(number) if number % 1 == 0 and abs(number) < 2**53 else number


def _number(given: object) -> float:
    """A formula stays a Number even if whole, since a checkpoint of release 1.0 needs its steps."""
    if str(given).strip().lower() == "inf":
        return math.inf
    number = as_number(given)
    is_formula = isinstance(number, Number) and isinstance(number.source, tuple)
    return number if is_formula else _shown(number)


def _values(given: object, in_unit: Callable[[str], str]) -> tuple[float, ...]:
    if isinstance(given, str) and ":" in given:
        if given.count(":") != 2:
            raise InputError(f"{quoted(given)} is no range; {_FORMS}")
        first, last, count = given.split(":")
        with located("the count in start:stop:count"):
            size = as_whole(count, 2, MAX_GRID)
        # Rounding keeps 0.1:0.5:5 from holding 0.30000000000000004.
        ends = as_number(in_unit(first)), as_number(in_unit(last))
        spaced = np.linspace(*ends, size)
        spaced[np.abs(spaced) < 1e-15 * max(map(abs, ends))] = 0.0
        given = [float(f"{value:.15g}") for value in spaced]
        if (in_unit(first), in_unit(last)) != (first, last):  # 100/h is no decimal in minutes
            low, high = map(exact_of, ends)
            given = [
                Number(low + (high - low) * Exact.of(Fraction(k, size - 1))) for k in range(size)
            ]
    elif isinstance(given, str):
        given = given.split(",") if given.strip() else []
    items = itertools.islice(given, MAX_GRID + 1) if isinstance(given, Iterable) else [given]
    values = tuple(_number(in_unit(x) if isinstance(x, str) else x) for x in items)
    if not values:
        raise InputError(f"there are no values; {_FORMS}")
    if len(set(map(_shown, values))) < len(values):
        raise InputError("a value stands twice; give each once")
    return values


def _in_unit(scenario: Scenario, name: str, text: str) -> str:
    """A value of a rate or of a mean time, in the scenario's unit."""
    key = name.partition(".")[2] or name
    if name in scenario.queue.parameters or key.partition(".")[0] in _BARE:
        return text
    return without_unit(text, Scope({}, scenario.scope.timing), rate=key not in MEAN_TIMES)


def _names(queue: Queue) -> set[str]:
    """What may be varied."""
    keys = queue.known_keys().keys() - {"jumps", "batch", "counts", "stations"}
    starts = {f"{name}.start" for name in queue.shown} if queue.shown != ("n",) else set()
    if isinstance(queue, Network):
        own = [*Multiserver.known_keys(), *(f"routes.{name}" for name in queue.shown)]
        keys = {f"{name}.{key}" for name in queue.shown for key in own}
    return {*queue.parameters, *keys, *starts, "start"}


def _keeping_law(station: Station, keys: dict[str, Any]) -> dict[str, Any]:
    """A new speed of service stretches the station's law, which a bare number would displace."""
    speeds = [key for key in ("service", "service_time") if key in keys]
    if station.law is None or len(speeds) != 1:
        return keys
    [key], (law, *others) = speeds, station.law.laws
    if others:
        raise InputError(f"{key}: the law changes with time, so write it with a parameter to vary")
    with located(key):
        given = exact_of(as_positive(keys[key]))
    factor = Number((ONE / given if key == "service" else given) / exact_of(law.mean))
    rest = {name: value for name, value in keys.items() if name != key}
    return rest | {"service_time": law.scaled(factor).spec()}


def _varied(queue: Queue, keys: dict[str, Any]) -> Queue:
    parameters = {name: keys.pop(name) for name in queue.parameters if name in keys}
    if isinstance(queue, Multiserver) and queue.law is not None:
        keys = _keeping_law(queue.replace(parameters=parameters).stations[0], keys)
    if not isinstance(queue, Network):
        return queue.replace(parameters=parameters, **keys)
    stations = queue.replace(parameters=parameters).stations if keys else ()
    changes = {s.name: _keeping_law(s, _under(s.name, keys)) for s in stations}
    for own in changes.values():
        own["routes"] = _under("routes", own)
    return queue.with_stations(changes, parameters)


def _under(head: str, keys: dict[str, Any]) -> dict[str, Any]:
    """Take out the keys that begin with `head` and a dot, and return them without that."""
    return {k.partition(".")[2]: keys.pop(k) for k in list(keys) if k.startswith(f"{head}.")}


def _pairs(given: GridLike) -> list[tuple[str, object]]:
    if isinstance(given, Mapping):
        return [(str(name), values) for name, values in given.items()]
    texts: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    for text in texts:
        if not isinstance(text, str) or "=" not in text:
            raise InputError(f"cannot read {quoted(text)}; {_FORMS}")
    return [(name.strip(), values) for name, values in (text.split("=", 1) for text in texts)]


@dataclass(frozen=True)
class Grid:
    """Every combination of the `axes`' values, on a scenario. The last axis changes fastest.

    A name is one of the scenario's parameters, or else a key of its queue, or `start`. Those of one
    station or count follow its name, as in `triage.servers`, `triage.routes.doctor`, `first.start`.
    """

    scenario: Scenario
    given: Mapping[str, tuple[float, ...]]

    @classmethod
    def read(cls, scenario: Scenario, given: GridLike) -> "Grid":
        """Raises InputError for an unknown name or bad values, and LimitError for too many."""
        known = _names(scenario.queue)
        axes: dict[str, tuple[float, ...]] = {}
        with located("vary"):
            for name, values in _pairs(given):
                if name not in known:
                    raise InputError(f"unknown parameter {quoted(name)}; {suggestion(name, known)}")
                if name in axes:
                    raise InputError(f"{name} is varied twice; give all its values at once")
                with located(name):
                    axes[name] = _values(values, partial(_in_unit, scenario, name))
            if not axes:
                raise InputError(f"nothing is varied; {_FORMS}")
            if math.prod(map(len, axes.values())) > MAX_GRID:
                raise LimitError(f"the grid is past the limit of {MAX_GRID:,} points; thin it")
        return cls(scenario, axes)

    @cached_property
    def axes(self) -> Mapping[str, tuple[float, ...]]:
        """The `given` values as tables show them."""
        return {name: tuple(map(_shown, values)) for name, values in self.given.items()}

    def __len__(self) -> int:
        return math.prod(map(len, self.axes.values()))

    def _given_at(self, number: int) -> dict[str, float]:
        places = np.unravel_index(number, [len(values) for values in self.given.values()])
        return {name: self.given[name][k] for name, k in zip(self.given, places, strict=True)}

    def point(self, number: int) -> dict[str, float]:
        """The values at a point."""
        return {name: _shown(value) for name, value in self._given_at(number).items()}

    def scenario_at(self, number: int) -> Scenario:
        """The scenario at a point."""
        scenario, keys = self.scenario, self._given_at(number)
        changes: dict[str, Any] = {"start": keys.pop("start")} if "start" in keys else {}
        starts = dict(zip(scenario.queue.shown, scenario.origin, strict=False))
        if own := {name: keys.pop(f"{name}.start") for name in starts if f"{name}.start" in keys}:
            changes["start"] = starts | own
        return scenario.replace(queue=_varied(scenario.queue, keys), **changes)


def label(point: Mapping[str, float]) -> str:
    """A point in words."""
    return ", ".join(f"{name} = {value:.12g}" for name, value in point.items())
