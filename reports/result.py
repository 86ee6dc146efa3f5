"""The one kind of result that every command returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from ..models.scenarios.scenario import Scenario
from .content import Section, walk
from .files import PathLike
from .versions import versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result:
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
    settings: Mapping[str, Any] = field(default_factory=dict)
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

    def save(self, folder: PathLike, export: Sequence[str] | str = ()) -> Path:
        """Write report.html, summary.json and each table as CSV; return the report's path.

        `export` adds figures as "svg" or "pdf", and tables as "tex". An earlier report in the
        folder is replaced whole or not at all, and no other file there is lost.
        """
        from .saving import save

        return save(self, folder, export)

    def saved(self, out: PathLike | None) -> Self:
        """Save if `out` is given, as the commands do with their argument of that name."""
        if out is not None:
            self.save(out)
        return self

    def plot(self, figure: int | str | None = None) -> "Figure":
        """Draw the report's figures, or one by its index or title, as a matplotlib figure."""
        from .plotting import plot

        figures = [item for section in walk(self.sections) for item in section.figures]
        return plot(figures, self.table, figure)

    def __repr__(self) -> str:
        return "\n".join([self.headline, *self.notes, "", repr(self.table)])

    def _repr_html_(self) -> str:
        from .page import fragment

        return fragment(self)
