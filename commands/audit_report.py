"""The report of an audit: the findings first, then each paper's figures."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..reports.content import Chart, Line, Section
from ..validation.bounds.verdict import HOLDS, VIOLATED
from ..validation.claims.entries import PAPERS, Entry, Figure, read_paper
from ..validation.claims.judging import FALSE_CONCLUSION, MISPRINT, UNMET_HYPOTHESIS, Outcome, Trial
from ..validation.claims.queues import Queues

_MOST_CHARTS = 24
_METHOD = (
    "Each claim is judged by computing the quantity that it speaks of, with guaranteed limits. "
    "A violation is a counterexample. 'Holds' covers only the starts and times that are stated. "
    "The papers were read in a transcription, so a misprint may not be the authors'. "
    "It has no pictures: the figures are computed from their captions. The last tables list every "
    "claim, and this command shows any one of them:"
)
_FAULTS = {
    FALSE_CONCLUSION: ("False conclusions", "The printed statement fails."),
    UNMET_HYPOTHESIS: (
        "Unmet hypotheses",
        "A condition that a result needs is not met. What is drawn from it may still hold.",
    ),
    MISPRINT: ("Misprints", "The statement fails as printed, and holds with a small correction."),
}


def _chart(trial: Trial) -> Chart:
    """The computed quantity against the claim."""
    measured, claimed = trial.measured, trial.printed
    positive = bool((claimed > 0).all() and (measured.value >= 0).all() and measured.value.any())
    band = (measured.low, measured.high) if np.isfinite(measured.high).all() else (None, None)
    shown = np.r_[measured.low, claimed]
    shown = shown[(shown > 0) & np.isfinite(shown)]
    scenario = trial.entry.scenario
    return Chart(
        trial.entry.name,
        measured.axis,
        "distance" if trial.solved else "value",
        [
            Line("computed", measured.points, measured.value, *band),
            Line(
                "claimed",
                measured.points,
                np.where(claimed < np.inf, claimed, np.nan),
                style="dashed",
            ),
        ],
        log=positive,
        y_range=(max(shown.min(), 1e-16 * shown.max()) / 3, 3 * shown.max())
        if positive and len(shown)
        else None,
        clock=None if isinstance(scenario, str) else scenario.clock,
        caption=f"Shown: {measured.label.rstrip(',')}"
        + (f", from start {trial.start}." if trial.has_start else "."),
    )


def _charts(outcome: Outcome) -> list[Chart]:
    if not outcome.trials:
        return []
    trial = outcome.counterexample[0] if outcome.counterexample else outcome.trials[-1]
    return [_chart(trial)] if len(trial.measured.points) > 1 else []


def claim_sections(outcomes: Sequence[Outcome], table: pd.DataFrame) -> list[Section]:
    """A section for each of the first claims; the table lists them all."""
    return [
        Section(
            outcome.entry.name,
            [outcome.entry.statement, f"Verdict: {outcome.verdict}. Evidence: {row['evidence']}."],
            _charts(outcome),
            code=row["reproduce"],
            passed={HOLDS: True, VIOLATED: False}.get(outcome.verdict),
        )
        for outcome, (_, row) in zip(outcomes[:_MOST_CHARTS], table.iterrows(), strict=False)
    ]


def _curve(label: str, entry: Entry, queues: Queues, first: bool) -> Line:
    start = entry.starts[0]
    law = queues.law(entry, start) if entry.against == "empty" else queues.counterpart(entry, start)
    values = law.mean if entry.measure == "mean" else law.probabilities[:, int(entry.measure[1:])]
    return Line(label, law.times, values, style="solid" if first else "dashed")


def _redrawn(figure: Figure, queues: Queues) -> Chart:
    lines = [
        _curve(label, entry, queues, first=index % 2 == 0)
        for index, (label, entry) in enumerate(figure.lines.items())
    ]
    entry = next(iter(figure.lines.values()))
    x_label = "phase" if entry.against == "limit" else "t"
    y_label = "mean number in the system" if entry.measure == "mean" else "probability"
    return Chart(figure.title, x_label, y_label, lines, caption=figure.caption)


def _findings(outcomes: Sequence[Outcome], table: pd.DataFrame) -> list[Section]:
    sections = []
    for fault, (heading, meaning) in _FAULTS.items():
        rows = [i for i, o in enumerate(outcomes) if (o.verdict, o.fault) == (VIOLATED, fault)]
        found = [outcomes[i] for i in rows]
        drawn = [o for o in found if fault == FALSE_CONCLUSION and o.trials[0].fades]
        texts = [
            f"{o.entry.source}: {o.entry.statement} Found: {evidence}."
            for o, evidence in zip(found, table["evidence"][rows], strict=True)
        ]
        listed = pd.DataFrame({"claim": [o.entry.name for o in found], "finding": texts})
        charts = [chart for outcome in drawn for chart in _charts(outcome)]
        sections.append(Section(heading, [meaning], charts, {"The claims": listed}))
    return sections


def paper_sections(
    outcomes: Sequence[Outcome], table: pd.DataFrame, queues: Queues
) -> list[Section]:
    """The violations by kind, and then each paper's figures, redrawn."""
    redrawn = [
        Section(
            f"{paper.title}: the figures, redrawn",
            [paper.citation],
            [_redrawn(figure, queues) for figure in paper.figures],
        )
        for paper in map(read_paper, PAPERS)
    ]
    method = Section("How to read this", [_METHOD], code="queuebounds audit --claim NAME")
    return [method, *_findings(outcomes, table), *redrawn]
