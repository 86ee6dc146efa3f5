"""What all kinds of queue share."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Self

import numpy as np

from .chain import Chain
from .errors import InputError, check_keys, located, quoted, suggestion
from .formulas.numbers import as_parameters, as_whole
from .formulas.parser import Parameters
from .rates.forms import Function, Rate, Steps, as_steps, constant

MAX_SERVERS = 10**18

ServersLike = Steps | float | str | Mapping[str, Any]
Reader = Callable[[Any, Parameters], object]


def as_servers(given: object, parameters: Parameters) -> Steps:
    """Read a whole number, inf, or steps of those."""

    def level(value: object) -> float:
        if isinstance(value, str) and value.strip().lower() == "inf":
            return math.inf
        if isinstance(value, float) and value == math.inf:
            return math.inf
        return as_whole(value, 0, MAX_SERVERS, parameters)

    if isinstance(given, Steps):
        given = given.spec()
    if isinstance(given, Mapping):
        return as_steps(given, level, parameters)
    return constant(level(given))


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


@dataclass(frozen=True, init=False)
class Queue(ABC):
    """A kind of queue. Its keyword arguments are the keys of `[queue]` in a scenario file."""

    kind: ClassVar[str]
    parameters: Parameters = field(compare=False, repr=False)
    written_parameters: Mapping[str, float | str] = field(compare=False, repr=False)
    _given: Mapping[str, Any] = field(compare=False, repr=False)

    def _read(self, parameters: Parameters | None, **keys: tuple[Reader, object]) -> None:
        """Set each field from its reader and given value; None stays None if the key may."""
        numbers = as_parameters({} if parameters is None else parameters)
        given = {key: value for key, (_, value) in keys.items()}
        for key, (read, value) in keys.items():
            absent = value is None and not self.known_keys()[key]
            with located(key):
                object.__setattr__(self, key, None if absent else read(value, numbers))
            if isinstance(value, dict | list):
                given[key] = deepcopy(value)
        object.__setattr__(self, "parameters", numbers)
        object.__setattr__(self, "_given", given)
        texts = {k: v for k, v in (parameters or {}).items() if isinstance(v, str)}
        object.__setattr__(self, "written_parameters", numbers | texts)

    @classmethod
    def known_keys(cls) -> dict[str, bool]:
        """The keys of this kind, each with whether it is required."""
        arguments = inspect.signature(cls).parameters.values()
        return {a.name: a.default is a.empty for a in arguments if a.name != "parameters"}

    @abstractmethod
    def chain(self, start: int = 0) -> Chain:
        """The chain that the number in the system follows, from `start` or any lower state."""

    def rates(self) -> dict[str, Rate]:
        """Every rate, by its key."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {k: v for k, v in values.items() if isinstance(v, Rate) and k != "servers"}

    def replace(self, **changes: Any) -> Self:
        """A copy with other keys, or with other values for some of the `parameters`."""
        numbers = dict(changes.pop("parameters", {}))
        check_keys(changes, self.known_keys())
        for name in numbers.keys() - self.parameters.keys():
            hint = suggestion(name, self.parameters) if self.parameters else "add [parameters]"
            raise InputError(f"unknown parameter {quoted(name)}; {hint}")
        build: Callable[..., Self] = type(self)
        return build(
            **{**self._given, **changes}, parameters={**self.written_parameters, **numbers}
        )

    def scaled(self, key: str, factor: float) -> Self:
        """A copy in which the rate `key` is multiplied by `factor`."""
        return self.replace(**{key: self.rates()[key].scaled(factor)})

    def spec(self) -> dict[str, Any]:
        """The `[queue]` table of a scenario file."""
        return {"kind": self.kind, **plain(self._given)}
