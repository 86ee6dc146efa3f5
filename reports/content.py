"""What a report is made of. `views/` describes it; the other folders draw and write it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from ..models.scenarios.clock import Clock
from ..models.scenarios.scenario import Scenario
from .versions import versions

# A command's arguments and flags by name, from which the report says how to repeat it.
Settings = Mapping[str, object]
Role = Literal["solved", "simulated", "rigorous", "fault", "chosen"]


@dataclass(frozen=True, eq=False)
class Line:
    """A curve, a band from `low` to `high`, or both. A `role` has one colour in every chart."""

    label: str
    x: ArrayLike
    y: ArrayLike | None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    style: Literal["solid", "dashed", "steps", "points"] = "solid"
    role: Role | None = None


@dataclass(frozen=True, eq=False)
class Chart:
    """Lines on one pair of axes. With `clock`, x is model time and is shown as clock time."""

    title: str
    x_label: str
    y_label: str
    lines: Sequence[Line]
    log: bool = False
    y_range: tuple[float, float] | None = None
    clock: Clock | None = None
    caption: str = ""
    x_end: float | None = None  # where the axis stops, if before the lines do


@dataclass(frozen=True, eq=False)
class Heatmap:
    """Probabilities [time, state]."""

    title: str
    x_label: str
    times: ArrayLike
    probabilities: ArrayLike
    clock: Clock | None = None
    caption: str = ""


Drawing = Chart | Heatmap


class Transition(NamedTuple):
    """A kind of jump: its name, and as formulas where it leads and at what rate."""

    name: str
    jump: str
    rate: str


class Model(NamedTuple):
    """A queue in `words`, its jumps, the `definitions` of their symbols, and its `run` in words."""

    words: str
    transitions: Sequence[Transition]
    definitions: Sequence[str]
    run: str


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, paragraphs of plain text, figures, and tables by their captions.

    `passed`, if set, is a verdict shown beside the heading. `code` is shown as typed.
    A section with a `model` shows only that and its figure. If first, it is the first screen.
    """

    heading: str
    text: Sequence[str] = ()
    figures: Sequence[Drawing] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    code: str = ""
    passed: bool | None = None
    sections: Sequence["Section"] = ()
    model: Model | None = None


def walk(sections: Sequence[Section]) -> Iterator[Section]:
    """Every section, nested ones too, in the order of reading."""
    for section in sections:
        yield section
        yield from walk(section.sections)


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What a command found.

    `headline` says it in a sentence, and `notes` qualify it. `passed` is the verdict, or None if
    the command judges nothing. `tables` holds the numbers by name, the main table first.
    `settings` are the options of the run and `details` further facts; summary.json stores both.
    `sections` lay out the report.
    """

    command: str
    title: str
    headline: str
    tables: Mapping[str, pd.DataFrame]
    sections: Sequence[Section] = ()
    passed: bool | None = None
    notes: Sequence[str] = ()
    scenarios: Sequence[Scenario] = ()
    settings: Settings = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)
    versions: Mapping[str, str] = field(default_factory=versions)

    @property
    def table(self) -> pd.DataFrame:
        """The main table, which the command line prints."""
        return next(iter(self.tables.values()), pd.DataFrame())

    @property
    def scenario(self) -> Scenario:
        """The first scenario: the one given, or the one that `fit` or `staff` made."""
        if not self.scenarios:
            raise AttributeError(f"this result of {self.command} holds no scenario")
        return self.scenarios[0]

    @property
    def figures(self) -> list[Drawing]:
        """The figures of all sections, in the order of reading."""
        return [figure for section in walk(self.sections) for figure in section.figures]
