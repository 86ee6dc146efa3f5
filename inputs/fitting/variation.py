"""How days differ: equally likely factors on the arrival rate, and a drift of the level."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, pdtr, stdtrit, xlogy

from ...models.arrays import Floats, Ints
from .customers import Presence
from .estimates import Days
from .folding import Folded
from .loads import Load
from .logs import Log

FACTORS = 40
_MIDDLES = (np.arange(FACTORS) + 0.5) / FACTORS
_SPREADS = np.geomspace(0.01, 1.5, 24)  # of the factor's logarithm
_NARROWINGS = (0.8, 0.85, 0.9, 0.95)
_MOST_COUNTS = 4000
_SHAPELY = 40  # days from which the shape of the law is learnt too
_OUTLIER = 1e-3  # the least likelihood of a count, so that no freak hour sets the spread


class Counts(NamedTuple):
    """Counts that are Poisson about `expected` if days are alike, and the day of each."""

    observed: Floats
    expected: Floats
    days: Ints


def arrivals_by_hour(folded: Folded) -> Counts:
    """The arrivals in each 24th of a day, or of a run."""
    day = folded.day if folded.period else folded.starts[-1] + folded.lengths[-1]
    hours = folded.starts // (day / 24)
    first = np.unique(hours, return_index=True)[1]
    observed = np.add.reduceat(folded.counts, first, axis=1)
    expected = np.add.reduceat(folded.exposure * folded.means, first, axis=1)
    days = 7 * np.arange(len(observed))[:, None] + (hours[first] // 24).astype(np.int64)
    return Counts(observed[expected > 0], expected[expected > 0], days[expected > 0])


def in_service(log: Log, folded: Folded, load: Load) -> Counts:
    """The number who would be in service if nobody waited, where the log shows most of them."""
    lengths = log.customers.in_service()
    share = load.observed / np.maximum(load.usual, 1e-300)
    busy = load.usual > 0.02 * load.usual.mean()
    used = busy & (share >= 0.8 * np.quantile(share[busy & (share > 1e-6)], 0.9))
    # Each count is taken just before its slot ends, since rounded arrivals sit on the next one.
    times = load.times[used] - 1e-3
    observed, expected = Presence(log.line.seconds, lengths).at(times), load.observed[used]
    days = ((times - folded.origins[0]) // folded.day).astype(np.int64)
    return Counts(observed.astype(float), expected * max(observed.sum(), 1) / expected.sum(), days)


def _shape(counts: Counts, days: Ints) -> Floats:
    """Quantiles of the logarithm of the days' levels, with the mean 0 and the sd 1."""
    expected = np.bincount(days, counts.expected)
    full = expected > 0.3 * expected.mean()
    shape = np.asarray(ndtri(_MIDDLES))
    if full.sum() >= _SHAPELY:
        levels = np.bincount(days, counts.observed)[full] / expected[full]
        own = np.quantile(np.log(levels.clip(0.05)), _MIDDLES)
        shape = own if own.std() > 1e-6 else shape
    return np.asarray((shape - shape.mean()) / shape.std())


def _scores(observed: Floats, expected: Floats, factors: Floats) -> Floats:
    """The log likelihood of each count under the mixture, less that of a perfect forecast."""
    best = xlogy(observed, observed / expected) - observed
    logs = np.outer(observed, np.log(factors)) - np.outer(expected, factors) - best[:, None]
    return np.asarray(np.log(np.exp(logs).mean(axis=1) + _OUTLIER))


def _cover(observed: Floats, expected: Floats, factors: Floats) -> float:
    """The share of the counts in the central 90% of the mixture. One on its edge counts in part."""
    means, counts = np.outer(expected, factors), observed.round()[:, None]
    upto = pdtr(counts, means).mean(axis=1)
    below = ((counts > 0) * pdtr((counts - 1).clip(0), means)).mean(axis=1)
    inside = upto.clip(0.05, 0.95) - below.clip(0.05, 0.95)
    return float((inside / np.maximum(upto - below, 1e-300)).mean())


def factors_of(counts: Counts, days: Days, differ: bool) -> tuple[float, ...]:
    """Factors with the mean 1 under which the counts are likeliest, one count at a time.

    There are none unless the days are known to `differ`, or the counts show it.
    """
    numbers = np.unique(counts.days, return_inverse=True)[1]
    if days.freedom < 2 or numbers.max(initial=0) < 2:
        return ()
    tried = np.exp(np.outer(np.r_[0.0, _SPREADS], _shape(counts, numbers)))
    tried /= tried.mean(axis=1, keepdims=True)
    some = np.random.default_rng(0).permutation(len(numbers))[:_MOST_COUNTS]
    observed, expected = counts.observed[some], counts.expected[some]
    if not differ:
        scores = np.array([_scores(observed, expected, factors) for factors in tried])
        gains = np.bincount(numbers[some], scores[scores.sum(axis=1).argmax()] - scores[0])
        if gains.sum() <= max(2 * gains.std() * np.sqrt(len(gains)), 4):
            return ()
    # The rates lean towards the days that they were fitted to, and away from any other.
    fitted = 1 - days.freedom / len(days.arrivals)
    observed = (expected + (observed - expected) * np.sqrt((1 + fitted) / (1 - fitted))).clip(0)
    totals = np.array([_scores(observed, expected, factors).sum() for factors in tried])
    best = int(totals.argmax())
    if best == 0:
        return (1.0,)
    shift = 0.0
    if 1 < best < len(totals) - 1:  # the top of a parabola
        before, top, after = totals[best - 1 : best + 2]
        shift = (after - before) / max(2 * (2 * top - before - after), 1e-300)
    factors = tried[best] ** (_SPREADS[1] / _SPREADS[0]) ** shift
    # Counts with short tails are likeliest under a spread whose band holds too many of them.
    for power in _NARROWINGS:
        narrower = factors**power / np.mean(factors**power)
        if _cover(observed, expected, narrower) >= 0.9:
            factors = narrower
            break
    return tuple((factors / factors.mean()).round(4).clip(1e-3).tolist())


def drift_note(days: Days) -> list[str]:
    """A warning if the last quarter of four weeks or more is unlike the average."""
    if len(days.arrivals) < 28:
        return []
    last = len(days.arrivals) // 4
    ratios = days.arrivals[-last:] / days.expected[-last:]
    change = days.arrivals[-last:].sum() / days.expected[-last:].sum() - 1
    if abs(change) < max(0.1, stdtrit(last - 1, 0.999) * ratios.std(ddof=1) / np.sqrt(last)):
        return []
    return [
        f"Demand drifts: the last {last:,} days had {abs(change):.0%} "
        f"{'more' if change > 0 else 'fewer'} arrivals than the fitted average. To plan for such "
        "days, fit only those."
    ]
