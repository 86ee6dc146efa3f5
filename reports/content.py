"""What a report is made of. Commands describe it; the other modules here draw it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd
from numpy.typing import ArrayLike

from ..models.scenarios.clock import Clock


@dataclass(frozen=True, eq=False)
class Line:
    """A curve, a band from `low` to `high`, or both."""

    label: str
    x: ArrayLike
    y: ArrayLike | None
    low: ArrayLike | None = None
    high: ArrayLike | None = None
    style: Literal["solid", "dashed", "steps", "points"] = "solid"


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


@dataclass(frozen=True, eq=False)
class Heatmap:
    """Probabilities [time, state]."""

    title: str
    x_label: str
    times: ArrayLike
    probabilities: ArrayLike
    clock: Clock | None = None
    caption: str = ""


@dataclass(frozen=True, eq=False)
class Section:
    """A heading, paragraphs of plain text, figures, and tables by their captions.

    `passed`, if set, is a verdict shown beside the heading. `code` is shown as typed.
    """

    heading: str
    text: Sequence[str] = ()
    figures: Sequence[Chart | Heatmap] = ()
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    code: str = ""
    passed: bool | None = None
    sections: Sequence["Section"] = ()


def walk(sections: Sequence[Section]) -> Iterator[Section]:
    """Every section, nested ones too, in the order of reading."""
    for section in sections:
        yield section
        yield from walk(section.sections)
