"""Tests of the law at each time, from counts alone.

Paths are independent, so a count at one time is binomial and an average obeys Chernoff's bound.
Each test takes the worst of many such comparisons and multiplies by their number, which holds
however the times depend on each other. Every probability is widened by the solver's error.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betainc, ndtr, rel_entr

from ....analytic.solver.solution import Solution
from ....models.arrays import EPS, Floats, Ints
from ....models.progress import progress
from ....sim.tally import Tally
from ..finding import POWER, Finding, percent, rounded, sigmas, stretch, strongest_stretch
from .chernoff import Score, standardised

_QUANTILES = ndtr(np.linspace(-6, 6, 41))
_BLOCK = 250_000  # times by states held at once
_NEGLIGIBLE = 1e-14
_WIDEST = 6  # the times of largest spread, at which a shift is hardest to see
_USEFUL_ERROR = 0.02
_EXACT = 16  # of a block's comparisons, those with the most extreme counts get an exact tail


class Naming(NamedTuple):
    """What the states stand for: the `values` of `name`, or else themselves.

    The law may be that of a pool, of which the sample is the share `pooled`.
    """

    name: str = "n"
    values: Floats | None = None
    pooled: float = 0.0

    @property
    def of(self) -> str:
        """What follows the word "mean"."""
        return "" if self.name == "n" else f" of {self.name}"

    def event(self, relation: str, state: int) -> str:
        name = f"({self.name})" if set(self.name) & set("<>=") else self.name
        if self.values is None:
            return f"{name} {relation} {state}"
        return f"{name} {relation} {self.values[min(state, len(self.values) - 1)]:.10g}"


_PLAIN = Naming()


@dataclass(frozen=True, eq=False)
class Block:
    """Laws and counts [time, state] at some times, for the states from `first` on.

    The first column takes in all lower states, and the last all higher ones.
    """

    times: Floats
    first: int
    law: Floats
    error: Floats
    counts: Ints
    paths: int
    naming: Naming

    @cached_property
    def cumulative(self) -> Floats:
        return np.cumsum(self.law, axis=1)

    def quantile(self, level: float) -> Ints:
        """For each time, the least state up to which the law holds `level` of its mass."""
        return (self.cumulative >= level * self.cumulative[:, -1:]).argmax(axis=1)

    @cached_property
    def clipped(self) -> Floats:
        """The states, cut off in tails that about one path in all would reach."""
        tail = 0.5 / (self.paths + 4)
        low, high = self.quantile(tail), self.quantile(1 - tail)
        return np.clip(np.arange(self.law.shape[1], dtype=float), low[:, None], high[:, None])


def _block(solution: Solution, tally: Tally, rows: Ints, naming: Naming) -> Block:
    full = np.pad(np.maximum(solution.probabilities[rows], 0.0), ((0, 0), (0, 1)))
    held = np.flatnonzero(full.max(axis=0) >= min(_NEGLIGIBLE, full.max()))
    first, last = max(int(held[0]) - 1, 0), min(int(held[-1]) + 1, full.shape[1] - 1)
    law = np.add.reduceat(full, np.r_[0, np.arange(first + 1, last + 1)], axis=1)
    counts = np.zeros(law.shape, dtype=np.int64)
    for line, row in zip(counts, rows, strict=True):
        states, seen = tally.at(row)
        np.add.at(line, np.clip(states, first, last) - first, seen)
    error = solution.law_error[rows] + 4 * EPS * law.shape[1]
    return Block(solution.times[rows], first, law, error, counts, tally.replications, naming)


def _blocks(
    solution: Solution, tally: Tally, chosen: Ints, naming: Naming = _PLAIN
) -> Iterator[Block]:
    """The times whose indices are `chosen`, a few at once."""
    count = min(len(chosen), 1 + len(chosen) * solution.probabilities.shape[1] // _BLOCK)
    for done, rows in enumerate(np.array_split(chosen, count)):
        progress("Testing the law at each time", done, count)
        yield _block(solution, tally, rows, naming)
    progress("Testing the law at each time", count, count)


def binomial_tails(
    counts: Ints | Floats, paths: int, chances: ArrayLike, error: ArrayLike, lower: bool = True
) -> Floats:
    """The lesser tail of binomial counts whose chances are within `error`, or only the upper."""
    high, low = np.add(chances, error).clip(0, 1), np.subtract(chances, error).clip(0, 1)
    above = np.where(counts > 0, betainc(counts, paths - counts + 1, high), 1.0)
    below = np.where(counts < paths, betainc(paths - counts, counts + 1, 1 - low), 1.0)
    return np.asarray(np.minimum(above, below) if lower else above)


@dataclass(frozen=True)
class _Worst:
    """The least tail probability among `looks` two-sided comparisons."""

    tail: float
    looks: int
    text: str
    sign: int


def _worst_count(
    block: Block, relation: str, rows: Ints, states: Ints, counts: Ints, chances: Floats
) -> _Worst:
    """Compare counts of events with their chances; an event is `n relation state`."""
    shares, error = counts / block.paths, block.error[rows]
    nearest = np.clip(np.clip(shares, chances - error, chances + error), 1e-300, 1 - EPS)
    distance = rel_entr(shares, nearest) + rel_entr(1 - shares, 1 - nearest)
    worst = np.argpartition(-distance, min(_EXACT, len(distance)) - 1)[:_EXACT]
    tails = binomial_tails(counts[worst], block.paths, chances[worst], error[worst])
    tail, at = min(zip(tails.tolist(), worst.tolist(), strict=True))
    if states[at] == block.law.shape[1] - 1:
        relation = ">="
    elif states[at] == 0 and block.first > 0:
        relation = "<="
    event, pooled = block.naming.event(relation, block.first + states[at]), block.naming.pooled
    seen, due = shares[at], max(chances[at] - pooled * shares[at], 0.0) / (1 - pooled)
    digits = int(np.clip(2 - math.log10(abs(seen - due) / max(seen, due, EPS) + EPS), 3, 9))
    text = (
        f"P({event}) is {rounded(seen, digits)} at t = {block.times[rows[at]]:g}, "
        f"where it should be {rounded(due, digits) if due > error[at] else 0}"
    )
    return _Worst(tail, len(counts), text, int(np.sign(seen - due)))


def _empty(block: Block) -> _Worst:
    rows = np.arange(len(block.times))
    return _worst_count(block, "=", rows, 0 * rows, block.counts[:, 0], block.law[:, 0])


def _single_states(block: Block) -> _Worst:
    rows, states = np.indices(block.law.shape).reshape(2, -1)
    return _worst_count(block, "=", rows, states, block.counts.ravel(), block.law.ravel())


def _distribution(block: Block) -> _Worst:
    """The distribution function, cut on both sides of a ladder of the law's quantiles."""
    cuts = np.zeros((len(block.times), block.law.shape[1] + 1), dtype=bool)
    for row, cumulative in zip(cuts, block.cumulative, strict=True):
        states = np.searchsorted(cumulative, _QUANTILES * cumulative[-1])
        row[states] = row[states + 1] = True
    rows, below = np.nonzero(cuts[:, 1:])
    counts = block.paths - np.cumsum(block.counts, axis=1)[rows, below]
    chances = 1 - block.cumulative[rows, below]
    return _worst_count(block, ">=", rows, below + 1, counts, chances)


def _worst_average(block: Block, values: Floats) -> tuple[float, int, int]:
    """The least tail bound for the average of `values`, the index of its time, and its sign."""
    values, _ = standardised(block.law, values)
    average = (block.counts * values).sum(axis=1) / block.paths
    sign = np.where(average < 0, -1, 1)
    score = Score(block.law, sign[:, None] * values, block.error)
    tails = score.log_tail(np.abs(average) - 64 * EPS, block.paths)
    at = int(tails.argmin())
    return math.exp(tails[at]), at, int(sign[at])


def _mean(block: Block) -> _Worst:
    tail, at, sign = _worst_average(block, block.clipped)
    text = f"mean{block.naming.of} {'high' if sign > 0 else 'low'} at t = {block.times[at]:g}"
    return _Worst(tail, len(block.times), text, sign)


def _spread(block: Block) -> _Worst:
    squares = standardised(block.law, block.clipped)[0] ** 2
    tail, at, sign = _worst_average(block, squares)
    ratio = block.counts[at] @ squares[at] / block.paths / max(block.law[at] @ squares[at], EPS)
    text = (
        f"spread{block.naming.of} about the true mean {percent(math.sqrt(ratio) - 1)} "
        f"{'high' if sign > 0 else 'low'} at t = {block.times[at]:g}"
    )
    return _Worst(tail, len(block.times), text, sign)


_TESTS = {
    "mean": _mean,
    "spread": _spread,
    "p0": _empty,
    "distribution": _distribution,
    "states": _single_states,
}


def marginal_findings(
    solution: Solution, tally: Tally, chosen: Ints, naming: Naming = _PLAIN
) -> list[Finding]:
    """Run the five tests on the times whose indices are `chosen`."""
    parts = [
        [test(block) for test in _TESTS.values()]
        for block in _blocks(solution, tally, chosen, naming)
    ]
    findings = []
    for name, outcomes in zip(_TESTS, zip(*parts, strict=True), strict=True):
        worst = min(outcomes, key=lambda outcome: outcome.tail)
        looks = 2 * sum(outcome.looks for outcome in outcomes)
        findings.append(Finding(name, min(1.0, looks * worst.tail), worst.text, worst.sign))
    return findings


def mean_departure(
    solution: Solution, tally: Tally, chosen: Ints, sign: int, naming: Naming = _PLAIN
) -> list[str]:
    """Say over which times, and by how much, the mean is off in the direction of `sign`.

    A plain departure the other way follows. This describes a failure, and is no test itself.
    """
    seen, due = tally.mean[chosen], solution.mean[chosen]
    spread = np.where(np.isnan(solution.sd), tally.sd, solution.sd)[chosen]
    noise = spread / math.sqrt(tally.replications) + solution.mean_error[chosen]
    with np.errstate(invalid="ignore"):
        scores = np.nan_to_num((seen - due) / (noise + 1 / tally.replications), posinf=0, neginf=0)
    texts = []
    for way, plain in (sign, 1.5), (-sign, 5.0):
        first, last = strongest_stretch(way * scores)
        window = slice(first, last + 1)
        if (way * scores[window]).max() < plain:
            break
        gap, level = float((seen - due)[window].mean()), float(due[window].mean())
        size = percent(gap / level) if abs(gap) < 10 * level else rounded(abs(gap))
        where = stretch(solution.times[chosen], first, last)
        texts.append(f"mean{naming.of} {size} {'high' if way > 0 else 'low'} {where}")
    return texts


def _before_clipping(block: Block, sign: int, rise: Floats) -> Floats:
    """How far each law must move, up or down by the `sign`, for its clipped mean to move `rise`."""
    room, shift = (sign * block.clipped).max(axis=1, keepdims=True) - sign * block.clipped, rise
    for _ in range(3):
        lost = (block.law * (room > 0) * np.maximum(shift[:, None] - room, 0)).sum(axis=1)
        shift = rise + 2 * lost  # twice, since a law that moves often widens too
    return shift


def detectable_shift(solution: Solution, tally: Tally, chosen: Ints, level: float) -> float:
    """The shift in the mean, at any one time, that the mean test at `level` catches with POWER.

    It is inf if the solver's law is too rough to say.
    """
    if solution.law_error[chosen].max() > _USEFUL_ERROR:
        return math.inf
    widest = chosen[np.sort(np.argsort(-solution.sd[chosen], kind="stable")[:_WIDEST])]
    shift, log_level = 0.0, math.log(level / (2 * len(chosen)))
    for block in _blocks(solution, tally, widest):
        values, scale = standardised(block.law, block.clipped)
        shift = max(shift, 2 * block.error.max() - log_level / block.paths)
        for sign in (1, -1):
            score = Score(block.law, sign * values, block.error)
            rise = score.detectable(block.paths, log_level, sigmas(POWER))
            shift = max(shift, float(_before_clipping(block, sign, rise * scale).max()))
    return shift
