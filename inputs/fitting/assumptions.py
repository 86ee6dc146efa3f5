"""Tests of what the model assumes: Poisson arrivals, and exponential service and patience."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtr, chdtrc, fdtrc, kolmogorov, xlogy

from ...models.arrays import Floats
from ..tables.moments import DAY
from ..tables.timeline import Timeline
from .customers import Spells
from .estimates import Days, slot_variances
from .folding import Folded
from .logs import resolution

_MOST_GAPS = 20_000
_LEAST_EVENTS = 40


@dataclass(frozen=True)
class AssumptionCheck:
    """A test of one assumption. `value` measures the departure, and is 1 where there is none.

    `failure` is what to tell the user if the test rejects.
    """

    assumption: str
    measure: str
    value: float
    p_value: float
    failure: str


def between_days(folded: Folded, days: Days, cycle: str) -> AssumptionCheck | None:
    """Pearson's dispersion tests, of the slots and of the days' totals, against Poisson counts."""
    if not folded.whole or days.freedom < 1:
        return None
    variances, freedom = slot_variances(folded)
    used = (folded.means >= 1) & (freedom > 0) & ~pd.Series(folded.shared).duplicated().to_numpy()
    ratios = variances[used] / folded.means[used]
    totals = days.pearson
    tails = [chdtrc(days.freedom, totals)]
    if used.any():
        degrees, statistic = freedom[used].sum(), (ratios * freedom[used]).sum()
        tails += [chdtrc(degrees, statistic), chdtr(degrees, statistic)]
    # With few cycles, the median of the ratios lies well below their mean of 1.
    few = used.any() and np.median(freedom[used]) < 10
    where = "on average over the intervals" if few else "in the median interval"
    ratio = float((np.mean if few else np.median)(ratios)) if used.any() else totals / days.freedom
    where = where if used.any() else f"in the totals by {cycle}"
    failure = (
        f"Arrivals are overdispersed, so not one Poisson process: the variance between {cycle}s "
        f"is {ratio:.1f} times the mean {where}, and {totals / days.freedom:,.1f} times in the "
        f"totals. The rates describe an average {cycle}; real waits will vary more and be longer "
        f"on the whole, so plan with --day busy or --day any too."
    )
    if np.argmin(tails) == 2:
        failure = (
            f"Arrivals are more regular than Poisson: the variance between {cycle}s is only "
            f"{ratio:.2f} times the mean {where}. The model will overstate the waits."
        )
    p_value = float(min(1.0, len(tails) * min(tails)))
    assumption = f"Poisson counts between {cycle}s"
    return AssumptionCheck(assumption, "variance / mean", ratio, p_value, failure)


def _exponential_gaps(line: Timeline, width: float) -> Floats:
    """Gaps that are independent and exponential with mean 1 if each slot's arrivals are Poisson.

    Given its count, a slot's arrivals are uniform, and each gap's logarithm, scaled by the number
    still to come, is exponential. Times are spread at random over the step to which they were
    rounded, and a long log is sampled by slots.
    """
    slots, phases = np.divmod(line.seconds / width, 1)
    last = slots == slots.max()  # the records may have stopped inside it
    if line.runs is not None:
        slots = slots + line.runs * (slots.max() + 1)
        last = line.seconds // width == line.seconds.max() // width
    numbers, codes = np.unique(slots, return_inverse=True)
    random = np.random.default_rng(0)
    chosen = (random.random(len(numbers)) < _MOST_GAPS / len(slots))[codes] & ~last
    slots, phases = slots[chosen], phases[chosen]
    phases = (phases + random.random(len(phases)) * resolution(line.seconds) / width) % 1
    order = np.lexsort((phases, slots))
    slots, phases = slots[order], phases[order]
    before = np.where(np.diff(slots, prepend=np.nan) == 0, np.roll(phases, 1), 0.0)
    to_come = np.searchsorted(slots, slots, side="right") - np.arange(len(slots))
    return np.asarray(to_come * (np.log1p(-before) - np.log1p(-np.minimum(phases, 1 - 1e-15))))


def within_intervals(line: Timeline, width: float) -> AssumptionCheck | None:
    """The Kolmogorov-Smirnov test that arrivals fall at random inside each interval."""
    gaps = np.sort(_exponential_gaps(line, width))
    if len(gaps) < _LEAST_EVENTS or not gaps.any():
        return None
    excess = np.arange(1, len(gaps) + 1) / len(gaps) + np.expm1(-gaps)
    distance = max(excess.max(), 1 / len(gaps) - excess.min())
    spread = float(gaps.std() / gaps.mean())
    effect = (
        "They bunch, or the rate moves within an interval, so real waits will be longer than the "
        "model's; try a shorter --interval."
        if spread > 1
        else "They are more regular, so the model will overstate the waits."
    )
    failure = (
        f"Arrivals within intervals are not Poisson: the standard deviation of their gaps is "
        f"{spread:.2f} times the mean, where Poisson gives 1. {effect}"
    )
    p_value = float(kolmogorov(distance * np.sqrt(len(gaps))))
    return AssumptionCheck(
        "Poisson arrivals within intervals", "sd / mean of gaps", spread, p_value, failure
    )


class Bands(NamedTuple):
    """Bands of length between `edges`, with the endings and the time at risk in each."""

    edges: Floats
    events: Floats
    at_risk: Floats


def hazards(spells: Spells) -> Bands | None:
    """Up to eight bands with about as many endings in each; None if there are too few.

    The edges are observed lengths and zeros are left out, so rounding keeps the hazard constant.
    """
    lengths = np.round(spells.lengths, 6)
    endings = lengths[spells.ended & (lengths > 0)]
    if len(endings) < _LEAST_EVENTS:
        return None
    shares = np.linspace(0, 1, min(8, len(endings) // 20) + 1)[1:]
    edges = np.unique(np.r_[0.0, np.quantile(endings, shares[:-1], method="lower"), lengths.max()])
    events = np.diff([np.count_nonzero(endings <= edge) for edge in edges]).astype(float)
    return Bands(edges, events, np.diff([np.minimum(lengths, edge).sum() for edge in edges]))


def _constant_hazard(events: Floats, at_risk: Floats) -> float:
    """The p-value of the likelihood-ratio test of one hazard against one for each band."""
    expected = at_risk * events.sum() / at_risk.sum()
    statistic = 2 * xlogy(events, events / expected).sum()
    return float(chdtrc(len(events) - 1, max(statistic, 0))) if len(events) > 1 else 0.0


def exponential_service(spells: Spells) -> AssumptionCheck | None:
    """The test that a service is as likely to end however long it has lasted."""
    if (bands := hazards(spells)) is None:
        return None
    ended = spells.lengths[spells.ended]
    spread = float(ended.std() / ended.mean())
    failure = (
        f"Service times are not exponential: their standard deviation is {spread:.2f} times their "
        "mean, where the model assumes 1. The load is still right; as a rule of thumb, real waits "
        f"are about {(1 + spread**2) / 2:.2f} times the model's, and nearer to it if many give up."
    )
    p_value = _constant_hazard(bands.events, bands.at_risk)
    return AssumptionCheck("exponential service", "sd / mean", spread, p_value, failure)


def exponential_patience(spells: Spells) -> AssumptionCheck | None:
    """The test that a customer is as likely to give up however long the wait has lasted."""
    if (bands := hazards(spells)) is None:
        return None
    events, at_risk = bands.events, bands.at_risk
    rates = events / at_risk * at_risk.sum() / events.sum()
    early = float(rates[0])
    failure = (
        f"Patience is not exponential: over the course of a wait, the rate of giving up ranges "
        f"from {rates.min():.2f} to {rates.max():.2f} times its average. The fitted patience suits "
        "waits like those in the log; for much shorter waits the model will "
        f"{'understate' if early > 1 else 'overstate'} abandonment."
    )
    p_value = _constant_hazard(events, at_risk)
    return AssumptionCheck("exponential patience", "early / average rate", early, p_value, failure)


def weekdays_differ(days: Days, alpha: float) -> bool:
    """Whether an analysis of variance finds that the arrivals of a day depend on its weekday."""
    groups = np.unique(days.starts // DAY % 7, return_inverse=True)[1]
    sizes = np.bincount(groups)
    means = np.bincount(groups, days.arrivals) / sizes
    between, within = len(sizes) - 1, len(groups) - len(sizes)
    noise = ((days.arrivals - means[groups]) ** 2).sum()
    if between < 1 or within < 1 or np.ptp(means) < 0.1 * means.mean():
        return False
    signal = (sizes * (means - days.arrivals.mean()) ** 2).sum()
    return bool(fdtrc(between, within, signal * within / (between * max(noise, 1e-9))) < alpha)
