"""What `check` shows: the tests, and the samples beside the solver."""

import numpy as np
import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.statistics.agreement import Agreement
from ...validation.statistics.confidence import Range, estimates, range_of, with_heavy_tails
from ...validation.statistics.laws.margins import TOTAL, Margin
from ...validation.statistics.wording import EQUATIONS, stated_error
from ..content import Chart, Drawing, Line, Section, Settings
from ..result import Result
from .common import AXES, stacked, time_chart
from .counts import each_count, estimates_chart, mean_labels
from .solve import solution_figures


def _judge(agreement: Agreement) -> str:
    return "solver" if agreement.against == EQUATIONS else "our paths"


def _gap(model: Scenario, margin: Margin, judge: str) -> Chart:
    truth, times = margin.solution.described, margin.solution.times
    shares = 1 / margin.tally.replications + (1 / margin.peers.replications if margin.peers else 0)
    noise = 2 * truth.sd * np.sqrt(shares)
    lines = [
        Line("two standard errors", times, None, -noise, noise),
        Line(f"samples less {judge}", times, margin.tally.mean - truth.mean),
    ]
    plain = margin.name == "n"
    title = f"How far the samples' mean{f' of {margin.name}' * (not plain)} is from "
    title += "that of our paths" if margin.peers else "the true mean"
    caption = "The band is a guide to the eye: a correct simulator leaves it now and then."
    axis = AXES["mean"] if plain else mean_labels(model, margin.name)[1]
    return time_chart(model, title, axis, lines, caption)


def _beside(
    model: Scenario, margin: Margin, alpha: float, known: Range | None = None
) -> pd.DataFrame:
    """Estimates, with the solver's figures or else with those of our own paths."""
    truth = margin.solution.table()[["mean", "sd", "p0"]]
    sampled = with_heavy_tails(model, estimates(margin.tally, alpha, known=known), known)
    return pd.concat([sampled, truth.add_suffix("_paths" if margin.peers else "_solver")], axis=1)


def _comparison(
    model: Scenario, agreement: Agreement
) -> tuple[dict[str, pd.DataFrame], list[Section]]:
    """The tables and figures of the quantity, or else of the last margin; then of each count."""
    judge, alpha, formulas = _judge(agreement), agreement.alpha, agreement.formulas
    margins = agreement.margins or [Margin("n", agreement.solution, agreement.tally)]
    main, known = (formulas["of"], range_of(model)) if "of" in formulas else (margins[-1], None)
    tables = {"estimates": _beside(model, main, alpha, known)}

    def chart(margin: Margin, table: pd.DataFrame) -> Chart:
        truth = Line(judge, table["t"], margin.solution.described.mean, role="solved")
        return estimates_chart(model, mean_labels(model, margin.name), truth, {"samples": table})

    figures: list[Drawing] = [chart(main, tables["estimates"])]
    if not agreement.margins:
        figures = solution_figures(model, agreement.solution, {"samples": tables["estimates"]})
    if reached := formulas.get("until"):
        shares = reached.tally.mean, reached.solution.described.mean
        suffix = "paths" if reached.peers else "solver"
        tables["estimates"][["p_reached", f"p_reached_{suffix}"]] = np.transpose(shares)
        lines = [
            Line(x, reached.tally.times, y) for x, y in zip(("samples", judge), shares, strict=True)
        ]
        figures.append(time_chart(model, f"Chance that {reached.name} has held", AXES["p0"], lines))
    heading = "Samples and equations" if judge == "solver" else "Samples and our own paths"
    sections = [Section(heading, figures=[_gap(model, main, judge), *figures])]
    counts = [margin for margin in margins if margin.name != TOTAL]
    if counts and len(model.chain.shown) > 1:
        each = [(margin.name, _beside(model, margin, alpha / len(counts))) for margin in counts]
        tables["counts"] = stacked("count", each)
        charts = [chart(margin, table) for margin, (_, table) in zip(counts, each, strict=True)]
        sections.append(each_count(model, charts))
    return tables, sections


def check_result(
    model: Scenario, agreement: Agreement, notes: list[str], settings: Settings
) -> Result:
    """A failure says where and which way; a pass, what size of error would have been caught."""
    tests, (tables, sections) = agreement.tests, _comparison(model, agreement)
    headline = agreement.diagnosis
    details: dict[str, object] = {
        "replications": agreement.tally.replications,
        "p_value": agreement.p_value,
    }
    if agreement.passed:
        headline = f"{headline} {agreement.sensitivity}"
        errors = {name: stated_error(error) for name, error in agreement.rate_errors.items()}
        details |= {"detectable_mean_shift": agreement.mean_shift, "detectable_rate_errors": errors}
    method = (
        "Each test fails if its p-value is at most its level. "
        f"The levels sum to {agreement.alpha:g}, and "
        "each p-value already allows for every time and state that its test looks at."
    )
    return Result(
        "check",
        f"Samples against {agreement.against}: {model.name}",
        headline,
        {"tests": tests, **tables},
        sections=[
            *sections,
            Section("Tests", [method], tables={"Tests": tests}, passed=agreement.passed),
        ],
        passed=agreement.passed,
        notes=notes,
        scenarios=[model],
        settings=settings,
        details=details,
    )
