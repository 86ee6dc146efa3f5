"""Tables as LaTeX that fits the page, for the packages booktabs and longtable.

Text is wrapped. A table that is still too wide is set in parts, which each repeat the columns
that name a row. All widths are in ems of the table's font.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd

from ...models.scenarios.clock import Clock
from .latex_text import STAND_IN, number, text
from .tables import Column, columns

_LINE = 38.5  # of the class `article` in \footnotesize, at 10, 11 or 12 points
_GAP = 1.0
_NARROWEST, _NARROWEST_PROSE = 9.0, 18.0  # that a column of names, or of sentences, is wrapped to
_WIDEST_KEY = _LINE / 2
_LINES_ON_A_PAGE = 36
_LINES_IN_A_ROW = 12  # a page cannot break within a row, so a longer cell goes on in the next


@dataclass(frozen=True)
class _Measured:
    """A column, with its width on one line and the least to which it may be wrapped."""

    column: Column
    natural: float
    least: float


def _measured(column: Column) -> _Measured:
    setting = number if column.numeric else text
    cells = max((setting(cell).width for cell in set(column.cells)), default=0.0)
    natural = max(cells, text(column.name).width)
    if column.numeric:
        return _Measured(column, natural, max(cells, min(natural, 1.5 * _NARROWEST)))
    words = {word for cell in {column.name, *column.cells} for word in cell.split(" ")}
    longest = max(text(word).width for word in words)
    least = min(max(_NARROWEST, longest, cells / 4), _NARROWEST_PROSE)
    return _Measured(column, natural, min(natural, least))


def _span(part: Sequence[_Measured]) -> float:
    return sum(item.least + _GAP for item in part)


def _parts(shown: list[_Measured]) -> list[list[_Measured]]:
    """As few parts as will fit, of about equal width."""
    if _span(shown) <= _LINE:
        return [shown]
    key, rest = _key(shown)

    def filled(limit: float) -> list[list[_Measured]]:
        parts = [[*key, rest[0]]]
        for item in rest[1:]:
            if _span([*parts[-1], item]) > limit:
                parts.append(list(key))
            parts[-1].append(item)
        return parts

    fewest = len(filled(_LINE))
    limits = (_LINE * share / 20 for share in range(10, 21))
    return next(parts for parts in map(filled, limits) if len(parts) == fewest)


def _key(shown: list[_Measured]) -> tuple[list[_Measured], list[_Measured]]:
    """The first columns if they tell the rows apart, or else row numbers; and the others."""
    rows = len(shown[0].column.cells)
    for count, following in enumerate(shown):
        key = shown[:count]
        if _span(key) > _WIDEST_KEY:
            break
        distinct = len(set(zip(*(item.column.cells for item in key), strict=True)))
        if (rows < 2 or distinct == rows) and following.column.name != "clock":
            return key, shown[count:]
    return [_measured(Column("row", [str(row + 1) for row in range(rows)], True))], shown


def _widths(part: Sequence[_Measured]) -> list[float]:
    """Share the spare room among the columns that want it, the least wanting first."""
    widths, spare = [item.least for item in part], _LINE - _span(part)
    order = sorted(range(len(part)), key=lambda k: part[k].natural - part[k].least)
    for place, k in enumerate(order):
        widths[k] = min(part[k].natural, widths[k] + max(spare, 0) / (len(part) - place))
        spare -= widths[k] - part[k].least
    return widths


def _lines(cell: str, width: float) -> int:
    """About the most lines that a cell takes, given that each may end early."""
    needed = text(cell).width
    return 1 if needed <= width else math.ceil(1.4 * needed / width)


def _pieces(cell: str, width: float) -> list[str]:
    """A cell in pieces that are each low enough for a row."""
    lines = _lines(cell, width)
    if lines <= _LINES_IN_A_ROW:
        return [cell]
    return textwrap.wrap(cell, max(len(cell) * _LINES_IN_A_ROW // lines, 1), break_on_hyphens=False)


def _environment(part: Sequence[_Measured]) -> Iterator[str]:
    layout, widths, body = "", _widths(part), []
    heights = [1] * (len(part[0].column.cells) + 1)
    for item, width in zip(part, widths, strict=True):
        name, cells, numeric = item.column.name, item.column.cells, item.column.numeric
        if width >= item.natural:
            layout += "r" if numeric else "l"
            setting = number if numeric else text
            body.append([[text(name).code], *([setting(cell).code] for cell in cells)])
            continue
        layout += f"p{{{width:.2f}em}}"
        ragged = r"\raggedleft " if numeric else r"\raggedright "
        body.append([])
        for row, cell in enumerate([name, *cells]):
            pieces = (
                [number(cell)]
                if numeric and row
                else [text(x, width) for x in _pieces(cell, width)]
            )
            body[-1].append([ragged + piece.code for piece in pieces])
            heights[row] = max(heights[row], _lines(cell, width))
    kind = "tabular" if sum(heights) <= _LINES_ON_A_PAGE else "longtable"
    end = r" \tabularnewline" if "p" in layout else r" \\"  # ragged text takes \\ for itself
    yield (r"\noindent" if kind == "tabular" else "") + rf"\begin{{{kind}}}{{{layout}}}"
    yield r"\toprule"
    for row, pieces_by_column in enumerate(zip(*body, strict=True)):
        yield from (" & ".join(line) + end for line in zip_longest(*pieces_by_column, fillvalue=""))
        if row == 0:
            repeated = kind == "longtable" and heights[0] <= _LINES_IN_A_ROW
            yield r"\midrule" + (r" \endhead" if repeated else "")
    yield r"\bottomrule"
    yield rf"\end{{{kind}}}"


def as_latex(table: pd.DataFrame, clock: Clock | None = None) -> str:
    """A table to `\\input`, rounded as in the report."""
    shown = [_measured(column) for column in columns(table, clock) or [Column("", [], False)]]
    body = "\n\\par\\medskip\n".join("\n".join(_environment(part)) for part in _parts(shown))
    long = r"\end{longtable}" in body
    lines = [
        r"% Needs \usepackage{booktabs" + (", longtable}" if long else "}"),
        rf"\par\begingroup\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2}em}}",
        *([r"\setlength{\LTleft}{0pt}"] if long else []),
        *([rf"\providecommand{{{STAND_IN}}}[2]{{#2}}"] if STAND_IN in body else []),
        body,
        r"\par\endgroup",
    ]
    return "\n".join(lines) + "\n"
