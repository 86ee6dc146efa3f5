"""A scenario as release 1.0 read it, and whether that reading was wrong."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import chain

import numpy as np

from ...models.arrays import Ints
from ...models.errors import InputError
from ...models.formulas.numbers import as_number
from ...models.patterns import Move
from ...models.rates.forms import Formula, Rate
from ...models.rates.pieces import remembered_pieces
from ...models.scenarios.scenario import Scenario
from .rates import in_floats, pieces_of, values_of

_ACCURACY = 1e-9
_MOST_STATES = 100_000
_UNSEEN_JUMPS = 4


def rounded(scenario: Scenario) -> Scenario:
    """With the parameters and times that it had then. They may differ in their last bits."""
    queue, run = scenario.queue, scenario.spec()["run"]

    def time(given: object) -> object:
        with suppress(InputError):  # it has a unit, as nothing had then
            return in_floats(as_number(given, queue.parameters))
        return given

    changes: dict[str, object] = {}
    if isinstance(run.get("horizon"), str):
        changes["horizon"] = time(run["horizon"])
    if any(isinstance(given, str) for given in run.get("times", ())):
        changes["times"] = list(map(time, run["times"]))
    floats = {name: in_floats(value) for name, value in queue.parameters.items()}
    if other := {k: value for k, value in floats.items() if value != float(queue.parameters[k])}:
        changes["queue"] = queue.replace(parameters=other)
    return scenario.replace(**changes) if changes else scenario


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(part)


def _wrong_constants(scenario: Scenario) -> Iterator[str]:
    spec = scenario.spec()
    for text in _texts([spec.get("parameters"), spec["queue"], spec["run"]]):
        with suppress(InputError):  # it is no constant
            number = as_number(text, scenario.queue.parameters)
            if not np.isclose(in_floats(number), float(number), rtol=_ACCURACY, atol=1e-15):
                yield text


def _is_wrong(rate: Rate, horizon: float) -> bool:
    """Whether its integral differs, at the edge or the middle of a cell or across the horizon."""
    both = pieces_of([rate], horizon), remembered_pieces((rate,), horizon)
    times = np.unique(np.r_[both[0].edges, both[1].edges, np.linspace(0, horizon, 1009)])
    times = np.r_[times, (times[:-1] + times[1:]) / 2]
    (old, _), (true, error) = (pieces.integral(times) for pieces in both)
    return not np.allclose(old, true, rtol=_ACCURACY, atol=_ACCURACY + error.max())


def _reachable(moves: list[Move], start: int, seen: int, highest: int) -> Ints:
    """The states that jumps lead to: up to `highest`, or within a few jumps of one up to `seen`.

    A stay in the latter may be too short to be seen.
    """
    tables = [move.table(highest + 1) for move in moves]

    def after(state: int) -> list[int]:
        if state <= highest:
            return [int(targets[state]) for targets, weights in tables if weights[state] > 0]
        at = np.array([state])
        taken = (move for move in moves if move.weight.at_states(at)[0] > 0)
        return [round(x) for move in taken if 0 <= (x := move.to.at_states(at)[0]) < 2**53]

    distance, waiting = {start: 0}, [start]
    for state in waiting:
        for target in after(state):
            far = 0 if target <= seen else distance[state] + 1
            if (target <= highest or far <= _UNSEEN_JUMPS) and far < distance.get(target, far + 1):
                distance[target] = far
                waiting.append(target)
    return np.array(sorted(distance))


def _wrong_jumps(scenario: Scenario, seen: int, highest: int) -> Iterator[str]:
    patterns, top = scenario.chain.modes[0], scenario.chain.top
    moves = [each for each in patterns if isinstance(each, Move)]
    concerned = np.arange(min(highest, _MOST_STATES) + 1)
    if scenario.queue.kind == "custom" and len(moves) == len(patterns) and highest <= _MOST_STATES:
        concerned = _reachable(moves, scenario.start, seen, highest)
        concerned = concerned if top is None else concerned[concerned <= top]
    for move in moves:
        states = concerned
        for formula in (move.weight, move.to):
            values = formula.at_states(states)
            old = values_of(formula.tree, states)
            if not np.allclose(old, values, rtol=_ACCURACY, atol=1e-12, equal_nan=True):
                yield formula.text
            states = states[values > 0]  # a target need only make sense where there is a weight


def misread(scenario: Scenario, seen: int, highest: int) -> str | None:
    """A formula that was read wrongly, by more than rounding, at a state that paths may pass.

    Paths have been `seen` up to that state, and are taken to stay long only up to `highest`.
    """
    formulas = (rate for rate in scenario.chain.rates if isinstance(rate, Formula))
    rates = (rate.spec() for rate in formulas if _is_wrong(rate, scenario.horizon))
    jumps = _wrong_jumps(scenario, seen, highest)
    return next(chain(_wrong_constants(scenario), rates, jumps), None)
