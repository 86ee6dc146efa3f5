"""Confidence limits from counts alone, which assume nothing about the shape of the law.

No sample can bound a mean from above if rare, huge values are allowed. So the limits of the mean
and the sd are those of min(n, cap), where the cap is the first power of two above every state seen.
A formula's values are cut off at -cap and cap likewise, unless they are known to lie within those.

The limits come from betting: for independent y >= 0 with mean m and a stake f below 1, the product
of 1 - f + f y / m is a martingale that starts at 1, so it ever reaches 1/x with chance at most x.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from ...models.arrays import Floats, Ints
from ...models.formulas.intervals import ON_INTERVALS, around
from ...models.formulas.rewriting import tamed
from ...models.formulas.trees import fold
from ...models.scenarios.scenario import Scenario
from ...sim.tally import Tally
from .levels import as_chance

_STAKES = 0.95 * 0.5 ** np.arange(16)
_MEAN, _SD, _P0 = 0.6, 0.2, 0.2  # shares of alpha
_REACHED = 0.1  # the share that p_reached takes first
_LEAST_POWER = -300  # of two, in a cap

Range = tuple[float, float]  # in which a formula is known to lie at every state


def cap(largest: int) -> int:
    """The state at which the limits of the mean and the sd cut the law off."""
    return 1 << max(largest.bit_length(), 1)


class Window(NamedTuple):
    """Values are cut off at `floor` and `top`.

    The window is picked after the fact, so each that might have been has one in `parts` of a level.
    """

    floor: float
    top: float
    parts: float

    @classmethod
    def below(cls, top: int) -> "Window":
        """That of a count with this cap."""
        return cls(0.0, float(top), math.log2(top) * (math.log2(top) + 1))

    @classmethod
    def around(cls, tally: Tally, known: Range | None = None) -> "Window":
        """That of a count, or of a formula with a `known` range, whose cap may also be below 2."""
        if known is None:
            return cls.below(cap(tally.largest))
        largest = float(np.abs(tally.states).max())
        if not largest and math.isfinite(known[1] - known[0]):  # nothing seen gives it a scale
            return cls(*known, 2)
        power = max(math.frexp(largest)[1], _LEAST_POWER) if largest else 1
        rank = power if power > 0 else 1 - power
        return cls(max(known[0], -(2.0**power)), min(known[1], 2.0**power), 4 * rank * (rank + 1))


def range_of(scenario: Scenario) -> Range | None:
    """What intervals show of a scenario's quantity; None if it is the sum of the counts."""
    if scenario.counts_all:
        return None
    chain = scenario.chain
    counts = [(0.0, math.inf if top is None else float(top)) for top in chain.tops or [chain.top]]
    with np.errstate(all="ignore"):
        least, most = fold(tamed(scenario.quantity.tree), counts, around, ON_INTERVALS)
    return float(np.fmax(least, -np.inf)), float(np.fmin(most, np.inf))


def least_mean(rows: Ints, counts: Ints, values: Floats, level: float) -> Floats:
    """For each row, a lower limit on the mean of a value >= 0, each of which was seen so often.

    Every row has as many values. The limit also holds if each has at most that mean, given the
    ones before it.
    """
    total = counts[rows == 0].sum()
    weights = counts / total

    def average(entries: Floats) -> Floats:
        return np.bincount(rows, weights * entries).astype(float)

    mean = average(values)
    ratios = values / np.where(mean > 0, mean, 1.0)[rows] + (mean == 0)[rows]
    target = math.log(len(_STAKES) / level) / total
    ideal = np.sqrt(2 * target / np.clip(average((ratios - 1) ** 2), 1e-300, 1e300))
    nearest = np.clip(np.round(np.log2(_STAKES[0] / ideal)), 0, len(_STAKES) - 2).astype(int)
    best = np.zeros(len(mean))
    for stake in _STAKES[nearest], _STAKES[nearest + 1]:
        # Newton's method for x = log(mean / m). The capital's log is convex and rising in x,
        # so every iterate after the first lies on the safe side of the root.
        x, gains = np.minimum(2 * target / stake, 300.0), stake[rows] * ratios
        for _ in range(50):
            won = gains * np.exp(x)[rows]
            factor = (1 - stake)[rows] + won
            step = (average(np.log(factor)) - target) / average(won / factor)
            x = np.minimum(x - step, 600.0)
            if ((np.abs(step) <= 1e-4 * x) | (x == 600.0)).all():
                break
        best = np.maximum(best, np.where(x < 600.0, mean * np.exp(-x), 0.0))
    return best


def _lower_limit(tally: Tally, values: Floats, level: float) -> Floats:
    return least_mean(tally.rows, tally.counts, values, level)


def _upper_limit(tally: Tally, values: Floats, most: float, level: float) -> Floats:
    return most - _lower_limit(tally, most - values, level)


def share_limits(counts: Floats, paths: int, level: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's exact limits, each wrong with chance at most `level`."""

    def lower(hits: Floats) -> Floats:
        return np.where(hits > 0, betaincinv(np.maximum(hits, 1), paths - hits + 1, level), 0.0)

    return lower(counts), 1 - lower(paths - counts)


def _level(tally: Tally, alpha: float, look: int | None = None) -> float:
    """The level of one limit at one time, and at one `look` if it holds for a fixed size only."""
    level = alpha / (2 * max(int(np.count_nonzero(tally.uncertain)), 1))
    return level if look is None else level / (look * (look + 1))


def _mean_limits(tally: Tally, alpha: float, window: Window) -> tuple[Floats, Floats]:
    floor, top, parts = window
    states, level = np.clip(tally.states, floor, top), _MEAN * (_level(tally, alpha) / parts)
    return floor + _lower_limit(tally, states - floor, level), _upper_limit(
        tally, states, top, level
    )


def precision_of(tally: Tally, alpha: float, window: Window | None = None) -> float:
    """The farthest that a limit of the mean lies from the mean; by default, for a count."""
    (low, high), mean = _mean_limits(tally, alpha, window or Window.around(tally)), tally.mean
    return float(np.maximum(mean - low, high - mean)[tally.uncertain].max())


def _add_limits(table: pd.DataFrame, tally: Tally, name: str, low: Floats, high: Floats) -> None:
    """A state that is given is not estimated."""
    for side, limit in (("low", low), ("high", high)):
        table[f"{name}_{side}"] = np.where(tally.uncertain, limit, np.nan_to_num(table[name]))


def estimates(
    tally: Tally, alpha: float = 0.01, *, look: int | None = None, known: Range | None = None
) -> pd.DataFrame:
    """The columns t, mean, sd and p0, then `_low` and `_high` of each.

    With chance 1 - alpha all limits at all times hold together, for min(n, `cap`). The lower
    limits and those of p0 then hold for n itself. A run that may stop at any of a fixed list of
    sizes numbers them from 1 in `look`; the limits then hold wherever it stops. The tally of a
    formula needs its `known` range, and the limits are for its values cut off at their `Window`.
    """
    alpha, window = as_chance("alpha", alpha), Window.around(tally, known)
    states, square = tally.states.astype(float), (window.top - window.floor) ** 2
    at_cap, (low, high) = _level(tally, alpha) / window.parts, _mean_limits(tally, alpha, window)
    # The variance is the mean of (n - m)^2, and m is only known to lie from `low` to `high`.
    below, above = states - low[tally.rows], high[tally.rows] - states
    nearest, farthest = np.maximum(-np.minimum(below, above), 0.0), np.maximum(below, above)
    least = _lower_limit(tally, nearest**2, _SD * at_cap)
    farthest = np.minimum(farthest**2, square)
    most = np.minimum(_upper_limit(tally, farthest, square, _SD * at_cap), square / 4)
    sd, p0, paths = tally.sd, tally.p0, tally.replications
    table = pd.DataFrame({"t": tally.times, "mean": tally.mean, "sd": sd, "p0": p0})
    _add_limits(table, tally, "mean", low, high)
    _add_limits(table, tally, "sd", np.sqrt(least), np.fmax(np.sqrt(most), sd))
    empty = np.round(p0 * paths)
    _add_limits(table, tally, "p0", *share_limits(empty, paths, _P0 * _level(tally, alpha, look)))
    return table


def with_heavy_tails(
    scenario: Scenario, table: pd.DataFrame, known: Range | None = None
) -> pd.DataFrame:
    """A batch law without a mean or a variance leaves that of the queue without an upper limit.

    So it does a formula, on each side on which its `known` range is open.
    """
    batches = [pattern.size_law for pattern in scenario.chain.modes[0] if pattern.size_law]
    (least, most), later = known or (0.0, math.inf), (table["t"] > 0) | scenario.starts_in_limit
    if any(math.isinf(batch.mean) for batch in batches):
        for column, end in (("mean_low", least), ("mean_high", most)):
            if math.isinf(end):
                table.loc[later, column] = end
    if math.isinf(most - least) and not all(batch.finite_variance for batch in batches):
        table.loc[later, "sd_high"] = math.inf
    return table


def table_alpha(scenario: Scenario, alpha: float) -> float:
    """The part of `alpha` that `simulate` has for each table: several counts make two."""
    return alpha / 2 if len(scenario.chain.shown) > 1 else alpha


def quantity_alpha(scenario: Scenario, alpha: float) -> float:
    """The part of `alpha` that `scenario_estimates` has for the quantity."""
    return alpha * (1 - _REACHED) if scenario.reached else alpha


def scenario_estimates(
    scenario: Scenario, tally: Tally, alpha: float, look: int | None = None
) -> pd.DataFrame:
    """The `estimates` of a scenario's quantity; under `until`, also p_reached and its limits."""
    known = range_of(scenario)
    table = estimates(tally.quantity, quantity_alpha(scenario, alpha), look=look, known=known)
    if scenario.reached:
        reached, paths = tally.formulas["until"].mean, tally.replications
        table["p_reached"], level = reached, _REACHED * _level(tally, alpha, look)
        _add_limits(
            table, tally, "p_reached", *share_limits(np.round(reached * paths), paths, level)
        )
    return with_heavy_tails(scenario, table, known)


def count_estimates(
    scenario: Scenario, tally: Tally, alpha: float, look: int | None = None
) -> pd.DataFrame:
    """The `estimates` of each of several counts, with its name in `count`. They hold together."""
    tables = []
    for name in scenario.chain.shown:
        table = estimates(tally.parts[name], alpha / len(tally.parts), look=look)
        table.insert(1, "count", name)
        tables.append(with_heavy_tails(scenario, table))
    return pd.concat(tables, ignore_index=True)
