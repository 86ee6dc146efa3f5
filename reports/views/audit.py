"""What `audit` shows: the verdicts, the findings by kind, and each paper's figures."""

import shlex
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...analytic.solver.unlimited.routes import stand_in_notes
from ...models.scenarios.scenario import Scenario
from ...validation.bounds.verdict import HOLDS, INCONCLUSIVE, PART, VIOLATED
from ...validation.claims.entries import PAPERS, Entry, Figure, read_paper
from ...validation.claims.evidence import evidence
from ...validation.claims.findings import ByFinding, Findings, finding
from ...validation.claims.judging import MISPRINT, OUR_READING, ClaimTrial, Outcome
from ...validation.claims.queues import Queues
from ..content import Chart, Line, Section
from ..result import Result

_MOST_CHARTS = 24
_MOST_STATEMENTS = 8
_PASSED = {HOLDS: True, VIOLATED: False}
_METHOD = (
    "Each claim is judged by computing the quantity that it speaks of, with guaranteed limits. "
    "A violation is a counterexample. 'Holds' covers only the starts and times that are stated. "
    "Only what a paper asserts, on its most natural reading, is counted as violated, and claims "
    "that fail for one cause are one finding. Misprints, and readings or test cases of ours, are "
    "shown apart. Which is which, and what shares a cause, is model-labelled; the verdicts are "
    "computed. The papers were read in a transcription, which "
    "has no pictures: the figures are computed from their captions. The last tables list every "
    "claim, and this command shows any one of them:"
)
_APART = {
    MISPRINT: "fails as printed and holds after a small correction, so it counts as a misprint, "
    "which may be the transcription's",
    OUR_READING: "fails, but it is a reading or test case of ours, which the paper does not assert",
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


def _standing(outcome: Outcome) -> str:
    """The verdict as a predicate, which says so if a violation is not counted against the paper."""
    if outcome.fault in _APART:
        return _APART[outcome.fault]
    return "holds where it was checked" if outcome.verdict == HOLDS else f"is {outcome.verdict}"


def _evidence(outcome: Outcome) -> str:
    ours = outcome.entry.ours
    return evidence(outcome) + (f"; not the paper's claim: {ours}" if ours else "")


def _claim_sections(outcomes: Sequence[Outcome], table: pd.DataFrame) -> list[Section]:
    """A section for each of the first claims; the table lists them all."""
    return [
        Section(
            outcome.entry.name,
            [outcome.entry.statement, f"It {_standing(outcome)}. Evidence: {row['evidence']}."],
            _charts(outcome),
            code=row["reproduce"],
            passed=None if outcome.fault in _APART else _PASSED.get(outcome.verdict),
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


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _size(findings: ByFinding) -> int:
    return sum(map(len, findings.values()))


def _listed(outcomes: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    rows = [
        (o.entry.name, f"{o.entry.source}: {o.entry.statement} Found: {_evidence(o)}.")
        for o in outcomes
    ]
    return {"The claims": pd.DataFrame(rows, columns=["claim", "evidence"])}


def _finding_section(name: str, outcomes: Sequence[Outcome]) -> Section:
    """One finding, with a chart of the first claim of each topic that is a curve in time."""
    curves = [o for o in outcomes if o.trials[0].solved and o.trials[0].measured.axis == "t"]
    topics: dict[str, Outcome] = {}
    for outcome in curves:
        topics.setdefault(outcome.entry.name.rpartition("/")[2], outcome)
    charts = [chart for outcome in topics.values() for chart in _charts(outcome)]
    text = f"One finding, which shows in {_counted(len(outcomes), 'claim')}."
    return Section(name, [text], charts, _listed(outcomes))


def _findings(outcomes: Sequence[Outcome]) -> list[Section]:
    found = Findings.of(outcomes)
    asserted = Section(
        "Findings",
        [
            "The paper asserts each of these, and the computation contradicts it. Where it is a "
            "hypothesis or a step of a proof, what is drawn from it may still hold."
        ],
        sections=[_finding_section(name, group) for name, group in found.asserted.items()],
    )
    apart = {"Misprints": MISPRINT, "Readings and test cases of ours": OUR_READING}
    return [asserted] + [
        Section(
            f"{heading}, counted apart",
            [f"Each of these {_APART[fault]}."],
            tables=_listed([outcome for outcome in outcomes if outcome.fault == fault]),
        )
        for heading, fault in apart.items()
    ]


def _paper_sections(outcomes: Sequence[Outcome], queues: Queues) -> list[Section]:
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
    return [method, *_findings(outcomes), *redrawn]


def _reproduction(outcome: Outcome, file: str | None, start: int | str | None) -> str:
    """The command that shows a violation again. A user's claim needs its scenario's `file`."""
    if outcome.verdict != VIOLATED:
        return ""
    own = [file or "SCENARIO"] if isinstance(outcome.entry.scenario, Scenario) else []
    flags = [] if start is None else ["--start", str(start)]
    return shlex.join(["queuebounds", "audit", *own, "--claim", outcome.entry.name, *flags])


def _scope_columns(outcome: Outcome) -> dict[str, object]:
    """How far the verdict reaches, in the columns of `bounds`."""
    found = outcome.judgement
    return {
        "time": np.nan if found.time is None else found.time,
        "reach": found.reach,
        "checked_at": found.checked_at,
        "rests_on": found.basis if outcome.trials else "none",
    }


def _scope_sentence(outcomes: Sequence[Outcome]) -> str:
    """What the headline must add about verdicts that stop short of the horizon."""
    partial = [outcome.judgement for outcome in outcomes if outcome.judgement.reach == PART]
    if not partial:
        return ""
    if len(outcomes) == 1:
        return f" It is confirmed only up to t = {partial[0].confirmed:.4g}."
    return f" Confirmed for only part of the horizon: {len(partial)}."


def _claims_table(outcomes: Sequence[Outcome], commands: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "claim": outcome.entry.name,
            "verdict": outcome.verdict,
            "hypotheses": outcome.hypotheses,
            "fault": outcome.fault,
            "source": outcome.entry.source,
            "evidence": _evidence(outcome),
            "reproduce": command,
            "basis": outcome.entry.basis,
            "finding": finding(outcome),
            **_scope_columns(outcome),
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
            start = int(trial.start) if trial.has_start else None
            rows.append([outcome.entry.name, start, time, *(values[point] for values in numbers)])
    table = pd.DataFrame(rows, columns=["claim", "start", "t", "value", "low", "high", "claimed"])
    return table.astype({"start": "Int64", "t": float})


def _papers_headline(outcomes: Sequence[Outcome]) -> str:
    """The counts, with misprints and cases of ours kept out of what is violated."""
    found = Findings.of(outcomes)
    counts = Counter(outcome.verdict for outcome in outcomes if not outcome.entry.ours)
    sentences = []
    if counts:
        distinct = f" ({_counted(len(found.asserted), 'distinct finding')})" * bool(found.asserted)
        sentences.append(
            f"Of {_counted(counts.total(), 'claim')} that the papers make, {counts[HOLDS]} held "
            f"where checked, {_size(found.asserted)} failed{distinct} and {counts[INCONCLUSIVE]} "
            "stayed open."
        )
    if found.misprints:
        sentences.append(
            f"The other {_size(found.misprints)} held once corrected for "
            f"{_counted(len(found.misprints), 'misprint')}."
        )
    if ours := len(outcomes) - counts.total():
        sentences.append(
            f"Not counted against the papers: {_counted(ours, 'case')} of our own, of which "
            f"{_size(found.ours)} failed."
        )
    return " ".join(sentences)


def _headline(outcomes: Sequence[Outcome], published: bool) -> str:
    if len(outcomes) == 1:
        return f"The claim {outcomes[0].entry.name} {_standing(outcomes[0])}."
    if published:
        return _papers_headline(outcomes)
    counts = Counter(outcome.verdict for outcome in outcomes)
    return (
        f"Of {len(outcomes)} claims, {counts[HOLDS]} held where checked, {counts[VIOLATED]} failed "
        f"and {counts[INCONCLUSIVE]} stayed open."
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
    notes += [f"{model.name}: {note}" for model in scenarios for note in stand_in_notes(model)]
    if with_statements and len(outcomes) <= _MOST_STATEMENTS:
        notes += [f"{o.entry.name} says: {o.entry.statement}" for o in outcomes]
    return notes


def audit_result(
    outcomes: Sequence[Outcome],
    queues: Queues,
    scenarios: Sequence[Scenario],
    files: Mapping[int, str],
    names: list[str],
    start: int | str | None,
) -> Result:
    """The claims under `names`, or all, of the `scenarios` or else of the papers.

    `files` gives, by a scenario's id, the file that it was read from.
    """
    commands = [_reproduction(o, files.get(id(o.entry.scenario)), start) for o in outcomes]
    table, whole = _claims_table(outcomes, commands), not scenarios and not names
    return Result(
        "audit",
        "Audit of the scenario's claims" if scenarios else "Audit of the papers' claims",
        _headline(outcomes, published=not scenarios) + _scope_sentence(outcomes),
        {"claims": table, "counterexamples": _counterexamples_table(outcomes)},
        _paper_sections(outcomes, queues) if whole else _claim_sections(outcomes, table),
        notes=_notes(outcomes, scenarios, with_statements=bool(names)),
        scenarios=scenarios,
        settings={"claim": names or None, "start": start},
    )
