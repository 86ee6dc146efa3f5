"""A scenario as release 1.0 read it, and whether that reading was wrong."""

import itertools
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.errors import InputError
from ...models.formulas.numbers import as_number
from ...models.patterns import Move
from ...models.rates.forms import Formula, Rate
from ...models.rates.pieces import remembered_pieces
from ...models.scenarios.scenario import Scenario
from .rates import in_floats, pieces_of, values_of, weights_of

_ACCURACY = 1e-9
_MOST_JUMPS, _UNSEEN_JUMPS = 250, 4
_MOST_AT_ONCE, _MOST_VALUES = 10_000, 2_000_000  # states, and states times jumps in all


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


def is_misread(number: float) -> bool:
    """Whether a constant came out wrong by more than rounding."""
    return not np.isclose(in_floats(number), float(number), rtol=_ACCURACY, atol=1e-15)


def _wrong_constants(scenario: Scenario) -> Iterator[str]:
    spec = scenario.spec()
    for text in _texts([spec.get("parameters"), spec["queue"], spec["run"]]):
        with suppress(InputError):  # it is no constant
            if is_misread(as_number(text, scenario.queue.parameters)):
                yield text


def _is_wrong(rate: Rate, horizon: float) -> bool:
    """Whether its integral differs, at the edge or the middle of a cell or across the horizon."""
    both = pieces_of([rate], horizon), remembered_pieces((rate,), horizon)
    times = np.unique(np.r_[both[0].edges, both[1].edges, np.linspace(0, horizon, 1009)])
    times = np.r_[times, (times[:-1] + times[1:]) / 2]
    (old, _), (true, error) = (pieces.integral(times) for pieces in both)
    return not np.allclose(old, true, rtol=_ACCURACY, atol=_ACCURACY + error.max())


def _differs(old: Floats, values: Floats, allowed: float) -> bool:
    return not np.allclose(old, values, rtol=_ACCURACY, atol=allowed, equal_nan=True)


def _wrong_jumps(scenario: Scenario, seen: Ints, highest: float) -> Iterator[str]:
    """Follow the jumps from the states `seen`, layer by layer. Of too many states, take a sample.

    The first few jumps may lead anywhere, as a stay there may be too short to be seen.
    """
    chain, horizon = scenario.chain, scenario.horizon
    totals = chain.pieces(horizon).integral(horizon)[0][0]
    terms = zip(chain.modes[0], totals, strict=True)
    moves = [(move, total) for move, total in terms if isinstance(move, Move) and total > 0]
    known = layer = seen
    top, work, random = min(chain.top or 2**53, 2**53), 0, np.random.default_rng(0)
    for jumps in range(_MOST_JUMPS):
        if len(layer) > _MOST_AT_ONCE:
            layer = random.choice(layer, _MOST_AT_ONCE, replace=False)
        found = [np.zeros(0)]
        for move, total in moves:
            weights = move.weight.at_states(layer)
            negligible = min(1e-12, 1e-6 / total)  # a tiny weight still counts under a huge rate
            if _differs(weights_of(move.weight.tree, layer), weights, negligible):
                yield move.weight.text
            sources = layer[weights > 0]  # a target need only make sense where there is a weight
            found.append(move.to.at_states(sources))
            if _differs(values_of(move.to.tree, sources), found[-1], 1e-12):
                yield move.to.text
        targets = np.round(np.concatenate(found))
        limit = top if jumps < _UNSEEN_JUMPS else min(top, max(highest, seen[-1]))
        work += len(layer) * len(moves)
        layer = np.setdiff1d(targets[(targets >= 0) & (targets <= limit)].astype(np.int64), known)
        known = np.r_[known, layer]
        if not len(layer) or work > _MOST_VALUES:
            return


def misread(scenario: Scenario, seen: Ints, highest: float) -> str | None:
    """A formula that was read wrongly, by more than rounding, at a state that paths may pass.

    Paths have been `seen` in those states, which are sorted, and hardly stay above `highest`.
    """
    formulas = (rate for rate in scenario.chain.rates if isinstance(rate, Formula))
    rates = (rate.spec() for rate in formulas if _is_wrong(rate, scenario.horizon))
    jumps = _wrong_jumps(scenario, seen, highest)
    return next(itertools.chain(_wrong_constants(scenario), rates, jumps), None)
