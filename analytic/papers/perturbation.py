"""How far a perturbed generator is from the original: the catastrophe paper's (17) and (20)."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.formulas.periods import common_period
from ...models.rounding import product
from ...models.scenarios.scenario import Scenario
from ..bounds.difference import Difference
from ..bounds.peaks import Peaks, Supremum
from .origin_jumps import OriginJumps, head_size
from .setting import Setting

_MOST_PERIODS = 100


@dataclass(frozen=True)
class GeneratorGap:
    """Up to the time `until`, the l1 operator norm of the difference is `norm`.

    `entries` bounds the sum of j |difference of r_j|. `single` says whether the perturbed chain
    grows by one at a time unless it is empty.
    """

    norm: Supremum
    entries: float
    until: float
    single: bool | None


def generator_gap(setting: Setting, perturbed: Scenario) -> GeneratorGap:
    """Sum the peak of each term's rate times the gap between its patterns."""
    other = Setting(perturbed, setting.start, {})
    first, second = setting.chain, other.chain
    end, until = _joint_span(setting, other)
    difference, size = Difference(second, first, end), max(head_size(first, second), 2)
    edges, peaks = difference.pieces.edges, Peaks(difference.pieces)
    sizes = [peaks.peak(shares).proven for shares in difference.shares]
    norm = entries = 0.0
    for modes in np.unique([second.modes_between(edges), first.modes_between(edges)], axis=1).T:
        parts = [(sizes[t.rate], t.first.gap(t.second, size)) for t in difference.terms(*modes)]
        norm = max(norm, 2 * sum(product(peak, gap.most) for peak, gap in parts))
        entries = max(entries, sum(product(peak, float(gap.distance[0])) for peak, gap in parts))
    if first.top is not None and (second.top is None or second.top > first.top):
        norm = math.inf  # the perturbed chain reaches states that the original does not define
    seen = min(_sampled_norm(first, second, (edges[:-1] + edges[1:]) / 2), norm)
    return GeneratorGap(Supremum(seen, norm), entries, until, OriginJumps.of(second).single)


def _joint_span(first: Setting, second: Setting) -> tuple[float, float]:
    """A common period, or else the time for which both are valid; and how long that speaks for."""
    period = common_period([first.period, second.period])
    longest = _MOST_PERIODS * max(first.period or 0.0, second.period or 0.0)
    proven = first.chain.guaranteed and second.chain.guaranteed
    if period is not None and period <= longest and proven:
        return period or 1.0, math.inf
    end = min(first.horizon, second.horizon if second.period is None else math.inf)
    return end, end


def _sampled_norm(first: Chain, second: Chain, times: Floats) -> float:
    """A lower bound on the norm, from a few states and times."""
    chosen = times[:: math.ceil(len(times) / 16)]
    pairs = [(first.generator(time, 24), second.generator(time, 24)) for time in chosen]
    return max(float((np.abs(a - b) - 1e-12 * np.abs(a)).sum(axis=1).max()) for a, b in pairs)
