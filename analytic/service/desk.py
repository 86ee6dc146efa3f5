"""The service that a multiserver queue gives: at each time, and averaged over intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.queues.multiserver import Multiserver
from ...models.scenarios.scenario import Scenario
from .days import Blend, Days, Start, ends, in_blocks, listed
from .factors import Mix
from .occupancy import averaging_tolerance, cuts_of, ratio, use_of
from .outlook import Outlook
from .quadrature import integrate
from .staged_waits import STAGED_ERROR, StagedLine
from .waiting import Found, Waits, waits

# What is summed over arrivals, and then what is summed over time.
TOTALS = ("arrivals", "delayed", "blocked", "answered", "abandoned", "waited", "busy", "queued")
_OVER_TIME = 2
_DROPPED = 1e-13


@dataclass(frozen=True, eq=False)
class Desk:
    """A multiserver queue as its customers meet it.

    There is a chain for each factor of `mix`, and `queue` has the mean arrival rate.
    `within` is the target time. Unless `whole`, waits are followed no further than that.
    """

    queue: Multiserver
    chains: Sequence[Chain]
    mix: Mix
    outlook: Outlook
    tolerance: float
    within: float | None
    whole: bool = True
    line: StagedLine | None = None  # without one, waits are those of exponential service

    @classmethod
    def of(cls, scenario: Scenario, within: float | None) -> "Desk":
        """The desk of a multiserver scenario."""
        return cls.on(Days(scenario), within)

    @classmethod
    def on(cls, days: Days, within: float | None) -> "Desk":
        """The same on any days. A wait does not depend on later arrivals, so one outlook serves."""
        average, chains = days.average, [day.chain for day in days.each]
        assert isinstance(average.queue, Multiserver)
        outlook = Outlook.of(average.queue, average.horizon)
        tolerance, line = averaging_tolerance(average), StagedLine.of(average.queue)
        return cls(average.queue, chains, days.mix, outlook, tolerance, within, line=line)


@dataclass(frozen=True, eq=False)
class Totals:
    """Expected `TOTALS` by interval, each day's last law, and the last time that they depend on."""

    sums: dict[str, Floats]
    laws: list[Start]
    reach: float


class _Seen(NamedTuple):
    """By time: an arrival's chances of being delayed, blocked and stranded in an endless queue,
    the mean numbers of busy servers and of customers waiting, and the fates in a staged line."""

    delayed: Floats
    blocked: Floats
    stranded: Floats
    busy: Floats
    queued: Floats
    answered: Floats
    waited: Floats


def _met(desk: Desk, times: Floats, laws: Blend) -> tuple[list[Found], _Seen]:
    """What an arrival at each time joins, less negligible tails, and what it sees."""
    servers, room = desk.outlook.servers(times), desk.queue.capacity
    joined = laws.found[:, :room]
    delayed = (joined * (np.arange(joined.shape[1]) >= servers[:, None])).sum(axis=1)
    blocked, stranded = laws.found[:, joined.shape[1] :].sum(axis=1), laws.stranded + 0 * times
    fates = np.zeros((len(times), 2))
    if desk.line is not None:
        for share, joint in laws.joints:
            fates += share * listed(joint) @ desk.line.fates(joint.states, desk.within)
    seen = _Seen(delayed + stranded, blocked, stranded, *use_of(laws, servers), *fates.T)
    lows = (np.cumsum(joined, axis=1) < _DROPPED).sum(axis=1)
    highs = (np.cumsum(joined[:, ::-1], axis=1) >= _DROPPED).sum(axis=1)
    found = [
        Found(low, law[low:high].copy()) if low < high else Found(0, np.zeros(1))
        for law, low, high in zip(joined, lows.tolist(), highs.tolist(), strict=True)
    ]
    return found, seen


def shares(sums: dict[str, Floats]) -> dict[str, Floats]:
    """The measures, from totals. All are per arrival, but the mean wait is per admitted arrival."""
    arrivals = sums["arrivals"]
    admitted = arrivals - sums["blocked"]
    return {
        "p_wait": ratio(sums["delayed"], arrivals),
        "service_level": ratio(sums["answered"], arrivals),
        "mean_wait": ratio(sums["waited"], np.where(admitted > 1e-6 * arrivals, admitted, 0.0)),
        "p_abandon": ratio(sums["abandoned"], arrivals),
        "p_blocked": ratio(sums["blocked"], arrivals),
    }


def _per_arrival(
    desk: Desk, times: Floats, found: list[Found], seen: _Seen
) -> tuple[Floats, float, float]:
    """[time, TOTALS] for one arrival, the error that the waits add, and their reach."""
    if desk.line is None:
        fate = waits(desk.outlook, times, found, desk.within, desk.whole)
    else:
        gone = desk.line.patience * seen.waited
        fate = Waits(seen.answered, gone, seen.waited, STAGED_ERROR, float(times[-1]))
    waited = np.where(seen.stranded > 0, np.inf, fate.waited)
    by_arrival = seen.delayed, seen.blocked, fate.answered, fate.abandoned, waited
    values = np.column_stack([np.ones(len(times)), *by_arrival, seen.busy, seen.queued])
    return values, fate.error + 2 * _DROPPED, fate.reach


def service_at(desk: Desk, times: Floats, laws: Blend) -> tuple[dict[str, Floats], float, float]:
    """The measures for an arrival at each time, the error added to the laws', and the reach."""
    values, error, reach = _per_arrival(desk, times, *_met(desk, times, laws))
    return shares(dict(zip(TOTALS, values.T, strict=True))), error, reach


def service_over(desk: Desk, start: int | Sequence[Start], edges: Floats) -> Totals:
    """Totals for the arrivals of each interval, from a state or each day's law at first."""
    begin, end, outlook = float(edges[0]), float(edges[-1]), desk.outlook
    starts = start if isinstance(start, Sequence) else [start] * len(desk.chains)
    last, reach = list[Start](), end

    def solve(times: Floats) -> tuple[list[Found], _Seen]:
        nonlocal last
        found, seen = [], []
        wanted = times if last else np.r_[times, end]
        run = begin, wanted, desk.tolerance, outlook.horizon
        for part, solutions in in_blocks(desk.chains, starts, *run, joint=desk.line is not None):
            joined, counted = _met(desk, part, Blend.of(desk.mix, solutions, len(part)))
            found += joined
            seen.append(counted)
        last = last or ends(solutions)
        return found[: len(times)], _Seen(*np.hstack(seen)[:, : len(times)])

    def integrand(times: Floats) -> Floats:
        nonlocal reach
        values, _, looked = _per_arrival(desk, times, *solve(times))
        reach, rate = max(reach, looked), np.maximum(desk.queue.arrival(times), 0.0)[:, None]
        values[:, :-_OVER_TIME] = np.where(rate > 0, values[:, :-_OVER_TIME], 0.0) * rate
        return values

    cuts = cuts_of(desk.chains[0], begin, end, outlook.horizon)
    if desk.within is not None:
        deadlines = np.r_[outlook.servers.breaks(end + desk.within), outlook.cut]
        cuts = np.r_[cuts, deadlines - desk.within]
    sums = integrate(integrand, edges, cuts)
    return Totals(dict(zip(TOTALS, sums.T, strict=True)), last, reach)
