"""Where customers go after service, from records of their visits.

A service counts only if every station that it might lead to had room just before it ended. Then
nobody is lost or blocked, and the choice of services cannot see their routes.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from ....inputs.samples.paths import Stays
from ....models.arrays import Bools, Ints
from ....models.queues.network import Network
from ....models.scenarios.scenario import Scenario
from ..events.count_bets import log_share_capitals
from ..finding import Finding, rounded
from ..wording import route_name
from .records import Events, events_of

_NOISE = 1e-9  # relative: an arrival so close to an exit is the same instant
_ATOMS = ("fixed", "empirical")  # laws under which services may end together


def _in_turn(stays: Stays) -> tuple[Ints, Ints]:
    """The visits that their customer followed with another, and those others."""
    assert stays.customer is not None
    order = np.lexsort((stays.exit, stays.arrival, stays.customer, stays.path))
    this, then = order[:-1], order[1:]
    same = (stays.path[this] == stays.path[then]) & (stays.customer[this] == stays.customer[then])
    return this[same], then[same]


def _obstacle(stays: Stays, events: Events) -> str:
    if stays.station is None or stays.customer is None or (stays.customer < 0).any():
        return "not every row has a station and a customer"
    this, then = _in_turn(stays)
    if not len(this):
        return "no customer has two visits"
    if not np.allclose(stays.arrival[then], stays.exit[this], rtol=_NOISE, atol=0):
        return "a customer's visit does not begin as the one before it ends"
    ended = np.isfinite(stays.exit)
    lengths = (stays.exit - stays.arrival)[ended & (stays.exit > stays.arrival)]
    if len(lengths) and not (events.are_exact or events.resolve(float(np.median(lengths)))):
        return "the times look rounded"
    return ""


def _had_room(stays: Stays, rows: Ints, station: int, capacity: int) -> Bools:
    """Whether the station had room just before each of those visits ended."""
    there = (stays.station == station) & (stays.exit > stays.arrival)
    asked = stays.path[rows] + 1j * (stays.exit[rows] * (1 - _NOISE))  # sorted by path, then time
    came, went = (
        np.searchsorted(np.sort(stays.path[there] + 1j * times[there].clip(max=1e300)), asked)
        for times in (stays.arrival, stays.exit)
    )
    return np.asarray(came - went < capacity)


def _destinations(network: Network, stays: Stays, horizon: float) -> Iterator[Ints | None]:
    """By station, how many went on to each, and last how many left. None if that is not known."""
    assert stays.station is not None
    stations, (this, then) = network.stations, _in_turn(stays)
    onward = np.full(len(stays.path), len(stations))
    onward[this] = stays.station[then]
    ended = (stays.exit > stays.arrival) & (stays.exit < horizon * (1 - _NOISE))
    ties = any(law.family in _ATOMS for s in stations if s.law for law in s.law.laws)
    for place, station in enumerate(stations):
        rows = np.flatnonzero(ended & (stays.station == place))
        rooms = {to: stations[to].capacity for to, _ in station.routes if to != place}
        limited = {to: room for to, room in rooms.items() if room is not None}
        if (ties and limited) or (station.abandonment is not None and stays.served is None):
            yield None
            continue
        if station.abandonment is not None and stays.served is not None:
            rows = rows[stays.served[rows]]
        for to, capacity in limited.items():
            rows = rows[_had_room(stays, rows, to, capacity)]
        yield np.bincount(onward[rows], minlength=len(stations) + 1)


def route_finding(scenario: Scenario, stays: Stays) -> tuple[Finding, list[str]]:
    """Bet on the share of each route of a network. Also returns notes on what was left out."""
    network, nothing = scenario.queue, Finding("routes", 1.0, "")
    assert isinstance(network, Network)
    events = events_of(stays, scenario.horizon)
    if obstacle := _obstacle(stays, events):
        return nothing, [
            f"The routes were tested through the counts, and not one by one: {obstacle}."
        ]
    capitals, texts, unknown, tie_chance = [], [], [], events.tie_chance
    found = _destinations(network, stays, scenario.horizon)
    for station, counts in zip(network.stations, found, strict=True):
        if counts is None:
            unknown += [station.name] * bool(station.routes)
            continue
        # Events that rounding ties have lost their order, and with it who found room.
        limited = any(network.stations[to].capacity is not None for to, _ in station.routes)
        total, error = int(counts.sum()), 1e-12 + limited * tie_chance
        for to, chance in station.routes:
            share = np.array([float(chance)])
            capitals.append(log_share_capitals(counts[[to]].astype(float), total, share, error)[0])
            seen = counts[to] / max(total, 1)
            texts.append(
                f"the {route_name(station.name, network.shown[to])} is too "
                f"{'high' if seen > chance else 'low'}: {rounded(seen, 3)} in {total:,} services, "
                f"where it should be {rounded(float(chance), 3)}"
            )
    note = (
        f"The routes from {', '.join(unknown)} were tested only through the counts: the records do "
        "not tell who was served, or services may end together."
    )
    if not capitals:
        return nothing, [note]
    evidence = max(float(logsumexp(capitals)) - math.log(len(capitals)), 0.0)
    finding = Finding("routes", math.exp(-evidence), texts[int(np.argmax(capitals))])
    return finding, [note] * bool(unknown)
