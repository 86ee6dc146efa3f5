"""What `validate` shows: every check, and each scenario's figures."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck
from ...validation.bounds.verdict import HOLDS, INCONCLUSIVE, NONE, PART, VIOLATED, WHOLE
from ...validation.statistics.confidence import count_estimates, scenario_estimates
from ...validation.statistics.laws.margins import TOTAL
from ...validation.statistics.wording import ENGINE_NAMES
from ...validation.trial import Trial
from ..content import Drawing, Line, Report, Section, Settings
from ..result import Result
from .bounds import (
    bound_remarks,
    bound_tables,
    bounds_section,
    bounds_sentence,
    doubt_notes,
    estimate_notes,
)
from .common import AXES, stacked
from .counts import each_count, estimates_chart, gap_section, gap_sentence, mean_labels, solver_line
from .decay import decay_sentence, decay_table
from .distances import MET, by_interest, distance_charts, distance_name, hypotheses_of
from .model import opening
from .power import MEANING, Power, power_for_reading, power_table
from .solve import error_sentence, solution_figures

_ABSENT, _GAP = "the solver", "the real law beside its fit"  # checks that judge nothing
_BETWEEN = "SimPy model against the compiled engine"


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


def _gap(trial: Trial, alpha: float) -> str:
    assert trial.gaps is not None
    return gap_sentence(trial.scenario, trial.gaps, trial.tallies["simpy"].replications, alpha)


def _checks(trial: Trial, alpha: float) -> Iterator[_Check]:
    def row(check: str, passed: bool, finding: str) -> _Check:
        return _Check(
            check, HOLDS if passed else VIOLATED, passed, finding, WHOLE if passed else NONE
        )

    for engine, run in trial.simulations.items():
        check = f"{ENGINE_NAMES[engine]} against the solver" if trial.solution else _BETWEEN
        yield row(check, run.passed, run.diagnosis)
    if trial.solution is None:
        finding = f"The solver was absent, so no bound or claim was judged: {trial.absent}."
        yield _Check(_ABSENT, INCONCLUSIVE, True, finding, NONE)
    if trial.gaps is not None:
        yield _Check(_GAP, INCONCLUSIVE, True, _gap(trial, alpha), NONE)
    if trial.customers is not None:
        yield row("waits against the solver", trial.customers.passed, trial.customers.diagnosis)
    if trial.conflicts:
        yield row("simulated distances against the solver", False, _conflict(trial.conflicts[0]))
    if trial.solution is not None:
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
    scenario, runs, tallies = trial.scenario, trial.simulations.items(), trial.tallies.items()
    tests = [(engine, stacked("paths", [(run.paths, run.tests)])) for engine, run in runs]
    limits = [(engine, scenario_estimates(scenario, tally, alpha)) for engine, tally in tallies]
    tables = {
        "checks": pd.DataFrame(_checks(trial, alpha)),
        "solution": None if trial.solution is None else trial.solution.table(),
        "simulation": stacked("engine", limits),
        "tests": stacked("engine", tests) if tests else None,
        **bound_tables(trial.bounds, simulated=True),
        "decay": decay_table(scenario, trial.bounds),
        "power": power_table(_power(trial)),
        "waits": None if trial.customers is None else trial.customers.table,
        "gaps": trial.gaps,
    }
    if len(scenario.chain.shown) > 1:
        each = [(engine, count_estimates(scenario, tally, alpha)) for engine, tally in tallies]
        tables["counts"] = stacked("engine", each)
    return {name: table for name, table in tables.items() if table is not None}


def _simulation_section(
    trial: Trial, tables: dict[str, pd.DataFrame], figures: Sequence[Drawing]
) -> Section:
    text = [] if trial.solution is None else [error_sentence(trial.solution)]
    for engine, simulation in trial.simulations.items():
        if notes := simulation.notes:
            text.append(" ".join([f"The {ENGINE_NAMES[engine]}:", *notes]))
    caught = {"Errors that would be caught": power_for_reading(tables["power"], ENGINE_NAMES)}
    power = [Section("Power", [MEANING], tables=caught)] if len(tables["power"]) else []
    passed = all(simulation.passed for simulation in trial.simulations.values())
    heading = "Simulation against the equations" if trial.solution else "The two engines"
    return Section(
        heading, text, figures, passed=passed if trial.simulations else None, sections=power
    )


def _bands(trial: Trial, table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each engine's rows, under its label."""
    laws = {} if trial.gaps is None else {"simpy": " of the real law", "compiled": " of the fit"}
    return {
        f"{ENGINE_NAMES[engine]}, {tally.replications:,} paths{laws.get(engine, '')}": table[
            table["engine"] == engine
        ]
        for engine, tally in reversed(trial.tallies.items())
    }


def _curves(trial: Trial, table: pd.DataFrame) -> list[Drawing]:
    """The figures of the scenario's quantity, the mean first."""
    scenario, solution, bands = trial.scenario, trial.solution, _bands(trial, table)
    name = TOTAL if scenario.counts_all else scenario.quantity.text
    curves: list[Drawing] = [estimates_chart(scenario, mean_labels(scenario, name), None, bands)]
    if solution is not None:
        curves = solution_figures(scenario, solution, bands)
    if scenario.reached:
        labels = f"Chance that {scenario.reached.text} has held", AXES["p0"]
        exact = None
        if solution is not None:
            exact = Line("solver", solution.times, solution.p_reached, role="solved")
        curves.insert(1, estimates_chart(scenario, labels, exact, bands, "p_reached"))
    return curves


def _sections(
    trial: Trial, tables: dict[str, pd.DataFrame], remarks: Sequence[str], alpha: float
) -> list[Section]:
    """The first picture is the first of the distances, by `by_interest`.

    It is the mean if no bound can apply, or if no bound fails and an engine does, or there are
    several counts or a fit.
    """
    scenario, checks, curves = trial.scenario, trial.bounds, _curves(trial, tables["simulation"])
    charts = distance_charts(scenario, trial.perturbed, checks)
    agreed = all(simulation.passed for simulation in trial.simulations.values())
    bounded = any(hypotheses_of(check) != MET[False] for check in by_interest(checks))
    plain = not (scenario.chain.several or scenario.queue.stand_ins())
    broken = trial.conflicts or not all(check.passed for check in checks)
    first = (
        charts.pop(0) if charts and (broken or (agreed and bounded and plain)) else curves.pop(0)
    )
    sections = [opening(scenario, [first])]
    if "counts" in tables:
        figures = [
            estimates_chart(
                scenario,
                mean_labels(scenario, str(name)),
                solver_line(trial.solution, str(name)),
                _bands(trial, own),
            )
            for name, own in tables["counts"].groupby("count", sort=False)
        ]
        sections.append(each_count(scenario, figures))
    if trial.gaps is not None:
        sections.append(gap_section(scenario, trial.gaps, _gap(trial, alpha)))
    sections.append(_simulation_section(trial, tables, curves))
    if trial.solution is not None:
        sections.append(bounds_section(scenario, checks, charts, remarks, simulated=True))
    return sections


def labels_of(scenarios: Sequence[Scenario]) -> list[str]:
    """The scenarios' names, numbered where they repeat."""
    names = [scenario.name for scenario in scenarios]
    return [
        name if names.count(name) == 1 else f"{name} ({number})"
        for number, name in enumerate(names, 1)
    ]


def _verdict(checks: pd.DataFrame, count: int) -> str:
    """That of the scenarios that were solved, where none fails."""
    every = f" in each of the {count} scenarios" if count > 1 else ""
    if (checks["verdict"] == HOLDS).all():
        limited = ", some bounds for only part of the horizon" * (PART in set(checks["reach"]))
        return f"Simulation, equations and bounds agree{every}{limited}."
    return (
        f"Simulation and equations agree{every}. No bound is violated, but not all could be tested."
    )


def _headline(checks: pd.DataFrame, count: int) -> str:
    def those(check: str) -> list[str]:
        return list(checks["scenario"][checks["check"] == check])

    def among(names: list[str]) -> str:
        return f" for {', '.join(names)}" * (count > 1)

    absent, fitted, failed = those(_ABSENT), those(_GAP), checks[~checks["passed"]]
    without = f"The solver was absent{among(absent)}, since the chain is too large."
    if len(failed):
        first = failed.iloc[0]
        where = f"{first['scenario']}, " if count > 1 else ""
        return (
            f"Simulation, equations and bounds do not agree: {len(failed)} of {len(checks)} "
            f"checks failed. The first is {where}{first['check']}. {first['finding']}"
            f"{f' {without}' * bool(absent)}"
        )
    solved = checks[~checks["scenario"].isin(absent) & (checks["check"] != _GAP)]
    sentences = [_verdict(solved, count - len(absent))] if len(solved) else []
    sentences += [without] * bool(absent)
    if compared := those(_BETWEEN):
        sentences.append(f"The two engines agree with each other{among(compared)}.")
    if fitted:
        sentences.append(
            f"The chain{among(fitted)} is only a fit of the law of service. SimPy draws the real "
            "law, so it was not tested: the report shows how far it lies from the fit."
        )
    return " ".join(sentences)


def trial_report(
    label: str, trial: Trial, alpha: float, rate: float | None, more: list[Section]
) -> Report:
    """One scenario's part, with its asymptotic `rate` and `more` sections to end with.

    Its headline gives the rate of decay, and its first section is its opening.
    """
    model, tables = trial.scenario, _tables(trial, alpha)
    sections = _sections(trial, tables, bound_remarks(trial.perturbed, rate), alpha) + more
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
