"""What `audit` shows: the verdicts, the findings by kind, and each paper's figures."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.bounds.verdict import HOLDS, INCONCLUSIVE, VIOLATED
from ...validation.claims.entries import PAPERS, Entry, Figure, read_paper
from ...validation.claims.evidence import evidence
from ...validation.claims.judging import (
    FALSE_CONCLUSION,
    MISPRINT,
    UNMET_HYPOTHESIS,
    ClaimTrial,
    Outcome,
)
from ...validation.claims.queues import Queues
from ..content import Chart, Line, Section
from ..result import Result

_MOST_CHARTS = 24
_MOST_STATEMENTS = 8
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


def _chart(trial: ClaimTrial) -> Chart:
    """The computed quantity against the claim."""
    measured, claimed = trial.measured, trial.printed
    positive = bool((claimed > 0).all() and (measured.value >= 0).all() and measured.value.any())
    band = (measured.low, measured.high) if np.isfinite(measured.high).all() else (None, None)
    shown = np.r_[measured.low, claimed]
    shown = shown[(shown > 0) & np.isfinite(shown)]
    scenario, finite = trial.entry.scenario, np.where(claimed < np.inf, claimed, np.nan)
    return Chart(
        trial.entry.name,
        measured.axis,
        "distance" if trial.solved else "value",
        [
            Line("computed", measured.points, measured.value, *band),
            Line("claimed", measured.points, finite, style="dashed"),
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


def _claim_sections(outcomes: Sequence[Outcome], table: pd.DataFrame) -> list[Section]:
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


def _paper_sections(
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


def _reproduction(outcome: Outcome, file: str | None, start: int | None) -> str:
    """The command that shows a violation again. A user's claim needs its scenario's `file`."""
    if outcome.verdict != VIOLATED:
        return ""
    own = [file or "SCENARIO"] if isinstance(outcome.entry.scenario, Scenario) else []
    flags = [] if start is None else ["--start", str(start)]
    return shlex.join(["queuebounds", "audit", *own, "--claim", outcome.entry.name, *flags])


def _claims_table(outcomes: Sequence[Outcome], commands: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "claim": outcome.entry.name,
            "verdict": outcome.verdict,
            "hypotheses": outcome.hypotheses,
            "fault": outcome.fault,
            "source": outcome.entry.source,
            "evidence": evidence(outcome),
            "reproduce": command,
        }
        for outcome, command in zip(outcomes, commands, strict=True)
    )


def _counterexamples_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """The worst point of each violation, at full precision; the truth lies from `low` to `high`."""
    rows = []
    for outcome in outcomes:
        if worst := outcome.counterexample:
            trial, point = worst
            measured = trial.measured
            time = measured.points[point] if measured.axis == "t" else None
            numbers = (measured.value, measured.low, measured.high, trial.printed)
            start = trial.start if trial.has_start else None
            rows.append([outcome.entry.name, start, time, *(values[point] for values in numbers)])
    table = pd.DataFrame(rows, columns=["claim", "start", "t", "value", "low", "high", "claimed"])
    return table.astype({"start": "Int64", "t": float})


def _headline(outcomes: Sequence[Outcome], published: bool) -> str:
    if len(outcomes) == 1:
        [outcome] = outcomes
        verb = "holds where it was checked" if outcome.verdict == HOLDS else f"is {outcome.verdict}"
        return f"The claim {outcome.entry.name} {verb}."
    counts = Counter(outcome.verdict for outcome in outcomes)
    faults = Counter(outcome.fault for outcome in outcomes if outcome.verdict == VIOLATED)
    split = ", ".join(
        f"{heading.lower()}: {faults[kind]}"
        for kind, (heading, _) in _FAULTS.items()
        if faults[kind]
    )
    return (
        f"Of {len(outcomes)} claims, {counts[HOLDS]} held where checked, {counts[VIOLATED]} failed"
        f"{f' ({split})' if split and published else ''} and {counts[INCONCLUSIVE]} stayed open."
    )


def _notes(
    outcomes: Sequence[Outcome], scenarios: Sequence[Scenario], with_statements: bool
) -> list[str]:
    notes = [
        f"{scenario.name}: a rate is a Python function, so the solver's errors are estimates."
        for scenario in scenarios
        if not scenario.chain.guaranteed
    ]
    notes += [
        f"{scenario.name}: its period is given, not proven, so the limiting regime is an estimate."
        for scenario in scenarios
        if scenario.period
        and scenario.chain.period is None
        and any(claim.against == "limit" for claim in scenario.claims)
    ]
    if with_statements and len(outcomes) <= _MOST_STATEMENTS:
        notes += [f"{o.entry.name} says: {o.entry.statement}" for o in outcomes]
    return notes


def audit_result(
    outcomes: Sequence[Outcome],
    queues: Queues,
    scenarios: Sequence[Scenario],
    files: Mapping[int, str],
    names: list[str],
    start: int | None,
) -> Result:
    """The claims under `names`, or all, of the `scenarios` or else of the papers.

    `files` gives, by a scenario's id, the file that it was read from.
    """
    commands = [_reproduction(o, files.get(id(o.entry.scenario)), start) for o in outcomes]
    table, whole = _claims_table(outcomes, commands), not scenarios and not names
    return Result(
        "audit",
        "Audit of the scenario's claims" if scenarios else "Audit of the papers' claims",
        _headline(outcomes, published=not scenarios),
        {"claims": table, "counterexamples": _counterexamples_table(outcomes)},
        _paper_sections(outcomes, table, queues) if whole else _claim_sections(outcomes, table),
        notes=_notes(outcomes, scenarios, with_statements=bool(names)),
        scenarios=scenarios,
        settings={"claim": names or None, "start": start},
    )
