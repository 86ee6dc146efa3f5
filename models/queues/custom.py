"""Any chain on 0, 1, 2, ..., written as a list of jumps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..chain import Chain
from ..errors import InputError, LimitError, check_keys, located
from ..formulas.expression import Expression
from ..formulas.numbers import as_number
from ..formulas.parser import Parameters, parse
from ..patterns import Move
from ..queue import Queue
from ..rates.forms import Rate, as_rate

MAX_JUMPS = 200
_SEARCHED_STATES = (2**8, 2**12, 2**16)


@dataclass(frozen=True)
class Jump:
    """From n to `move.to(n)` at the rate `rate(t) * move.weight(n)`."""

    rate: Rate
    move: Move


def _in_n(given: object, parameters: Parameters) -> Expression:
    return parse(given if isinstance(given, str) else repr(as_number(given)), "n", parameters)


def _as_jumps(given: object, parameters: Parameters) -> tuple[Jump, ...]:
    tables = isinstance(given, list | tuple) and all(isinstance(x, Mapping) for x in given)
    if not isinstance(given, list | tuple) or not tables or not given:
        raise InputError("give one table or more, each with 'to', 'rate' and perhaps 'weight'")
    if len(given) > MAX_JUMPS:
        raise LimitError(f"{len(given)} jumps are past the limit of {MAX_JUMPS}")
    jumps = []
    for number, table in enumerate(given, 1):
        with located(f"jump {number}"):
            check_keys(table, ("to", "rate", "weight"), ("to", "rate"))
            with located("to"):
                to = _in_n(table["to"], parameters)
            with located("weight"):
                weight = _in_n(table.get("weight", 1), parameters)
            with located("rate"):
                jumps.append(Jump(as_rate(table["rate"], parameters), Move(to, weight)))
    return tuple(jumps)


@dataclass(frozen=True, init=False)
class Custom(Queue):
    """Each of `jumps` is a table with `to` and `weight` in n, and `rate` in t.

    Weights need only make sense up to the highest state that can be reached, so "10 - n" will do.
    """

    kind = "custom"
    jumps: tuple[Jump, ...]

    def __init__(
        self, *, jumps: Sequence[Mapping[str, Any]], parameters: Parameters | None = None
    ) -> None:
        self._read(parameters, jumps=(_as_jumps, jumps))

    def rates(self) -> dict[str, Rate]:
        return {f"jump {number}": jump.rate for number, jump in enumerate(self.jumps, 1)}

    def scaled(self, key: str, factor: float) -> Self:
        jumps = [
            {**table, "rate": rate.scaled(factor)} if name == key else table
            for table, (name, rate) in zip(self._given["jumps"], self.rates().items(), strict=True)
        ]
        return self.replace(jumps=jumps)

    def _top(self, start: int) -> int | None:
        """The least state from `start` up that no jump from it or from below passes."""
        for extra in _SEARCHED_STATES:
            reach = states = np.arange(start + extra, dtype=float)
            for jump in self.jumps:
                targets, weights = jump.move.unchecked(len(states), accuracy=0.1)
                reach = np.fmax(reach, np.where(weights > 0, np.round(targets), states))
            closed = np.maximum.accumulate(reach)[start:] <= states[start:]
            if closed.any():
                return start + int(closed.argmax())
        return None

    def chain(self, start: int = 0) -> Chain:
        top = self._top(start)
        terms = {}
        for name, jump in zip(self.rates(), self.jumps, strict=True):
            pattern = replace(jump.move, top=top)
            with located(name):
                pattern.table(start + 64 if top is None else top + 1)
            terms[name] = (jump.rate, pattern)
        return Chain.of(terms, top)
