"""The pattern in which a batch of random size comes, goes, or sets the state."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import EPS, Floats
from ..errors import InputError, LimitError, quoted
from ..formulas.expression import Expression
from ..formulas.growth import growth
from ..formulas.parser import node_of
from ..formulas.trees import VARIABLE, Tree
from ..rounding import UPWARD, exp_above, log_of, product
from .batches import Batch, Finite
from .far import Powers, Reach, total, upper
from .gaps import Cost, Power
from .listing import MAX_ENTRIES, Jumps, Listing
from .moves import Move
from .pattern import Pattern
from .ramps import Ramp
from .trends import Gauge, Trend, trend_of
from .weights import Weights

MAX_SIZES = 4096  # of a law without a largest, that are listed from one state
_UNSEEN = EPS / 4  # the share of a state's weight that may stay unlisted


class _Rows(NamedTuple):
    """By state. Sizes up to `first` land together, and so do those from `last` on unless `open`."""

    weight: Floats
    base: Floats
    low: Floats
    high: Floats
    first: Floats
    last: Floats
    open: bool


@dataclass(frozen=True)
class Batched(Pattern):
    """From n to the `ramp` at a size drawn from `batch`, with `weight(n)`; `text` is the target.

    States above `top`, if it is set, do not exist. Sizes that are too rare to list are the `rest`
    of a rise, which every answer here counts; in a fall they join the last that is listed.
    """

    text: str
    ramp: Ramp
    batch: Batch
    weight: Expression
    top: int | None = None

    def __post_init__(self) -> None:
        if self._endless and self._listed == math.inf:
            raise LimitError(
                f"the batch law's tail is too heavy: sizes above {MAX_SIZES:,}, the limit, have "
                f"the chance {float(self.batch.tail(MAX_SIZES + 1)):.2g}; use a lighter law, or "
                "limit the target, as in min(n + k, 500)"
            )
        if self.ramp.step < 0 and self.ramp.low is None and self.batch.largest is None:
            raise InputError(
                f"a large batch takes {quoted(self.text)} below 0; write max({self.text}, 0)"
            )

    @property
    def _endless(self) -> bool:
        return self.ramp.step > 0 and self.ramp.high is None and self.batch.largest is None

    def _sizes_until(self, chance: float) -> float:
        """The least size that is passed with at most that chance; inf if it is not near."""
        if self.batch.largest is not None:
            return self.batch.largest
        rare = self.batch.tail(np.arange(2, MAX_SIZES + 2)) <= chance
        return int(rare.argmax()) + 1 if rare.any() else math.inf

    @cached_property
    def _listed(self) -> float:
        """How many sizes are listed. Up to a ceiling it is all that floating point can hold."""
        return self._sizes_until(_UNSEEN if self._endless or self.ramp.step < 0 else 0.0)

    @property
    def rounding(self) -> float:
        """Where small batches change nothing, the outflow is a far tail, whose error is larger."""
        shielded = (self.ramp.low if self.ramp.step > 0 else self.ramp.high) is not None
        varies = shielded and self.weight.constant is None
        depth = min(self._sizes_until(0.0), MAX_SIZES) if varies else 0
        return (5 + depth) * EPS + self.batch.rounding

    # State by state

    def _nearest(self) -> Move:
        """The jump that the smallest batch makes."""
        size = self.batch.sizes[0] if isinstance(self.batch, Finite) else 1
        return Move(Expression(self.text, self.ramp.at(float(size))), self.weight, self.top)

    def _table(self, size: int) -> _Rows:
        """The rows of at least `size` states."""
        return _rows(self, 2 ** int(size - 1).bit_length())

    def jumps(self, state: int) -> Jumps:
        rows, law, step = self._table(state + 1), self.batch, self.ramp.step
        weight, base = rows.weight[state], rows.base[state]
        if not weight:
            return Jumps([], [])
        sizes = np.arange(rows.first[state], rows.last[state] + 1)
        chances, beyond = law.pmf(sizes), sizes[-1] + 1
        if sizes[0] > 1:
            chances[0] = max(1 - float(law.tail(sizes[0] + 1)), 0.0)
        if not rows.open:
            chances[-1] = law.tail(sizes[-1]) if len(sizes) > 1 else 1.0
        targets = np.clip(base + step * sizes, rows.low[state], rows.high[state])
        rest = float(law.tail(beyond)) if rows.open else 0.0
        if rest < 1e-290:  # as for a weight that underflows
            return Jumps(targets, weight * chances)
        mean = (base * rest + step * float(law.tail_mean(beyond))) * UPWARD
        return Jumps(targets, weight * chances, weight * rest, weight * mean)

    def listing(self, size: int) -> Listing:
        rows = self._table(size)
        if ((rows.last - rows.first + 1) * (rows.weight != 0))[:size].sum() > MAX_ENTRIES:
            raise LimitError(
                f"the batches from {size:,} states are past the limit of {MAX_ENTRIES:,} jumps; "
                "use smaller batches, or lower the load or the start"
            )
        self._nearest().table(size)  # names a weight or a target that makes no sense
        return super().listing(size)

    def _log_rest(self, ratio: float, size: int) -> Floats:
        """For each state, the log of a bound on the sum of weight * ratio^to over its rest."""
        rows, rest = self._table(size), self.listing(size).rest
        logs = np.full(size, -np.inf)
        for last in np.unique(rows.last[:size][rest > 0]):
            own = np.flatnonzero((rest > 0) & (rows.last[:size] == last))
            further = self._log_beyond(ratio, int(last))
            logs[own] = log_of(rows.weight[own]) + rows.base[own] * math.log(ratio) + further
        return logs

    def _log_beyond(self, ratio: float, last: int) -> float:
        """The log of a bound on the sum of P(size = k) ratio^(step k) over k > last."""
        log = self.ramp.step * math.log(ratio)
        if log > 700:
            return math.inf
        return (last + 1) * log + self.batch.log_weighted_tail(math.exp(log), last) + 1e-9

    def rises(self, ratio: float, size: int) -> Floats:
        jumps, log = self.listing(size), math.log(ratio)
        with np.errstate(over="ignore"):
            each = np.expm1(jumps.steps * log)
        rest = exp_above(self._log_rest(max(ratio, 1.0), size) - np.arange(size) * max(log, 0.0))
        return jumps.sums(each * np.where(each > 0, UPWARD, 1 / UPWARD)) + rest

    def beyond(self, weights: Weights, size: int, levels: int) -> Floats:
        """With d_i <= c r^i, a jump from n to m crosses levels of at most c (n r^n + m r^m).

        m r^m is at most s^m / log(s / r) for any s above r. Each column holds two states' jumps.
        """
        jumps, ratio, n = self.listing(size), max(weights.ratio, 1.0), np.arange(size)
        if not jumps.rest.any():
            return np.zeros(size)
        most = float((weights.head / ratio ** np.arange(1.0, len(weights.head) + 1)).max())
        own = exp_above(log_of(jumps.rest * n) + n * math.log(ratio))
        margin = 1 / (levels + 1) / 8
        if ratio == 1:
            own += jumps.rest_mean
        else:
            own += exp_above(self._log_rest(ratio * math.exp(margin), size)) / margin
        return most * UPWARD * (own + np.r_[0.0, own[:-1]])

    # On all states, however high

    def reaches(self) -> Sequence[Reach]:
        ramp, largest, weight = self.ramp, self.batch.largest, self.weight.tree
        furthest = ramp.high if ramp.step > 0 else ramp.low
        furthest = (
            ramp.at(float(largest)) if largest else math.inf if furthest is None else furthest
        )
        ends = (self._nearest().to.tree, furthest)[:: 1 if ramp.step > 0 else -1]
        if self.top is not None:
            weight = ("if", ("-", float(self.top), VARIABLE), weight, 0.0)
        mean = self._mean if self._endless else node_of("min", self._mean, ends[1])
        return [Reach(*(Expression(self.text, tree) for tree in (weight, *ends, mean)))]

    @cached_property
    def _mean(self) -> Tree:
        """A bound on the mean of max(base + step k, low), which meets `low` at some k = m.

        It is max(base, low) plus `step` times the mean of max(k - m, 0) in a rise, or of
        min(k, m) in a fall. Both are bounded by rounding m down to a power of 2.
        """
        (base, step, low, _), law = self.ramp, self.batch
        mean = min(law.mean * UPWARD, 1e100) if step > 0 else law.mean / UPWARD
        if low is None:
            return node_of("+", base, step * mean)
        marks = 2 ** np.arange(MAX_SIZES.bit_length())
        if step > 0:
            means = np.minimum(law.excess(marks.astype(float))[0], mean)
        else:
            means = np.cumsum(law.tail(np.arange(1, MAX_SIZES + 1)))[marks - 1] / UPWARD
        stairs: Tree = step * mean if step > 0 else 0.0
        meeting = node_of("/", node_of("-", low, base), float(step))
        for mark, value in zip(marks.tolist(), means.tolist(), strict=True):
            stairs = node_of("if", node_of("-", meeting, float(mark)), step * value, stairs)
        return node_of("+", node_of("max", base, low), stairs)

    def trend(self, gauge: Gauge) -> Trend:
        """The reach lets every batch be the worst one; this also counts its mean size."""
        plain, (base, step, _, high), law = super().trend(gauge), self.ramp, self.batch
        if high is not None or law.tail_index <= 2 or (step < 0 and gauge is Gauge.LOG):
            return plain
        [jumps], slack = self.reaches(), UPWARD + law.rounding

        def least(origin: Tree, size: float) -> Fraction | float:
            """The gain if every jump were from that base with a batch of that size."""
            to = node_of("max", node_of("+", origin, step * size), 0.0)
            return trend_of(replace(jumps, lowest=Expression(self.text, to)), gauge).low

        mean = law.mean / slack if step > 0 else law.mean * slack
        downward = plain.low if step > 0 else least(node_of("min", base, VARIABLE), mean)
        if downward == -math.inf:
            return plain
        if gauge is Gauge.LOG:  # it is concave in the size, and so above its chord
            share = float(law.tail(np.arange(2, MAX_SIZES + 1)).sum()) / slack / (MAX_SIZES - 1)
            first, last = least(base, 1), least(base, MAX_SIZES)
            finite = min(first, last) > -math.inf
            low = first + Fraction(share) * (last - first) if finite else -math.inf
        else:  # the others are convex: Jensen's inequality
            low = least(base, mean)
        return plain._replace(low=max(plain.low, low))

    def far_rise(self, ratio: float, size: int) -> Powers:
        """to - n is at most the ramp of the greatest base - n, low - n and high - n."""

        def most(tree: Tree | None, absent: float) -> float:
            return absent if tree is None else growth(("-", tree, VARIABLE), size).range()[1]

        (base, step, low, high), law = self.ramp, self.batch
        lead, floor, ceiling = most(base, 0.0), most(low, -math.inf), most(high, math.inf)
        # A chance that underflows may still count, times ratio^k, so such sizes go in the rest.
        last, log = law.largest or int(min(self._sizes_until(1e-250), MAX_SIZES)), math.log(ratio)
        if log <= 0 or max(lead, floor) == math.inf:
            return super().far_rise(ratio, size)
        sizes = np.arange(1, last + 1)
        logs = np.minimum(np.maximum(lead + step * sizes, floor), ceiling) * log
        chances = law.pmf(sizes)
        value = float(exp_above(np.logaddexp.reduce(log_of(chances) + logs)))
        rest = float(exp_above(log_of(law.tail(last + 1)) + logs[-1]))
        if step > 0 and law.largest is None:
            free = rest + float(exp_above(lead * log + self._log_beyond(ratio, last)))
            rest = min(free, float(exp_above(log_of(law.tail(last + 1) + 1e-250) + ceiling * log)))
        return upper(self.far(size)[0].weight, (value + rest) * UPWARD - 1)

    @property
    def _adds(self) -> bool:
        """Whether the target is n + k."""
        still = not growth(("-", self.ramp.base, VARIABLE), 1).terms
        return self.ramp[1:] == (1, None, None) and still

    def far_column(self, weights: Weights, size: int) -> Powers:
        """For n + k: the mean over k of the row of `Far.column` for a jump up by k."""
        if not self._adds:
            return super().far_column(weights, size)
        [far], ratio = self.far(size), weights.ratio
        each, later = (exp_above(self.batch.log_weighted_tail(ratio, k)) * UPWARD for k in (0, 1))
        rise = upper(far.weight, product(ratio - 1, float(each)))
        return total(rise, upper(far.steps, 1.0, ratio * float(later)))

    def cost(
        self, other: "Batched | None", size: int, weights: Weights, scale: float | None
    ) -> Cost:
        """In the tail norm, n + k costs its weight times ratio^n times the mean of V(k)."""
        if scale is not None or not self._adds or weights.ratio <= 1:
            return super().cost(other, size, weights, scale)
        gap, each = self.gap(other, size), Weights.geometric(weights.ratio).batch_sum(self.batch)
        prices = exp_above(math.log(each) + np.arange(size) * math.log(weights.ratio))
        head = np.where(gap.weight > 0, prices, 0.0) * gap.weight
        factor, power = gap.far_weight
        return Cost.of(head, [Power(product(factor, float(prices[-1])), power)], weights.ratio)

    # Changed

    def capped(self, top: int) -> "Batched":
        return replace(self, ramp=self.ramp.limited("min", float(top)), top=top)

    def stopped(self, top: int) -> "Batched":
        return replace(self.capped(top), top=top - 1)


@lru_cache(maxsize=64)
def _rows(pattern: Batched, size: int) -> _Rows:
    """Nothing is checked here, since `size` may pass the states that can be reached."""
    ramp, weight = pattern.ramp, pattern._nearest().unchecked(size)[1]
    real = np.flatnonzero(weight > 0)

    def values(tree: Tree | None, absent: float) -> Floats:
        found = np.full(size, absent)
        if tree is not None:
            found[real] = Expression(pattern.text, tree).at_states(real.astype(float))
        return np.where(np.abs(found - np.round(found)) <= 1e-9, np.round(found), found)

    with np.errstate(invalid="ignore"):
        base, low, high = (
            values(ramp.base, 0.0),
            values(ramp.low, -np.inf),
            values(ramp.high, np.inf),
        )
        near, far = (low, high) if ramp.step > 0 else (high, low)
        first = np.fmax(np.floor((near - base) / ramp.step), 1)
        last = np.fmin(np.ceil((far - base) / ramp.step), first + pattern._listed)
        last = np.fmin(last, pattern.batch.largest or np.inf)
    last = np.where((weight > 0) & np.isfinite(last), np.fmax(first, last), first)
    return _Rows(weight, base, low, high, first, last, pattern._endless)
