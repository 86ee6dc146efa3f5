"""Stations with routes between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from ..chain import Chain
from ..errors import InputError, LimitError, check_keys, located, quoted, suggestion
from ..formulas.exact import exact_of
from ..formulas.numbers import as_names, as_number
from ..formulas.parser import Parameters
from ..queue import MEAN_TIMES, Queue
from ..rates.forms import Rate
from ..rates.units import Scope, UnitNeeded
from ..stations import Station, chain_of
from .multiserver import Multiserver

MAX_STATIONS = 100
WHEN_FULL = ("lose", "block")
_OWN_KEYS = ("name", "routes", "when_full")
_RATES = ("arrival", "service", "abandonment")


def _desk(table: Mapping[str, Any], parameters: Parameters) -> Multiserver:
    """The station as it would be alone."""
    keys = {key: value for key, value in table.items() if key not in _OWN_KEYS}
    keys |= {"arrival": 0} if keys.get("arrival") is None else {}
    desk = Multiserver(**keys, parameters=parameters)
    if desk._unread:
        raise UnitNeeded(desk._unread)
    return desk


def _routes(given: object, names: Sequence[str], parameters: Parameters) -> dict[int, float]:
    if not isinstance(given, Mapping):
        raise InputError("give a table of stations and their chances, like { doctor = 0.6 }")
    routes = {}
    for name, value in given.items():
        if name not in names:
            raise InputError(f"unknown station {quoted(name)}; {suggestion(str(name), names)}")
        with located(name):
            routes[names.index(name)] = chance = as_number(value, parameters)
            if chance < 0:
                raise InputError(f"the chance {chance:g} is below 0")
    return {place: chance for place, chance in routes.items() if chance}


def _station(table: Mapping[str, Any], names: Sequence[str], parameters: Parameters) -> Station:
    check_keys(table, [*_OWN_KEYS, *Multiserver.known_keys()], ["servers"])
    when_full = table.get("when_full", "lose")
    if when_full not in WHEN_FULL:
        hint = suggestion(str(when_full), WHEN_FULL)
        raise InputError(f"when_full: {quoted(when_full)} is unknown; {hint}")
    [station] = _desk(table, parameters).stations
    with located("routes"):
        routes = _routes(table.get("routes", {}), names, parameters)
        station = replace(station, name=table["name"], routes=tuple(routes.items()))
        if exact_of(station.leaving).sign() < 0:
            raise InputError(
                f"the chances of {', '.join(names[place] for place in routes)} sum to "
                f'{1 - station.leaving:.16g}, above 1; lower them, or write fractions like "1/3"'
            )
    return replace(
        station,
        arrival=None if table.get("arrival") is None else station.arrival,
        blocks=when_full == "block" and station.capacity is not None,
    )


def _as_stations(given: object, parameters: Parameters) -> tuple[Station, ...]:
    tables = isinstance(given, list) and all(isinstance(x, Mapping) for x in given)
    if not isinstance(given, list) or not tables or not given:
        raise InputError("give one table or more, each with 'name', 'servers' and 'service'")
    if len(given) > MAX_STATIONS:
        raise LimitError(f"{len(given)} stations are past the limit of {MAX_STATIONS}")
    for number, table in enumerate(given, 1):
        if "name" not in table:
            raise InputError(f"station {number}: the key 'name' is missing; add it")
    names, stations = as_names([table["name"] for table in given], parameters), []
    for name, table in zip(names, given, strict=True):
        with located(name):
            stations.append(_station(table, names, parameters))
    return tuple(stations)


def _smallest_circle(stations: Sequence[Station]) -> tuple[float, list[str]]:
    """The fewest customers who fill a circle of stations that block each other, and their names."""
    paths = {
        (i, j): (float(stations[j].capacity or 0), [stations[j].name])
        for i, station in enumerate(stations)
        for j, _ in station.routes
        if i != j and stations[j].blocks and station.blocks
    }
    for via in range(len(stations)):  # Floyd and Warshall's shortest paths
        into = [(i, path) for (i, j), path in paths.items() if j == via != i]
        for j, (more, rest) in [(j, path) for (i, j), path in paths.items() if i == via != j]:
            for i, (room, names) in into:
                joined = room + more, names + rest
                paths[i, j] = min(paths.get((i, j), joined), joined)
    return min((path for (i, j), path in paths.items() if i == j), default=(math.inf, []))


@dataclass(frozen=True, init=False)
class Network(Queue):
    """Each of `stations` is a table with a `name` and the keys of `Multiserver`.

    `arrival` is from outside, and optional. `routes` gives the chances of going to each
    station after service. `when_full` says whether those sent to a full station are lost ("lose"),
    or keep their server until there is room ("block").
    """

    kind = "network"
    stations: tuple[Station, ...]

    def __init__(
        self, *, stations: Sequence[Mapping[str, Any]], parameters: Parameters | None = None
    ) -> None:
        self._read(parameters, stations=(_as_stations, stations))

    @property
    def shown(self) -> tuple[str, ...]:
        return tuple(station.name for station in self.stations)

    def chain(self, start: int = 0, *others: int) -> Chain:
        starts = [start, *others] if others or start else [0] * len(self.stations)
        fed = any(s.arrival is not None and s.arrival.constant != 0 for s in self.stations)
        room, circle = _smallest_circle(self.stations)
        if circle and (fed or sum(starts) >= room):
            raise InputError(
                f"the network can deadlock: {' -> '.join([*circle, circle[0]])} may all be full, "
                "with every server blocked by the next; give one of them no capacity, or "
                'when_full = "lose"'
            )
        return chain_of(self.stations, starts, prefixed=True)

    def rates(self) -> dict[str, Rate]:
        rates = {f"{s.name} {key}": getattr(s, key) for s in self.stations for key in _RATES}
        return {key: rate for key, rate in rates.items() if rate is not None}

    def stand_ins(self) -> list[str]:
        return [f"{text} at {s.name}" for s in self.stations for text in s.stand_ins()]

    def with_stations(
        self, changes: Mapping[str, Mapping[str, Any]], parameters: Parameters | None = None
    ) -> Self:
        """A copy in which the named stations have other keys, and other chances on some routes.

        A mean time displaces its rate, and back.
        """
        tables = []
        for table in self._given["stations"]:
            own = changes.get(table["name"], {})
            gone = {key for pair in MEAN_TIMES.items() if own.keys() & pair for key in pair}
            tables.append({k: v for k, v in table.items() if k not in gone} | dict(own))
            if "routes" in own:
                tables[-1]["routes"] = {**table.get("routes", {}), **own["routes"]}
        return self.replace(stations=tables, parameters=parameters or {})

    def scaled(self, key: str, factor: float) -> Self:
        name, _, own = key.partition(" ")
        table = self._given["stations"][self.shown.index(name)]
        desk = _desk(table, Scope(self.parameters, self.timing)).scaled(own, factor)
        changed = "service_time" if own == "service" and desk.law else own
        return self.with_stations({name: {changed: desk._given[changed]}})
