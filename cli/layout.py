"""Tables as lines for a terminal. No value is ever cut short."""

import textwrap
from collections.abc import Iterator, Sequence

from rich.cells import cell_len

from ..reports.formats.tables import Column

_GAP = "  "
_NARROWEST = 24  # a column of text is not squeezed below this


def wrapped(text: str, width: int | None) -> list[str]:
    """Text as lines, broken only at spaces, so that names and flags can still be copied."""
    if width is None or len(text) <= width:
        return [text]
    return textwrap.wrap(text, width, break_on_hyphens=False, break_long_words=False) or [""]


def table_lines(columns: Sequence[Column], width: int | None) -> list[str]:
    """A grid, with text wrapped to fit `width`.

    If that cannot fit, a table with sentences is listed row by row, and any other is split
    into grids that each repeat the first column.
    """
    widths = [max(map(cell_len, [column.name, *column.cells])) for column in columns]
    floors = [_floor(column, size) for column, size in zip(columns, widths, strict=True)]
    if width is not None and _span(floors) > width:
        if floors != widths:
            return list(_listing(columns, width))[:-1]
        grids = [
            _grid([columns[k] for k in g], [widths[k] for k in g]) for g in _groups(widths, width)
        ]
        return [line for grid in grids for line in (*grid, "")][:-1]
    for _ in range(0 if width is None else _span(widths) - width):
        widths[max(range(len(widths)), key=lambda k: widths[k] - floors[k])] -= 1
    return list(_grid(columns, widths))


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + len(_GAP) * (len(widths) - 1)


def _floor(column: Column, width: int) -> int:
    """The least width of a column at which no word is broken."""
    if column.numeric:
        return width
    words = (word for cell in (column.name, *column.cells) for word in cell.split())
    return min(width, max([_NARROWEST, *map(cell_len, words)]))


def _groups(widths: Sequence[int], width: int) -> list[list[int]]:
    groups = [[0]]
    for index in range(1, len(widths)):
        if len(groups[-1]) > 1 and _span([widths[k] for k in (*groups[-1], index)]) > width:
            groups.append([0])
        groups[-1].append(index)
    return groups


def _grid(columns: Sequence[Column], widths: Sequence[int]) -> Iterator[str]:
    def padded(text: str, k: int) -> str:
        space = " " * (widths[k] - cell_len(text))
        return space + text if columns[k].numeric else text + space

    ruled = [[c.name, "-" * size, *c.cells] for c, size in zip(columns, widths, strict=True)]
    for row in zip(*ruled, strict=True):
        parts = [wrapped(cell, size) for cell, size in zip(row, widths, strict=True)]
        for depth in range(max(map(len, parts))):
            cells = (padded("".join(part[depth : depth + 1]), k) for k, part in enumerate(parts))
            yield _GAP.join(cells).rstrip()


def _listing(columns: Sequence[Column], width: int) -> Iterator[str]:
    margin = max(len(column.name) for column in columns) + len(_GAP)
    for row in zip(*(column.cells for column in columns), strict=True):
        for column, cell in zip(columns, row, strict=True):
            lines = wrapped(cell, max(width - margin, _NARROWEST)) if cell else []
            for depth, line in enumerate(lines):
                yield ("" if depth else column.name).ljust(margin) + line
        yield ""
