"""Any chain on 0, 1, 2, ..., written as a list of jumps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, Self

import numpy as np

from ..chain import Chain
from ..errors import InputError, LimitError, check_keys, located, quoted
from ..formulas.exact import Number, exact_of
from ..formulas.expression import Expression
from ..formulas.numbers import as_number
from ..formulas.parser import Parameters, leaf, names_in, node_of, tree_of
from ..formulas.trees import VARIABLE, Tree
from ..patterns import Move
from ..patterns.batched import Batched
from ..patterns.batches import Finite, as_batch
from ..patterns.ramps import has, ramp_of
from ..queue import Queue
from ..rates.forms import Formula, Rate, as_rate, constant
from ..rates.units import Scope, without_unit
from .factors import factors

MAX_JUMPS = 200
_FEW_SIZES = 8
_SIZE = leaf("k")
_SEARCHED_STATES = (2**8, 2**12, 2**16)


@dataclass(frozen=True)
class Term:
    """One term of the generator. The jump with that `number`, from 1 on, may make several."""

    number: int
    rate: Rate
    pattern: Move | Batched


def _text_of(table: Mapping[str, Any], key: str) -> str:
    with located(key):
        given = table.get(key, 1)
        return given if isinstance(given, str) else repr(as_number(given))


def _chances(given: object, batch: Finite, parameters: Parameters) -> list[Number]:
    """The probabilities of the sizes, exactly as they were written."""
    listed = given.get("pmf") if isinstance(given, Mapping) else None
    numbers = batch.probabilities if listed is None else [listed[k - 1] for k in batch.sizes]
    chances = [exact_of(as_number(number, parameters)) for number in numbers]
    return [Number(chance / sum(chances[1:], chances[0])) for chance in chances]


def _patterns(table: Mapping[str, Any], parameters: Parameters) -> list[Move | Batched]:
    """Where a jump leads. A batch of a few sizes is a move for each, which is faster."""
    texts = {key: _text_of(table, key) for key in ("to", "weight")}
    given = table.get("batch")
    if given is not None and "k" in parameters:
        raise InputError("k is the size of the batch here, so rename the parameter k")
    sized = any(names_in(text, {"k"}) for text in texts.values()) and "k" not in parameters
    if sized != (given is not None):
        raise InputError('a batch and its size k go together, as in to = "n + k"; give both')

    def read(key: str, size: Tree) -> Expression:
        variables = {"n": VARIABLE} | ({"k": size} if sized else {})
        with located(key):
            return Expression(texts[key], tree_of(texts[key], variables, parameters))

    to, weight = read("to", _SIZE), read("weight", _SIZE)
    if not sized:
        return [Move(to, weight)]
    with located("batch"):
        batch = as_batch(given, parameters)
    ramp = None if has(weight.tree, _SIZE) else ramp_of(to.tree, _SIZE)
    if isinstance(batch, Finite) and len(batch.sizes) <= (_FEW_SIZES if ramp else MAX_JUMPS):
        return [
            Move(read("to", float(k)), _times(read("weight", float(k)), chance))
            for k, chance in zip(batch.sizes, _chances(given, batch, parameters), strict=True)
        ]
    if ramp is None:
        raise InputError(
            f"with a batch of over {MAX_JUMPS} sizes, the weight may not name k, and 'to' may only "
            "add or subtract it within min and max, as in n + k, max(n - k, 0) or max(n, k)"
        )
    return [Batched(to.text, ramp, batch, weight)]


def _times(weight: Expression, factor: Tree) -> Expression:
    if factor == 1:
        return weight
    return replace(weight, tree=factor if weight.tree == 1 else node_of("*", weight.tree, factor))


def _in_n(rate: object) -> bool:
    return isinstance(rate, str) and bool(names_in(rate, {"n"}))


def _terms(number: int, table: Mapping[str, Any], parameters: Parameters) -> Iterator[Term]:
    check_keys(table, ("to", "rate", "weight", "batch"), ("to", "rate"))
    for pattern in _patterns(table, parameters):
        with located("rate"):
            if not _in_n(table["rate"]):
                yield Term(number, as_rate(table["rate"], parameters), pattern)
                continue
            text = without_unit(table["rate"], parameters, ("t", "n"), rate=True)
            for f, g in factors(text, pattern.weight.tree, parameters):
                rate = Formula(Expression(text, f)) if isinstance(f, tuple) else constant(f)
                yield Term(number, rate, replace(pattern, weight=_times(pattern.weight, g)))


def _as_jumps(given: object, parameters: Parameters) -> tuple[Term, ...]:
    tables = isinstance(given, list | tuple) and all(isinstance(x, Mapping) for x in given)
    if not isinstance(given, list | tuple) or not tables or not given:
        raise InputError("give one table or more, each with 'to', 'rate' and perhaps 'weight'")
    if len(given) > MAX_JUMPS:
        raise LimitError(f"{len(given)} jumps are past the limit of {MAX_JUMPS}")
    terms: list[Term] = []
    for number, table in enumerate(given, 1):
        with located(f"jump {number}"):
            terms += islice(_terms(number, table, parameters), MAX_JUMPS + 1)
        if len(terms) > MAX_JUMPS:
            raise LimitError(f"with their parts, the jumps are past the limit of {MAX_JUMPS}")
    return tuple(terms)


@dataclass(frozen=True, init=False)
class Custom(Queue):
    """Each of `jumps` is a table with `to` and `weight` in n, and `rate` in t and perhaps n.

    With a `batch`, the first two may name its size k. Weights need only make sense up to the
    highest state that can be reached, so "10 - n" will do.
    """

    kind = "custom"
    jumps: tuple[Term, ...]

    def __init__(
        self, *, jumps: Sequence[Mapping[str, Any]], parameters: Parameters | None = None
    ) -> None:
        self._read(parameters, jumps=(_as_jumps, jumps))

    def _named(self) -> dict[str, Term]:
        return {
            f"jump {number}" + (f", part {part}" if part > 1 else ""): term
            for number, terms in groupby(self.jumps, lambda term: term.number)
            for part, term in enumerate(terms, 1)
        }

    def rates(self) -> dict[str, Rate]:
        return {name: term.rate for name, term in self._named().items()}

    def source(self, key: str) -> str:
        number = self._named()[key].number
        if not _in_n(rate := self._given["jumps"][number - 1]["rate"]):
            return f"jump {number}"
        return (
            f"jump {number}: {quoted(rate)} must be a sum of products whose factors in t and in n "
            "are each 0 or more, and in one of its products"
        )

    def scaled(self, key: str, factor: float) -> Self:
        """The whole jump is scaled, whichever of its parts is named."""
        term, jumps = self._named()[key], list(self._given["jumps"])
        table, rate = jumps[term.number - 1], term.rate.scaled(factor)
        text = table["rate"]
        if _in_n(text):
            text = without_unit(text, Scope(self.parameters, self.timing), ("t", "n"), rate=True)
        jumps[term.number - 1] = {
            **table,
            "rate": f"{float(factor)!r} * ({text})" if _in_n(text) else rate,
        }
        return self.replace(jumps=jumps)

    def _top(self, start: int) -> int | None:
        """The least state from `start` up that no jump from it or from below passes."""
        for extra in _SEARCHED_STATES:
            reach = states = np.arange(start + extra, dtype=float)
            for jumps in (each for term in self.jumps for each in term.pattern.reaches()):
                highest = Move(jumps.highest, jumps.weight)
                targets, weights = highest.unchecked(len(states), accuracy=0.1)
                reach = np.fmax(reach, np.where(weights > 0, np.round(targets), states))
            closed = np.maximum.accumulate(reach)[start:] <= states[start:]
            if closed.any():
                return start + int(closed.argmax())
        return None

    def chain(self, start: int = 0) -> Chain:
        top = self._top(start)
        terms = {}
        for name, term in self._named().items():
            pattern = replace(term.pattern, top=top)
            with located(self.source(name)):
                pattern.listing(start + 64 if top is None else top + 1)
            terms[name] = (term.rate, pattern)
        return Chain.of(terms, top)
