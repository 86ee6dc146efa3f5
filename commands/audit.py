"""The papers' printed claims, or a user's own, judged by computation."""

import os
from collections.abc import Mapping, Sequence

from ..inputs.scenarios.files import ScenarioLike, load
from ..models.errors import InputError, located, quoted, suggestion
from ..models.progress import listening, progress
from ..models.scenarios.claims import start_of
from ..models.scenarios.scenario import Scenario
from ..models.scenarios.starts import StartLike, as_start, in_limit
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_folder
from ..reports.views.audit import audit_result
from ..validation.claims.entries import PAPERS, Entry, read_paper, scenario_entries
from ..validation.claims.judging import Auditor, Outcome
from .options import listed


def audit(
    scenario: ScenarioLike | Sequence[ScenarioLike] | None = None,
    *,
    claim: str | Sequence[str] | None = None,
    start: StartLike | None = None,
    out: PathLike | None = None,
) -> Result:
    """Judge every numeric claim of the three papers, or else the claims of the given scenarios.

    `claim` keeps those with that name, or under it, as "skipping/example-1" does. `start` tries a
    scenario's claims from that start alone. The table has the columns `claim`, `verdict`,
    `hypotheses`, `fault`, `source`, `evidence` and `reproduce`; `basis` says who asserts the claim,
    and violations of one cause share a `finding`. A violation raises nothing.
    """
    check_folder(out)
    sources = listed(scenario)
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
    if isinstance(start, Mapping):
        start = ",".join(f"{name}={n}" for name, n in start.items())
    return audit_result(outcomes, auditor.queues, scenarios, files, names, start).saved(out)


def _published_entries(start: StartLike | None) -> list[Entry]:
    if start is not None:
        raise InputError("start: the papers' claims name their own starts; give a scenario with it")
    return [entry for paper in PAPERS for entry in read_paper(paper).entries]


def _own_entries(scenarios: Sequence[Scenario], start: StartLike | None) -> list[Entry]:
    entries = []
    for scenario in scenarios:
        if not scenario.claims:
            raise InputError(
                f"the scenario {quoted(scenario.name)} has no claims; add a [[claims]] table with "
                "a name and a bound, or give no scenario to audit the papers"
            )
        only, counts = None, scenario.queue.shown
        if start is not None:
            with located("start"):
                if in_limit(start, scenario.scope):
                    raise InputError("a claim starts from a state; give one")
                only = start_of(counts, as_start(start, counts, scenario.scope))
        entries += scenario_entries(scenario, only)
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
