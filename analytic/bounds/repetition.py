"""The constant or periodic rates that a chain follows in the long run, and from when."""

import math
from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from ...models.chain import Chain
from ...models.formulas.exact import Exact, Number, Undecided, error_of
from ...models.formulas.expression import ON_ARRAYS, Expression, exactly
from ...models.formulas.growth import growth
from ...models.formulas.trees import VARIABLE, Tree, fold, operations_in
from ...models.rates.forms import Formula, Function, Rate, Steps, constant
from ...models.rounding import rounded_up

_CHOICES = {"if", "min", "max", "abs", "floor"}
_EARLIEST, _LATEST = 1e-12, 1e12


class Repetition(NamedTuple):
    """A periodic or constant `chain`, whose rates are the true ones at all times from `since` on.

    Unless that is `proven`, it rests on samples or on a rounded period.
    """

    chain: Chain
    since: float
    proven: bool


def _steps(steps: Steps, period: float) -> Steps:
    if steps.period is not None and steps.period <= period:
        return steps
    count = sum(time < period for time in steps.times)
    return Steps(steps.times[:count], steps.values[:count], period)


def _rate(rate: Rate, period: float) -> Rate:
    if isinstance(rate, Steps):
        return _steps(rate, period)
    if rate.period == 0 or (rate.period is not None and not rate.guaranteed):
        return rate
    value = rate.scalar()
    jumps = rate.jumps if isinstance(rate, Function) else ()
    return Function(
        lambda time: value(time if time <= period else time % period), None, period, jumps
    )


def _repeated(chain: Chain, period: float) -> Chain:
    """The chain with its first `period` repeated."""
    rates = tuple(_rate(rate, period) for rate in chain.rates)
    return replace(chain, rates=rates, schedule=_steps(chain.schedule, period))


def _range(tree: Tree, since: float) -> tuple[float, float]:
    """Limits on the values from `since` on. Sums of powers see that 2 t - t is positive."""
    low, high = map(float, Expression("", tree).ranges(since, math.inf))
    least, most = growth(tree, since).range() if since >= 1 else (low, high)
    return float(np.fmax(low, least)), float(np.fmin(high, most))


def _decided(since: float, name: str, *operands: Tree) -> Tree:
    """An operation, without any choice that falls the same way at all times from `since` on."""
    tree, first = (name, *operands), operands[0]
    if not any(isinstance(operand, tuple) for operand in operands):
        value = exactly(tree, Exact.of(0))
        return Number(value, tree) if isinstance(value, Exact) else tree
    if (name == "*" and 0 in operands) or (name == "/" and first == 0):
        return 0.0
    if name not in _CHOICES:
        return tree
    low, high = _range(("-", *operands) if name in ("min", "max") else first, since)
    if name == "floor":
        return float(np.floor(low)) if np.floor(low) == np.floor(high) and high < 1e15 else tree
    if name == "if":
        return operands[1] if low >= 0 else operands[2] if high < 0 else tree
    if name == "abs":
        return first if low >= 0 else _decided(since, "-", 0.0, first) if high <= 0 else tree
    return operands[(low >= 0) == (name == "min")] if low >= 0 or high <= 0 else tree


def _formula_from(rate: Formula, since: float) -> Rate | None:
    """The rate as it is from `since` on, if that repeats."""
    operations = {name: partial(_decided, since, name) for name in ON_ARRAYS}
    try:
        tree: Tree = fold(rate.expression.tree, VARIABLE, lambda number: number, operations)
    except Undecided:
        return None
    late = (
        Formula(replace(rate.expression, tree=tree)) if isinstance(tree, tuple) else constant(tree)
    )
    return None if late.rough_period is None else late


@lru_cache(maxsize=256)
def _lasting_formula(rate: Formula) -> tuple[Rate, float]:
    late = _formula_from(rate, _LATEST) if operations_in(rate.expression.tree) & _CHOICES else None
    if late is None:
        return rate, 0.0
    if (always := _formula_from(rate, 0.0)) is not None:
        return always, 0.0
    early, since = _EARLIEST, _LATEST
    while since > 1.0002 * early:
        middle = math.sqrt(early * since)
        found = _formula_from(rate, middle)
        early, since, late = (middle, since, late) if found is None else (early, middle, found)
    for time in (rounded_up(early, 3), rounded_up(since, 3)):  # people write round times
        if (found := _formula_from(rate, time)) is not None:
            return found, _after(time)
    return late, _after(since)


def _after(time: float) -> float:
    """A float that is not before what `time` means."""
    return math.nextafter(time, math.inf) if error_of(time) else float(time)


def _lasting_steps(steps: Steps) -> tuple[Steps, float]:
    if steps.period is not None:
        return steps, 0.0
    last = max(k for k, value in enumerate(steps.values) if value != steps.values[-1]) + 1
    return constant(steps.values[-1]), _after(steps.times[last])


def _lasting(rate: Rate) -> tuple[Rate, float]:
    """A rate that repeats, and the time from which the two agree; or else the rate and 0."""
    if isinstance(rate, Steps):
        return _lasting_steps(rate)
    return (
        _lasting_formula(rate) if isinstance(rate, Formula) and rate.period is None else (rate, 0.0)
    )


def repetition(chain: Chain, period: float | None) -> Repetition | None:
    """None if no period is shown, even after some time. `period` is a declared one, if any."""
    if chain.period is not None:
        return Repetition(chain, 0.0, chain.guaranteed)
    rates, times = zip(*map(_lasting, chain.rates), strict=True)
    schedule, since = _lasting_steps(chain.schedule)
    late = replace(chain, rates=rates, schedule=schedule)
    if schedule.constant is not None:
        late = replace(late, modes=(chain.modes[int(schedule.constant)],), schedule=constant(0))
    since = max(since, *times)
    if late.period is not None:
        return Repetition(late, since, late.guaranteed)
    period = period or late.rough_period
    return Repetition(_repeated(late, period), since, False) if period else None
