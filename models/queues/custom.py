"""Any chain of one count or several, written as a list of jumps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from typing import Any, Self

import numpy as np

from ..chain import Chain
from ..errors import InputError, LimitError, check_keys, located, quoted, suggestion
from ..formulas.exact import Number, exact_of
from ..formulas.expression import Expression
from ..formulas.numbers import as_names, as_number
from ..formulas.parser import Parameters, names_in, node_of, tree_of
from ..formulas.trees import Tree, count, variables_of
from ..patterns import Move, Transfer
from ..patterns.batched import Batched
from ..patterns.batches import Finite, as_batch
from ..patterns.ramps import has, ramp_of
from ..queue import Queue
from ..rates.forms import Formula, Rate, as_rate, constant
from ..rates.units import Scope, without_unit
from .factors import factors

MAX_JUMPS = 200
MAX_COUNTS = 100
_FEW_SIZES = 8
_SEARCHED_STATES = (2**8, 2**12, 2**16)

Counts = tuple[str, ...]


@dataclass(frozen=True)
class Term:
    """One term of the generator. The jump with that `number`, from 1 on, may make several."""

    number: int
    rate: Rate
    pattern: Move | Batched | Transfer


def _text_of(given: object, key: str) -> str:
    with located(key):
        return given if isinstance(given, str) else repr(as_number(given))


def _targets(given: object, counts: Counts) -> dict[int, str]:
    """The new value of each count that changes, by its place."""
    if len(counts) == 1 and not isinstance(given, Mapping):
        return {0: _text_of(given, "to")}
    with located("to"):
        if not isinstance(given, Mapping) or not given:
            raise InputError(
                f'give the counts that change, like {{ {counts[0]} = "{counts[0]} + 1" }}'
            )
        for name in given:
            if name not in counts:
                raise InputError(f"unknown count {quoted(name)}; {suggestion(str(name), counts)}")
        return {k: _text_of(given[name], name) for k, name in enumerate(counts) if name in given}


def _chances(given: object, batch: Finite, parameters: Parameters) -> list[Number]:
    """The probabilities of the sizes, exactly as they were written."""
    listed = given.get("pmf") if isinstance(given, Mapping) else None
    numbers = batch.probabilities if listed is None else [listed[k - 1] for k in batch.sizes]
    chances = [exact_of(as_number(number, parameters)) for number in numbers]
    return [Number(chance / sum(chances[1:], chances[0])) for chance in chances]


def _patterns(
    table: Mapping[str, Any], counts: Counts, parameters: Parameters
) -> list[Move | Batched | Transfer]:
    """Where a jump leads. A batch of a few sizes is a move for each, which is faster."""
    targets, weight = _targets(table["to"], counts), _text_of(table.get("weight", 1), "weight")
    given, taken = table.get("batch"), "k" in parameters or "k" in counts
    if given is not None and taken:
        what = "count" if "k" in counts else "parameter"
        raise InputError(f"k is the size of the batch here, so rename the {what} k")
    sized = any(names_in(text, {"k"}) for text in [*targets.values(), weight]) and not taken
    if sized != (given is not None):
        raise InputError('a batch and its size k go together, as in to = "n + k"; give both')

    def read(key: str, text: str, size: Tree) -> Expression:
        variables = variables_of(counts) | ({"k": size} if sized else {})
        with located(key):
            return Expression(text, tree_of(text, variables, parameters))

    def move(size: Tree, chance: float = 1.0) -> Move | Transfer:
        to = tuple((place, read("to", text, size)) for place, text in targets.items())
        own = _times(read("weight", weight, size), chance)
        return Move(to[0][1], own) if len(counts) == 1 else Transfer(counts, to, own)

    size = count(len(counts))
    pattern = move(size)
    if not sized:
        return [pattern]
    with located("batch"):
        batch = as_batch(given, parameters)
    ramp, plain = None, not has(pattern.weight.tree, size)
    if plain and isinstance(pattern, Move):
        ramp = ramp_of(pattern.to.tree, size)
    few = _FEW_SIZES if ramp or (plain and len(counts) > 1) else MAX_JUMPS
    if isinstance(batch, Finite) and len(batch.sizes) <= few:
        chances = zip(batch.sizes, _chances(given, batch, parameters), strict=True)
        return [move(float(k), chance) for k, chance in chances]
    if plain and isinstance(pattern, Transfer):
        return [replace(pattern, batch=batch)]
    if ramp is None:
        raise InputError(
            f"with a batch of over {MAX_JUMPS} sizes, the weight may not name k"
            + ", and 'to' may only add or subtract it within min and max, as in n + k, "
            "max(n - k, 0) or max(n, k)" * (len(counts) == 1)
        )
    return [Batched(targets[0], ramp, batch, pattern.weight)]


def _times(weight: Expression, factor: Tree) -> Expression:
    if factor == 1:
        return weight
    return replace(weight, tree=factor if weight.tree == 1 else node_of("*", weight.tree, factor))


def _names_counts(rate: object, counts: Counts) -> bool:
    return isinstance(rate, str) and bool(names_in(rate, counts))


def _terms(
    number: int, table: Mapping[str, Any], counts: Counts, parameters: Parameters
) -> Iterator[Term]:
    check_keys(table, ("to", "rate", "weight", "batch"), ("to", "rate"))
    for pattern in _patterns(table, counts, parameters):
        with located("rate"):
            if not _names_counts(table["rate"], counts):
                yield Term(number, as_rate(table["rate"], parameters), pattern)
                continue
            text = without_unit(table["rate"], parameters, ("t", *counts), rate=True)
            for f, g in factors(text, pattern.weight.tree, counts, parameters):
                rate = Formula(Expression(text, f)) if isinstance(f, tuple) else constant(f)
                yield Term(number, rate, replace(pattern, weight=_times(pattern.weight, g)))


def _as_counts(given: object, parameters: Parameters) -> Counts:
    if isinstance(given, list) and len(given) > MAX_COUNTS:
        raise LimitError(f"{len(given)} counts are past the limit of {MAX_COUNTS}")
    return as_names(given, parameters)


def _as_jumps(counts: Counts, given: object, parameters: Parameters) -> tuple[Term, ...]:
    tables = isinstance(given, list | tuple) and all(isinstance(x, Mapping) for x in given)
    if not isinstance(given, list | tuple) or not tables or not given:
        raise InputError("give one table or more, each with 'to', 'rate' and perhaps 'weight'")
    if len(given) > MAX_JUMPS:
        raise LimitError(f"{len(given)} jumps are past the limit of {MAX_JUMPS}")
    terms: list[Term] = []
    for number, table in enumerate(given, 1):
        with located(f"jump {number}"):
            terms += islice(_terms(number, table, counts, parameters), MAX_JUMPS + 1)
        if len(terms) > MAX_JUMPS:
            raise LimitError(f"with their parts, the jumps are past the limit of {MAX_JUMPS}")
    return tuple(terms)


@dataclass(frozen=True, init=False)
class Custom(Queue):
    """Each of `jumps` is a table with `to` and `weight` in n, and `rate` in t and perhaps n.

    With a `batch`, the first two may name its size k. Weights need only make sense up to the
    highest state that can be reached, so "10 - n" will do. `counts` names several counts to stand
    in place of n; `to` is then a table with a formula for each that changes.
    """

    kind = "custom"
    jumps: tuple[Term, ...]
    counts: Counts | None

    def __init__(
        self,
        *,
        jumps: Sequence[Mapping[str, Any]],
        parameters: Parameters | None = None,
        counts: Sequence[str] | None = None,
    ) -> None:
        def read(given: object, scope: Parameters) -> tuple[Term, ...]:
            return _as_jumps(("n",) if counts is None else tuple(counts), given, scope)

        self._read(parameters, counts=(_as_counts, counts), jumps=(read, jumps))

    @property
    def shown(self) -> Counts:
        return self.counts or ("n",)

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
        if not _names_counts(rate := self._given["jumps"][number - 1]["rate"], self.shown):
            return f"jump {number}"
        return (
            f"jump {number}: {quoted(rate)} must be a sum of products whose factors in t and in n "
            "are each 0 or more, and in one of its products"
        )

    def scaled(self, key: str, factor: float) -> Self:
        """The whole jump is scaled, whichever of its parts is named."""
        term, jumps = self._named()[key], list(self._given["jumps"])
        table = jumps[term.number - 1]
        rate: Rate | str = term.rate.scaled(factor)
        if _names_counts(table["rate"], self.shown):
            scope, variables = Scope(self.parameters, self.timing), ("t", *self.shown)
            rate = (
                f"{float(factor)!r} * ({without_unit(table['rate'], scope, variables, rate=True)})"
            )
        jumps[term.number - 1] = {**table, "rate": rate}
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

    def chain(self, start: int = 0, *others: int) -> Chain:
        counts, terms = self.shown, {}
        top = self._top(start) if len(counts) == 1 else None
        for name, term in self._named().items():
            pattern = term.pattern
            with located(self.source(name)):
                if isinstance(pattern, Transfer):
                    pattern.table(np.array([[start, *others] if others else [start] * len(counts)]))
                else:
                    pattern = replace(pattern, top=top)
                    pattern.listing(start + 64 if top is None else top + 1)
            terms[name] = (term.rate, pattern)
        tops = (None,) * len(counts) if len(counts) > 1 else ()
        return replace(Chain.of(terms, top), counts=counts, tops=tops)
