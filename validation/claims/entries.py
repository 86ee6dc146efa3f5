"""Claims as data: the papers' from the TOML files beside this one, and a user's from a scenario.

In a file, each `[[claims]]` table has `cases`, one for each example or theorem that it concerns.
An entry's keys are those of `[examples.NAME]`, then of the table, then of the case.
"""

import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from ...inputs.tables.text import read_text
from ...models.errors import LimitError, quoted
from ...models.formulas.numbers import as_parameters
from ...models.scenarios.claims import Start
from ...models.scenarios.scenario import Scenario
from ..bounds.user_claims import claim_curve, starts_of

PAPERS = ("catastrophe", "skipping", "group-service")
MAX_CHECKS = 5_000_000


@dataclass(frozen=True, eq=False)
class Entry:
    """The claim that a computed `quantity` stands in a `relation` to a `printed` expression.

    The queue is `scenario`, a bundled name unless the claim is a user's, with the keys in `queue`
    changed. It is solved every `step` up to the end of `window`, and judged on that window alone if
    `windowed`. `against` is what it is compared with, and `other` changes the keys of that queue.
    `options` belong to the quantity, and `constants` may stand in any expression.

    `assumes` names the entries that are this one's hypotheses. `amended` holds the changes that
    undo a suspected misprint, or a reading of ours, and `reading` says them in words.

    `ours` says why the entry is a reading or a test case of ours; it is empty if the paper asserts
    it. Entries of one `passage` rest on one step, so their violations are one finding.
    """

    name: str = ""
    source: str = ""
    statement: str = ""
    quantity: str = "distance"
    relation: Literal["<=", ">=", "="] = "<="
    printed: str | Sequence[str] = "0"
    scenario: str | Scenario = ""
    queue: Mapping[str, Any] = field(default_factory=dict)
    other: Mapping[str, object] = field(default_factory=dict)
    measure: str = "l1"
    against: str = "empty"
    starts: Sequence[Start] = (0,)
    window: Sequence[float] = ()
    windowed: bool = False
    step: float = 0.05
    tolerance: float = 1e-10
    options: Mapping[str, Any] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    hypothesis: bool = False
    assumes: Sequence[str] = ()
    amended: Mapping[str, object] = field(default_factory=dict)
    reading: str = ""
    ours: str = ""
    passage: str = ""

    @property
    def basis(self) -> str:
        """Whose claim it is: "paper", "ours", or "scenario" for a user's."""
        if isinstance(self.scenario, Scenario):
            return "scenario"
        return "ours" if self.ours else "paper"

    def changed(self, changes: Mapping[str, Any]) -> "Entry":
        """A copy with other keys; `options` and `constants` are added to, not replaced."""
        merged = {
            key: {**getattr(self, key), **changes[key]}
            for key in ("options", "constants")
            if key in changes
        }
        if "constants" in merged:
            merged["constants"] = as_parameters(merged["constants"])
        return replace(self, **{**changes, **merged})


@dataclass(frozen=True, eq=False)
class Figure:
    """Curves that a paper draws. Each line's `measure` is "mean", or "p0", "p1" and so on."""

    title: str
    caption: str
    lines: Mapping[str, Entry]


@dataclass(frozen=True, eq=False)
class Paper:
    name: str
    title: str
    citation: str
    entries: tuple[Entry, ...]
    figures: tuple[Figure, ...]


def _cases(document: Mapping[str, Any], key: str) -> Iterator[tuple[str, dict[str, Any], Entry]]:
    """Each case of each table, by example: its name, its keys, and the entry of its example."""
    for name in sorted({name for table in document[key] for name in table["cases"]}):
        example = Entry().changed(document["examples"].get(name, {}))
        for table in document[key]:
            if name in table["cases"]:
                shared = {k: v for k, v in table.items() if k != "cases"}
                yield name, shared | table["cases"][name], example


def _entry(paper: str, title: str, case: str, keys: dict[str, Any], example: Entry) -> Entry:
    name = f"{paper}/{case}/{keys.pop('topic')}"
    assumes = [f"{paper}/{a if '/' in a else f'{case}/{a}'}" for a in keys.get("assumes", ())]
    passage = f"{title}: {keys.get('passage', keys['source'])}"
    return example.changed({**keys, "name": name, "assumes": assumes, "passage": passage})


def _figure(case: str, keys: dict[str, Any], example: Entry) -> Figure:
    title, caption, lines = keys.pop("title"), keys.pop("caption"), keys.pop("lines")
    shared = example.changed(keys)
    entries = {label: shared.changed(line) for label, line in lines.items()}
    return Figure(f"{case.replace('-', ' ').capitalize()}: {title}", caption, entries)


@cache
def read_paper(name: str) -> Paper:
    """One of `PAPERS`, its entries grouped by example."""
    document = tomllib.loads(read_text(Path(__file__).with_name(f"{name}.toml")))
    entries = tuple(_entry(name, document["title"], *case) for case in _cases(document, "claims"))
    figures = tuple(_figure(*case) for case in _cases(document, "figures"))
    return Paper(name, document["title"], document["citation"], entries, figures)


def scenario_entries(scenario: Scenario, only_start: Start | None = None) -> list[Entry]:
    """A user's claims, to be judged up to the scenario's horizon and to its tolerance."""
    entries = []
    for claim in scenario.claims:
        starts = starts_of(claim, scenario) if only_start is None else [only_start]
        if len(starts) * len(scenario.times) > MAX_CHECKS:
            raise LimitError(
                f"claim {quoted(claim.name)}: starts times points is past the limit of "
                f"{MAX_CHECKS:,}; give fewer of either"
            )
        for start in starts:
            claim_curve(claim, scenario, start)(scenario.times)
        of = "" if scenario.counts_all else f" of {scenario.quantity.text}"
        what = "l1 distance" if claim.measure == "l1" else f"distance of the mean{of}"
        target = "the limiting regime" if claim.against == "limit" else "the queue started empty"
        entries.append(
            Entry(
                name=claim.name,
                source=scenario.name,
                statement=f"The {what} to {target} is at most {claim.bound}.",
                printed=claim.bound,
                scenario=scenario,
                measure=claim.measure,
                against=claim.against,
                starts=starts,
                tolerance=scenario.tolerance,
                constants=scenario.queue.parameters,
            )
        )
    return entries
