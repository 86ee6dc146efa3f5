"""The tables of an audit."""

import shlex
from collections.abc import Sequence

import pandas as pd

from ..models.scenarios.scenario import Scenario
from ..validation.bounds.verdict import VIOLATED
from ..validation.claims.evidence import evidence
from ..validation.claims.judging import Outcome

_COUNTEREXAMPLE_COLUMNS = ["claim", "start", "t", "value", "low", "high", "claimed"]


def reproduction(outcome: Outcome, file: str | None, start: int | None) -> str:
    """The command that shows a violation again. A user's claim needs its scenario's `file`."""
    if outcome.verdict != VIOLATED:
        return ""
    own = [file or "SCENARIO"] if isinstance(outcome.entry.scenario, Scenario) else []
    flags = [] if start is None else ["--start", str(start)]
    return shlex.join(["queuebounds", "audit", *own, "--claim", outcome.entry.name, *flags])


def claims_table(outcomes: Sequence[Outcome], commands: Sequence[str]) -> pd.DataFrame:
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


def counterexamples_table(outcomes: Sequence[Outcome]) -> pd.DataFrame:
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
    table = pd.DataFrame(rows, columns=_COUNTEREXAMPLE_COLUMNS)
    return table.astype({"start": "Int64", "t": float})
