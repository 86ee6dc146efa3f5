"""A table with a row for each customer, or for each of their visits to a station."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats, Ints
from ...models.scenarios.scenario import Scenario
from ..tables.columns import Column
from .paths import Samples, Stays, check_size, read_replications, read_stations

# Reasons, as our records and Ciw's give them.
_SERVED = ("served", "moved", "service")
_PAUSED = "interrupted service"
_UNSERVED = ("lost", "abandoned", "present", "renege", "baulk", "rejection", "incomplete")


def _places(labels: list[str], sizes: Ints, start: int) -> Ints:
    """Each replication's place among all, where gaps in the numbering are paths with no customer.

    Those keep their places: gathered at the end, they would look like dependence between paths.
    """
    plain = np.arange(len(labels))
    if start > 0 or sizes.min() > 3 or not all(s.isascii() and s.isdigit() for s in labels):
        return plain
    given = np.array([float(label) for label in labels])
    numbers = np.sort(given)
    if not (np.diff(numbers) == 1).any():
        return plain
    spacing = np.ptp(numbers) / len(numbers)
    first = min(numbers[0], 1) if numbers[0] <= 5 * spacing else numbers[0]
    gaps = numbers[-1] - first + 1 - len(numbers)
    return (given - first).astype(np.int64) if 0 < gaps <= 100 * len(numbers) else plain


def _stays(arriving: Column, leaving: Column, under_way: bool) -> tuple[Floats, Floats]:
    """Arrivals, and exits that are inf where there is none. A row with neither has NaN, inf.

    Where the queue is already `under_way` at 0, customers may have come before.
    """
    arrival, exits = arriving.numbers(), leaving.numbers(lenient=True)
    endless = np.isin(leaving.cells, [b"inf", b"Inf"] if leaving.is_text else np.inf)
    leaving.refuse(np.isnan(exits) & ~leaving.blank & ~endless, "is not a number; fix it")
    exits[np.isnan(exits)] = np.inf
    remedy = "write 0 for a customer who is there at the start"
    arriving.refuse(np.isnan(arrival) & np.isfinite(exits), f"is no arrival time; {remedy}")
    arriving.refuse((arrival < 0) & (not under_way), f"is before time 0; {remedy}")
    leaving.refuse(exits < arrival, "is before the arrival; leave it empty if there was no exit")
    return arrival, exits


def _among(column: Column, *words: str) -> Bools:
    codes, labels = column.labels()
    return np.array([label in words for label in labels], bool)[codes]


def _visits(columns: Mapping[str, Column]) -> Bools:
    """Which rows are whole visits. Ciw writes one more for each pause, which has no destination."""
    if "reason" not in columns or "destination" not in columns:
        return np.ones(len(columns["arrival"]), bool)
    return ~(_among(columns["reason"], _PAUSED) & columns["destination"].blank)


def _served(reason: Column | None) -> Bools | None:
    if reason is None or not _among(reason, *_SERVED, *_UNSERVED).all():
        return None
    return _among(reason, *_SERVED)


def _customers(column: Column, stays: Stays) -> Ints:
    """A code for each. With stations, a visit of no length may well be followed by its twin."""
    codes = np.where(column.blank, -1, column.labels()[0])
    keys = pd.DataFrame({"path": stays.path, "who": codes, "t": stays.arrival})
    if stays.station is not None:
        keys = keys.assign(station=stays.station)[stays.exit > stays.arrival]
    column[keys.index.to_numpy()].refuse(
        (keys.duplicated() & (keys["who"] >= 0)).to_numpy(),
        "is a duplicate of an earlier row's customer and arrival; remove one",
    )
    return codes


def read_customers(columns: Mapping[str, Column], scenario: Scenario) -> Samples:
    """Read columns by their roles. A customer is at a station from the arrival until the exit."""
    paths, labels = read_replications(columns["replication"])
    arrival, exits = _stays(columns["arrival"], columns["exit"], scenario.starts_in_limit)
    times, shown, real = scenario.times, scenario.queue.shown, ~np.isnan(arrival)
    if real.all():
        paths = _places(labels, np.bincount(paths), scenario.start)[paths]
    count, real = int(paths.max()) + 1, real & _visits(columns)
    columns = {role: column[real] for role, column in columns.items()}
    stays = Stays(paths[real], arrival[real], exits[real], served=_served(columns.get("reason")))
    station, first = 0 * stays.path, None
    if routed := "station" in columns:
        station, first = read_stations(columns["station"], shown)
        stays = stays._replace(station=station)
    if "customer" in columns:
        stays = stays._replace(customer=_customers(columns["customer"], stays))
    check_size(count, len(times), len(shown) if routed else 1)
    changes = np.zeros((len(shown) if routed else 1, count, len(times) + 1), np.int64)
    np.add.at(changes, (station, stays.path, np.searchsorted(times, stays.arrival)), 1)
    np.add.at(changes, (station, stays.path, np.searchsorted(times, stays.exit)), -1)
    counts = np.cumsum(changes, axis=2, out=changes)[..., :-1]
    samples = Samples(times, counts[0])
    if routed:
        samples = Samples.of(times, dict(zip(shown, counts, strict=True)), shown)
    empty = count - len(labels)
    note = f"{empty:,} replication numbers have no row; they were read as empty paths."
    return replace(samples, notes=(note,) * bool(empty), stays=stays, numbered_from=first)
