"""The one kind of result that every command returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Self

from .content import Report
from .storage.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(Report):
    """What a command found: a `Report` that can save, plot and show itself.

    Its methods import what they need, since matplotlib and jinja2 are slow to load.
    """

    def save(self, folder: PathLike, export: Sequence[str] | str = ()) -> Path:
        """Write report.html, summary.json and each table as CSV; return the report's path.

        `export` adds figures as "svg" or "pdf", and tables as "tex". An earlier report in the
        folder is replaced whole or not at all, and no other file there is lost.
        """
        from .storage.saving import save

        return save(self, folder, export)

    def saved(self, out: PathLike | None) -> Self:
        """Save if `out` is given, as the commands do with their argument of that name."""
        if out is not None:
            self.save(out)
        return self

    def plot(self, figure: int | str | None = None) -> "Figure":
        """Draw the report's figures, or one by its index or title, as a matplotlib figure."""
        from .figures.plotting import plot

        drawn = plot(self.figures, self.table, figure)
        vars(drawn)["_repr_mimebundle_"] = partial(_on_display, drawn)
        return drawn

    def __repr__(self) -> str:
        return "\n".join([self.headline, *self.notes, "", repr(self.table)])

    def _repr_html_(self) -> str:
        from .page.rendering import fragment

        return fragment(self)


def _on_display(figure: "Figure", **_: object) -> None:
    """IPython is about to show the figure, so the end of the cell must not show it again."""
    from matplotlib import pyplot

    if "inline" in pyplot.get_backend():
        pyplot.close(figure)


def load_summary(path: PathLike) -> Result:
    """Reopen a saved result from its summary.json, or from the folder that holds one.

    It has the verdict, tables, scenarios, settings and versions, but not the report's figures.
    A scenario with a Python function as a rate cannot be stored, and is left out with a note.
    """
    from .storage.summary import read_summary

    return Result(**vars(read_summary(path)))
