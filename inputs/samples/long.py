"""A long table: a row for each replication and time, or for each station too."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.arrays import Floats, Ints
from ...models.errors import InputError, located, quoted
from ...models.scenarios.scenario import Scenario
from ..tables.columns import Column
from .paths import Samples, read_grid, read_replications, read_states, read_stations


def _check_complete(
    time: Column, paths: Ints, labels: list[str], times: Floats, places: Ints
) -> None:
    """Raise InputError, naming a row, unless each replication has each time once."""
    keys = pd.Series(paths * len(times) + places)
    repeated = keys.duplicated().to_numpy()
    if repeated.any():
        row = int(repeated.argmax())
        earlier = time.rows[(keys == keys[row]).argmax()]
        raise InputError(
            f"row {time.rows[row]} is a duplicate of row {earlier}: both give replication "
            f"{labels[paths[row]][:60]} at t = {time.text(row)}; remove one"
        )
    holders = np.bincount(places, minlength=len(times))
    time.refuse(
        2 * holders[places] < len(labels),
        "is a time that most replications are missing; record every path at the same times",
    )
    if holders.min() < len(labels):
        path = int((np.bincount(paths, minlength=len(labels)) < len(times)).argmax())
        own = np.flatnonzero(paths == path)
        if not len(own):
            raise InputError(f"replication {labels[path][:60]} has no row; add one for each time")
        lacking = int(np.setdiff1d(np.arange(len(times)), places[own])[0])
        later = own[places[own] > lacking]
        near = later[places[later].argmin()] if len(later) else own[places[own].argmax()]
        raise InputError(
            f"row {time.rows[near]}: replication {labels[path][:60]} is missing t = "
            f"{times[lacking]:.12g}, which belongs {'before' if len(later) else 'after'} this "
            "row; every replication needs every time"
        )


def read_long(
    replication: Column,
    time: Column,
    counts: Mapping[str, Column],
    total: Column | None,
    station: Column | None,
    scenario: Scenario,
) -> Samples:
    """Read a column for each of some `counts`, or their `total`, or both.

    With a `station`, the total is only that of the row's station.
    """
    paths, labels = read_replications(replication)
    times, places = read_grid(time, scenario.times)
    shown = scenario.queue.shown

    def grids(columns: list[Column], rows: Ints | slice = slice(None)) -> Ints:
        values = [read_states(column[rows]) for column in columns]
        _check_complete(time[rows], paths[rows], labels, times, places[rows])
        states = np.empty((len(columns), len(labels), len(times)), np.int64)
        states[:, paths[rows], places[rows]] = values
        return states

    if station is not None and total is not None:
        observed, (stations, _) = {}, read_stations(station, shown)
        for place in np.unique(stations):
            with located(f"the station {quoted(shown[place])}"):
                [observed[shown[place]]] = grids([total], np.flatnonzero(stations == place))
        return Samples.of(times, observed, shown)
    states = grids([*counts.values()] + ([] if total is None else [total]))
    if not counts:
        return Samples(times, states[0])
    samples = Samples.of(times, dict(zip(counts, states, strict=False)), shown)
    if total is None:
        return samples
    total.refuse(
        (states[-1] < samples.states)[paths, places],
        f"is below the sum of {', '.join(counts)}; if it is not the total, say so with --column n=",
    )
    return replace(samples, states=states[-1], has_total=True)
