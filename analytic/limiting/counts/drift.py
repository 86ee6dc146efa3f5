"""A drift towards the low states of unbounded counts, or else the proof of an overload.

Each unbounded count gets a function exp(theta . x) that falls while that count is high. Linear
programs only propose theta; what is claimed is then checked on every box. The proofs are under
"The limiting regime" in docs/theory-networks.md.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from ....models.arrays import Bools, Floats, Ints
from ....models.patterns import Transfer
from ...bounds.timeline import Course
from .boxes import Boxes, Jump
from .cells import Cells

_ROUNDING = 1e-8  # as a share of a sum's terms
_MARGINS = (0.2, 0.03, 0.003)  # by which a jump of unbounded weight must lower the function
_SCALES = 2.0 ** -np.arange(0.0, 20.0, 0.5)
_HIGH = 1e5  # so far above its level does a program take a count to be
_SHARE = 0.85  # of the fastest fall, which a program must keep while it lowers the exponents
_DEPTH = 6.0  # about the log of the range of the function, over the states that a proof lists
_DEGREE = 8.0  # the highest of a polynomial that bounds a quantity
_HASTE = 0.25
_SPENT = 0.1  # the share of the rate that pays for where the own count is low
_OVERLAP = 0.5  # the power of the other functions that one may be, where its own count is low


@dataclass(frozen=True, eq=False)
class Drift:
    """V(t, x) is the sum over i of exp(`exponents[i]` . x + c_i(t)), and drifts by at most
    `rate` (1 - V).

    c_i repeats. It is `offsets[i]` at the phase 0, and always from `least[i]` to `most[i]`.
    """

    boxes: Boxes
    exponents: Floats
    offsets: Floats
    least: Floats
    most: Floats
    rate: float

    def log_values(self, states: Ints) -> Floats:
        """The log of V at the phase 0."""
        logs = self.boxes.sums(states, self.exponents) + self.offsets
        return np.logaddexp.reduce(logs, axis=1)

    def states_below(self, level: float, most: int) -> Ints | None:
        """All where V is at most the level at some time, and some more."""
        return self.boxes.below(self.exponents, math.log(level) - self.least, most)

    def ceilings(self, log_level: float) -> Floats:
        """The most that each count is where V is at most so high, at any phase."""
        corners, free = self.boxes.corners, self.boxes.free
        bounded = np.delete(corners, free, axis=1) @ np.delete(self.exponents, free, axis=1).T
        room = log_level - self.least - bounded.min(axis=0)
        tops = corners.max(axis=0).astype(float)
        tops[free] = np.maximum(room, _DEGREE) / self.exponents[np.arange(len(free)), free]
        return tops[: self.boxes.width]


class _Fall(NamedTuple):
    """exp(theta . x + c(t)) falls at the `rate` once its count is at some threshold.

    Below that it rises faster by at most exp(`log_excess`) times its factor from the other free
    counts. c is 0 at the phase 0, and from `least` to `most`.
    """

    theta: Floats
    rate: float
    log_excess: float
    least: float
    most: float
    extent: float  # about how high the count goes in the states that a proof lists

    @property
    def cost(self) -> float:
        """A slow fall makes for a large error, which is worth some more states to avoid."""
        return self.extent / self.rate**_HASTE


class Trends:
    """How exponentials of the counts change under a periodic chain, on each of its boxes."""

    def __init__(self, course: Course, boxes: Boxes) -> None:
        self.course, self.boxes, self.cells = course, boxes, Cells.of(course, 200)
        self.free, self.width = boxes.free, boxes.corners.shape[1]
        self._set: Bools = np.zeros(self.width, dtype=bool)
        for mode in course.cells:
            for _, jump in self._jumps(mode):
                self._set |= jump.sets.any(axis=0)

    def _jumps(self, mode: int) -> Iterator[tuple[int, Jump]]:
        for term, pattern in enumerate(self.course.chain.modes[mode]):
            if self.course.active[mode][term] and isinstance(pattern, Transfer):
                yield from ((term, jump) for jump in self.boxes.jumps.get(pattern, ()))

    def _growth(self, theta: Floats) -> tuple[dict[int, Floats], dict[int, Floats]] | None:
        """By mode, upper bounds on (A f) / f as [box, rate], and on its slopes [box, count, rate].

        None unless that ratio is shown never to rise with a far count.
        """
        rows, slopes, shares = {}, {}, self.cells.shares
        for mode in self.course.cells:
            rows[mode] = np.zeros((len(self.boxes.corners), shares.shape[1]))
            slopes[mode] = np.zeros((len(rows[mode]), len(self.free), shares.shape[1]))
            for term, jump in self._jumps(mode):
                change = jump.steps @ theta + _ROUNDING * (np.abs(jump.steps) @ np.abs(theta))
                gain = np.expm1(np.minimum(change, 600.0))
                gain = np.outer(gain + _ROUNDING * np.abs(gain), shares[term])
                if change.max() > 600:
                    return None
                rows[mode] += jump.weights[:, None] * gain
                slopes[mode] += jump.slopes[:, self.free, None] * gain[:, None]
        flat = {mode: own.reshape(-1, own.shape[2]) for mode, own in slopes.items()}
        rising = self.cells.highest({k: own[(own > 0).sum(axis=1) > 0] for k, own in flat.items()})
        return None if (rising > 0).any() or (theta[self._set] < 0).any() else (rows, slopes)

    def _mean_rate(self, growth: Floats) -> float:
        return -self.cells.mean(growth + _ROUNDING * np.abs(growth))

    def direction(self, place: int, margin: float, sign: int = 1) -> Floats | None:
        """Weights, with `sign` on that count, whose sum falls at the mean rates.

        If that is 1 it must fall only where the count is high, and no free count weighs below 0.
        """
        modes, width = list(self.course.cells), self.width
        own = np.logical_or(self.boxes.far[:, place], sign < 0)
        limits, scale = [], max(float(np.max([*self.course.shares.values()])), 1e-300)
        for k, mode in enumerate(modes):
            rows = np.zeros((len(own), width))
            slopes, gross = np.zeros((len(own), len(self.free), width)), 0.0 * self.boxes.far
            for term, jump in self._jumps(mode):
                rate = self.course.shares[mode][term] / scale
                weights = jump.weights + _HIGH * (sign > 0) * jump.slopes[:, place]
                rows += rate * weights[:, None] * jump.steps
                slopes += rate * jump.slopes[:, self.free, None] * jump.steps[:, None]
                gross += rate * jump.slopes * (np.abs(jump.steps).sum(axis=1, keepdims=True) > 0)
            rows, sizes = np.unique(rows[own], axis=0), gross[:, self.free]
            slopes = np.unique((slopes[sizes > 0] / sizes[sizes > 0, None]).round(12), axis=0)
            falls = np.tile(-np.eye(len(modes))[k], (len(rows), 1))
            limits += [np.c_[rows, -rows, falls, np.zeros(len(rows))]]
            limits += [
                np.c_[slopes, -slopes, np.zeros((len(slopes), len(modes))), [-margin] * len(slopes)]
            ]
        # The unknowns: the positive and negative parts of the weights, and each mode's drift.
        signed = ~self._set & (~np.isin(np.arange(width), self.free) | (sign < 0))
        ends = [(0.0, 1e4)] * width + [(0.0, 1e4 * bool(x)) for x in signed]
        ends[place], ends[width + place] = (float(sign > 0),) * 2, (float(sign < 0),) * 2
        table, total = np.vstack(limits), np.r_[np.zeros(2 * width), np.ones(len(modes))]
        ends += [(-1e9, 1e9)] * len(modes)
        fastest = linprog(total, table[:, :-1], table[:, -1], bounds=ends)
        if fastest.x is None or fastest.fun > -1e-9:
            return None
        table = np.vstack([table, np.r_[total, _SHARE * fastest.fun]])
        costs = np.where(np.isin(np.arange(width), self.free), 1.0, 1e-3)
        least = linprog(
            np.r_[costs, costs, [0] * len(modes)], table[:, :-1], table[:, -1], bounds=ends
        )
        parts = np.maximum((fastest.x if least.x is None else least.x)[: 2 * width], 0.0)
        return parts[:width] - parts[width:]

    def _fall(self, place: int, theta: Floats) -> _Fall | None:
        """With the threshold that promises the fewest states."""
        if (found := self._growth(theta)) is None:
            return None
        (rows, slopes), counts, cells = found, self.boxes.corners[:, place], self.cells
        level, column = int(counts.max()), self.free.tolist().index(place)
        bounded = np.delete(self.boxes.corners, self.free, axis=1) @ np.delete(theta, self.free)
        anywhere, best = cells.highest(rows), None
        steep = any(own[:, column].any() for own in slopes.values())
        thresholds = np.r_[np.linspace(1, level, 9), level * 1.3 ** np.arange(1, 50 * steep)]
        for threshold in np.unique(thresholds.round()).tolist():
            if best and threshold > 2 * best.extent:
                break
            high, past = counts >= min(threshold, level), max(threshold - level, 0)
            growth = cells.highest(
                {k: rows[k][high] + past * slopes[k][high, column] for k in rows}
            )
            if (rate := self._mean_rate(growth)) <= 0:
                continue
            sums = np.r_[0.0, np.cumsum((-growth - rate) * cells.widths)]
            excess = max(float((anywhere - growth).max()), rate) * (1 + _ROUNDING)
            log_excess = (
                math.log(excess) + sums.max() + theta[place] * (threshold - 1) + bounded.max()
            )
            least = sums.min()
            extent = (log_excess - math.log(rate) - least - bounded.min() + _DEPTH) / theta[place]
            fall = _Fall(theta, rate, log_excess, least, sums.max(), extent)
            best = fall if best is None or fall.cost < best.cost else best
        return best

    def _best_fall(self, place: int, direction: Floats) -> _Fall | None:
        best = None
        for scale in _SCALES:
            fall = self._fall(place, scale * direction)
            if best and (fall is None or fall.cost > best.cost):
                break
            best = fall
        return best

    def _covers(self, directions: Floats) -> Floats:
        """Shares [i, k] by which the other directions together pass i, but on its own count."""
        free, size = directions[:, self.free], len(self.free)
        shares = np.zeros((size, size))
        for i in range(size if size > 1 else 0):
            others = np.arange(size) != i
            matrix = free[others][:, others].T
            found = linprog(np.ones(size - 1), -matrix, -free[i, others]).x
            found = np.zeros(size - 1) if found is None else np.maximum(found, 0.0)
            shares[i, others] = found + np.maximum(free[i, others] - matrix @ found, 0.0)
        return shares * (1 + _ROUNDING)

    def _drift(self, directions: Floats) -> tuple[float, Drift] | None:
        """The log of its cost, as for a `_Fall` in each count, and the drift."""
        covers, free = self._covers(directions), self.free.tolist()
        radius = float(np.abs(np.linalg.eigvals(covers)).max())
        own = [self._best_fall(*pair) for pair in zip(free, directions, strict=True)]
        if radius >= 1 or None in own:
            return None
        lengths = np.array([1 / fall.theta[i] for fall, i in zip(own, free, strict=True) if fall])
        for _ in range(200):
            lengths = np.maximum(lengths, covers @ lengths / max(_OVERLAP, math.sqrt(radius)))
        powers = covers * lengths / lengths[:, None]
        found = [self._fall(i, d / n) for i, d, n in zip(free, directions, lengths, strict=True)]
        falls = [fall for fall in found if fall]
        if len(falls) < len(free) or powers.sum(axis=1).max() >= 1:
            return None
        exponents, rates, log_excess, least, most, _ = map(np.array, zip(*falls, strict=True))
        bounded = np.delete(self.boxes.corners, free, axis=1) @ np.delete(exponents, free, axis=1).T
        share = _SPENT / max(powers.sum(axis=0).max(), 1.0)
        needs = log_excess - powers @ (least + bounded.min(axis=0)) - math.log(share * rates.min())
        levels = np.linalg.solve(
            np.eye(len(free)) - powers, needs + 1e-6 * (1 + np.abs(needs).max())
        )
        offsets = -levels - math.log(share * len(free) / (1 - _SPENT))
        drift = Drift(
            self.boxes,
            exponents,
            offsets,
            offsets + least,
            offsets + most,
            float(rates.min()) * (1 - _SPENT),
        )
        return float(np.log(drift.ceilings(_DEPTH / 2)[free] / drift.rate**_HASTE).sum()), drift

    def drift(self) -> Drift | None:
        """The one that leaves the fewest states to be listed, if any is found."""
        found, tried = [], list[Floats]()
        for margin in _MARGINS:
            each = [self.direction(place, margin) for place in self.free]
            directions = np.array([x for x in each if x is not None])
            if len(directions) == len(each) and not any((x == directions).all() for x in tried):
                tried.append(directions)
                found.append(self._drift(directions))
        return min(filter(None, found), key=lambda pair: pair[0], default=(0.0, None))[1]

    def overloaded(self) -> list[int]:
        """Free counts that no drift brings down, if it is proven that no law is ever approached.

        The mean of some exponential then falls to 0, and so does the chance of each state.
        """
        found = []
        for place in self.free.tolist():
            if self._set[place] or self.direction(place, _MARGINS[-1]) is not None:
                continue
            direction = self.direction(place, _MARGINS[-1], -1)
            growths = (
                () if direction is None else (self._growth(s * direction) for s in _SCALES[::4])
            )
            if any(g and self._mean_rate(self.cells.highest(g[0])) > 0 for g in growths):
                found.append(place)
        return found
