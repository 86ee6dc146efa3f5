"""Samples that are numbers in memory, and stand at the scenario's times."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError, located, quoted, suggestion
from ...models.scenarios.scenario import Scenario
from ..tables.columns import Column, stacked
from ..tables.reading import Reading
from .paths import Samples, check_size, read_states
from .wide import on_scenario_grid

# Orders of the axes count, replication and time. The last two are lists of single paths.
_ORDERS = ((0, 1, 2), (1, 0, 2), (2, 0, 1))


def as_numbers(source: object) -> Floats:
    """An array of any shape, which is empty if the source is none."""
    try:
        return np.asarray(source, dtype=float)
    except (TypeError, ValueError, OverflowError):
        return np.empty(0)


def _grid(source: object, times: Floats, layout: str | None) -> Samples:
    values = as_numbers(source)
    if values.ndim != 2 or values.size == 0:
        raise InputError(
            f"{quoted(source)} is not samples; give a path, a DataFrame, or numbers "
            "[replication, time] with a state at each of the scenario's times"
        )
    check_size(*values.shape)
    rows = np.arange(len(values))
    column = stacked([Column("", cells, rows, Reading()) for cells in values.T])
    states = read_states(column).reshape(values.shape)
    if layout is None and values.shape[1] == len(times):
        return Samples(times, states)
    return on_scenario_grid(states, times, layout)


def _by_count(source: Mapping[str, object], scenario: Scenario, layout: str | None) -> Samples:
    shown, parts = scenario.queue.shown, {}
    for name, values in source.items():
        if name not in shown:
            raise InputError(f"unknown count {quoted(name)}; {suggestion(str(name), shown)}")
        with located(name):
            parts[name] = _grid(values, scenario.times, layout)
    if len({len(part.states) for part in parts.values()}) != 1:
        sizes = ", ".join(f"{name} has {len(part.states):,}" for name, part in parts.items())
        raise InputError(f"give the same replications for each count; {sizes or 'there is none'}")
    samples = Samples.of(scenario.times, {name: x.states for name, x in parts.items()}, shown)
    return replace(samples, notes=tuple({note for x in parts.values() for note in x.notes}))


def read_arrays(source: object, scenario: Scenario, layout: str | None) -> Samples:
    """Read totals [replication, time], a dict of such by count, or [count, replication, time].

    The last may also be [replication, count, time] or [replication, time, count].
    """
    if isinstance(source, Mapping):
        return _by_count(source, scenario, layout)
    values, shown, times = as_numbers(source), scenario.queue.shown, len(scenario.times)
    if values.ndim != 3:
        return _grid(values if values.ndim == 2 and values.size else source, scenario.times, layout)
    turned = (values.transpose(order) for order in _ORDERS)
    fitting = [each for each in turned if each.shape[::2] == (len(shown), times)]
    if not fitting or any(not np.array_equal(each, fitting[0]) for each in fitting[1:]):
        raise InputError(
            f"the shape {values.shape} {'can be read two ways' if fitting else 'does not fit'}, "
            f"with {len(shown)} counts and {times:,} times; give a dict with an array "
            f"[replication, time] for each of {', '.join(shown)}"
        )
    return _by_count(dict(zip(shown, fitting[0], strict=True)), scenario, None)
