"""The servers on duty, from the services that overlap while somebody waits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, hyp1f1, pdtr, xlogy

from ...models.arrays import Bools, Floats, Ints
from .customers import Presence
from .folding import Folded
from .logs import Log

_FEWEST_WAITS = 20  # in all
_FEWEST_CYCLES = 4  # with a queue, for a slot to be judged apart from its pool
_MOST_WAITS = 200_000
_SHIFTS = np.array(sorted(np.arange(-10, 11) / 10, key=abs))


class Duty(NamedTuple):
    """The `servers` in each slot. One takes about `gap` seconds between customers.

    They have been moved by `shift`, before rounding, to suit the share who gave up.
    """

    servers: Ints
    gap: float
    shift: float


def _queued(log: Log, begins: Floats) -> tuple[Floats, Floats]:
    """When each wait for a server began, and its length.

    If nearly everyone waits, the first of each wait may be a greeting or a walk, and is left out.
    """
    customers = log.customers
    assert customers.waits is not None
    waits = np.nan_to_num(customers.waits.lengths)
    short, long = np.quantile(waits, [0.1, 0.75])
    lengths = waits - min(4 * short, long)
    ends = np.where(customers.served, begins, log.line.seconds + waits)
    return (ends - lengths)[lengths > 0], lengths[lengths > 0]


def _gap(busy: Presence, times: Floats, hours: Floats, mean: float) -> float:
    """The time after each service that, if counted as busy, makes the number busy steadiest."""
    groups = np.unique(hours, return_inverse=True)[1]
    gaps, ended = mean * np.linspace(0, 0.8, 41) ** 2, np.searchsorted(busy.ends, times, "right")
    serving, spreads = busy.at(times), []
    for gap in gaps:
        held = serving + ended - np.searchsorted(busy.ends, times - gap, "right")
        usual = (np.bincount(groups, held) / np.bincount(groups))[groups]
        spreads.append(((held - usual) ** 2).mean() / max(held.mean(), 1e-300))
    return float(gaps[np.argmin(spreads)]) if min(spreads) < 0.97 * spreads[0] else 0.0


def _usual(folded: Folded, shown: Floats, most: Floats) -> Floats:
    """Each slot's mean over the cycles, of the servers `shown` where there was a queue.

    Elsewhere there were as many as usual, but at least the `most` that served at once. Cycles count
    alike, since weighting them by their queues would favour those that were short of staff.
    """
    seen, known = folded.exposure > 0, (folded.exposure > 0) & ~np.isnan(shown)
    own = known.sum(axis=0) >= _FEWEST_CYCLES

    def mean(values: Floats, cells: Bools) -> Floats:
        sums = np.where(cells, values, 0.0)
        pooled = folded.total(sums) / folded.total(cells).clip(1)
        return np.where(own, sums.sum(axis=0) / cells.sum(axis=0).clip(1), pooled)

    highest = np.zeros(len(folded.starts))
    np.maximum.at(highest, folded.shared, (most * seen).max(axis=0))
    usual = np.where(folded.total(known) > 0, mean(shown, known), highest[folded.shared])
    return mean(np.where(known, shown, np.maximum(usual, most)), seen)


def _whole(servers: Floats) -> Ints:
    """Rounded, but without changing to and fro where the estimate lies between two numbers."""
    levels = np.round(servers)
    for slot in range(1, len(levels)):
        if abs(servers[slot] - levels[slot - 1]) < 0.65:
            levels[slot] = levels[slot - 1]
    return levels.astype(np.int64).clip(1)


def _abandoning(arrival: Floats, servers: Ints, service: float, patience: float) -> Floats:
    """The share who give up in the stationary queue, by Palm's formula."""
    load = arrival * service
    with np.errstate(all="ignore"):
        free = pdtr(servers - 1, load) / np.exp(xlogy(servers, load) - load - gammaln(servers + 1))
        queued = hyp1f1(1, servers * patience / service + 1, arrival * patience)
        share = (1 - servers / load * (1 - 1 / queued)) / (1 + free / queued)
    return np.where(np.isfinite(share), share, 1 - servers / np.maximum(load, servers))


def _shift(log: Log, folded: Folded, servers: Floats, factors: Sequence[float]) -> float:
    """What to add to the servers, so that as many give up as in the log.

    Where the staff comes and goes with the demand, it achieves more than its mean number would.
    Each slot is taken to be stationary, so services must be short.
    """
    if log.service is None or log.patience is None or log.service.mean >= folded.lengths[0] / 2:
        return 0.0
    rates = np.outer(factors[2::5] or [1.0], folded.means / folded.lengths)
    shifts = max(1.0, 0.1 * servers.mean()) * _SHIFTS
    means = log.service.mean, log.patience.mean
    shares = [
        np.average(_abandoning(rates, _whole(servers + x), *means), weights=rates) for x in shifts
    ]
    return float(shifts[np.abs(np.array(shares) - log.patience.ended.mean()).argmin()])


def duty_of(log: Log, folded: Folded, factors: Sequence[float]) -> Duty | None:
    """The mean number in service while there is a queue; None if the log shows too little of it.

    That many servers clear a queue as fast as the real ones did, with their breaks and wrap-up.
    Where nobody waited, it is the most that were ever in service at once. `factors` are the days'.
    """
    customers = log.customers
    if log.service is None or customers.waits is None or customers.delays is None:
        return None
    if not folded.period or log.line.runs is not None:
        return None
    begins = log.line.seconds + np.nan_to_num(customers.delays).clip(0)
    since, lengths = _queued(log, begins)
    if len(lengths) < _FEWEST_WAITS:
        return None
    begins, services = begins[customers.served], customers.in_service()[customers.served]
    busy, queue = Presence(begins, services), Presence(since, lengths)
    random = np.random.default_rng(0)
    some = random.permutation(len(lengths))[:_MOST_WAITS]
    times = since[some] + random.random(len(some)) * lengths[some]
    order = np.argsort(times)
    # Each moment with a queue gets the same weight, however many wait in it.
    times, weights = times[order], lengths[some][order] / queue.at(times[order]).clip(1)
    cells, serving = folded.cells_of(times), busy.at(times)
    queued, served = (
        np.bincount(cells + 1, x, folded.counts.size + 1)[1:].reshape(folded.counts.shape)
        for x in (weights, weights * serving)
    )
    begins, most = np.sort(begins), np.zeros(folded.counts.size + 1)
    np.maximum.at(most, folded.cells_of(begins) + 1, busy.at(begins))
    servers = _usual(
        folded, served / np.where(queued > 0, queued, np.nan), most[1:].reshape(queued.shape)
    )
    few = times[:: len(times) // 20_000 + 1]
    gap = _gap(busy, few, few // folded.lengths[0], log.service.mean)
    # A number that holds whenever there is a queue is the true one, and is left alone.
    steady = np.mean(serving == _whole(servers)[cells % len(servers)]) > 0.8
    shift = 0.0 if steady else _shift(log, folded, servers, factors)
    return Duty(_whole(servers + shift), gap, shift)
