"""Violations gathered into findings, so that one slip counts once and only against its maker."""

from collections.abc import Iterable
from dataclasses import dataclass

from ..bounds.verdict import VIOLATED
from .judging import MISPRINT, OUR_READING, Outcome

ByFinding = dict[str, list[Outcome]]


def finding(outcome: Outcome) -> str:
    """The name that a violation shares with all others of the same cause; else empty."""
    return (outcome.entry.passage or outcome.entry.name) if outcome.verdict == VIOLATED else ""


@dataclass(frozen=True)
class Findings:
    """The violations: of what is `asserted`, of `misprints`, and of readings that are `ours`."""

    asserted: ByFinding
    misprints: ByFinding
    ours: ByFinding

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> "Findings":
        found = cls({}, {}, {})
        apart = {MISPRINT: found.misprints, OUR_READING: found.ours}
        for outcome in outcomes:
            if name := finding(outcome):
                apart.get(outcome.fault, found.asserted).setdefault(name, []).append(outcome)
        return found
