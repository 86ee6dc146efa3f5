"""A column of a table, and its cells as numbers or labels.

Cells are UTF-8 bytes in one array. Their spelling is judged once for each shape (the cell with
every digit made 0), which is what lets millions of rows be read quickly and yet strictly.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...models.arrays import Bools, Floats, Ints
from ...models.errors import InputError, quoted
from .reading import Reading
from .spellings import BLANKS, NUMBERS, cell_text

Cells = NDArray[Any]  # bytes of any width, or floats

MAX_SHAPES = 20_000
_SHAPE = np.frombuffer(bytes(range(256)).lower(), np.uint8).copy()
_SHAPE[ord("0") : ord("9") + 1] = ord("0")
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def characters(cells: Cells) -> NDArray[np.uint8]:
    """The bytes [cell, position] of text cells."""
    return np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), cells.itemsize)


def distinct(cells: Cells) -> tuple[Ints, Ints]:
    """A code for each cell, equal for equal cells, and the first position of each code."""
    if cells.dtype.kind == "S":
        codes = np.zeros(len(cells), np.int64)
        for start in range(0, cells.itemsize, 8):
            part = np.zeros((len(cells), 8), np.uint8)
            part[:, : cells.itemsize - start] = characters(cells)[:, start : start + 8]
            more, kinds = pd.factorize(part.view(np.uint64).ravel())
            codes = more if start == 0 else pd.factorize(codes * len(kinds) + more)[0]
    else:
        codes = pd.factorize(cells, use_na_sentinel=False)[0]
    return codes, np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def decimal_mark(texts: Sequence[str]) -> str | None:
    """The decimal mark shown by the first of these that only one mark can explain."""
    for text in texts:
        marks = [mark for mark, pattern in NUMBERS.items() if pattern.fullmatch(text.lower())]
        if len(marks) == 1:
            return marks[0]
        if marks and not _EITHER_MARK.fullmatch(text) and (found := re.search("[.,]", text)):
            return found[0]
    return None


@dataclass(frozen=True, eq=False)
class Column:
    """Cells, as text or as floats, with the file's own row numbers.

    `separator` is the file's, and `mark` the decimal mark that the rest of the table shows.
    `counts` says that the cells should be whole, which makes 1.234 a likely thousand.
    """

    name: str
    cells: Cells
    rows: Cells
    reading: Reading
    separator: str = ""
    mark: str | None = None
    counts: bool = False

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Bools | Ints | slice) -> "Column":
        return replace(self, cells=self.cells[chosen], rows=self.rows[chosen])

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "S"

    def text(self, position: int) -> str:
        """One cell as it is written."""
        cell = self.cells[position]
        if self.is_text:
            return str(cell.decode("utf-8", "replace"))
        return "" if np.isnan(cell) else cell_text(cell)

    def fault(self, position: int, problem: str) -> InputError:
        """An error that names a cell's row, column and value, and then the `problem`."""
        column = f", column {quoted(self.name)}" if self.name else ""
        cell = quoted(text) if (text := self.text(position)) else "an empty cell"
        return InputError(f"row {self.rows[position]}{column}: {cell} {problem}")

    def refuse(self, bad: Bools, problem: str) -> None:
        """Raise InputError for the first cell that is `bad`, if there is one."""
        if bad.any():
            raise self.fault(int(bad.argmax()), problem)

    def as_text(self) -> "Column":
        """This column with numbers written out."""
        if self.is_text:
            return self
        codes, first = distinct(self.cells)
        return replace(self, cells=np.array([self.text(i) for i in first], "S")[codes], mark=".")

    @cached_property
    def shapes(self) -> tuple[Cells, list[str]]:
        """Each cell's code, and the shapes by code. Past MAX_SHAPES, all share the shape "?"."""
        shaped = _SHAPE[characters(self.cells)].view(self.cells.dtype).ravel()
        codes, first = distinct(shaped)
        shapes = [shape.decode("latin-1") for shape in shaped[first[:MAX_SHAPES]]]
        return np.minimum(codes, MAX_SHAPES).astype(np.int16), [*shapes, "?"]

    @property
    def blank(self) -> Bools:
        """Which cells are empty or say that there is no value."""
        if not self.is_text:
            return np.isnan(self.cells)
        codes, shapes = self.shapes
        return np.array([shape in BLANKS for shape in shapes])[codes]

    def labels(self) -> tuple[Ints, list[str]]:
        """Each cell's code, and the labels by code, in lower case."""
        codes, first = distinct(self.cells)
        merged, labels = pd.factorize(np.array([self.text(i).casefold() for i in first], object))
        return merged[codes], list(labels)

    def _decimal(self) -> str:
        if self.reading.decimal:
            return self.reading.decimal
        codes, shapes = self.shapes
        kinds = [bool(re.fullmatch(r"[-+0 'e]*[.,][-+0 'e.,]*", s)) and "0" in s for s in shapes]
        marked = np.flatnonzero(np.array(kinds)[codes])
        if len(marked) == 0:
            return "."
        spread = np.r_[marked[:2000], marked[:: len(marked) // 2000 + 1]]
        mark = decimal_mark([self.text(i) for i in spread]) or self.mark
        first = self.text(marked[0])
        if mark or not _EITHER_MARK.fullmatch(first):
            return mark or "."
        if "." in first and self._is_point_decimal(marked):
            return "."
        raise self.fault(
            marked[0],
            "is ambiguous, as its mark may set off decimals or thousands; name the decimal mark "
            f"with {self.reading.option('decimal', '.')} or {self.reading.option('decimal', ',')}",
        )

    def _is_point_decimal(self, marked: Ints) -> bool:
        """Whether to take 1.234 for a fraction, though no other cell shows that it is one."""
        if self.counts or self.separator == ";":
            return False
        others = np.setdiff1d(np.flatnonzero(~self.blank)[:2000], marked)
        return not any(re.fullmatch(r"[1-9]\d\d", self.text(i)) for i in others)

    def _parsed(self) -> Floats:
        mark, (codes, shapes) = self._decimal(), self.shapes
        sound = [NUMBERS[mark].fullmatch(shape) is not None for shape in shapes]
        readable = np.array(sound)[codes]
        cells = self.cells[readable]
        for old, new in ((",."[mark == ","], ""), (" ", ""), ("'", ""), (",", ".")):
            if any(old in shape for shape, good in zip(shapes, sound, strict=True) if good):
                cells = np.strings.replace(cells, old.encode(), new.encode())
        values = np.full(len(self), np.nan)
        with np.errstate(over="ignore"):
            values[readable] = cells.astype(float)
        return values

    def numbers(self, *, lenient: bool = False) -> Floats:
        """The cells as finite numbers, NaN where blank.

        Any other cell raises InputError or, if `lenient`, is NaN too.
        """
        values = self._parsed() if self.is_text else self.cells
        finite = np.isfinite(values)
        if not lenient:
            self.refuse(
                ~finite & ~self.blank, "is not a finite number written like the others; fix it"
            )
        return np.where(finite, values, np.nan)

    def filled(self) -> Floats:
        """The cells as finite numbers, none of them blank."""
        self.refuse(self.blank, "stands where a number is needed; fill it in")
        return self.numbers()


def stacked(columns: Sequence[Column]) -> Column:
    """The cells of several columns, row by row, as one column without a name."""
    if any(column.is_text for column in columns):
        columns = [column.as_text() for column in columns]
    cells = np.stack([column.cells for column in columns], axis=1).ravel()
    return replace(columns[0], name="", cells=cells, rows=np.repeat(columns[0].rows, len(columns)))
