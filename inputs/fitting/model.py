"""A multiserver scenario from arrivals that have been read and folded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models.errors import InputError, located
from ...models.queue import ServersLike
from ...models.queues.multiserver import Multiserver
from ...models.rounding import significant
from ...models.scenarios.demand import Demand
from ...models.scenarios.scenario import Scenario
from ...models.scenarios.starts import LIMIT
from ..tables.durations import is_bare, spoken, unit_seconds
from ..tables.moments import DAY, WEEK
from ..tables.timeline import clock_text
from . import assumptions
from .arrivals import Arrivals, seconds_of
from .assumptions import AssumptionCheck
from .customers import Spells
from .estimates import Days, Mean, days_of, demand_of, mean_of
from .folding import Folded
from .loads import Load, load_of
from .service import LONG, service_of, shows_no_waiting, staffing_of
from .stays import stays_of
from .variation import arrivals_by_hour, drift_note, factors_of, in_service

_FEWEST_POINTS, _MOST_POINTS = 48, 2016
_EXPONENTIAL = "exponential service"


@dataclass(frozen=True, eq=False)
class Fit:
    """A scenario with the evidence behind it. A finding is rejected at a p-value below `level`.

    `staffing` says where the servers come from: given, unlimited, estimated or assumed.
    """

    scenario: Scenario
    arrivals: Arrivals
    days: Days
    service: Mean
    patience: Mean | None
    findings: Sequence[AssumptionCheck]
    level: float
    notes: Sequence[str]
    staffing: str
    load: Load | None


def cycle_word(arrivals: Arrivals) -> str:
    """What one cycle of the data is called."""
    return {DAY: "day", WEEK: "week", None: "run"}.get(arrivals.folded.period, "cycle")


def _arrival_steps(folded: Folded, size: float) -> dict[str, object]:
    ends = folded.starts + folded.lengths
    following = np.r_[folded.starts[1:], folded.period or ends[-1]]
    steps = {0.0: 0.0} | dict.fromkeys(ends[ends < following * (1 - 1e-9)], 0.0)
    steps |= dict(zip(folded.starts, folded.means / folded.lengths * size, strict=True))
    pairs = [[significant(t / size, 15), significant(rate, 8)] for t, rate in sorted(steps.items())]
    return {"steps": pairs, **({"period": folded.period / size} if folded.period else {})}


def _grid(folded: Folded, size: float, whole_cycle: bool) -> tuple[float, int]:
    """The horizon, at closing or the cycle's end, and points that meet even intervals' edges."""
    end = (whole_cycle and folded.period) or float(folded.starts[-1] + folded.lengths[-1])
    cells = end / max(folded.lengths.min(), 1e-9 * end)
    count = round(cells) if abs(cells - round(cells)) < 1e-6 else 100
    count *= next((k for k in (1, 2, 3, 4, 6, 12) if k * count >= _FEWEST_POINTS), _FEWEST_POINTS)
    return significant(end / size, 15), min(count, _MOST_POINTS) + 1


def _clock(arrivals: Arrivals) -> str | None:
    folded = arrivals.folded
    if arrivals.kind == "number":
        return None
    long = (folded.period or folded.starts[-1] + folded.lengths[-1]) > DAY
    return clock_text(folded.origins[0] % WEEK, long and arrivals.kind != "clock")


def _mean(
    name: str,
    given: object,
    spells: Spells | None,
    unit: str | None,
    alpha: float,
    notes: list[str],
) -> Mean | None:
    """The mean length that the user gave, or else the log's."""
    if given is None:
        return None if spells is None else mean_of(spells, alpha)
    if name == "patience" and given in ("inf", "none", math.inf):
        return None
    with located(name):
        seconds = seconds_of(given, unit)
    if unit and is_bare(given):
        notes.append(f"The {name} of {given} shows no unit, and was read in {unit}s.")
    if spells is not None:
        notes.append(f"The {name} is the one given; the log's is {spoken(spells.mean, unit)}.")
    return Mean(seconds)


def _findings(arrivals: Arrivals, days: Days) -> list[AssumptionCheck]:
    folded, log, word = arrivals.folded, arrivals.log, cycle_word(arrivals)
    found = [assumptions.between_days(folded, days, word)]
    if log is not None:
        found.append(assumptions.within_intervals(log.line, float(folded.lengths[0])))
        found += [assumptions.exponential_service(log.service)] if log.service else []
        found += [assumptions.exponential_patience(log.patience)] if log.patience else []
    return [finding for finding in found if finding is not None]


def _coverage_notes(arrivals: Arrivals, days: Days, alpha: float) -> list[str]:
    """What the data leaves unobserved or untested."""
    folded, word, notes = arrivals.folded, cycle_word(arrivals), []
    gaps = [f"{folded.missing:,} {word}(s) without data"] if folded.missing else []
    gaps += [f"{folded.unobserved:,} absent or closed interval(s)"] if folded.unobserved else []
    if gaps:
        whole = f" The fitted {word} is one without such gaps." if folded.unobserved else ""
        if folded.unobserved and arrivals.log is None:
            whole += " If absent rows had no arrivals, give --missing zero."
        notes.append(f"Taken as unobserved, not as zero demand: {' and '.join(gaps)}.{whole}")
    if folded.rare:
        notes.append(
            f"Left out as not typical: {folded.rare:,} arrivals at times when most {word}s are "
            "closed. --missing unobserved keeps those times"
            + (", and --fold week keeps the weekdays apart." if word == "day" else ".")
        )
    if not folded.whole:
        notes.append("Means and rates cannot show whether arrivals are Poisson; that is assumed.")
    elif len(folded.counts) == 1:
        notes.append(
            f"One {word} cannot show how {word}s differ, so the limits assume Poisson counts."
        )
    if arrivals.log is None or arrivals.log.service is None:
        held = "only mean" if arrivals.handle_time else "no"
        notes.append(
            f"The data holds {held} service times, so that they are exponential is untested."
        )
    daily = folded.period == DAY and arrivals.kind == "date"
    if daily and assumptions.weekdays_differ(days, alpha):
        notes.append("Demand depends on the day of the week; --fold week keeps the days apart.")
    return notes


def _left_over(folded: Folded, service: float) -> float:
    """The mean number from earlier cycles at t = 0, if service is exponential and nobody waits."""
    assert folded.period is not None
    ages = (folded.period - folded.starts - folded.lengths).clip(0) / service
    staying = folded.means / folded.lengths * service * -np.expm1(-folded.lengths / service)
    return float(staying @ np.exp(-ages) / -np.expm1(-folded.period / service))


def _start(
    folded: Folded, queue: Multiserver, service: float, load: Load | None, size: float
) -> tuple[int | str, list[str]]:
    """The limiting regime if there is one, and the system does not empty between cycles."""
    if not folded.period:
        return 0, []
    present = _left_over(folded, service) if load is None else float(load.usual[-1])
    average = folded.means.sum() * service / folded.period
    if present < np.clip(0.05 * average, 0.01, 1.0):
        return 0, []
    found = f"The system does not empty between cycles: about {significant(present, 2):,g} remain"
    servers = queue.servers(folded.period / size * (np.arange(10_080) + 0.5) / 10_080).mean()
    if queue.abandonment is None and average >= 0.99 * servers:
        return 0, [
            f"{found} even if nobody waits. But the servers cannot keep up with a mean load of "
            f"{average:,.1f}, so the scenario starts empty and its first hours look too quiet. "
            "Give `staff` --start limit."
        ]
    return LIMIT, [f'{found}. So the scenario starts in its limiting regime (start = "limit").']


def _demand(
    arrivals: Arrivals, days: Days, load: Load | None, alpha: float
) -> tuple[Demand, list[str]]:
    """With a `load`, the factors are fitted to the number in service, and else to the arrivals."""
    folded, log = arrivals.folded, arrivals.log
    demand = demand_of(days, alpha, folded.whole)
    if not folded.whole:
        return demand, []
    counts = in_service(log, folded, load) if log and load else arrivals_by_hour(folded)
    # Rates from a few days each are so rough that other days differ from them in any case.
    rough = load is not None and days.freedom <= 0.75 * len(days.arrivals)
    factors = factors_of(counts, days, rough or demand.quiet < demand.busy)
    if len(factors) < 2:
        return replace(demand, factors=factors), []
    low, high = np.quantile(factors, [0.05, 0.95])
    note = (
        f"{'The number present varies' if load else 'Arrivals vary'} more than the rates explain, "
        f"so each day has a random factor, from {low:.2f} to {high:.2f} on nine days in ten. "
        "`measures` and `staff` mix over it with --day any."
    )
    return replace(demand, factors=factors), [note]


def fit_scenario(
    arrivals: Arrivals,
    *,
    name: str,
    service_time: object,
    patience: object,
    servers: ServersLike | None,
    alpha: float,
) -> Fit:
    """Estimate what the user has not given, test the assumptions, and build the scenario."""
    folded, log, unit = arrivals.folded, arrivals.log, arrivals.unit
    size, notes = unit_seconds(unit), list[str]()
    service = _mean("service time", service_time, log.service if log else None, unit, alpha, notes)
    waiting = _mean("patience", patience, log.patience if log else None, unit, alpha, notes)
    if service is None and arrivals.handle_time:
        service = Mean(arrivals.handle_time)
    if service is None:
        raise InputError(
            "it shows no service times; give their mean with --service-time (such as 3min), or "
            f"name {'their column' if log else 'a column of means'} with --column service=NAME"
        )
    days = days_of(folded)
    findings = _findings(arrivals, days)
    level = alpha / max(len(findings), 1)
    failures = {f.assumption: f.failure for f in findings if f.p_value < level}
    stays = stays_of(log, folded) if log and log.service else None
    cyclic = log is not None and folded.period and log.line.runs is None
    law, load = None, load_of(folded, stays) if stays and cyclic else None
    lagging = shows_no_waiting(arrivals) or service.value >= LONG
    demand, varied = _demand(arrivals, days, load if lagging else None, alpha)
    staffing = staffing_of(arrivals, servers, service.value, demand.factors)
    if waiting is None and patience is None and math.isfinite(staffing.most):
        notes.append("Nobody gives up waiting in this scenario; --patience sets a mean patience.")
    if stays and service_time is None:
        law, why = service_of(stays, arrivals, staffing.most, _EXPONENTIAL not in failures)
        notes += why
        if law is not None:
            failures.pop(_EXPONENTIAL, None)
            service = service.moved_to(stays.overall.mean)
    queue = Multiserver(
        arrival=_arrival_steps(folded, size),
        service=None if law else significant(size / service.value, 8),
        service_time=law,
        servers=staffing.servers,
        abandonment=significant(size / waiting.value, 8) if waiting else None,
    )
    start, started = _start(folded, queue, service.value, None if service_time else load, size)
    horizon, points = _grid(folded, size, start == LIMIT or (lagging and stays is not None))
    warnings = (*failures.values(), *drift_note(days))
    scenario = Scenario(
        queue,
        name=name,
        description=_description(arrivals, service, waiting),
        unit=unit,
        clock=_clock(arrivals),
        demand=replace(demand, warnings=warnings),
        start=start,
        horizon=horizon,
        points=points,
    )
    chosen = [*notes, *staffing.notes, *started, *varied]
    notes = [*warnings, *arrivals.notes, *_coverage_notes(arrivals, days, alpha), *chosen]
    evidence = (findings, level, notes, staffing.source, load)
    return Fit(scenario, arrivals, days, service, waiting, *evidence)


def _description(arrivals: Arrivals, service: Mean, patience: Mean | None) -> str:
    folded, word = arrivals.folded, cycle_word(arrivals)
    total, cycles = folded.means.sum(), len(folded.counts)
    text = f"{total:,.0f}" if total >= 1000 else f"{total:.4g}"
    if folded.unobserved:
        text += f" arrivals in a {word} that is open throughout, from {cycles:,} {word}s with gaps"
    else:
        text += f" arrivals a {word}" + (f", on average over {cycles:,} {word}s" * (cycles > 1))
    text += f". Mean service time {spoken(service.value, arrivals.unit)}"
    if patience:
        text += f", mean patience {spoken(patience.value, arrivals.unit)}"
    return text + "."
