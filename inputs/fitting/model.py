"""A multiserver scenario from arrivals that have been read and folded."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...models.errors import InputError, located
from ...models.queue import ServersLike
from ...models.queues.multiserver import Multiserver
from ...models.rounding import significant
from ...models.scenarios.scenario import Scenario
from ..tables.durations import is_bare, spoken, unit_seconds
from ..tables.moments import DAY, WEEK
from ..tables.timeline import clock_text
from . import assumptions
from .arrivals import Arrivals, seconds_of
from .assumptions import AssumptionCheck
from .estimates import Days, Mean, days_of, demand_of, mean_of
from .folding import Folded
from .logs import Spells

_FEWEST_POINTS, _MOST_POINTS = 48, 2016


@dataclass(frozen=True, eq=False)
class Fit:
    """A scenario with the evidence behind it. A finding is rejected at a p-value below `level`."""

    scenario: Scenario
    arrivals: Arrivals
    days: Days
    service: Mean
    patience: Mean | None
    findings: Sequence[AssumptionCheck]
    level: float
    notes: Sequence[str]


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


def _grid(folded: Folded, size: float) -> tuple[float, int]:
    """The horizon, at closing, and a number of points that meets the edges of even intervals."""
    end = float(folded.starts[-1] + folded.lengths[-1])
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


def _start_note(folded: Folded, service: float) -> list[str]:
    """Warn where earlier cycles leave customers at t = 0, even if none of them has to wait."""
    if not folded.period:
        return []
    ages = (folded.period - folded.starts - folded.lengths).clip(0) / service
    staying = folded.means / folded.lengths * service * -np.expm1(-folded.lengths / service)
    present = float(staying @ np.exp(-ages) / -np.expm1(-folded.period / service))
    note = (
        f"The scenario starts empty, but about {present:,.0f} customers would still be there from "
        f"before, so its first hours look too quiet. --start {present:.0f} in `measures` and "
        "`staff` comes closer, though a fixed number still understates the servers needed at first."
    )
    return [note] if present >= 1 else []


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
    if waiting is None and patience is None:
        notes.append("Nobody gives up waiting in this scenario; --patience sets a mean patience.")
    if servers is None:
        load = float((folded.means / folded.lengths).max() * service.value)
        servers = math.ceil(load + math.sqrt(load))
        notes.append(
            f"No staffing was given, so {servers:,} servers were assumed throughout: the peak load "
            f"of {load:,.1f} plus its square root. Give --servers, or let `staff` find a schedule."
        )
    notes += _start_note(folded, service.value)
    days = days_of(folded)
    findings = _findings(arrivals, days)
    level = alpha / max(len(findings), 1)
    warnings = tuple(finding.failure for finding in findings if finding.p_value < level)
    queue = Multiserver(
        arrival=_arrival_steps(folded, size),
        service=significant(size / service.value, 8),
        servers=servers,
        abandonment=significant(size / waiting.value, 8) if waiting else None,
    )
    horizon, points = _grid(folded, size)
    scenario = Scenario(
        queue,
        name=name,
        description=_description(arrivals, service, waiting),
        unit=unit,
        clock=_clock(arrivals),
        demand=replace(demand_of(days, alpha, folded.whole), warnings=warnings),
        horizon=horizon,
        points=points,
    )
    notes = [*warnings, *arrivals.notes, *_coverage_notes(arrivals, days, alpha), *notes]
    return Fit(scenario, arrivals, days, service, waiting, findings, level, notes)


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
