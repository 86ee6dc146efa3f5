"""A result as one HTML page that needs nothing else, or as a fragment for a notebook."""

import re
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

import numpy as np
import pandas as pd
from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from ...models.progress import progress
from ...models.scenarios.clock import Clock
from ..content import Chart, Drawing, Report, Section, walk
from ..formats.tables import columns, common_clock
from ..formats.text import printable, slug, unused
from .reproduce import recipe

# Rows from which a table is folded, and the most that are shown: for numbers alone, and with text.
_NUMBER_ROWS = (50, 200)
_TEXT_ROWS = (31, 1000)
_NOTEBOOK_ROWS = 20
# The columns that are in the scenario's unit of time.
_TIMES = ("t", "end", "time", "earliest", "since", "until", "simulation_time", "conflict_time")
_TIMES_SPENT = ("mean_wait", "mean_sojourn")
_CODE = re.compile(r"(`[^`]+`|(?<![\w-])--[a-z][a-z-]*)")
_LETTER = re.compile(r"(?<![A-Za-z_'])([A-Za-z\u03b1-\u03c9])(?![A-Za-z_\d])")


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=FunctionLoader(lambda name: files(__package__).joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
    )
    environment.filters["prose"] = _prose
    environment.filters["formula"] = _formula
    return environment


def _prose(text: str) -> Markup:
    """Plain text, with flags and words in backticks set as code."""
    parts = _CODE.split(printable(text))
    return Markup().join(
        Markup("<code>{}</code>").format(part.strip("`")) if index % 2 else part
        for index, part in enumerate(parts)
    )


def _formula(text: str) -> Markup:
    """Plain text, with single letters set as variables."""
    parts = _LETTER.split(printable(text))
    return Markup().join(
        Markup("<var>{}</var>").format(part) if index % 2 else part
        for index, part in enumerate(parts)
    )


def page(result: Report) -> str:
    """The report."""
    units = {scenario.unit for scenario in result.scenarios}
    unit = units.pop() if len(units) == 1 else None
    layout = _Layout(common_clock(result.scenarios), unit, len(result.figures))
    views = [layout.section(section) for section in result.sections]
    if rest := _other_tables(result):
        views.append(layout.section(Section("Tables", tables=rest), fold=len(rest) > 1))
    opening = views.pop(0) if result.sections and result.sections[0].model else None
    template = _templates().get_template("report.html")
    return template.render(result=result, opening=opening, sections=views, recipe=recipe(result))


def fragment(result: Report) -> str:
    """The headline, the notes and the main table."""
    table = _table("", result.table, common_clock(result.scenarios), _NOTEBOOK_ROWS)
    return _templates().get_template("notebook.html").render(result=result, table=table)


def _other_tables(result: Report) -> dict[str, pd.DataFrame]:
    """The result's tables that its sections leave out, by their captions."""
    shown = [table for section in walk(result.sections) for table in section.tables.values()]
    return {
        name.replace("_", " ").capitalize(): table
        for name, table in result.tables.items()
        if not any(is_view(other, table) for other in shown)
    }


def is_view(view: pd.DataFrame, table: pd.DataFrame) -> bool:
    """Whether `view` is `table`, but for columns that hold one value throughout."""
    if len(view) != len(table):
        return False
    left_out = [name for name in table if name not in view]
    alike = all(table[name].astype(str).nunique() <= 1 for name in left_out)
    return alike and view.equals(table.drop(columns=left_out))


@dataclass
class _Layout:
    """Turns sections into what the template shows, numbering the figures and the anchors."""

    clock: Clock | None
    unit: str | None
    figures: int
    drawn: int = 0
    anchors: set[str] = field(default_factory=set)

    def section(self, section: Section, fold: bool = False) -> dict[str, object]:
        anchor = unused("s-" + slug(section.heading, "section"), self.anchors)
        self.anchors.add(anchor)
        return {
            "content": section,
            "anchor": anchor,
            "figures": [self.figure(figure) for figure in section.figures],
            "tables": [self.table(name, table, fold) for name, table in section.tables.items()],
            "sections": [self.section(inner) for inner in section.sections],
        }

    def table(self, caption: str, table: pd.DataFrame, fold: bool) -> dict[str, object]:
        shown = _table(caption, table, self.clock)
        units = dict.fromkeys(_TIMES + _TIMES_SPENT, f" ({self.unit}s)") if self.unit else {}
        return shown | {"units": units} | ({"folded": True, "open": False} if fold else {})

    def figure(self, figure: Drawing) -> dict[str, object]:
        from ..figures.axes import looks  # a page without figures does without matplotlib
        from ..figures.plotting import inline_svg

        progress("drawing the report", self.drawn, self.figures)
        self.drawn += 1
        lines = figure.lines if isinstance(figure, Chart) else ()
        return {
            "content": figure,
            "number": self.drawn,
            "svg": Markup(inline_svg(figure, f"f{self.drawn}")),
            "legend": [x for x in zip(lines, looks(lines), strict=True) if x[0].label],
        }


def _table(
    caption: str, table: pd.DataFrame, clock: Clock | None, most: int | None = None
) -> dict[str, object]:
    """A table, cut if long: to evenly spaced rows if it runs over time, else to the first ones."""
    series = "t" in table or all(dtype.kind in "iuf" for dtype in table.dtypes)
    folded, limit = _NUMBER_ROWS if series else _TEXT_ROWS
    limit = most or limit
    rows, cut = table, ""
    if len(table) > limit and series:
        stride = -(-len(table) // limit)
        rows = table.iloc[np.union1d(np.arange(0, len(table), stride), [len(table) - 1])]
        cut = f"One row in {stride:,} of {len(table):,} is shown."
    elif len(table) > limit:
        rows, cut = table.head(limit), f"The first {limit:,} of {len(table):,} rows are shown."
    shown = columns(rows, clock)
    return {
        "caption": caption,
        "columns": shown,
        "styles": [_style(column.numeric, column.cells) for column in shown],
        "rows": list(zip(*(column.cells for column in shown), strict=True)),
        "count": len(table),
        "folded": len(table) >= folded,
        "open": "verdict" in table,
        "series": series,
        "cut": cut,
        "units": {},
    }


def _style(numeric: bool, cells: list[str]) -> str:
    if numeric:
        return ""
    longest = max(map(len, cells), default=0)
    return "prose long" if longest > 150 else "prose" if longest > 45 else "word"
