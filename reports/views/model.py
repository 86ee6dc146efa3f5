"""A scenario's model in words and formulas, and the first screen of a report that shows it."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from ...models.formulas.parser import is_product, names_in
from ...models.laws import ServiceLaws
from ...models.patterns.batches import Batch, Finite, Geometric, Zeta, as_batch
from ...models.patterns.transfers import named
from ...models.queue import MEAN_TIMES
from ...models.queues.catastrophe import Catastrophe
from ...models.queues.custom import Custom
from ...models.queues.group_service import GroupService
from ...models.queues.multiserver import Multiserver
from ...models.queues.network import Network
from ...models.queues.skipping import Skipping
from ...models.rates.forms import Formula, Function, Rate, Steps
from ...models.rates.units import without_unit
from ...models.scenarios.scenario import Scenario
from ...models.stations import Station, blocked_counts
from ..content import Drawing, Model, Section, Transition
from .common import duration, per_unit
from .formulas import MINUS, typeset

_MOST_JUMPS, _MOST_LISTED = 8, 4
_LOWERED = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_UP, _DOWN = "n → n + 1", f"n → n {MINUS} 1"
_GAMMA = "\N{GREEK SMALL LETTER GAMMA}"


def _amount(value: float) -> str:
    if math.isinf(value):
        return "∞"
    if value >= 1e6 and value == 10 ** round(math.log10(value)):
        return typeset(f"10^{round(math.log10(value))}")
    return f"{value:,.0f}" if value % 1 == 0 and value < 1e15 else f"{value:.6g}"


class _Symbols:
    """Gives letters to a scenario's rates and laws, and gathers what they stand for."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.parameters = scenario, scenario.queue.parameters
        self.lines: list[str] = []
        self.named: set[str] = set()

    @cached_property
    def given(self) -> Mapping[str, Any]:
        """The queue as it was written, which is slow to spell out for a long table of rates."""
        return self.scenario.queue.spec()

    def definitions(self) -> list[str]:
        values = [f"{k} = {_amount(v)}" for k, v in self.parameters.items() if k in self.named]
        return [*self.lines, ", ".join(values)] if values else self.lines

    def formula(self, text: str) -> str:
        self.named |= names_in(text, self.parameters)
        return typeset(text, self.parameters)

    def _steps(self, steps: Steps, unit: str) -> str:
        values, scenario = steps.values, self.scenario
        if steps.constant is not None:
            return _amount(steps.constant) + unit
        cycle = f", repeated every {duration(scenario, steps.period)}" if steps.period else ""
        if len(values) > _MOST_LISTED:
            span = f"{_amount(min(values))} to {_amount(max(values))}{unit}"
            return f"{span}, in {len(values):,} steps{cycle}"
        clock = scenario.clock
        later = [
            f"{_amount(value)} from {clock.label(time) if clock else f't = {time:g}'}"
            for time, value in zip(steps.times[1:], values[1:], strict=True)
        ]
        return f"{_amount(values[0])}{unit}, then {', '.join(later)}{cycle}"

    def _has_unit(self, given: object) -> bool:
        """Whether a rate was written with a unit of its own."""
        scope = self.scenario.scope
        return isinstance(given, str) and without_unit(given, scope, ["t"], rate=True) != given

    def rate(self, letter: str, key: str, given: object = None) -> str:
        rate: Rate = self.scenario.queue.rates()[key]
        unit = per_unit(self.scenario)
        if isinstance(rate, Steps):
            meaning = self._steps(rate, unit)
        elif isinstance(rate, Formula):
            given = given or self.given.get(key)
            text = given if isinstance(given, str) else rate.spec()
            meaning = self.formula(text) + unit * (not self._has_unit(given))
        elif isinstance(rate, Function):
            meaning = f"the Python function {rate.spec()['function'].rpartition('.')[2]}"
        else:
            meaning = type(rate).__name__
        each = key.rpartition(" ")[2] in MEAN_TIMES.values() and not isinstance(
            self.scenario.queue, GroupService
        )
        if unit and rate.constant and each:
            meaning += f" (mean {duration(self.scenario, 1 / rate.constant, 4)})"
        symbol = letter if rate.constant is not None else f"{letter}(t)"
        self.lines.append(f"{symbol} = {meaning}")
        return symbol

    def servers(self, servers: Steps, letter: str = "S") -> str:
        if servers.constant is not None:
            return _amount(servers.constant)
        unit = " server" + "s" * (servers.values[0] != 1 or len(servers.values) > _MOST_LISTED)
        self.lines.append(f"{letter}(t) = {self._steps(servers, unit)}")
        return f"{letter}(t)"

    def law(self, service: ServiceLaws) -> str:
        scenario, (law, *others) = self.scenario, service.laws
        if others:
            low, high = (duration(scenario, f(x.mean for x in service.laws), 3) for f in (min, max))
            return f"{len(service.laws)} laws by the time of arrival, with means of {low} to {high}"
        family = law.family.replace("erlang", "Erlang")
        spread = f", sd {duration(scenario, law.sd, 4)}" if law.sd else ""
        return f"{family}, mean {duration(scenario, law.mean, 4)}{spread}"

    def batch(self, batch: Batch, letter: str = "b") -> str:
        if isinstance(batch, Geometric):
            law = f"{letter}(k) = {1 - batch.q:.6g}·{batch.q:.6g}ᵏ⁻¹, k ≥ 1"
        elif isinstance(batch, Zeta):
            law = f"{letter}(k) = k^({MINUS}{batch.s:.6g}) / ζ({batch.s:.6g}), k ≥ 1"
        elif isinstance(batch, Finite) and len(batch.sizes) <= _MOST_LISTED:
            chances = zip(batch.sizes, batch.probabilities, strict=True)
            law = ", ".join(f"{letter}({size}) = {chance:.6g}" for size, chance in chances)
        else:
            most = f", at most {batch.largest:,}" if batch.largest else ""
            law = f"{letter}(k) = the chance of size k: mean {batch.mean:.4g}{most}"
        self.lines.append(law)
        return f"{letter}(k)"


_Told = tuple[str, list[Transition]]


def _servers_in_words(servers: Steps) -> str:
    if servers.constant is None:
        return "a changing number of servers"
    count = servers.constant
    return {1: "one server", math.inf: "unlimited servers"}.get(count, f"{_amount(count)} servers")


def _busy(servers: str, count: str = "n") -> str:
    return count if servers == "∞" else f"min({count}, {servers})"


def _station(
    station: Station,
    symbols: _Symbols,
    given: Mapping[str, Any],
    prefix: str = "",
    index: str = "",
    blocked: bool = False,
) -> list[Transition]:
    """A station's own jumps. In a network its rates have a `prefix`, and its letters an `index`.

    Those who are `blocked` there keep a server that does no work.
    """

    def rate(letter: str, key: str) -> str:
        return symbols.rate(letter + index, prefix + key, given.get(key))

    n, top, jumps = station.name, station.capacity, []
    up, down = (f"{n} → {n} {sign} 1" if not prefix else f"{n} {sign} 1" for sign in ("+", MINUS))
    if station.arrival is not None:
        room = "" if top is None else f" if {n} < {top:,}"
        jumps.append(Transition(prefix + "arrival", up, rate("λ", "arrival") + room))
    service = symbols.law(station.law) if station.law else rate("μ", "service")
    servers = symbols.servers(station.servers, f"S{index}")
    busy = f"({_busy(servers, n)} {MINUS} blocked)" if blocked else _busy(servers, n)
    service += "" if station.law else f" {busy}"
    jumps.append(Transition(prefix + "service", down, service))
    if station.abandonment is not None and servers != "∞":
        waiting = f"{rate('θ', 'abandonment')} max({n} {MINUS} {servers}, 0)"
        jumps.append(Transition(prefix + "abandonment", down, waiting))
    return jumps


def _multiserver(queue: Multiserver, symbols: _Symbols) -> _Told:
    jumps, top = _station(queue.stations[0], symbols, {}), queue.capacity
    words = f"A queue with {_servers_in_words(queue.servers)}, first come, first served"
    words += "; those who wait may abandon" * (jumps[-1].name == "abandonment")
    return words + ("" if top is None else f"; it has room for {top:,} in all"), jumps


def _station_in_words(station: Station, names: Sequence[str]) -> str:
    words = f"{station.name} has {_servers_in_words(station.servers)}"
    if station.capacity is not None:
        full = (
            "more wait at their last server, which is blocked"
            if station.blocks
            else "more are lost"
        )
        words += f" and room for {station.capacity:,} ({full})"
    routes = [f"{100 * chance:.4g}% to {names[place]}" for place, chance in station.routes]
    return words + f", and sends {' and '.join(routes)}" * bool(routes)


def _network(queue: Network, symbols: _Symbols) -> _Told:
    stations, jumps = queue.stations[:_MOST_LISTED], []
    for number, (station, given) in enumerate(
        zip(stations, symbols.given["stations"], strict=False), 1
    ):
        index = str(number).translate(_LOWERED)
        blocked = bool(blocked_counts(queue.stations, number - 1))
        jumps += _station(station, symbols, given, f"{station.name} ", index, blocked)
    count = len(queue.stations)
    words = f"A network of {count} station{'s' * (count > 1)}"
    words += f", of which the first {_MOST_LISTED} are shown" * (count > _MOST_LISTED)
    return f"{words}: {'; '.join(_station_in_words(s, queue.shown) for s in stations)}", jumps


def _catastrophe(queue: Catastrophe, symbols: _Symbols) -> _Told:
    arrival, service = symbols.rate("λ", "arrival"), symbols.rate("μ", "service")
    words = f"A queue with {_servers_in_words(queue.servers)}, which catastrophes empty"
    jumps = [
        Transition("arrival", _UP, arrival + " if n > 0" * (queue.batch is not None)),
        Transition("service", _DOWN, f"{service} {_busy(symbols.servers(queue.servers))}"),
        Transition("catastrophe", "n → 0", symbols.rate(_GAMMA, "catastrophe")),
    ]
    if queue.batch is not None:
        rate = f"{symbols.rate('β', 'bulk')} {symbols.batch(queue.batch)}"
        jumps.append(Transition("bulk", "0 → k", rate))
        words += "; once empty, it restarts with a batch of k"
    return words, jumps


def _skipping(queue: Skipping, symbols: _Symbols) -> _Told:
    arrival, service = symbols.rate("λ", "arrival"), symbols.rate("μ", "service")
    words = (
        "A queue with one server and arrivals in batches of k. A batch that outnumbers those "
        "present replaces them, and any other is lost"
    )
    return words, [
        Transition("arrival", "n → k", f"{arrival} {symbols.batch(queue.batch)} if k > n"),
        Transition("service", _DOWN, f"{service} if n > 0"),
    ]


def _group_service(queue: GroupService, symbols: _Symbols) -> _Told:
    arrival, service = symbols.rate("λ", "arrival"), symbols.rate("μ", "service")
    most = _busy(symbols.servers(queue.servers))
    words = f"A queue with {_servers_in_words(queue.servers)}, whose customers leave in groups of k"
    return words, [
        Transition("arrival", _UP, arrival),
        Transition("service", f"n → n {MINUS} k", f"{service}/k, 1 ≤ k ≤ {most}"),
    ]


def _jump(count: int, table: Mapping[str, Any], symbols: _Symbols) -> Transition:
    """One of a custom queue's jumps. Its rate gets a letter unless it depends on the state."""
    name, index, rate = f"jump {count}", str(count).translate(_LOWERED), table["rate"]
    counts = symbols.scenario.queue.shown
    written, factors = [str(table.get("weight", 1))], []
    if isinstance(rate, str) and names_in(rate, counts):
        written.insert(0, rate)
    else:
        factors.append(symbols.rate(f"r{index}", name, rate))
    for text in (text for text in written if text not in ("1", "1.0")):
        alone = not factors and written[1:] == ["1"] and "batch" not in table
        plain = alone or (is_product(text, symbols.parameters) and "%" not in text)
        factors.append(symbols.formula(text if plain else f"({text})"))
    if "batch" in table:
        factors.append(symbols.batch(as_batch(table["batch"], symbols.parameters), f"b{index}"))
    to = table["to"] if isinstance(table["to"], Mapping) else {counts[0]: table["to"]}
    changes = (f"{count} → {symbols.formula(str(text))}" for count, text in to.items())
    return Transition(name, ", ".join(changes), " · ".join(factors))


def _custom(queue: Custom, symbols: _Symbols) -> _Told:
    tables = symbols.given["jumps"]
    words = f"A Markov chain with {len(tables)} kind{'s' * (len(tables) > 1)} of jump"
    words += f", of which the first {_MOST_JUMPS} are shown" * (len(tables) > _MOST_JUMPS)
    return words, [_jump(k, table, symbols) for k, table in enumerate(tables[:_MOST_JUMPS], 1)]


def _any_kind(queue: Any, symbols: _Symbols) -> _Told:
    for key in queue.rates():
        symbols.rate(key, key)
    return f"A queue of the kind '{queue.kind}'", []


# By exact class, since a subclass may have other jumps.
_TELLERS: dict[type, Callable[[Any, _Symbols], _Told]] = {
    Multiserver: _multiserver,
    Catastrophe: _catastrophe,
    Skipping: _skipping,
    GroupService: _group_service,
    Custom: _custom,
    Network: _network,
}


def model_of(scenario: Scenario, limiting: bool = False) -> Model:
    """The queue in a sentence, its jumps with their rates, and how it is run."""
    symbols = _Symbols(scenario)
    words, jumps = _TELLERS.get(type(scenario.queue), _any_kind)(scenario.queue, symbols)
    clock = f" at {scenario.clock.label(0)}" if scenario.clock else ""
    end = f"{'for ' if scenario.unit else 'up to time '}{duration(scenario, scenario.horizon)}"
    counts = scenario.queue.shown
    subject, s, verb = f"The number present, {counts[0]},", "s", "is"
    start = f"{scenario.start:,}"
    if len(counts) > 1:
        subject, s, verb = "The counts", "", "are"
        start = named(counts, scenario.origin[: len(counts)]) if scenario.start else "0"
    start = "in the limiting regime" if scenario.starts_in_limit else f"from {start}"
    run = f"{subject} start{s}{clock} {start} and {verb} followed {end}."
    if limiting:
        run = (
            f"{subject} {verb} in {'its' if s else 'their'} limiting regime, and time is the phase."
        )
    if scenario.reached is not None:
        run += f" All stops once {symbols.formula(scenario.reached.text)}."
    if not scenario.counts_all:
        run += f" The results describe {symbols.formula(scenario.quantity.text)}."
    if scenario.period:
        run += f" The period is {duration(scenario, scenario.period)}."
    return Model(f"{words}.", jumps, symbols.definitions(), run)


def opening(scenario: Scenario, figures: Sequence[Drawing], limiting: bool = False) -> Section:
    """A report's first screen: the model, beside the first of `figures` if there is one."""
    return Section("The model", figures=figures[:1], model=model_of(scenario, limiting))
