"""A fitted model against days of the log that it was not fitted to.

Half of the days are fitted afresh, and the others are compared with what `measures --day any`
says of that scenario. Only the cycle, its intervals and its like days come from the whole log.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..analytic.service.days import nobody_waits
from ..analytic.service.factors import levels_needed
from ..analytic.service.measures import measure
from ..analytic.service.occupancy import ratio
from ..analytic.service.study import ANY, Study
from ..analytic.solver.unlimited.routes import is_unlimited
from ..inputs.fitting.arrivals import Arrivals
from ..inputs.fitting.customers import Presence
from ..inputs.fitting.folding import Folded
from ..inputs.fitting.loads import Load
from ..inputs.fitting.logs import Log
from ..inputs.fitting.model import Fit
from ..inputs.tables.durations import spoken, unit_seconds
from ..inputs.tables.moments import DAY, WEEK
from ..models.arrays import Bools, Floats, Ints
from ..models.errors import LimitError, QueueboundsError
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.scenario import Scenario

HOURS = 24
_WITHIN_HOUR = np.array([0, 1, 3, 5, 7]) / 8  # its start, and the middles of its quarters
_FEWEST_DAYS, _FEWEST_WEEKS, _FEWEST_CUSTOMERS = 4, 4, 100
_MOST_WORK = 4e8  # kinds of day times states times events
_WORK_OF_A_PROOF = 3e6  # that the queue is stable, for each number of servers
_SPARE_HOURS = 4
_MANY_CELLS, _MOST_CELLS = 4e5, 1e7  # hours times states, where the laws are Poisson
_MOST_LACKING = 0.05  # of those present, who came before the log began or in one of its gaps
_MOST_GUESSED = 0.02  # of the stays, for the occupancy to pass as observed


class Untested(Exception):
    """Why there is no backtest."""


class Pair(NamedTuple):
    """A mean over the customers of the days held out, and over those of the `fitted` days."""

    predicted: float
    observed: float
    fitted: float

    def is_far(self, least: float) -> bool:
        """Whether the prediction is off by a factor of 2 and by `least`, also over all days."""
        both = (self.observed + self.fitted) / 2
        pairs = (sorted((self.predicted, seen)) for seen in (self.observed, both))
        return all(high > max(2 * low, low + least) for low, high in pairs)


@dataclass(frozen=True, eq=False)
class Backtest:
    """`table` has a row for each hour of the cycle, and `counts[cycle, hour]` the number present
    at its start, or NaN if it was not held out.

    `miss` is the sum of the absolute errors of the hours' mean occupancy, over the observed sum.
    `own_miss` is that of the fitted days' own average, and `noise` what Poisson chance would give.
    `cover` is the share of the counts within the 90% band. `wait` is in seconds.
    `guessed` is the share of the customers who were served for an unknown time.
    """

    table: pd.DataFrame
    counts: Floats
    held_out: str
    miss: float
    own_miss: float
    noise: float
    cover: float
    wait: Pair | None
    abandonment: Pair | None
    service: float
    unit: str | None
    guessed: float

    @property
    def faults(self) -> list[str]:
        """What the model misses badly."""
        worse = self.miss > max(0.2, self.own_miss + 0.1) or self.miss > self.noise + 0.35
        found = {
            "the mean occupancy": worse or not math.isfinite(self.miss),
            "the spread of the occupancy": self.cover < 0.7,
            "the waits": self.wait is not None and self.wait.is_far(0.05 * self.service),
            "the abandonment": self.abandonment is not None and self.abandonment.is_far(0.02),
        }
        return [name for name, bad in found.items() if bad]

    @property
    def verdict(self) -> str:
        """The result in one sentence."""
        miss = f"by {self.miss:.0%}"
        miss = miss if math.isfinite(self.miss) else "as busy days swamp its servers for good"
        parts = [
            f"the model misses the mean occupancy {miss} (the fitted days' own average: "
            f"{self.own_miss:.0%})",
            f"its 90% band holds {self.cover:.0%} of the hours",
        ]
        if self.wait is not None:
            predicted, observed = (self._spoken(length) for length in self.wait[:2])
            parts.append(f"it predicts a mean wait of {predicted} against {observed} observed")
        if self.abandonment is not None:
            predicted, observed = (f"{share:.1%}" for share in self.abandonment[:2])
            parts.append(f"{predicted} abandoning against {observed}")
        found = f"{', '.join(parts[:-1])}, and {parts[-1]}"
        if self.guessed > _MOST_GUESSED:
            found += f", where the {self.guessed:.0%} of stays of unknown length count as average"
        result = f"on {self.held_out} that it was not fitted to, {found}."
        if self.faults:
            return f"Unfit for planning, as it misses {' and '.join(self.faults)} badly: {result}"
        return f"Backtest: {result}"

    def _spoken(self, seconds: float) -> str:
        return spoken(float(f"{seconds:.3g}"), self.unit) if math.isfinite(seconds) else "no end"


def _kinds(folded: Folded) -> Ints:
    """For each day of the cycle, a number that the days with the same rates share; -1 if closed."""
    assert folded.period is not None
    days = folded.starts // folded.day == np.arange(round(folded.period / folded.day))[:, None]
    return np.where(days.any(axis=1), folded.shared[(days * folded.means).argmax(axis=1)], -1)


def _halves(folded: Folded) -> tuple[Bools, Bools, bool]:
    """Which days [cycle, day] were observed, which are held out, and whether by whole weeks.

    Otherwise every second day of each kind is held out, so that each kind is fitted.
    """
    assert folded.period is not None
    of_slot, numbers = folded.starts // folded.day, np.arange(round(folded.period / folded.day))
    is_open = (of_slot == numbers[:, None]).any(axis=1)
    seen = folded.exposure @ (of_slot[:, None] == numbers) > 0
    if seen.sum() < _FEWEST_DAYS:
        raise Untested(f"it takes {_FEWEST_DAYS} days or more, and the log has {seen.sum()}")
    starts = folded.origins[:, None] + folded.day * numbers
    weeks = np.unique((starts - folded.origins[0]) // WEEK, return_inverse=True)[1]
    by_weeks = folded.day == DAY and weeks.max() + 1 >= _FEWEST_WEEKS
    if by_weeks:
        return seen | ~is_open, weeks.reshape(seen.shape) % 2 == 1, True
    held, kinds = np.zeros(seen.shape, bool), _kinds(folded)
    for kind in set(kinds):
        own = seen & (kinds == kind)
        held |= own & (np.cumsum(own).reshape(own.shape) % 2 == 0)
    held[1::2] |= ~is_open
    return seen | ~is_open, held, False


def _training(arrivals: Arrivals, log: Log, held: Bools) -> tuple[Arrivals, Bools]:
    """The arrivals without the days `held` out, and the days that really could be left out."""
    folded = arrivals.folded
    of_slot = (folded.starts // folded.day).astype(np.int64)
    cells, held = ~held[:, of_slot], held.copy()
    # An interval that only the held-out days show has to be fitted, so such a day is not judged.
    alone = (folded.total(folded.exposure * cells) == 0) & (folded.exposure > 0)
    first = alone & (np.cumsum(alone, axis=0) == 1)
    cycles, slots = np.nonzero(first)
    held[cycles, of_slot[slots]] = False
    cells = ~held[:, of_slot]
    where = folded.cells_of(log.line.seconds)
    rows = (where >= 0) & (cells & (folded.exposure > 0)).ravel()[where]
    if min(rows.sum(), (~rows).sum()) < _FEWEST_CUSTOMERS / 2:
        raise Untested(f"it takes {_FEWEST_CUSTOMERS // 2} customers in each half of the days")
    return replace(arrivals, folded=folded.only(cells), log=log.only(rows)), held


def _check_cost(scenario: Scenario, folded: Folded, states: float, count: int) -> None:
    """Refuse what would take over a quarter of a minute or so."""
    assert isinstance(scenario.queue, Multiserver)
    mix = Study(scenario, None, scenario.horizon, ANY).mix(ANY)
    work = 0.0 if is_unlimited(scenario) else 2 * states * float(folded.means.sum())
    if work and scenario.starts_in_limit:
        work = 3 * work + _WORK_OF_A_PROOF * len(set(scenario.queue.servers.values))
    if not nobody_waits(scenario):
        work *= min(len(mix.factors), levels_needed(scenario, mix))
    if work > _MOST_WORK or count * states > _MOST_CELLS:
        raise LimitError("solving the model for each kind of day would take too long")


def _predicted(fit: Fit, hour: float, count: int) -> dict[str, Floats]:
    """What `measures --day any` gives for `count` hours of this length.

    The band is at the start of each hour. The rest is averaged over it, from a few times.
    """
    assert fit.load is not None and fit.scenario.demand is not None
    scenario, folded, spare = fit.scenario, fit.arrivals.folded, 0
    brief = 10 * fit.service.value / (folded.day / HOURS)  # hours in which a start is forgotten
    if scenario.starts_in_limit and brief <= _SPARE_HOURS and not nobody_waits(scenario):
        # Running on into the next cycle is far cheaper than proving that there is a limit.
        scenario, spare = scenario.replace(start=0), _SPARE_HOURS
    load = fit.load.usual.max() if is_unlimited(scenario) else folded.peak_load(fit.service.value)
    states = load * fit.scenario.demand.days()[-1] + 30
    _check_cost(scenario, folded, states, count)
    within = _WITHIN_HOUR if count * states <= _MANY_CELLS else _WITHIN_HOUR[:1]
    times = hour * np.r_[(np.arange(count + spare)[:, None] + within).ravel(), count + spare]
    study = Study(scenario.replace(times=times), None, hour, ANY, averaged=False)
    table = measure(study, in_full=False).main.table
    hours = np.r_[count : count + spare, spare:count]
    starts = hours * len(within)
    inside = starts[:, None] + (np.arange(1, len(within)) if len(within) > 1 else np.arange(2))
    assert isinstance(scenario.queue, Multiserver)
    rates = scenario.queue.arrival(times)[inside]
    forecast = {name: table[name].to_numpy()[starts] for name in ("n_q05", "n_q95")}
    forecast |= {"mean": table["mean"].to_numpy()[inside].mean(axis=1), "rate": rates.mean(axis=1)}
    for name in ("mean_wait", "p_abandon"):
        met = np.where(rates > 0, table[name].to_numpy()[inside], 0.0)
        forecast[name] = ratio((met * rates).sum(axis=1), rates.sum(axis=1))
    return forecast


def _complete(load: Load, edges: Floats) -> Bools:
    """The hours at both ends of which the log lists nearly everyone present."""
    lacking = load.usual - load.observed - _MOST_LACKING * load.usual - 1e-3 * load.usual.mean()
    enough = np.interp(edges, load.times, lacking, left=lacking[0], right=np.inf) <= 0
    return np.asarray(enough[:, :-1] & enough[:, 1:])


def _mean(values: Floats, cells: Bools) -> Floats:
    """By hour, over those cycles whose cell is chosen."""
    count = cells.sum(axis=0)
    return np.asarray((values * cells).sum(axis=0) / np.where(count > 0, count, np.nan))


def _own_average(averages: Floats, fitted: Bools, kinds: Ints) -> Floats:
    """By hour of the cycle. A weekday that was never fitted takes the days that are like it."""
    alike = kinds[:, None] == kinds
    sums, counts = (
        alike @ x.sum(axis=0).reshape(-1, HOURS) for x in (averages * fitted, fitted * 1)
    )
    pooled = (sums / np.where(counts > 0, counts, np.nan)).ravel()
    return np.where(fitted.any(axis=0), _mean(averages, fitted), pooled)


def _met(
    log: Log, edges: Floats, judged: Bools, fitted: Bools, forecast: dict[str, Floats], size: float
) -> tuple[dict[str, Floats], Pair | None, Pair | None]:
    """Columns of the observed and predicted waits and abandonment, and their overall means."""
    customers, begins = log.customers, edges[:, :-1].ravel()
    cells = np.searchsorted(begins, log.line.seconds, "right") - 1
    inside = (cells >= 0) & (log.line.seconds < edges[:, 1:].ravel()[cells])
    seen = {"p_abandon": customers.gave_up.astype(float)} if customers.gave_up.any() else {}
    if customers.waits is not None:
        seen = {"mean_wait": customers.waits.lengths / size} | seen
    columns, pairs = dict[str, Floats](), dict[str, Pair]()
    for name, values in seen.items():
        known = inside & ~np.isnan(values)
        counts, sums = (
            np.bincount(cells[known], x, len(begins)).reshape(judged.shape)
            for x in (None, values[known])
        )
        come, predicted = (counts * judged).sum(axis=0), forecast[name]
        observed = (sums * judged).sum(axis=0) / np.where(come > 0, come, np.nan)
        columns |= {f"observed_{name}": observed, name: predicted}
        weights = forecast["rate"] * judged.sum(axis=0)
        used = (weights > 0) & ~np.isnan(predicted)
        if used.any() and come.any():
            means = [sums[half].sum() / max(counts[half].sum(), 1) for half in (judged, fitted)]
            overall = np.array([np.average(predicted[used], weights=weights[used]), *means])
            pairs[name] = Pair(*(overall * (size if name == "mean_wait" else 1)).tolist())
    return columns, pairs.get("mean_wait"), pairs.get("p_abandon")


def _backtest(fit: Fit, log: Log, refit: Callable[[Arrivals], Fit]) -> Backtest:
    folded, size = fit.arrivals.folded, unit_seconds(fit.scenario.unit)
    if fit.load is None:
        raise Untested("it takes days that follow one another and are folded into a cycle")
    seen, held, by_weeks = _halves(folded)
    training, held = _training(fit.arrivals, log, held)
    hour, count = folded.day / HOURS, HOURS * held.shape[1]
    edges = folded.origins[:, None] + hour * np.arange(count + 1)
    usable = _complete(fit.load, edges) & np.repeat(seen, HOURS, axis=1)
    presence = Presence(log.line.seconds, log.customers.stays())
    if log.service is not None and not log.service.ended.all():
        usable &= edges[:, 1:] <= presence.ends[-1]  # the records stop with some still there
    judged, fitted = (usable & np.repeat(days, HOURS, axis=1) for days in (held, ~held))
    averages, counts = presence.averages(edges), presence.at(edges[:, :-1] - 1e-3)
    observed, own = _mean(averages, judged), _own_average(averages, fitted, _kinds(folded))
    both = ~np.isnan(observed + own)
    if judged.sum() < HOURS or not observed[both].any():
        raise Untested("stays are so long that the log seldom lists everyone who is present")
    forecast = _predicted(refit(training), hour / size, count)
    mean, low, high = forecast["mean"], forecast["n_q05"], forecast["n_q95"]
    within, days = (low <= counts) & (counts <= high), judged.sum(axis=0)
    columns = {"t": hour / size * np.arange(count), "days": days, "observed": observed}
    columns |= {"mean": mean, "own_average": own, "n_q05": low, "n_q95": high}
    columns["covered"] = _mean(within.astype(float), judged)
    wait = abandonment = None
    if log.customers.waiting:
        met, wait, abandonment = _met(log, edges, judged, fitted, forecast, size)
        columns |= met
    total = observed[both].sum()
    # An hour's average has the variance of a count, unless stays are shorter than the hour.
    variance = observed[both] * (1 / days[both] + 1 / fitted.sum(axis=0)[both].clip(1))
    variance *= min(2 * fit.service.value / hour, 1.0)
    occupied = judged & ((high > 0) | (counts > 0))
    number = int(occupied.reshape(-1, HOURS).any(axis=1).sum())
    word = ("day" if folded.day == DAY else "cycle") + "s" * (number != 1)
    return Backtest(
        pd.DataFrame(columns),
        np.where(judged, counts, np.nan)[judged.any(axis=1)],
        f"{number:,} {word}" + " in alternate weeks" * by_weeks,
        miss=float(np.abs(mean - observed)[both].sum() / total),
        own_miss=float(np.abs(own - observed)[both].sum() / total),
        noise=float(np.sqrt(2 / np.pi * variance).sum() / total),
        cover=float(within[occupied if occupied.any() else judged].mean()),
        wait=wait,
        abandonment=abandonment,
        service=fit.service.value,
        unit=fit.scenario.unit,
        guessed=log.customers.unknown,
    )


def backtest(fit: Fit, refit: Callable[[Arrivals], Fit]) -> Backtest | str | None:
    """The backtest of a log with exits, or a sentence on why it has none. None for other data."""
    log = fit.arrivals.log
    if log is None or log.service is None:
        return None
    try:
        return _backtest(fit, log, refit)
    except (Untested, QueueboundsError) as error:
        return f"No backtest, so the model is untested against the log: {error}."


def warned(scenario: Scenario, test: Backtest | str | None) -> Scenario:
    """The scenario, with the verdict first among its warnings if it is unfit for planning."""
    if not isinstance(test, Backtest) or not test.faults or scenario.demand is None:
        return scenario
    warnings = (test.verdict, *scenario.demand.warnings)
    return scenario.replace(demand=replace(scenario.demand, warnings=warnings))
