"""What `validate` found for one scenario, as tables and sections."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ...validation.bounds.verdict import HOLDS, INCONCLUSIVE, VIOLATED
from ...validation.statistics.confidence import estimates
from ...validation.trial import Simulation, Trial
from ..content import Section
from .bounds import bound_tables, bounds_section, bounds_sentence
from .solve import error_sentence, solution_figures

_NAMES = {"compiled": "compiled engine", "simpy": "SimPy model"}


def stacked(column: str, tables: Sequence[tuple[str | int, pd.DataFrame]]) -> pd.DataFrame:
    """Tables one below the other, each with its label in a new first column."""
    parts = [table.assign(**{column: label})[[column, *table.columns]] for label, table in tables]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


def _finding(simulation: Simulation) -> str:
    for agreement in simulation.agreements:
        if not agreement.passed:
            return agreement.diagnosis
    return f"No disagreement in {simulation.agreements[0].tally.replications:,} paths."


def _checks(trial: Trial) -> Iterator[tuple[str, str, bool, str]]:
    def row(check: str, passed: bool, finding: str) -> tuple[str, str, bool, str]:
        return check, HOLDS if passed else VIOLATED, passed, finding

    for engine, simulation in trial.simulations.items():
        yield row(f"{_NAMES[engine]} against the solver", simulation.passed, _finding(simulation))
    if trial.customers is not None:
        yield row("waits against the solver", trial.customers.passed, trial.customers.diagnosis)
    passed, finding = all(check.passed for check in trial.bounds), bounds_sentence(trial.bounds)
    if passed and not any(c.bound.applies and c.judgement.verdict == HOLDS for c in trial.bounds):
        yield "bounds against the truth", INCONCLUSIVE, True, finding
    else:
        yield row("bounds against the truth", passed, finding)


def trial_tables(trial: Trial, alpha: float) -> dict[str, pd.DataFrame]:
    """The tables of one scenario, `checks` first."""
    runs = trial.simulations.items()
    tests = [
        (engine, stacked("paths", [(a.tally.replications, a.tests) for a in run.agreements]))
        for engine, run in runs
    ]
    limits = [(engine, estimates(run.agreements[0].tally, alpha)) for engine, run in runs]
    tables = {
        "checks": pd.DataFrame(_checks(trial), columns=["check", "verdict", "passed", "finding"]),
        "solution": trial.solution.table(),
        "simulation": stacked("engine", limits),
        "tests": stacked("engine", tests),
        **bound_tables(trial.bounds, simulated=True),
    }
    return tables | ({} if trial.customers is None else {"waits": trial.customers.table})


def trial_sections(
    trial: Trial, tables: dict[str, pd.DataFrame], remarks: Sequence[str]
) -> list[Section]:
    """Solver curves with simulation bands, the bounds, and the distribution."""
    bands, text = {}, [error_sentence(trial.solution)]
    for engine, simulation in reversed(trial.simulations.items()):
        label = f"{_NAMES[engine]}, {simulation.agreements[0].tally.replications:,} paths"
        bands[label] = tables["simulation"][tables["simulation"]["engine"] == engine]
    for engine, simulation in trial.simulations.items():
        power = [simulation.steps.sensitivity] if simulation.passed else []
        if power and simulation.laws is not None:
            power.insert(0, "Some of the paths were also tested step by step.")
        notes = dict.fromkeys(note for found in simulation.agreements for note in found.notes)
        text.append(" ".join([f"The {_NAMES[engine]}:", _finding(simulation), *power, *notes]))
    *curves, law = solution_figures(trial.scenario, trial.solution, bands)
    passed = all(simulation.passed for simulation in trial.simulations.values())
    return [
        Section("Simulation against the equations", text, curves, passed=passed),
        bounds_section(trial.scenario, trial.bounds, tables, remarks),
        Section("The distribution over time", figures=[law]),
    ]
