"""The papers' printed claims, or a user's own, judged by computation."""

import os
from collections import Counter
from collections.abc import Sequence

from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import InputError, located, quoted, suggestion
from ..models.formulas.numbers import as_whole
from ..models.progress import listening, progress
from ..models.scenarios.scenario import MAX_START, Scenario
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..validation.bounds.verdict import HOLDS, INCONCLUSIVE, VIOLATED
from ..validation.claims.entries import PAPERS, Entry, read_paper, scenario_entries
from ..validation.claims.judging import (
    FALSE_CONCLUSION,
    MISPRINT,
    UNMET_HYPOTHESIS,
    Auditor,
    Outcome,
)
from .audit_report import claim_sections, paper_sections
from .audit_tables import claims_table, counterexamples_table, reproduction

_MOST_STATEMENTS = 8


def audit(
    scenario: ScenarioLike | Sequence[ScenarioLike] | None = None,
    *,
    claim: str | Sequence[str] | None = None,
    start: int | None = None,
    out: PathLike | None = None,
) -> Result:
    """Judge every numeric claim of the three papers, or else the claims of the given scenarios.

    `claim` keeps those with that name, or under it, as "skipping/example-1" does. `start` tries a
    scenario's claims from that start alone. The table has the columns `claim`, `verdict`,
    `hypotheses`, `fault`, `source`, `evidence` and `reproduce`. A violation raises nothing.
    """
    check_folder(out)
    sources = _listed(scenario)
    names = list(claim) if isinstance(claim, list | tuple) else [str(claim)] * (claim is not None)
    scenarios = [load(source) for source in sources]
    entries = _own_entries(scenarios, start) if sources else _published_entries(start)
    auditor = Auditor.of(entries)
    outcomes = _judged(auditor, _selected(entries, names))
    files = {
        id(loaded): os.fspath(source)
        for loaded, source in zip(scenarios, sources, strict=True)
        if isinstance(source, str | os.PathLike)
    }
    commands = [reproduction(o, files.get(id(o.entry.scenario)), start) for o in outcomes]
    table = claims_table(outcomes, commands)
    whole = not sources and not names
    return Result(
        "audit",
        "Audit of the scenario's claims" if sources else "Audit of the papers' claims",
        _headline(outcomes, published=not sources),
        {"claims": table, "counterexamples": counterexamples_table(outcomes)},
        sections=paper_sections(outcomes, table, auditor.queues)
        if whole
        else claim_sections(outcomes, table),
        notes=_notes(outcomes, scenarios, with_statements=bool(names)),
        scenarios=scenarios,
        settings={"claim": names or None, "start": start},
    ).saved(out)


def _listed(given: ScenarioLike | Sequence[ScenarioLike] | None) -> list[ScenarioLike]:
    if isinstance(given, Sequence) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _published_entries(start: int | None) -> list[Entry]:
    if start is not None:
        raise InputError("start: the papers' claims name their own starts; give a scenario with it")
    return [entry for paper in PAPERS for entry in read_paper(paper).entries]


def _own_entries(scenarios: Sequence[Scenario], start: int | None) -> list[Entry]:
    if start is not None:
        with located("start"):
            start = as_whole(start, 0, MAX_START)
    entries = []
    for scenario in scenarios:
        if not scenario.claims:
            raise InputError(
                f"the scenario {quoted(scenario.name)} has no claims; add a [[claims]] table with "
                "a name and a bound, or give no scenario to audit the papers"
            )
        entries += scenario_entries(scenario, start)
    return entries


def _selected(entries: Sequence[Entry], names: Sequence[str]) -> list[Entry]:
    def under(entry: Entry, name: str) -> bool:
        return entry.name == name or entry.name.startswith(f"{name.rstrip('/')}/")

    for name in names:
        if not any(under(entry, str(name)) for entry in entries):
            known = [entry.name for entry in entries]
            hint = suggestion(str(name), known)
            if len(hint) > 200:
                hint = f"run the audit without it to list the claims, such as '{known[0]}'"
            raise InputError(f"unknown claim {quoted(name)}; {hint}")
    return [entry for entry in entries if not names or any(under(entry, name) for name in names)]


def _judged(auditor: Auditor, entries: Sequence[Entry]) -> list[Outcome]:
    outcomes = []
    for entry in entries:
        with listening(None), located(f"claim {quoted(entry.name)}"):
            outcomes.append(auditor.judge(entry))
        progress("Auditing claims", len(outcomes), len(entries))
    return outcomes


def _headline(outcomes: Sequence[Outcome], published: bool) -> str:
    if len(outcomes) == 1:
        [outcome] = outcomes
        verb = "holds where it was checked" if outcome.verdict == HOLDS else f"is {outcome.verdict}"
        return f"The claim {outcome.entry.name} {verb}."
    counts = Counter(outcome.verdict for outcome in outcomes)
    faults = Counter(outcome.fault for outcome in outcomes if outcome.verdict == VIOLATED)
    kinds = {
        FALSE_CONCLUSION: "false conclusions",
        UNMET_HYPOTHESIS: "unmet hypotheses",
        MISPRINT: "misprints",
    }
    split = ", ".join(f"{word}: {faults[kind]}" for kind, word in kinds.items() if faults[kind])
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
