"""Proof that a rate is finite and non-negative over a horizon, and that a period is one."""

import math

import numpy as np

from ..arrays import OFF_CENTRE, Floats
from ..errors import InputError, LimitError
from ..formulas.periods import common_period
from ..formulas.taylor import fit_tree
from ..formulas.trees import Tree
from .forms import Formula, Rate, Steps
from .pieces import close_fit

MAX_RATE = 1e12
_MAX_OPEN_CELLS = 200_000
_MAX_ZERO_CELLS = 1_000  # rounding alone keeps these open, and each takes exact arithmetic
_MAX_DIPPING_CELLS = 20_000
_PARTS = np.linspace(0, 1, 9)


def _check_values(times: Floats, values: Floats, allowance: Floats | float) -> None:
    for bad, remedy in (
        (~np.isfinite(values), "it must be a finite number"),
        (values < -allowance, "a negative rate has no meaning, so keep it at 0 or more"),
    ):
        if bad.any():
            first = np.argmin(np.where(bad, times, np.inf))
            raise InputError(f"the rate is {values[first]:g} at t = {times[first]:.10g}; {remedy}")
    if values.max(initial=0.0) > MAX_RATE:
        peak = values.argmax()
        raise LimitError(
            f"the rate is {values[peak]:g} at t = {times[peak]:.10g}, past the limit of "
            f"{MAX_RATE:g}; use a shorter unit of time"
        )


def _guarded(tree: Tree) -> set[Tree]:
    """The operands of roots, logarithms and powers that may have no value where those are < 0."""
    if not isinstance(tree, tuple):
        return set()
    name, last = tree[0], tree[-1]
    own = name in ("sqrt", "log") or (name == "^" and (isinstance(last, tuple) or last % 1))
    return set(tree[1:2] if own else ()).union(*map(_guarded, tree[1:]))


def _dips(operand: Tree, edges: Floats) -> Floats:
    """Times at which an operand is below 0, by splitting the cells on which its sign is open."""
    left, right, found = edges[:-1], edges[1:], [np.empty(0)]
    while 0 < len(left) <= _MAX_DIPPING_CELLS:
        fit = fit_tree(operand, left, right, 3)
        found.append((left + OFF_CENTRE * (right - left))[fit.high < 0])
        split = (fit.low < 0) & (fit.high > 0) & (right - left > 1e-13 * edges[-1])
        left, right = _split(left[split], right[split])
    return np.concatenate(found)


def _split(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    parts = left[:, None] + (right - left)[:, None] * _PARTS
    parts[:, -1] = right
    return parts[:, :-1].ravel(), parts[:, 1:].ravel()


def check_rate(rate: Rate, end: float) -> None:
    """Raise InputError, naming a time, if the rate is negative or not finite on [0, end].

    Cells are split until their enclosure settles the matter or a bad value is met. A rate that
    touches zero passes, because a dip no deeper than rounding is allowed.
    """
    if isinstance(rate, Steps):
        _check_values(np.array(rate.times), np.array(rate.values), 0.0)
        return
    end = min(end, rate.period or end)
    edges = np.linspace(0, end, 257)
    if not isinstance(rate, Formula):
        _check_values(edges, rate(edges), 0.0)
        return
    values = np.abs(rate(np.r_[edges, edges[:-1] + OFF_CENTRE * edges[1]]))  # edges may be zeros
    peak = float(np.max(values, where=np.isfinite(values), initial=0.0))
    left, right = edges[:-1], edges[1:]
    while len(left):
        if not peak and len(left) > _MAX_ZERO_CELLS:
            raise LimitError(
                "the rate seems to cancel to 0 throughout, so its sign cannot be checked within "
                "the limit of rounding; write 0, or wrap it in max(0, ...)"
            )
        if len(left) > _MAX_OPEN_CELLS:
            raise LimitError(
                f"the rate nears zero too often to check its sign within the limit of "
                f"{_MAX_OPEN_CELLS:,} cells; wrap it in max(0, ...) or shorten the horizon"
            )
        # Cells crowd where a rate meets 0 at a jump, and values there take exact arithmetic.
        times = np.union1d(left, right)
        times = times[~rate.expression.shown_within(times, -1e-13 * peak, MAX_RATE)]
        _check_values(times, rate(times), 1e-13 * peak)
        fit, noise = close_fit(rate, left, right, 3, peak)
        allowance = 1e-13 * peak + 4 * np.fmin(noise, 1e-7 * peak)
        wild = (fit.high > MAX_RATE) | (fit.low < -MAX_RATE)
        tiny = right - left <= 16 * np.spacing(np.maximum(right, 1e-30 * end))
        if (wild & tiny).any():
            raise InputError(
                f"the rate is not finite near t = {left[wild & tiny][0]:.10g}; remove the pole"
            )
        split = ~tiny & (wild | (fit.low < -2 * allowance))
        left, right = _split(left[split], right[split])
    # An enclosure speaks only for the times at which the formula has a value.
    dips = [_dips(operand, edges) for operand in _guarded(rate.expression.tree)]
    times = np.concatenate([edges[:1], *dips])
    _check_values(times, rate(times), np.inf)


def check_period(rate: Rate, period: float, horizon: float) -> None:
    """Raise InputError if the rate is seen not to repeat after `period`."""
    if math.isclose(common_period([rate.rough_period, period], rough=True) or 0.0, period):
        return
    if isinstance(rate, Steps):
        end = 2 * max(rate.period or rate.times[-1], period)
    else:
        end = max(horizon, period) if rate.guaranteed else horizon - period
    if end <= 0:
        return
    breaks = rate.breaks(end + period) if rate.guaranteed else np.empty(0)
    edges = np.unique(np.clip(np.r_[np.linspace(0, end, 1001), breaks, breaks - period], 0, end))
    times = (edges[:-1] + OFF_CENTRE * np.diff(edges))[np.diff(edges) > 1e-12 * end]
    now, later = rate(times), rate(times + period)
    finite = np.abs(now[np.isfinite(now)])
    differs = ~np.isclose(now, later, rtol=0, atol=1e-9 * finite.max(initial=0.0))
    if differs.any():
        k = differs.argmax()
        raise InputError(
            f"it is {now[k]:.10g} at t = {times[k]:g} but {later[k]:.10g} one period of "
            f"{period:g} later; correct the period or leave it out"
        )
