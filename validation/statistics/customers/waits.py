"""The solver's waiting measures against the customers of the SimPy model.

Every test is a bet against a known mean, so it assumes nothing about the shape of a law and is
valid for any number of paths. A score x in [low, high] with mean m multiplies the capital by
1 + f (x - m) / (m - low), or by its mirror image. The capital has mean 1, so by Markov's
inequality its reciprocal is a p-value.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ....analytic.service.desk import Desk, service_over
from ....analytic.service.waiting import Found, waits
from ....models.arrays import Bools, Floats, Ints
from ....models.errors import GuaranteeError
from ....models.queues.multiserver import Multiserver
from ....models.scenarios.scenario import Scenario
from ....sim.runs.replicate import Run
from ....sim.stories.kinds import customer_records
from ..levels import as_chance

MAX_FOLLOWED = 1_000_000  # customers, beyond the first path
MAX_SINGLED_OUT = 5_000
_STAKES = 0.95 * 0.5 ** np.arange(8)
_SLACK = 1e-3  # of the distance from a mean to its bound: far above the error of the averages
# Each measure, and what it averages: a column of `_fates`, and a sum of the solver's.
_MEASURES = {
    "p_wait": "delayed",
    "service_level": "answered",
    "mean_wait": "waited",
    "p_abandon": "abandoned",
    "p_blocked": "blocked",
}


class Row(NamedTuple):
    """One test of one measure, with the solver's figure and the simulated one."""

    measure: str
    test: str
    observations: int
    solver: float
    simulated: float
    p_value: float


@dataclass(frozen=True, eq=False)
class CustomerCheck:
    """`table` has the fields of `Row`, and passed.

    Waits are cut at the horizon on both sides. `within` is the target time that was tested.
    """

    passed: bool
    table: pd.DataFrame
    within: float
    diagnosis: str


def _p_value(scores: Floats, means: Floats | float, low: float, high: Floats | float) -> float:
    capitals = []
    for room in (np.subtract(means, low), np.subtract(means, high)):
        safe = np.copysign(np.abs(room) + 1e-7 * np.subtract(high, low) + 1e-300, room)
        gains = np.maximum((scores - means) / safe, -1.0) - _SLACK
        capitals += [np.log1p(stake * gains).sum() for stake in _STAKES]
    return math.exp(-max(float(logsumexp(capitals)) - math.log(len(capitals)), 0.0))


def _ahead(records: pd.DataFrame, lost: Bools) -> Ints:
    """How many each admitted customer found: those admitted earlier, less those who had gone."""
    ahead, admitted = np.zeros(len(records), dtype=np.int64), np.flatnonzero(~lost)
    path, arrival, end = (records[name].to_numpy() for name in ("replication", "arrival", "exit"))
    for rows in np.split(admitted, np.flatnonzero(np.diff(path[admitted])) + 1):
        ahead[rows] = np.arange(len(rows)) - np.searchsorted(np.sort(end[rows]), arrival[rows])
    return ahead


def _fates(records: pd.DataFrame, horizon: float, within: float) -> pd.DataFrame:
    """What each customer met, from the records alone. Those there at the start are left out."""
    lost = records.reason == "lost"
    begun = records.service_start.where(records.service_start < horizon * (1 - 1e-12))
    end = begun.fillna(records.exit).fillna(horizon)
    fates = records[["replication", "arrival"]].assign(
        end=end,
        delayed=~lost & (begun != records.arrival),
        blocked=lost,
        answered=begun <= records.arrival + within,
        abandoned=begun.isna() & (records.reason == "abandoned"),
        waited=end - records.arrival,
        ahead=_ahead(records, lost.to_numpy()),
    )
    return fates[fates.arrival > 0]


def _whole_paths(
    fates: pd.DataFrame, paths: int, sums: dict[str, float], end: float
) -> Iterator[Row]:
    """A path's total, less its arrivals times the solver's figure for one, has mean 0."""
    expected = sums["arrivals"]
    most = expected + 7.5 * math.sqrt(expected) + 20  # passed with a chance below 1e-12
    arrivals = np.bincount(fates.replication, minlength=paths)
    for measure, name in _MEASURES.items():
        largest = end if name == "waited" else 1.0
        each, totals = sums[name] / expected, np.bincount(fates.replication, fates[name], paths)
        if each or totals.any():
            p_value = _p_value(totals - each * arrivals, 0.0, -each * most, (largest - each) * most)
            simulated = totals.sum() / max(len(fates), 1)
            yield Row(measure, "all arrivals", paths, each, simulated, p_value)


def _singled_out(fates: pd.DataFrame) -> pd.DataFrame:
    """Customers whose waits do not overlap, each chosen on arrival, in order of time.

    Given the number ahead, each one's fate is then independent of all who were chosen before.
    """
    delayed, last = fates[fates.delayed], (-1, 0.0)
    rows: list[int] = []
    customers = zip(delayed.replication, delayed.arrival, delayed.end, strict=True)
    for row, (path, arrival, end) in enumerate(customers):
        if (path, arrival) > last and len(rows) < MAX_SINGLED_OUT:
            rows.append(row)
            last = path, end
    return delayed.iloc[rows].sort_values("arrival")


def _single_waits(fates: pd.DataFrame, desk: Desk) -> Iterator[Row]:
    chosen = _singled_out(fates)
    if chosen.empty:
        return
    times, sure = chosen.arrival.to_numpy(), np.ones(1)
    exact = waits(desk.outlook, times, [Found(k, sure) for k in chosen.ahead], desk.within)
    for measure in ("service_level", "mean_wait", "p_abandon"):
        name = _MEASURES[measure]
        largest = desk.outlook.cut - times if name == "waited" else 1.0
        means, scores = getattr(exact, name), chosen[name].to_numpy(float)
        if means.any() or scores.any():
            p_value = _p_value(scores, means, 0.0, largest)
            test = "given the queue found"
            yield Row(measure, test, len(times), means.mean(), scores.mean(), p_value)


def compare_customers(
    scenario: Scenario, *, replications: int, seed: int = 0, alpha: float = 0.01
) -> CustomerCheck | None:
    """Test the waiting measures on SimPy's records; a correct pair fails with chance below `alpha`.

    The target time is the solver's mean wait of those who wait. Returns None if the queue is not
    `multiserver` or has no arrivals. Fewer paths are run if they would hold over `MAX_FOLLOWED`.
    """
    alpha, run = as_chance("alpha", alpha), Run.of("simpy", replications, seed)
    if not isinstance(scenario.queue, Multiserver):
        return None
    if scenario.queue.law is not None:
        raise GuaranteeError("the solver has them only for exponential service")
    if scenario.reached:
        raise GuaranteeError("the solver's are those of a queue that never stops")
    end, desk = scenario.horizon, Desk.of(scenario, None)
    outlook = replace(desk.outlook, cut=end)
    desk = replace(desk, outlook=outlook, tolerance=min(desk.tolerance, 1e-8))

    def totals(desk: Desk) -> dict[str, float]:
        sums = service_over(desk, scenario.start, np.array([0.0, end])).sums
        return {name: float(values[0]) for name, values in sums.items()}

    sums = totals(desk)
    if sums["arrivals"] <= 0:
        return None
    within = sums["waited"] / sums["delayed"] if sums["delayed"] else 0.0
    desk = replace(desk, within=within)
    sums["answered"] = totals(replace(desk, whole=False))["answered"]
    paths = min(len(run.paths), 1 + int(MAX_FOLLOWED / (scenario.start + sums["arrivals"])))
    fates = _fates(customer_records(scenario, replications=paths, seed=run.seed), end, within)
    rows = [*_whole_paths(fates, paths, sums, end), *_single_waits(fates, desk)]
    table = pd.DataFrame(rows, columns=list(Row._fields))
    table["passed"] = table.p_value > alpha / max(len(table), 1)
    return CustomerCheck(bool(table.passed.all()), table, within, _diagnosis(table, len(fates)))


def _diagnosis(table: pd.DataFrame, customers: int) -> str:
    if table.passed.all():
        return f"The waits of {customers:,} SimPy customers agree with the solver's measures."
    worst = table.iloc[table.p_value.argmin()]
    return (
        f"SimPy's customers disagree with the solver: {worst.measure} ({worst.test}) is "
        f"{worst.simulated:.4g} against {worst.solver:.4g}."
    )
