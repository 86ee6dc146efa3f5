"""Telling hours and days that were closed or not recorded from those with no demand."""

import numpy as np
from scipy.special import pdtr

from ...models.arrays import Bools, Floats, Ints

_SURPRISE = 7.0
"""A stretch is closed if chance would empty one like it with probability below exp(-_SURPRISE)."""


def stretches(flags: Bools) -> tuple[Ints, Ints]:
    """The starts and the ends of the runs of True."""
    edges = np.flatnonzero(np.diff(np.r_[False, flags, False].astype(np.int8)))
    return edges[::2], edges[1::2]


def never_open(totals: Floats, cyclic: bool) -> Bools:
    """The slots that are empty in every cycle, in runs too long for the demand on either side."""
    shift = int((totals > 0).argmax()) if cyclic else 0
    turned = np.roll(totals, -shift)
    padded = np.r_[turned[0], turned, turned[0]] if cyclic else np.r_[0.0, turned, 0.0]
    closed = np.zeros(len(totals), bool)
    for begin, end in zip(*stretches(turned == 0), strict=True):
        before, after = padded[max(0, begin - 2) : begin + 1], padded[end + 1 : end + 4]
        closed[begin:end] = (before.mean() + after.mean()) / 2 * (end - begin) >= 2 * _SURPRISE
    return np.roll(closed, shift)


def _typical(counts: Floats, seen: Bools) -> Floats:
    return (counts * seen).sum(axis=0) / np.maximum(seen.sum(axis=0), 1)


def _damping(counts: Floats, seen: Bools, typical: Floats) -> float:
    """By how much bursts make emptiness likelier: a negative binomial's -log P(0) over its mean."""
    used = (typical > 0) & (seen.sum(axis=0) > 1)
    squares = ((counts - typical) ** 2 * seen).sum(axis=0)[used]
    ratios = squares / (typical * (seen.sum(axis=0) - 1))[used]
    ratio = float(np.median(ratios)) if used.any() else 1.0
    return float(np.log(ratio) / (ratio - 1)) if ratio > 1.01 else 1.0


def _scattered(counts: Floats, filled: Bools) -> int:
    """The number of holes among the `filled` cells if they are scattered, and else 0.

    An outage is one run, and a closure comes at the same time in each cycle or at its edge.
    """
    width = filled.shape[1]
    holes = np.column_stack(stretches(np.pad(~filled, ((0, 0), (0, 1))).ravel())) % (width + 1)
    holes = holes[(holes[:, 0] > 0) & (holes[:, 1] < width)]
    if len(np.unique(holes, axis=0)) <= 5:
        return 0
    # The busier the intervals, the likelier that a few holes are lost records.
    share = np.clip(counts[filled].mean() / 300, 0.05, 0.2)
    return len(holes) if len(holes) > share * filled.sum() else 0


def _closed(counts: Floats, seen: Bools, trusted: Bools) -> tuple[Bools, Floats]:
    """The cells in nearly empty stretches where the `trusted` cells lead us to expect arrivals."""
    typical = _typical(counts, trusted)
    low = seen & (counts <= 0.1 * typical)
    busy = seen & ~low
    level = (counts * busy).sum(axis=1) / np.maximum((typical * busy).sum(axis=1), 1e-300)
    level = np.where(busy.any(axis=1), np.clip(level, 0.25, 1.0), 1.0)
    expected = level[:, None] * typical * seen
    begin, end = stretches((low | ~seen).ravel())

    def total(cells: Floats | Bools) -> Floats:
        running = np.r_[0.0, np.cumsum(cells)]
        return np.asarray(running[end] - running[begin])

    # Records seldom start or stop on a cycle's edge, so there less evidence is enough.
    needed = np.where((begin == 0) | (end == counts.size), 4.0, _SURPRISE + np.log(counts.size))
    surprise = total(expected) * _damping(counts, trusted, typical)
    if seen.all() and not (counts == 1).any() and (holes := _scattered(counts, counts > 0)):
        # Arrivals come in clumps, so each cell is empty by chance as often as a hole begins.
        surprise = np.minimum(surprise, total(seen) * np.log((counts > 0).sum() / holes))
    chosen = (surprise >= needed) & (2 * total(seen & (counts == 0)) >= total(seen))
    marks = np.zeros(counts.size + 1, np.int8)
    marks[begin[chosen]], marks[end[chosen]] = 1, -1
    return np.cumsum(marks[:-1]).reshape(counts.shape).astype(bool) & seen, expected


def observed(counts: Floats, seen: Bools) -> Bools:
    """Of the cells [cycle, slot] that were `seen`, those that lie in no closure or outage.

    A cell at the edge of a closure, or of the data, goes too if it is implausibly low, as it is
    when it was open only in part.
    """
    if len(counts) < 2:
        return seen
    closed, _ = _closed(counts, seen, seen)
    closed, expected = _closed(counts, seen, seen & ~closed)
    flat = np.r_[False, closed.ravel(), False]
    beside = (flat[:-2] | flat[2:]).reshape(counts.shape)
    kept = seen & ~closed & ~(beside & (pdtr(counts, expected) < 1e-4) & (counts < 0.7 * expected))
    return np.where(kept.any(axis=0), kept, seen)


def seldom_open(kept: Bools, weekly: bool) -> Bools:
    """The slots that are more often closed than open, between the data's first and last cell.

    About a week without data says nothing of the opening hours.
    """
    flat = kept.ravel()
    inside = np.maximum.accumulate(flat) & np.maximum.accumulate(flat[::-1])[::-1]
    for begin, end in zip(*stretches(~flat & weekly), strict=True):
        inside[begin:end] &= end - begin < 0.85 * kept.shape[1]
    return np.asarray((inside.reshape(kept.shape) & ~kept).sum(axis=0) > kept.sum(axis=0))


def omits_zeros(counts: Floats, seen: Bools) -> bool:
    """Whether a table seems to leave out its empty intervals.

    Either it has holes and none of the zeros that are due, or far more scattered holes than zeros.
    """
    zeros, due = (counts[seen] == 0).sum(), (np.exp(-_typical(counts, seen)) * seen).sum()
    if zeros == 0 and min(due, (~seen).sum()) > 5:
        return True
    return bool(_scattered(counts, seen) > 10 * zeros)
