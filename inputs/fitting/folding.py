"""Arrivals laid over one another, day upon day or week upon week."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import pdtrc

from ...models.arrays import Bools, Floats, Ints
from ...models.errors import InputError, LimitError
from ..tables.moments import DAY, WEEK
from ..tables.timeline import Timeline
from .closures import never_open, observed, omits_zeros, seldom_open
from .counts import Counts

MAX_INTERVALS = 100_000
MAX_FOLDED_CELLS = 10_000_000


@dataclass(frozen=True, eq=False)
class Folded:
    """`counts[cycle, slot]`, and how much of each cell was observed, its `exposure`.

    The slots start at `starts` seconds after t = 0; between them it is closed. Cycle k starts at
    `origins[k]` on the data's own timeline. `period` is None if the cycles do not repeat.
    `missing` counts the cycles without data between the first and the last, and `unobserved`
    the other cells taken for closed, which held `strays` arrivals. `rare` counts the arrivals in
    slots that were left out, as most cycles are closed in them. Slots with the same number in
    `pools` share one rate; without it, each has its own.
    """

    starts: Floats
    lengths: Floats
    counts: Floats
    exposure: Floats
    origins: Floats
    period: float | None
    whole: bool = True
    missing: int = 0
    unobserved: int = 0
    strays: int = 0
    rare: int = 0
    pools: Ints | None = None

    @property
    def shared(self) -> Ints:
        """The pool of each slot."""
        return np.arange(len(self.starts)) if self.pools is None else self.pools

    def total(self, cells: Floats | Bools) -> Floats:
        """For each slot, the sum over all the cells of its pool."""
        return np.bincount(self.shared, cells.sum(axis=0)).astype(float)[self.shared]

    @cached_property
    def means(self) -> Floats:
        """The mean count in each slot."""
        return self.total(self.counts) / self.total(self.exposure)

    @property
    def day(self) -> float:
        """The length by which demand varies: a day of a week, or else the cycle."""
        return DAY if self.period == WEEK else self.period or math.inf

    def peak_load(self, service: float) -> float:
        """The highest arrival rate times a mean service time."""
        return float((self.means / self.lengths).max() * service)

    def cells_of(self, times: Floats) -> Ints:
        """The flat index of the cell of each time, or -1. The cycles must repeat."""
        cycles = np.searchsorted(self.origins, times + 1e-6, "right") - 1
        phases = times + 1e-6 - self.origins[cycles]
        slots = np.searchsorted(self.starts, phases, "right") - 1
        inside = (cycles >= 0) & (slots >= 0) & (phases < (self.starts + self.lengths)[slots])
        return np.where(inside, cycles * len(self.starts) + slots, -1)

    def only(self, cells: Bools) -> "Folded":
        """With the other cells unobserved. Each pool must keep some."""
        used = (self.exposure * cells).any(axis=1)
        counts, exposure = (self.counts * cells)[used], (self.exposure * cells)[used]
        return replace(self, counts=counts, exposure=exposure, origins=self.origins[used])


def _check_size(cycles: float, slots: float) -> None:
    if slots > MAX_INTERVALS or cycles * slots > MAX_FOLDED_CELLS:
        raise LimitError(
            f"folded, it is past the limit of {MAX_INTERVALS:,} intervals a cycle or "
            f"{MAX_FOLDED_CELLS:,} in all; use longer intervals, or change --fold"
        )


def _opening(starts: Floats, lengths: Floats, period: float | None) -> float:
    """The phase at which the longest closed stretch ends, or the first if it never closes."""
    if not period:
        return float(starts[0])
    gaps = (starts - np.roll(starts + lengths, 1)) % period
    gaps[gaps > period - 1e-6] = 0
    if period == WEEK and gaps.max() < DAY:
        gaps = np.where(starts < DAY, gaps, 0)
    return float(starts[gaps.argmax()] if gaps.max() >= 3600 else starts[0])


def _with_empty_cycles(numbers: Ints, arrivals: float) -> Ints:
    """The cycles with data, and also those between if demand is so low that chance emptied them."""
    span = int(numbers[-1] - numbers[0] + 1)
    empty = span - len(numbers)
    plausible = empty > 0 and pdtrc(empty - 1, span * math.exp(-arrivals / span)) > 1e-3
    if plausible and span < 1e6 and empty < 20 * len(numbers):
        return np.arange(numbers[0], numbers[-1] + 1)
    return numbers


def _laid_out(
    line: Timeline,
    starts: Floats,
    lengths: Floats,
    slots: Ints,
    values: Floats | None,
    period: float | None,
    missing: str | None,
    dawn: float | None,
    rare: Bools | None = None,
) -> Folded:
    """Fold rows that lie in `slots`, which start at the phases `starts`.

    `values` are the rows' counts, or None if each row is one arrival. `missing` says what a
    cell without a row is. The slots that are seldom open are found, and then left out as `rare`.
    If days begin at a time `dawn`, so does the cycle.
    """
    zeros = values is None or missing == "zero"
    totals = np.bincount(slots, values, len(starts)).astype(float)
    if not totals.any():
        raise InputError("it shows no arrivals at all; check the column of counts")
    is_open, opening = np.ones(len(starts), bool), 0.0
    if line.kind != "number":
        is_open = ~never_open(totals, period is not None)
        is_open = is_open if rare is None else is_open & ~rare
        opening = _opening(starts[is_open], lengths[is_open], period)
    if period and dawn is not None:
        opening = (opening - (opening - dawn) % DAY) % period
    cycles = np.zeros(len(slots)) if line.runs is None else line.runs
    if period:
        turns = np.round((line.seconds - starts[slots]) / period) - (starts[slots] < opening)
        cycles = cycles * (turns.max() + 1) + turns
    numbers = np.unique(cycles).astype(np.int64)
    if zeros:
        numbers = _with_empty_cycles(numbers, totals.sum())
    _check_size(len(numbers), len(starts))
    cells = np.searchsorted(numbers, cycles) * len(starts) + slots
    shape = (len(numbers), len(starts))
    counts = np.bincount(cells, values, math.prod(shape)).reshape(shape).astype(float)
    rows = np.bincount(cells, minlength=math.prod(shape)).reshape(shape)
    # The hour that repeats when the clocks go back is observed twice.
    passes = np.ones(shape) if values is None else np.maximum(rows, 1.0)
    moved = (starts - opening) % period if period else starts - opening
    order = np.flatnonzero(is_open)[np.argsort(moved[is_open])]
    counts, passes, seen = counts[:, order], passes[:, order], (rows[:, order] > 0) | zeros
    kept = observed(counts / passes, seen)
    used = kept.any(axis=1)
    whole = values is not None and not (values % 1).any()
    if missing is None and whole and omits_zeros(counts[used], seen[used]):
        raise InputError(
            "it lacks some intervals and seldom or never shows a count of 0, so they may have had "
            "no arrivals; say which with --missing zero or --missing unobserved"
        )
    if rare is None and missing != "unobserved" and line.kind != "number":
        rare = np.isin(np.arange(len(starts)), order[seldom_open(kept[used], period == WEEK)])
        if 0 < totals[rare].sum() < totals.sum() / 2:
            typical = _laid_out(line, starts, lengths, slots, values, period, missing, dawn, rare)
            return replace(typical, rare=round(totals[rare].sum()))
    return Folded(
        moved[order],
        lengths[order],
        (counts * kept)[used],
        (kept * passes)[used],
        (numbers.astype(np.float64) * (period or 0.0) + opening)[used],
        period,
        missing=int(numbers[-1] - numbers[0] + 1 - used.sum()),
        unobserved=int((~kept[used]).sum()),
        strays=round(counts[~kept].sum()),
    )


def _round_length(span: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that is at most `span`."""
    power = 10.0 ** math.floor(math.log10(span))
    return power * max(step for step in (1, 2, 5) if step * power <= span * (1 + 1e-9))


def default_interval(line: Timeline, period: float | None) -> float:
    """15, 30 or 60 minutes, the shortest with 100 arrivals on average; or a 24th of the cycle."""
    if line.kind == "number" and period not in (DAY, WEEK):
        span = period or float(line.seconds.max())
        if span <= 1e-9:
            raise InputError("all its arrivals are at time 0; check the column of times")
        return period / 24 if period else _round_length(span / 10)
    hours = len(np.unique((line.seconds % period if period else line.seconds) // 3600))
    return next((3600 / n for n in (4, 2) if len(line.seconds) >= 100 * n * hours), 3600.0)


def fold_log(
    line: Timeline,
    period: float | None,
    width: float,
    missing: str | None,
    dawn: float | None = None,
) -> Folded:
    """Count the arrivals of a log in slots of `width` seconds, and fold them."""
    first = 0.0 if period or line.kind == "number" else line.seconds.min() // width * width
    last = float(line.seconds.max())
    size = period / width if period else (last - first) // width + 1
    _check_size(1, size)
    if abs(size - round(size)) > 1e-6 or size < 0.5:
        raise InputError("--interval does not divide the cycle evenly; choose one that does")
    starts: Floats = first + width * np.arange(round(size), dtype=np.float64)
    lengths: Floats = np.full(round(size), width)
    slots = np.floor((line.seconds - first) / width + 1e-9)
    slots = slots % len(starts) if period else np.minimum(slots, len(starts) - 1)
    if period:
        line = replace(line, seconds=np.floor(line.seconds / width + 1e-9) * width)
    elif len(starts) > 1:
        # The records stopped inside the last slot if the rest of it is implausibly empty.
        recent = np.count_nonzero(line.seconds > last - width)
        if recent * (starts[-1] + width - last) / width > 5:
            if last - starts[-1] < width / 4:
                starts, lengths = starts[:-1], lengths[:-1]
                slots = np.minimum(slots, len(starts) - 1)
            lengths[-1] = last - starts[-1]
    dawn = dawn and dawn // width * width
    return _laid_out(line, starts, lengths, slots.astype(np.int64), None, period, missing, dawn)


def fold_counts(
    counts: Counts, period: float | None, missing: str | None, dawn: float | None = None
) -> Folded:
    """Fold counted intervals. `missing` says what one that is absent or blank is."""
    known = ~np.isnan(counts.values) | (missing == "zero")
    line, time, lengths = counts.line.rows(known), counts.time[known], counts.lengths[known]
    phases = np.round(line.seconds, 9)
    if period:
        phases = np.round(phases % period, 9) % period
    starts, first, slots = np.unique(phases, return_index=True, return_inverse=True)
    _check_size(1, len(starts))
    room = np.diff(np.r_[starts, starts[0] + period if period else np.inf])
    time.refuse(
        (lengths > room[slots] * (1 + 1e-3)) | ~np.isclose(lengths, lengths[first][slots]),
        "starts an interval that overlaps another once folded; use the same intervals in every "
        "cycle, or change --fold",
    )
    widths = np.where(np.isclose(lengths[first], room, rtol=1e-3), room, lengths[first])
    values = np.nan_to_num(counts.values[known])
    folded = _laid_out(line, starts, widths, slots, values, period, missing, dawn)
    return replace(folded, whole=counts.whole)


def coarser(folded: Folded, width: float) -> Folded:
    """Merge slots into intervals of `width` seconds, which closing time may cut short."""
    starts, ends = folded.starts, folded.starts + folded.lengths
    group = np.floor(starts / width + 1e-9)
    if (ends > (group + 1) * width * (1 + 1e-9)).any():
        raise InputError("--interval is not a whole number of the data's intervals; make it one")
    first = np.flatnonzero(
        np.r_[True, (np.diff(group) > 0) | ~np.isclose(starts[1:], ends[:-1], rtol=1e-9)]
    )
    weights = folded.means + 1e-12
    exposure = np.add.reduceat(folded.exposure * weights, first, axis=1)
    return replace(
        folded,
        starts=starts[first],
        lengths=np.add.reduceat(folded.lengths, first),
        counts=np.add.reduceat(folded.counts, first, axis=1),
        exposure=exposure / np.add.reduceat(weights, first),
    )
