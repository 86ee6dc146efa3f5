"""What becomes of customers who arrive at a multiserver queue, given how many they find there.

A wait runs from arrival until the customer first reaches a server or abandons. Service is first
come, first served, so only those ahead matter, and they can only grow fewer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.errors import LimitError
from ...models.progress import progress
from .outlook import Agenda, Outlook
from .wait_series import Payoff, retreat

MAX_WAIT_WORK = 2e11  # a unit is one update of one place in the line
NEVER = 1e-9  # a mean wait is infinite where the chance of waiting for ever passes this
_CALL_WORK = 1e8
_UNRESOLVED = 1e-11
_DOUBLINGS = 40


class Found(NamedTuple):
    """An arrival joins behind `low + i` customers with the probability `chances[i]`."""

    low: int
    chances: Floats

    def expect(self, values: Floats) -> float:
        return float(self.chances @ values[self.low : self.low + len(self.chances)])


@dataclass(frozen=True, eq=False)
class Waits:
    """By time of arrival: the chances of joining and being `answered` within the target time, and
    of joining and then having `abandoned`; the expected time `waited`, with 0 for the blocked.

    `error` bounds what this calculation adds to the error of the two chances. Nothing after the
    time `reach` was looked at. What was not asked for is NaN.
    """

    answered: Floats
    abandoned: Floats
    waited: Floats
    error: float
    reach: float


def _back(u: Floats, payoff: Payoff, agenda: Agenda, time: float, begin: float) -> float:
    """Carry `u` back from `time` to `begin`, and return the error made."""
    cell, total = int(agenda.edges.searchsorted(time)) - 1, 0.0
    while time > begin:
        cell, time, error = retreat(u, payoff, agenda, cell, time, begin, _CALL_WORK)
        total += error
    if not total < math.inf:
        raise LimitError(
            "waits are past the limit of precision of times this late; shorten the horizon"
        )
    return total


def _fastest(agenda: Agenda, size: int) -> Floats:
    """On each cell, a bound on the rate at which a waiting customer moves."""
    service, patience = np.abs(agenda.coefficients).sum(axis=2).T
    servers = np.minimum(agenda.servers, size)
    return np.where(servers < size, servers * service + (size - servers) * patience, 0.0)


def _is_slow(agenda: Agenda, size: int, overlap: float = 1.0) -> bool:
    """Whether `overlap` sweeps of the agenda take a while. Raises LimitError if far too long."""
    passes = 1 + np.count_nonzero(agenda.coefficients.any(axis=1), axis=1)
    places = np.maximum(size - agenda.servers, 0) + 30
    terms = np.diff(agenda.edges) * _fastest(agenda, size) + 30
    work = overlap * float((terms * passes) @ places)
    if work > MAX_WAIT_WORK:
        raise LimitError(
            f"the waits would take about {work:.0e} updates, past the limit of "
            f"{MAX_WAIT_WORK:.0e}; shorten the horizon or the target time, or add servers"
        )
    return work > 10 * _CALL_WORK


def _answered(
    outlook: Outlook, times: Floats, found: Sequence[Found], size: int, within: float
) -> tuple[Floats, float]:
    """Each arrival's chance of reaching a server `within` the target time, and the largest error.

    Each has its own deadline, but those whose time passes without a change share u.
    """
    ends = np.minimum(times + within, outlook.cut)
    agenda = outlook.agenda(times[0], max(ends[-1], np.nextafter(times[0], math.inf)))
    now, then = outlook.servers(times), np.where(ends < outlook.cut, outlook.servers(ends), 0)
    cells = np.minimum(agenda.edges.searchsorted(times, "right"), len(agenda.servers)) - 1
    inside = ends + 4 * np.spacing(ends) < agenda.edges[cells + 1]  # as `Steps` reads a time
    steady = ~agenda.coefficients[cells, :, 1:].any(axis=(1, 2)) & inside
    own = ~steady | (np.diff(cells, prepend=-1) != 0)
    slow = _is_slow(agenda, size, (ends - times)[own].sum() / (agenda.edges[-1] - agenda.edges[0]))
    chances, worst, u = np.empty(len(times)), 0.0, np.empty(0)
    for row, time in enumerate(times.tolist()):
        if own[row]:
            u = (np.arange(size) < then[row]).astype(float)
            worst = max(worst, _back(u, Payoff(answered=1.0), agenda, ends[row], time))
            u[: int(min(now[row], size))] = 1.0
            if slow:
                progress("Following waits", row + 1, len(times))
        chances[row] = found[row].expect(u)
    rounded_deadline = np.spacing(ends[-1]) * _fastest(agenda, size).max()
    return chances, worst + rounded_deadline


def _far_enough(outlook: Outlook, time: float, size: int) -> tuple[float, float]:
    """A time by which all who wait at `time` are done, or from which nothing changes.

    Also returns the largest chance of being left out of account by stopping there.
    """
    last = min(max(outlook.settles, outlook.horizon), outlook.cut)
    (service, patience), servers = outlook.rates_at(time), min(float(outlook.servers(time)), size)
    speed = servers * service + (size - servers) * patience
    ahead = min((size - servers + 25) / speed if speed else math.inf, outlook.horizon / 8)
    for _ in range(_DOUBLINGS):
        if time + ahead >= last:
            return max(last, time), 0.0
        u, end = np.ones(size), max(time + ahead, np.nextafter(time, math.inf))
        agenda = outlook.agenda(time, end)
        if _is_slow(agenda, size):
            progress("Following waits", 0, 1)
        error = _back(u, Payoff(), agenda, end, time)
        lately = _fastest(agenda, size)[agenda.edges[1:] > time + ahead / 2]
        if u.max() <= _UNRESOLVED or (ahead > 16 * outlook.longest and not lately.any()):
            break  # everyone is done, or the line has stopped for good
        ahead *= 2
    return end, float(u.max()) + error


def _at_constant_rates(outlook: Outlook, time: float, size: int) -> tuple[Floats, Floats, Floats]:
    """By customers ahead: the chances of abandoning and of waiting for ever, and the finite wait.

    At place j with S mu + j theta = r, the wait is j / r, as induction on j shows.
    """
    (service, patience), servers = outlook.rates_at(time), min(float(outlook.servers(time)), size)
    places = np.maximum(np.arange(size) - servers + 1, 0)
    speed = servers * service + places * patience
    wait = np.divide(places, speed, out=np.zeros(size), where=speed > 0)
    return patience * wait, ((places > 0) & (speed == 0)).astype(float), wait


def _sweep(
    u: Floats, payoff: Payoff, outlook: Outlook, times: Floats, found: Sequence[Found], end: float
) -> tuple[Floats, float]:
    """The expected payoff of each arrival, by one pass back from `u` at the time `end`."""
    values, error, time = np.empty(len(times)), 0.0, end
    agenda = outlook.agenda(min(times[0], end), end)
    slow = _is_slow(agenda, len(u))
    seated = np.minimum(outlook.servers(times), len(u)).astype(int)
    for row in reversed(range(len(times))):
        if times[row] < time:
            error += _back(u, payoff, agenda, time, times[row])
            time = times[row]
        u[: seated[row]] = payoff.answered
        values[row] = found[row].expect(u)
        if slow:
            progress("Following waits", len(times) - row, len(times))
    return values, error


def waits(
    outlook: Outlook,
    times: Floats,
    found: Sequence[Found],
    within: float | None,
    whole: bool = True,
) -> Waits:
    """The fate of an arrival at each of the rising `times`.

    `within` is the target time, if any. Unless `whole`, waits are followed no further than that.
    """
    size = max(item.low + len(item.chances) for item in found)
    answered = abandoned = waited = np.full(len(times), np.nan)
    error, reach = 0.0, float(times[-1])
    if within is not None:
        answered, error = _answered(outlook, times, found, size, within)
        reach += within
    if whole:
        end, unresolved = _far_enough(outlook, float(times[-1]), size)
        reach = max(reach, end)
        gone, stuck, wait = np.zeros((3, size))
        if end >= outlook.settles and outlook.cut == math.inf:
            end, unresolved = outlook.settles, 0.0
            gone, stuck, wait = _at_constant_rates(outlook, end, size)
        elif unresolved > NEVER:
            stuck += 1
        waited, _ = _sweep(wait, Payoff(cost=1.0), outlook, times, found, end)
        if stuck.any():
            waited[_sweep(stuck, Payoff(), outlook, times, found, end)[0] > NEVER] = math.inf
        abandoned, made = np.zeros(len(times)), 0.0
        _, patience = outlook.tracks
        if patience.held or patience.pieces.high.any():
            abandoned, made = _sweep(gone, Payoff(gone=1.0), outlook, times, found, end)
        error = max(error, made + unresolved)
    return Waits(
        np.clip(answered, 0, 1), np.clip(abandoned, 0, 1), np.maximum(waited, 0), error, reach
    )
