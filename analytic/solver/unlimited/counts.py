"""The law of a Poisson number, plus a binomial one for those who were there at the start."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ....models.arrays import EPS, Floats, Ints
from ....models.errors import GuaranteeError, LimitError
from ....models.scenarios.scenario import Scenario
from ....models.stations import Station
from ..counts.readings import SUM_ERROR
from ..integrator import MAX_KEPT, MAX_STATES
from ..solution import Solution
from .means import Mean
from .quantities import with_quantity
from .routes import station_means, unlimited_stations
from .survival import still_there

_BLOCK = 500_000  # probabilities that are worked on at once
_UNSEEN = 1e-25  # a smaller probability is left out


def _reach(variance: Floats) -> Floats:
    """A distance from the mean, past which each tail is below exp(-45) by Bernstein's bound."""
    return np.ceil(9.5 * np.sqrt(variance) + 32)


def _about(modes: Ints, reach: int, ratio: Callable[[Floats], Floats]) -> Floats:
    """Laws on the states within `reach` of their modes. `ratio(n)` is P(n) / P(n - 1)."""
    steps, middles = np.arange(reach), modes[:, None].astype(np.float64)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        above = np.cumprod(ratio(middles + steps + 1), axis=1)
        states = middles - steps
        below = np.cumprod(np.where(states > 0, 1 / ratio(states), 0.0), axis=1)
    laws = np.hstack([below[:, ::-1], np.ones((len(modes), 1)), above])
    return laws / laws.sum(axis=1, keepdims=True)


def _windows(mean: Floats, start: int, staying: Floats) -> tuple[Ints, Floats]:
    """The first state of each row, which may be below 0, and the probabilities from there on."""
    modes, reach = mean.astype(np.int64), int(_reach(mean).max())
    laws = _about(modes, reach, lambda n: mean[:, None] / n)
    if not start:
        return modes - reach, laws
    p, own = staying[:, None], np.minimum((start + 1) * staying, start).astype(np.int64)
    more = min(int(_reach(start * staying * (1 - staying)).max()), start)
    old = _about(own, more, lambda n: np.where(n > start, 0.0, (start + 1 - n) * p / (n * (1 - p))))
    both = [np.convolve(*pair) for pair in zip(laws, old, strict=True)]
    return modes + own - reach - more, np.array(both)


def sensitivity(variance: Floats) -> Floats:
    """How fast a Poisson or binomial law moves in l1 with its mean, if its variance is no less."""
    return 1 / np.sqrt(np.maximum(variance, 0.25))


def poisson_solution(
    times: Floats, mean: Mean, guaranteed: bool, start: int = 0, staying: Mean | None = None
) -> Solution:
    """A Poisson number with that mean, and each of `start` more with the chance `staying`."""
    p, doubt = staying if staying is not None else np.zeros((2, len(times)))
    total = mean.value + start * p
    spread = np.maximum(start * (p * (1 - p) - doubt), 0.0)
    reach = _reach(mean.value + mean.error)
    reach += np.minimum(_reach(spread + 2 * start * doubt), start)
    tops = total + mean.error + start * doubt + reach + 2
    if not tops.max() <= MAX_STATES:
        raise LimitError(
            f"a mean of {total.max():.3g} present passes the limit of {MAX_STATES:,} states; "
            "lower the arrival rate or the horizon"
        )
    states = int(tops.max()) + 1
    kept = min(states, max(MAX_KEPT // len(times), 1))
    probabilities, unlisted = np.zeros((len(times), kept)), np.zeros(len(times))
    block = max(_BLOCK // int(2 * reach.max()), 1)
    for begin in range(0, len(times), block):
        rows = slice(begin, begin + block)
        firsts, laws = _windows(mean.value[rows], start, p[rows])
        row, place = np.nonzero(
            (laws > _UNSEEN) & (np.arange(laws.shape[1]) < kept - firsts[:, None])
        )
        probabilities[begin + row, firsts[row] + place] = laws[row, place]
        if kept < states:
            unlisted[rows] = (laws * (np.arange(laws.shape[1]) >= kept - firsts[:, None])).sum(
                axis=1
            )
    l1 = mean.error * sensitivity(mean.value - mean.error) + start * doubt * sensitivity(spread)
    certain = (mean.value + mean.error == 0) & (doubt == 0) & (p * (1 - p) == 0)
    l1 = np.where(certain, 0.0, 1.001 * l1 + 4 * EPS * reach)
    used = np.flatnonzero(probabilities.any(axis=0)).max(initial=0) + 1
    return Solution(
        times=times,
        probabilities=probabilities[:, :used],
        mean=total,
        sd=np.sqrt(mean.value + start * p * (1 - p)),
        l1_error=l1,
        mean_error=tops * l1,
        unlisted=unlisted,
        guaranteed=guaranteed,
        states=states if unlisted.any() else int(used),
    )


def stayers(station: Station, times: Floats) -> Mean:
    """The chance that one who began service at 0 is still there."""
    assert station.law is not None
    return Mean(*still_there(station.law.laws[int(station.law.schedule.values[0])], times))


def counts_solution(
    scenario: Scenario, means: Sequence[Mean], times: Floats, guaranteed: bool, start: int = 0
) -> Solution:
    """Everyone present, and each station's part. Raises GuaranteeError past the tolerance."""
    staying = stayers(unlimited_stations(scenario)[0], times) if start else None
    whole = poisson_solution(times, reduce(Mean.plus, means), guaranteed, start, staying)
    counts = [whole]
    if len(means) > 1:
        counts = [poisson_solution(times, mean, guaranteed) for mean in means]
        whole = replace(whole, parts=dict(zip(scenario.queue.shown, counts, strict=True)))
    joint = np.sum([count.l1_error for count in counts], axis=0)  # of the product of the laws
    whole = replace(whole, l1_error=np.maximum(whole.l1_error, joint + SUM_ERROR * (joint > 0)))
    if not (error := whole.l1_error.max()) <= scenario.tolerance:
        raise GuaranteeError(
            f"a tolerance of {scenario.tolerance:g} is past the limit that rounding sets for these "
            f"rates and times; raise it to about {3 * error:.0e}"
        )
    return whole if scenario.counts_all else with_quantity(scenario, whole, counts)


def solve_unlimited(scenario: Scenario) -> Solution:
    """Solve a scenario that `is_unlimited` on its own times, to its own tolerance."""
    stations, times = unlimited_stations(scenario), scenario.times
    means = station_means(stations, times, scenario.horizon)
    guaranteed = all(s.arrival is None or s.arrival.guaranteed for s in stations)
    return counts_solution(scenario, means, times, guaranteed, scenario.start)
