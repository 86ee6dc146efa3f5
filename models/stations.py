"""The chain of stations with routes between them. A lone queue is a single station.

A station's count is everyone present. Hidden counts say how many of them are in each later stage of
service, how many are blocked on the way to each other station, and in which order those wait.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import islice
from typing import NamedTuple

from .chain import Chain, Terms
from .errors import InputError, LimitError
from .formulas.exact import ONE, Number, exact_of
from .formulas.expression import Expression
from .formulas.parser import tree_of
from .formulas.texts import text_of
from .formulas.trees import variables_of
from .laws import ServiceLaws, Stage
from .patterns import Move, Pattern, Transfer
from .rates.forms import Rate, Steps

MAX_TERMS = 1000
MAX_KNOCK_ONS = 100  # moves that one departure can set off

Changes = list[tuple[str, str]]  # a count, and what is added to it, with its sign


@dataclass(frozen=True)
class Station:
    """See `Multiserver`. `law` is None for exponential service, and else `service` is its rate.

    `routes` has the chance of each next station, by its place. If this station `blocks`, those sent
    here while it is full keep their server until there is room; otherwise they are lost.
    """

    name: str
    arrival: Rate | None
    service: Rate
    law: ServiceLaws | None
    servers: Steps
    abandonment: Rate | None
    capacity: int | None
    routes: tuple[tuple[int, float], ...] = ()
    blocks: bool = False

    @property
    def busiest(self) -> float:
        """The most servers that can be busy."""
        return min(max(self.servers.values), math.inf if self.capacity is None else self.capacity)

    @cached_property
    def stages(self) -> tuple[Stage, ...]:
        return self.law.stages(self.busiest) if self.law else (Stage(1.0, 0.0),)

    @property
    def leaving(self) -> float:
        """The chance of going nowhere after service."""
        return Number(ONE - sum((exact_of(chance) for _, chance in self.routes), exact_of(0.0)))

    def stand_ins(self) -> list[str]:
        if self.law is None or self.law.is_exact(self.busiest):
            return []
        return [self.law.stand_in(self.busiest)]


class _Jump(NamedTuple):
    """A way to leave the state. Its weight is the product of the `factors`."""

    way: str
    factors: list[str]
    changes: Changes


@lru_cache(maxsize=4096)
def _read(text: str, counts: tuple[str, ...]) -> Expression:
    return Expression(text, tree_of(text, variables_of(counts)))


def _factors(*numbers: float) -> list[str]:
    return [text_of(number) for number in numbers if exact_of(number) != ONE]


class _Layout:
    """The counts of some stations, and their jumps as formulas."""

    def __init__(self, stations: Sequence[Station]) -> None:
        self.stations = stations
        self.tops = {station.name: station.capacity for station in stations}
        self.later = [
            [self._hidden(f"{s.name}_stage{k + 1}", s.busiest) for k in range(1, len(s.stages))]
            for s in stations
        ]
        self.blocked = {
            (i, j): self._hidden(f"{s.name}_blocked_{stations[j].name}", s.busiest)
            for i, s in enumerate(stations)
            for j, _ in s.routes
            if stations[j].blocks and j != i
        }
        self.sources = [[i for i, to in self.blocked if to == j] for j in range(len(stations))]
        # Those blocked by one station go in turn. Their sources are the digits of a number, with
        # the next to go last.
        self.lines = {
            j: self._hidden(f"{stations[j].name}_line", math.inf)
            for j, sources in enumerate(self.sources)
            if len(sources) > 1
        }
        self.counts = tuple(self.tops)

    def _hidden(self, name: str, top: float) -> str:
        while name in self.tops:
            name += "_"
        self.tops[name] = None if math.isinf(top) else int(top)
        return name

    def _knock_ons(
        self, place: int, given: Sequence[str] = (), path: Sequence[int] = ()
    ) -> Iterator[Changes]:
        """Who moves up once a place is free at a station, and who then takes theirs."""
        stations, sources = self.stations, self.sources[place]
        for digit, source in enumerate(sources):
            if source in path:  # a whole circle is never blocked: see `Network`
                continue
            blocked, line = self.blocked[source, place], self.lines.get(place)
            tests = [*given, f"min({blocked}, 1)"]
            tests += [f"({line} % {len(sources)} == {digit})"] if line else []
            moves = " * ".join(tests)
            changes = [(blocked, f"- {moves}"), (stations[source].name, f"- {moves}")]
            changes += [(stations[place].name, f"+ {moves}")]
            if line:
                changes += [(line, f"- {moves} * ({line} - floor({line} / {len(sources)}))")]
            yield changes
            yield from self._knock_ons(source, tests, [*path, place])

    def _departure(self, place: int) -> Changes:
        name = self.stations[place].name
        moves = list(islice(self._knock_ons(place), MAX_KNOCK_ONS + 1))
        if len(moves) > MAX_KNOCK_ONS:
            raise LimitError(
                f"room at '{name}' can pass upstream in more ways than the limit of "
                f"{MAX_KNOCK_ONS}; let fewer stations block"
            )
        return [(name, "- 1"), *(change for changes in moves for change in changes)]

    def _room(self, place: int) -> list[str]:
        station = self.stations[place]
        return (
            []
            if station.capacity is None
            else [f"min(1, max(0, {station.capacity} - {station.name}))"]
        )

    def _routed(self, place: int) -> Iterator[_Jump]:
        """What may follow a service."""
        station, departure = self.stations[place], self._departure(place)
        if station.leaving:
            yield _Jump("leaving" * bool(station.routes), _factors(station.leaving), departure)
        for to, chance in station.routes:
            onward, share, room = self.stations[to], _factors(chance), self._room(to)
            way = f"to {onward.name}"
            if to == place:
                yield _Jump(way, share, [])
            elif not onward.blocks:
                yield _Jump(way, share, [*departure, (onward.name, f"+ {room[0] if room else 1}")])
            else:
                yield _Jump(way, share + room, [*departure, (onward.name, "+ 1")])
                changes, sources = [(self.blocked[place, to], "+ 1")], self.sources[to]
                if digit := sources.index(place):
                    ahead = " + ".join(self.blocked[source, to] for source in sources)
                    changes += [(self.lines[to], f"+ {digit} * {len(sources)}^({ahead})")]
                full = f"({onward.name} >= {onward.capacity})"
                yield _Jump(f"blocked by {onward.name}", [*share, full], changes)

    def _places(self, place: int, servers: float) -> tuple[list[str], list[str]]:
        """By stage, how many are at a server and how many wait. The furthest on come first."""
        station, later = self.stations[place], self.later[place]
        ahead = [name for (source, _), name in self.blocked.items() if source == place]
        first = " - ".join([station.name, *ahead, *later])
        never_paused = servers >= max(station.servers.values)
        served, waiting = list[str](), list[str]()
        for name in [*reversed(later), f"({first})" if ahead or later else first]:
            free = f"max(0, {' - '.join([str(servers), *ahead])})" if ahead else str(servers)
            everyone = math.isinf(servers) or (name in later and never_paused)
            served.insert(0, name if everyone else f"min({name}, {free})")
            waiting.insert(0, "0" if everyone else f"max(0, {name} - {free})")
            ahead.append(name)
        return served, waiting

    def _services(self, place: int, served: Sequence[str]) -> Iterator[_Jump]:
        stages, later = self.stations[place].stages, self.later[place]
        for k, (speed, onward) in enumerate(stages):
            ending, stage = [served[k], *_factors(speed)], [f"stage {k + 1}"] * (len(stages) > 1)
            out = [(later[k - 1], "- 1")] if k else []
            if onward:
                yield _Jump(
                    f"on to stage {k + 2}", ending + _factors(onward), [*out, (later[k], "+ 1")]
                )
            if done := Number(ONE - exact_of(onward)):
                for way, factors, changes in self._routed(place):
                    if out or changes:
                        name = " ".join([*stage, way]).strip()
                        yield _Jump(name, ending + _factors(done) + factors, out + changes)

    def _jumps(self, place: int, servers: float) -> Iterator[tuple[str, Rate, _Jump]]:
        station, (served, waiting) = self.stations[place], self._places(place, servers)
        if station.arrival is not None:
            yield "arrival", station.arrival, _Jump("", self._room(place), [(station.name, "+ 1")])
        services = list(self._services(place, served)) or [
            _Jump("", ["0"], [(station.name, "- 1")])
        ]
        for jump in services:
            yield "service", station.service, jump._replace(way=jump.way * (len(services) > 1))
        if station.abandonment is not None:
            departure = self._departure(place)
            yield "abandonment", station.abandonment, _Jump("", [waiting[0]], departure)
            for k, name in enumerate(
                self.later[place] if station.servers.constant is None else (), 1
            ):
                paused = _Jump(f"stage {k + 1}", [waiting[k]], [(name, "- 1"), *departure])
                yield "abandonment", station.abandonment, paused

    def _pattern(self, jump: _Jump) -> Pattern:
        counts, texts = self.counts, dict[str, str]()
        for name, change in jump.changes:
            texts[name] = f"{texts.get(name, name)} {change}"
        weight = _read(" * ".join(jump.factors) or "1", counts)
        to = sorted((counts.index(name), _read(text, counts)) for name, text in texts.items())
        if len(counts) == 1:
            return Move(to[0][1], weight, self.tops[counts[0]])
        return Transfer(counts, tuple(to), weight)

    def terms(self, prefixed: bool, levels: Sequence[float]) -> Terms:
        terms = {}
        for place, servers in enumerate(levels):
            prefix = f"{self.stations[place].name} " * prefixed
            for key, rate, jump in self._jumps(place, servers):
                terms[prefix + key + f", {jump.way}" * bool(jump.way)] = (rate, self._pattern(jump))
            if len(terms) > MAX_TERMS:
                raise LimitError(
                    f"the stations' routes and stages pass the limit of {MAX_TERMS:,} jumps"
                )
        return terms


def blocked_counts(stations: Sequence[Station], place: int) -> list[str]:
    """The hidden counts of those who are blocked at a station."""
    return [name for (source, _), name in _Layout(stations).blocked.items() if source == place]


def chain_of(stations: Sequence[Station], start: Sequence[int], prefixed: bool) -> Chain:
    """The chain of the stations. If `prefixed`, each rate is named after its station."""
    for station, present in zip(stations, start, strict=True):
        if station.capacity is not None and present > station.capacity:
            at = f" at '{station.name}'" * prefixed
            raise InputError(
                f"start: {present}{at} is above the capacity of {station.capacity}; lower it"
            )
    layout = _Layout(stations)
    schedules, tops = [station.servers for station in stations], tuple(layout.tops.values())
    chain = Chain.staffed(schedules, lambda *levels: layout.terms(prefixed, levels))
    chain = replace(chain, counts=layout.counts, hidden=len(tops) - len(stations))
    return replace(chain, tops=tops) if chain.several else replace(chain, top=tops[0])
