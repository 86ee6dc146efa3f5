"""What `validate` shows: every check, and each scenario's figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck
from ...validation.bounds.verdict import HOLDS, INCONCLUSIVE, NONE, PART, VIOLATED, WHOLE
from ...validation.statistics.confidence import estimates, with_heavy_tails
from ...validation.trial import Trial
from ..content import Drawing, Report, Section, Settings
from ..result import Result
from .bounds import (
    bound_remarks,
    bound_tables,
    bounds_section,
    bounds_sentence,
    doubt_notes,
    estimate_notes,
)
from .common import stacked
from .decay import decay_sentence, decay_table
from .distances import MET, by_interest, distance_charts, distance_name, hypotheses_of
from .model import opening
from .power import MEANING, Power, power_for_reading, power_table
from .solve import error_sentence, solution_figures

_NAMES = {"compiled": "compiled engine", "simpy": "SimPy model"}


class _Check(NamedTuple):
    """A row of the main table."""

    check: str
    verdict: str
    passed: bool
    finding: str
    reach: str


def _conflict(check: BoundCheck) -> str:
    row = np.searchsorted(check.times, check.conflict or 0.0)
    solved, simulated = (
        f"from {distance.low[row]:.4g} to {distance.high[row]:.4g}"
        for distance, _ in (check.solved, check.rigorous)
        if distance is not None
    )
    return (
        f"The solver and the paths conflict at t = {check.conflict:g}: {distance_name(check)} is "
        f"proved to lie {solved}, and simulated to lie {simulated}. Bounds on it get no verdict."
    )


def _bounds_check(scenario: Scenario, checks: Sequence[BoundCheck]) -> _Check:
    """The bounds hold if one is confirmed, none is violated and no user's claim is left open."""
    passed = all(check.passed for check in checks)
    held = any(c.bound.applies and c.judgement.verdict == HOLDS for c in checks)
    settled = all(c.judgement.verdict == HOLDS for c in checks if c.claim is not None)
    verdict = VIOLATED if not passed else HOLDS if held and settled else INCONCLUSIVE
    reaches = {c.judgement.reach for c in checks if c.bound.applies and passed}
    reach = PART if PART in reaches else WHOLE if WHOLE in reaches else NONE
    finding = bounds_sentence(scenario, checks)
    return _Check("bounds against the truth", verdict, passed, finding, reach)


def _checks(trial: Trial) -> Iterator[_Check]:
    def row(check: str, passed: bool, finding: str) -> _Check:
        return _Check(
            check, HOLDS if passed else VIOLATED, passed, finding, WHOLE if passed else NONE
        )

    for engine, simulation in trial.simulations.items():
        yield row(f"{_NAMES[engine]} against the solver", simulation.passed, simulation.diagnosis)
    if trial.customers is not None:
        yield row("waits against the solver", trial.customers.passed, trial.customers.diagnosis)
    if trial.conflicts:
        yield row("simulated distances against the solver", False, _conflict(trial.conflicts[0]))
    yield _bounds_check(trial.scenario, trial.bounds)
    yield row("formulas against their witness", *trial.witness)


def _power(trial: Trial) -> dict[str, Power]:
    """What each engine that passed would have caught."""
    return {
        engine: Power(run.paths, run.rate_errors, run.states.mean_shift)
        for engine, run in trial.simulations.items()
        if run.passed
    }


def _tables(trial: Trial, alpha: float) -> dict[str, pd.DataFrame]:
    """The tables of one scenario, `checks` first."""
    runs = trial.simulations.items()
    tests = [(engine, stacked("paths", [(run.paths, run.tests)])) for engine, run in runs]
    limits = [(engine, estimates(run.states.tally, alpha)) for engine, run in runs]
    tables = {
        "checks": pd.DataFrame(_checks(trial)),
        "solution": trial.solution.table(),
        "simulation": with_heavy_tails(trial.scenario, stacked("engine", limits)),
        "tests": stacked("engine", tests),
        **bound_tables(trial.bounds, simulated=True),
        "decay": decay_table(trial.scenario, trial.bounds),
        "power": power_table(_power(trial)),
    }
    return tables | ({} if trial.customers is None else {"waits": trial.customers.table})


def _simulation_section(
    trial: Trial, tables: dict[str, pd.DataFrame], figures: Sequence[Drawing]
) -> Section:
    text = [error_sentence(trial.solution)]
    for engine, simulation in trial.simulations.items():
        if notes := simulation.notes:
            text.append(" ".join([f"The {_NAMES[engine]}:", *notes]))
    caught = {"Errors that would be caught": power_for_reading(tables["power"], _NAMES)}
    power = [Section("Power", [MEANING], tables=caught)] if len(tables["power"]) else []
    passed = all(simulation.passed for simulation in trial.simulations.values())
    return Section("Simulation against the equations", text, figures, passed=passed, sections=power)


def _sections(
    trial: Trial, tables: dict[str, pd.DataFrame], remarks: Sequence[str]
) -> list[Section]:
    """The first picture is the first of the distances, by `by_interest`.

    It is the mean if no bound can apply, or if an engine fails and no bound does.
    """
    scenario, checks, bands = trial.scenario, trial.bounds, {}
    for engine, simulation in reversed(trial.simulations.items()):
        label = f"{_NAMES[engine]}, {simulation.paths:,} paths"
        bands[label] = tables["simulation"][tables["simulation"]["engine"] == engine]
    *curves, law = solution_figures(scenario, trial.solution, bands)
    charts = distance_charts(scenario, trial.perturbed, checks)
    agreed = all(simulation.passed for simulation in trial.simulations.values())
    bounded = any(hypotheses_of(check) != MET[False] for check in by_interest(checks))
    broken = trial.conflicts or not all(check.passed for check in checks)
    first = charts.pop(0) if charts and (broken or (agreed and bounded)) else curves.pop(0)
    return [
        opening(scenario, [first]),
        _simulation_section(trial, tables, [*curves, law]),
        bounds_section(scenario, checks, charts, remarks, simulated=True),
    ]


def labels_of(scenarios: Sequence[Scenario]) -> list[str]:
    """The scenarios' names, numbered where they repeat."""
    names = [scenario.name for scenario in scenarios]
    return [
        name if names.count(name) == 1 else f"{name} ({number})"
        for number, name in enumerate(names, 1)
    ]


def _headline(checks: pd.DataFrame, count: int) -> str:
    failed = checks[~checks["passed"]]
    if len(failed):
        first = failed.iloc[0]
        where = f"{first['scenario']}, " if count > 1 else ""
        return (
            f"Simulation, equations and bounds do not agree: {len(failed)} of {len(checks)} "
            f"checks failed. The first is {where}{first['check']}. {first['finding']}"
        )
    every = f" in each of the {count} scenarios" if count > 1 else ""
    if (checks["verdict"] == HOLDS).all():
        limited = ", some bounds for only part of the horizon" * (PART in set(checks["reach"]))
        return f"Simulation, equations and bounds agree{every}{limited}."
    return (
        f"Simulation and equations agree{every}. No bound is violated, but not all could be tested."
    )


def trial_report(
    label: str, trial: Trial, alpha: float, rate: float | None, more: list[Section]
) -> Report:
    """One scenario's part, with its asymptotic `rate` and `more` sections to end with.

    Its headline gives the rate of decay, and its first section is its opening.
    """
    model, tables = trial.scenario, _tables(trial, alpha)
    sections = _sections(trial, tables, bound_remarks(trial.perturbed, rate)) + more
    warnings = model.demand.warnings if model.demand else ()
    notes = [
        *doubt_notes(model, trial.bounds),
        *trial.notes,
        *estimate_notes(trial.bounds),
        *warnings,
    ]
    decay = decay_sentence(model, trial.bounds)
    return Report("validate", label, decay, tables, sections, trial.passed, notes, [model])


def _scenario_section(part: Report, leads: bool) -> Section:
    """One of several scenarios. The page begins with the opening of the one that `leads`."""
    above = "Its model and first figure are at the top of the page." * leads
    text = [part.scenario.description, part.headline, above]
    return Section(part.title, text, passed=part.passed, sections=part.sections[leads:])


def validate_result(parts: Sequence[Report], settings: Settings) -> Result:
    """Stack the parts' tables. Of several, each gets a section, and the first to fail leads."""
    tables = {
        key: stacked("scenario", [(p.title, p.tables[key]) for p in parts if key in p.tables])
        for key in dict.fromkeys(key for part in parts for key in part.tables)
    }
    checks, several = tables["checks"], len(parts) > 1
    shown = checks.drop(columns=["passed"] if several else ["passed", "scenario"])
    lead = next((part for part in parts if not part.passed), parts[0])
    first, *rest = lead.sections
    notes = [*filter(None, [lead.headline]), *lead.notes]
    if several:
        first = replace(first, heading=lead.title)
        notes = [f"{part.title}: {note}" for part in parts for note in part.notes]
        rest = [_scenario_section(part, part is lead) for part in parts]
    return Result(
        "validate",
        f"{len(parts)} scenarios" if several else parts[0].title,
        _headline(checks, len(parts)),
        tables,
        [first, Section("Overview", tables={"Each check": shown}), *rest],
        passed=bool(checks["passed"].all()),
        notes=notes,
        scenarios=[part.scenario for part in parts],
        settings=settings,
    )
