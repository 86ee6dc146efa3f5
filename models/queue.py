"""What all kinds of queue share."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .chain import Chain
from .errors import InputError, located, quoted, suggestion
from .formulas.exact import Number
from .formulas.numbers import as_parameters, as_whole
from .formulas.parser import Parameters, parse
from .formulas.texts import text_of
from .rates.forms import Formula, Function, Rate, Steps, StepsLike, as_steps
from .rates.schedules import written
from .rates.units import Scope, Timing, UnitNeeded
from .stations import Station

MAX_SERVERS = 10**18
MEAN_TIMES = {"service_time": "service", "patience": "abandonment"}  # and the rates they stand for

ServersLike = Steps | float | str | StepsLike
Reader = Callable[[Any, Parameters], object]


def as_servers(given: object, parameters: Parameters) -> Steps:
    """Read a whole number, inf, or steps of those."""

    def level(value: object) -> float:
        if isinstance(value, str) and value.strip().lower() == "inf":
            return math.inf
        if isinstance(value, float) and value == math.inf:
            return math.inf
        return as_whole(value, 0, MAX_SERVERS, parameters)

    return as_steps(given.spec() if isinstance(given, Steps) else given, level, parameters)


def busy(servers: float) -> str:
    """The number of busy servers, as an expression in n."""
    return "n" if math.isinf(servers) else f"min(n, {servers})"


def plain(value: Any) -> Any:
    """A value as a scenario file writes it: numbers, text, lists and tables."""
    if hasattr(value, "spec"):
        return value.spec()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if callable(value):
        return Function(value).spec()
    return value.item() if isinstance(value, np.generic) else value


def faithful(value: Any, parameters: Parameters) -> Any:
    """A copy that keeps its meaning in a file with these parameters.

    A rate or a number that another queue has read may rest on other parameters, or be no decimal.
    """
    if isinstance(value, Formula):
        with suppress(InputError):
            if parse(value.spec(), "t", parameters).tree == value.expression.tree:
                return value
        return text_of(value.expression.tree)
    if isinstance(value, Steps):
        return faithful(value.spec(), parameters)
    if isinstance(value, Mapping):
        return {key: faithful(item, parameters) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [faithful(item, parameters) for item in value]
    return text_of(value) if isinstance(value, Number) and value != float(value) else value


@dataclass(frozen=True)
class Unread:
    """Stands for a value that has units, until a scenario says what the unit of time is."""

    given: str


@dataclass(frozen=True, init=False)
class Queue(ABC):
    """A kind of queue. Its keyword arguments are the keys of `[queue]` in a scenario file.

    `timing` is what its units were read by: None if it has none, or until it is `timed`.
    """

    kind: ClassVar[str]
    parameters: Parameters = field(compare=False, repr=False)
    written_parameters: Mapping[str, float | str] = field(compare=False, repr=False)
    timing: Timing | None = field(compare=False, repr=False)
    _given: Mapping[str, Any] = field(compare=False, repr=False)
    _unread: str | None = field(compare=False, repr=False)

    def _read(self, parameters: Parameters | None, **keys: tuple[Reader, object]) -> None:
        """Set each field from its reader and given value; None stays None if the key may.

        One of MEAN_TIMES sets the field of its rate.
        """
        numbers = as_parameters({} if parameters is None else parameters)
        scope = Scope(numbers, parameters.timing if isinstance(parameters, Scope) else None)
        if isinstance(parameters, Scope):  # the stations of a network must agree on t = 0
            scope.beginnings, scope.cycles = parameters.beginnings, parameters.cycles
        given = {key: written(value) for key, (_, value) in keys.items()}
        means = {rate: mean for mean, rate in MEAN_TIMES.items() if {mean, rate} <= keys.keys()}
        for rate, mean in means.items():
            if given[rate] is not None and given[mean] is not None:
                raise InputError(f"{mean} stands in place of {rate}; give one or the other")
        if "service" in means and given["service"] is None and given["service_time"] is None:
            raise InputError("the key 'service' is missing; add that rate, or a mean service_time")
        values: dict[str, object] = {"_unread": None}
        for name in (key for key in keys if key not in means.values()):
            key = means[name] if name in means and given[means[name]] is not None else name
            absent = given[key] is None and not self.known_keys()[key]
            try:
                with located(key):
                    values[name] = None if absent else keys[key][0](given[key], scope)
            except UnitNeeded as error:
                values[name] = Unread(f"{key} = {given[key]!r}")
                values["_unread"] = values["_unread"] or str(error)
        texts = {k: v for k, v in (parameters or {}).items() if isinstance(v, str)}
        values |= {"parameters": numbers, "written_parameters": numbers | texts}
        for name, value in (values | {"timing": scope.timing, "_given": given}).items():
            object.__setattr__(self, name, value)

    def timed(self, timing: Timing | None) -> Self:
        """The queue with its units read by `timing`. Raises InputError if it needs one."""
        queue = self
        if (self._unread or self.timing) and timing != self.timing:
            queue = self._built(self._given, self.written_parameters, timing)
        if queue._unread:
            raise InputError(queue._unread)
        return queue

    def _built(
        self, keys: Mapping[str, Any], parameters: Mapping[str, Any], timing: Timing | None
    ) -> Self:
        build: Callable[..., Self] = type(self)
        return build(**keys, parameters=Scope(parameters, timing))

    @classmethod
    def known_keys(cls) -> dict[str, bool]:
        """The keys of this kind, each with whether it is required."""
        arguments = inspect.signature(cls).parameters.values()
        return {a.name: a.default is a.empty for a in arguments if a.name != "parameters"}

    @classmethod
    def check_keys(cls, keys: Iterable[object]) -> None:
        """Raise InputError for an unknown key. A list of the keys says which are mean times."""
        known = cls.known_keys()
        for key in map(str, keys):
            if key not in known:
                rate = key.removesuffix("_rate")
                hint = suggestion(rate if rate in known.keys() - MEAN_TIMES else key, known)
                if not hint.endswith("?"):
                    hint = f"the kind '{cls.kind}' has only {', '.join(known)}"
                    pairs = [f"{m} is 1 / {r}" for m, r in MEAN_TIMES.items() if m in known]
                    if "arrival" in known:
                        hint += f" ({'; '.join(['arrival is a rate, not a time', *pairs])})"
                raise InputError(f"unknown key {quoted(key)}; {hint}")

    @abstractmethod
    def chain(self, start: int = 0) -> Chain:
        """The chain that the number in the system follows, from `start` or any lower state.

        A kind with several counts takes a start for each of `shown`.
        """

    @property
    def shown(self) -> tuple[str, ...]:
        """The names of the counts."""
        return ("n",)

    @cached_property  # unlike a property, it lets a kind have a field of this name
    def stations(self) -> tuple[Station, ...]:
        """The stations of which the queue is made. Most kinds have none."""
        return ()

    def stand_ins(self) -> list[str]:
        """A phrase for each way in which the chain only comes near to the queue."""
        return []

    def rates(self) -> dict[str, Rate]:
        """Every rate, by its key."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {k: v for k, v in values.items() if isinstance(v, Rate) and k != "servers"}

    def source(self, key: str) -> str:
        """Where the rate `key` comes from, for a message."""
        means = (mean for mean, rate in MEAN_TIMES.items() if rate == key)
        return next((f"1 / {mean}" for mean in means if self._given.get(mean) is not None), key)

    def replace(self, **changes: Any) -> Self:
        """A copy with other keys, or with other values for some of the `parameters`.

        A mean time displaces its rate, and back.
        """
        numbers = dict(changes.pop("parameters", {}))
        self.check_keys(changes)
        for name in numbers.keys() - self.parameters.keys():
            hint = suggestion(name, self.parameters) if self.parameters else "add [parameters]"
            raise InputError(f"unknown parameter {quoted(name)}; {hint}")
        keys = dict(self._given)
        for pair in MEAN_TIMES.items():
            if keys.keys() >= set(pair) and changes.keys() & pair:
                keys |= dict.fromkeys(pair)
        return self._built(keys | changes, {**self.written_parameters, **numbers}, self.timing)

    def scaled(self, key: str, factor: float) -> Self:
        """A copy in which the rate `key` is multiplied by `factor`."""
        return self.replace(**{key: self.rates()[key].scaled(factor)})

    def spec(self) -> dict[str, Any]:
        """The `[queue]` table of a scenario file."""
        return {"kind": self.kind, **plain(faithful(self._given, self.parameters))}
