"""What `solve` shows. Other commands borrow its figures and its sentence on errors."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...analytic.solver.solution import Solution
from ...analytic.solver.unlimited.routes import stand_in_notes
from ...models.rounding import significant
from ...models.scenarios.scenario import Scenario
from ..content import Drawing, Heatmap, Line, Section
from ..formats.tables import readable_bound
from ..result import Result
from .common import (
    AXES,
    INFINITE_MEAN,
    each_heading,
    has_stations,
    stacked,
    time_chart,
    time_label,
    titles_of,
)
from .model import opening

_BAND = (0.05, 0.95)
_MOST_ROWS = 1_000_000  # of the table `joint`

_SAMPLED = "The errors are estimates: a Python rate or a period could only be sampled."


def error_sentence(solution: Solution) -> str:
    """How sure a solution is."""
    own = solution.described
    l1, mean = (readable_bound(error.max()) for error in (solution.l1_error, own.mean_error))
    errors = f"{l1} in l1 and {mean} in the mean"
    if solution.guaranteed:
        return f"The solver's error is guaranteed to be at most {errors}."
    return f"The solver's error is estimated, not guaranteed, at {errors}."


def solution_figures(
    scenario: Scenario, solution: Solution, simulations: Mapping[str, pd.DataFrame]
) -> list[Drawing]:
    """The mean and p0 with each simulation's estimate and band, and last the law over time."""
    exact, times, label = solution.table(), solution.times, time_label(scenario)
    figures: list[Drawing] = []
    for column, (title, axis) in titles_of(scenario).items():
        lines = [Line("solver", times, exact[column], role="solved" if simulations else None)]
        for place, (name, table) in enumerate(simulations.items()):
            found = table[column], table[f"{column}_low"], table[f"{column}_high"]
            lines.append(Line(name, times, *found, role=None if place else "simulated"))
        caption = "Each estimate has a band that holds at all times together." * bool(simulations)
        figures.append(time_chart(scenario, title, axis, lines, caption))
    title = "Distribution of the number in the system"
    return [*figures, Heatmap(title, label, times, solution.probabilities, scenario.clock)]


def _count_figure(scenario: Scenario, name: str, part: Solution) -> Drawing:
    below = np.cumsum(part.probabilities, axis=1)
    low, high = (
        np.where(below[:, -1] >= level, (below >= level).argmax(axis=1), np.nan) for level in _BAND
    )
    lines = [Line("mean", part.times, part.mean, low, high)]
    caption = "The band runs from the 5th to the 95th percentile."
    if has_stations(scenario):
        return time_chart(scenario, f"Number at {name}", AXES["mean"], lines, caption)
    return time_chart(scenario, f"The count {name}", name, lines, caption)


def _counts(parts: Mapping[str, Solution]) -> pd.DataFrame:
    table = stacked("count", [(name, part.table()) for name, part in parts.items()])
    return table[["t", "count", "mean", "sd", "p0", "mean_error"]]


def _distribution(solution: Solution) -> pd.DataFrame:
    """Values that differ only by rounding, like 0.1 + 0.2 and 0.3, share a row."""
    own = solution.described
    rows, places = np.nonzero(own.probabilities)
    whole = (own.values % 1 == 0).all() and np.abs(own.values).max() < 2**53
    values = own.values.astype(int) if whole else np.array([significant(x, 14) for x in own.values])
    chances = own.probabilities[rows, places]
    table = pd.DataFrame({"t": solution.times[rows], "n": values[places], "probability": chances})
    return table if whole else table.groupby(["t", "n"], as_index=False).sum()


def _joint(shown: tuple[str, ...], solution: Solution) -> pd.DataFrame | None:
    """The law of the shown counts together, unless that is too long or was not kept."""
    joint = solution.joint
    if (
        joint is None
        or joint.unlisted.any()
        or np.count_nonzero(joint.probabilities) > 10 * _MOST_ROWS
    ):
        return None
    states, places = np.unique(joint.states[:, : len(shown)], axis=0, return_inverse=True)
    laws = np.array([np.bincount(places.ravel(), law, len(states)) for law in joint.probabilities])
    rows, held = np.nonzero(laws)
    if len(rows) > _MOST_ROWS:
        return None
    names = [f"{name}_count" if name == "probability" else name for name in shown]
    counts = dict(zip(names, states[held].T, strict=True))
    return pd.DataFrame({"t": solution.times[rows], **counts, "probability": laws[rows, held]})


def _notes(solution: Solution, parts: list[Solution], distribution: bool) -> list[str]:
    notes, own = [], solution.described
    each = [own, *(part.described for part in parts)]
    if not solution.guaranteed:
        notes.append(_SAMPLED)
    if np.isinf(own.mean).any():
        notes.append("Where mean is inf, it is infinite: the law's tail is too heavy to have one.")
    if any((np.isinf(x.mean_error) & np.isfinite(x.mean)).any() for x in each):
        notes.append(INFINITE_MEAN)
    if any(np.isnan(x.sd).any() for x in each):
        notes.append("No sd is given: the variance could not be shown to be finite or infinite.")
    if distribution and own.unlisted.any():
        last = own.values[-1]
        rest = (
            f"values above {last:,.6g}" if solution.quantity else f"states from {last + 1:,.0f} up"
        )
        notes.append(
            f"To save memory, {rest} are not listed; they hold up to {own.unlisted.max():.2g}. "
            "Use fewer points to see them."
        )
    return notes


def solve_result(model: Scenario, solution: Solution, limiting: bool, distribution: bool) -> Result:
    """With `distribution`, the main table lists every probability."""
    table, shown = solution.table(), model.chain.shown
    parts = {name: part for name, part in solution.parts.items() if name in shown and shown[1:]}
    tables = {"distribution": _distribution(solution)} if distribution else {}
    tables["solution"] = table
    heading = "The limiting regime" if limiting else "The solution"
    figures = solution_figures(model, solution, {})
    if model.reached and solution.p_reached is not None:
        lines = [Line("solver", solution.times, solution.p_reached)]
        title = f"Chance that {model.reached.text} has held"
        figures.insert(0, time_chart(model, title, AXES["p0"], lines))
    sections = [
        opening(model, figures, limiting),
        Section(heading, figures=figures[1:], tables={heading: table}),
    ]
    notes = _notes(solution, list(parts.values()), distribution) + stand_in_notes(model)
    if parts:
        each = each_heading(model)
        pictures = [_count_figure(model, name, part) for name, part in parts.items()]
        tables["counts"] = _counts(parts)
        sections.append(Section(each, figures=pictures, tables={each: tables["counts"]}))
    if parts and distribution:
        if (joint := _joint(shown, solution)) is not None:
            tables["joint"] = joint
        else:
            notes.append(
                f"The table joint would pass {_MOST_ROWS:,} rows. Use fewer points for it."
            )
    if limiting or (model.starts_in_limit and (model.chain.several or not solution.guaranteed)):
        from ...analytic.limiting.regime import regime_notes  # slow to import

        own = regime_notes(model)
        unproved = any("estimates" in note for note in own)  # then that is the reason to give
        notes = [note for note in notes if not (unproved and note == _SAMPLED)] + own
    return Result(
        "solve",
        model.name,
        error_sentence(solution),
        tables,
        sections,
        notes=notes,
        scenarios=[model],
        settings={"limiting": limiting, "distribution": distribution},
        details={"guaranteed": solution.guaranteed, "states": solution.states},
    )
