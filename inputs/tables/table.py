"""Tables from files of any form and from DataFrames: the one place where they are opened."""

import csv
import io
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, cast

import numpy as np
import pandas as pd

from ...models.arrays import Bools
from ...models.errors import InputError, LimitError, quoted
from ...models.progress import progress
from .access_logs import access_log
from .archives import MAX_TABLE_BYTES, ZIP, unpacked
from .columns import Cells, Column, characters, decimal_mark, distinct
from .layout import HEAD_ROWS, Layout, find_layout, find_separator, is_remark, split_rows
from .parquet import parquet_as_csv
from .reading import Reading
from .spellings import cell_text, is_value, plain
from .text import encoding_of, open_text, read_bytes
from .workbooks import sheet_as_csv

TableLike = str | os.PathLike[str] | pd.DataFrame

MAX_ROWS = 20_000_000
MAX_COLUMNS = 100_000
MAX_CELL_BYTES = 256
SAMPLE_ROWS = 2000
_HEAD_CHARACTERS = 4_000_000
_CHUNK_CELLS = 300_000
_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")
_SUMMARY = re.compile(
    r"(?:(?:grand|sub|daily) ?)?(?:totals?|sum|summe|gesamt|average|mean)\b:?(.*)", re.IGNORECASE
)
_OPENINGS = np.array(b"to gr su da ge av me".split()).view(np.uint16)


class Table(ABC):
    """Named columns that are read on demand. A name is empty where the header gives none."""

    names: tuple[str, ...]
    reading: Reading
    header_row: int = 0

    @abstractmethod
    def load(self, indices: Sequence[int]) -> list[Column]:
        """These columns, without empty rows, remarks and rows of totals."""

    @abstractmethod
    def sample(self, index: int) -> Column:
        """The first rows of a column, to see what it holds."""

    def header(self, indices: Sequence[int]) -> Column:
        """The names of these columns as cells, for a table that has times across its top."""
        cells = _encoded([self.names[index] for index in indices])
        return Column("", cells, np.full(len(cells), self.header_row), self.reading)

    def label(self, index: int) -> str:
        """A column's name, or else its number."""
        return self.names[index] or str(index + 1)


def _encoded(texts: Sequence[str]) -> Cells:
    return np.array([text.encode("utf-8", "replace")[:MAX_CELL_BYTES] for text in texts], "S")


def _tidied(cells: Cells) -> Cells:
    """Cells [row, column] trimmed, with typographic characters made plain."""
    flat = np.strings.strip(cells.ravel())
    flat = flat.astype(f"S{np.strings.str_len(flat).max(initial=1)}")
    if characters(flat).max(initial=0) > 127:
        foreign = np.flatnonzero(characters(flat).max(axis=1) > 127)
        codes, first = distinct(flat[foreign])
        texts = _encoded([plain(cell.decode("utf-8", "replace")) for cell in flat[foreign[first]]])
        flat = flat.astype(f"S{max(flat.itemsize, texts.itemsize)}")
        flat[foreign] = texts[codes]
    return flat.reshape(cells.shape)


def _summaries(cells: Cells, wordy: Bools) -> Bools:
    """Which rows of cells [row, column] are totals or averages of other rows.

    In a `wordy` column only the bare word counts, since a customer may be called Total Sports.
    """
    found = np.isin(cells.astype("S2").view(np.uint16) | 0x2020, _OPENINGS)
    codes, first = distinct(cells[found])
    matches = [_SUMMARY.fullmatch(cell.decode("latin-1")) for cell in cells[found][first]]
    opens = np.array([match is not None for match in matches], bool)[codes]
    bare = np.array([match is not None and not match[1] for match in matches], bool)[codes]
    found[found] = bare | (opens & ~wordy[np.nonzero(found)[1]])
    return np.asarray(found.any(axis=1))


class _Stream(io.TextIOBase):
    """Text under a first line of our own, which fixes the number of columns for pandas."""

    def __init__(self, first: str, text: io.TextIOWrapper) -> None:
        self._first, self._text = first, text

    def read(self, size: int | None = -1, /) -> str:
        first, self._first = self._first, ""
        return first + self._text.read(size).replace("\0", "").replace("\x1a", "")


class _Delimited(Table):
    """Delimited text. A file is read again for each load, so that its bytes take no memory."""

    def __init__(
        self,
        source: bytes | Path,
        encoding: str,
        reading: Reading,
        separator: str = "",
        names: tuple[str, ...] = (),
    ) -> None:
        self._source, self._encoding, self.reading = source, encoding, reading
        self._size = len(source) if isinstance(source, bytes) else source.stat().st_size
        with open_text(source, encoding) as text:
            head = text.read(_HEAD_CHARACTERS)
        if len(head) == _HEAD_CHARACTERS:
            head = head[: head.rfind("\n") + 1]
        head = head.replace("\0", "")
        self._separator = separator or find_separator(head[: _HEAD_CHARACTERS // 4])
        self._head = split_rows(head, self._separator, SAMPLE_ROWS)
        layout = Layout(names, 0) if names else find_layout(self._head[:HEAD_ROWS])
        self.names, self._above, self.header_row = layout.names, layout.above, layout.header_row
        if len(self.names) > MAX_COLUMNS:
            raise LimitError(f"it is past the limit of {MAX_COLUMNS:,} columns; use a long table")

    @cached_property
    def _mark(self) -> str | None:
        rows = self._head[self._above : self._above + HEAD_ROWS]
        return decimal_mark([cell for row in rows for cell in row[:50]])

    @cached_property
    def _wordy(self) -> Bools:
        """Which columns start with no number or time."""
        rows = [row for row in self._head[self._above :] if any(row)][:5]
        columns = ([row[i] for row in rows if i < len(row)] for i in range(len(self.names)))
        return np.array([not any(map(is_value, cells)) for cells in columns])

    def _column(self, index: int, cells: Cells, rows: Cells) -> Column:
        return Column(self.label(index), cells, rows, self.reading, self._separator, self._mark)

    def sample(self, index: int) -> Column:
        rows = [
            (number, row[index] if index < len(row) else "")
            for number, row in enumerate(self._head[self._above :], self._above + 1)
            if any(row) and not is_remark(row)
        ]
        cells = _encoded([text for _, text in rows])
        return self._column(index, cells, np.array([number for number, _ in rows]))

    def _chunks(self, indices: Sequence[int], width: int) -> Iterator[Cells]:
        """Blocks of cells [row, column], each cut to `width` bytes, from the first row on."""
        text = open_text(self._source, self._encoding)
        first = self._separator.join(map(str, range(len(self.names) + 1))) + "\n"
        try:
            for chunk in pd.read_csv(
                _Stream(first, text),  # type: ignore[call-overload]
                sep=r"\s+" if self._separator == " " else self._separator,
                usecols=indices,
                dtype=f"S{width}",
                index_col=False,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                chunksize=max(200, _CHUNK_CELLS // len(self.names)),
            ):
                yield np.asarray(chunk.to_numpy(), f"S{width}", order="C")
                if self._size > _HEAD_CHARACTERS:
                    progress("reading", cast(BinaryIO, text.buffer).tell(), self._size)
        except (pd.errors.ParserError, csv.Error) as error:
            problem = "its rows cannot be told apart; save it again as CSV"
            if row := re.search(r"starting at row (\d+)", str(error)):
                problem = f"row {row[1]}: a quotation mark is not closed; close it"
            raise InputError(problem) from None
        finally:
            text.close()

    def _kept(self, cells: Cells, indices: Sequence[int]) -> Bools:
        """Which rows hold data. The last column is the one past the header's end."""
        opening, filled = cells[:, 0].astype("S1"), cells != b""
        kept = filled.any(axis=1) & ~_summaries(cells[:, :-1], self._wordy[list(indices[:-1])])
        for row in np.flatnonzero((opening == b"#") | (opening == b"`")):
            kept[row] &= not is_remark([cell.decode("latin-1") for cell in cells[row]])
        if any(name[:1].isalpha() for name in self.names[1:]):
            kept &= (cells[:, :-1] != _encoded([self.names[i] for i in indices[:-1]])).any(axis=1)
        return np.asarray(kept)

    def _read(self, indices: Sequence[int], width: int) -> dict[int, Column] | None:
        """The columns by their index, or None if `width` cut a cell short."""
        parts: dict[int, list[Cells]] = {index: [] for index in indices[:-1]}
        numbers, done = [], 0
        for chunk in self._chunks(indices, width):
            rows = np.arange(done + 1, done + len(chunk) + 1, dtype=np.int32)
            done += len(chunk)
            if done > MAX_ROWS:
                raise LimitError(f"it is past the limit of {MAX_ROWS:,} rows; use a part of it")
            cells = _tidied(chunk)
            kept = self._kept(cells, indices) & (rows > self._above)
            cells, rows = cells[kept], rows[kept]
            lengths = np.strings.str_len(cells).max(axis=0, initial=0)
            if lengths[-1]:
                raise InputError(
                    f"row {rows[(cells[:, -1] != b'').argmax()]} has more cells than the "
                    f"{len(self.names)} columns; put quotation marks round any value that holds "
                    f"{quoted(self._separator)}"
                )
            if width < MAX_CELL_BYTES and characters(chunk[kept].ravel())[:, -1].any():
                return None
            for index, part in enumerate(parts.values()):
                part.append(cells[:, index].astype(f"S{max(1, lengths[index])}"))
            numbers.append(rows)
        rows = np.concatenate(numbers)
        return {i: self._column(i, np.concatenate(parts.pop(i)), rows) for i in indices[:-1]}

    def load(self, indices: Sequence[int]) -> list[Column]:
        read = sorted({0, *indices, len(self.names)})
        found = self._read(read, 40) or self._read(read, MAX_CELL_BYTES)
        if found is None or len(found[0]) == 0:
            raise InputError("it holds no rows of data; add them below the header")
        return [found[index] for index in indices]


class _Frame(Table):
    """A DataFrame. Its rows are numbered by position, from 0."""

    def __init__(self, frame: pd.DataFrame, reading: Reading) -> None:
        if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
            frame = frame.reset_index(allow_duplicates=True)
        if frame.empty:
            raise InputError("the DataFrame is empty; give one with rows of data")
        self._frame, self.reading = frame, reading
        self.names = tuple(plain(cell_text(name, reading.decimal)) for name in frame.columns)

    def _column(self, index: int, series: pd.Series) -> Column:
        cells: Cells
        if series.dtype.kind == "f" or (series.dtype.kind in "iu" and not (series > 2**53).any()):
            cells = series.to_numpy(float, na_value=np.nan)
        elif isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
            cells = series.to_numpy().astype("datetime64[us]").astype("S26")
        else:
            texts = series.astype(object).map(lambda cell: cell_text(cell, self.reading.decimal))
            codes, kinds = pd.factorize(texts)
            cells = _encoded([plain(text) for text in kinds])[codes]
        return Column(self.label(index), cells, np.arange(len(series)), self.reading)

    def sample(self, index: int) -> Column:
        return self._column(index, self._frame.iloc[:SAMPLE_ROWS, index])

    def load(self, indices: Sequence[int]) -> list[Column]:
        kept = self._frame.notna().any(axis=1).to_numpy()
        if not kept.any():
            raise InputError("the DataFrame holds no values; give one with rows of data")
        return [self._column(index, self._frame.iloc[:, index])[kept] for index in indices]


def source_name(source: object) -> str:
    """What messages call a table."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else "the data"


def open_table(source: TableLike, reading: Reading) -> Table:
    """Open a file, told by its contents and not its name, or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return _Frame(source, reading)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{quoted(source)} is not a table; give a path or a DataFrame")
    path = Path(source)
    stored = read_bytes(path, MAX_TABLE_BYTES)
    data, reading = unpacked(stored, reading)
    if data.startswith(_WORKBOOKS):
        return _Delimited(sheet_as_csv(data, reading), "utf-8", reading, ",")
    if re.match(rb"PAR1[\0-\x1f]", data):
        return _Delimited(parquet_as_csv(data, MAX_ROWS), "utf-8", reading, ",")
    encoding = encoding_of(data, reading.encoding)
    if log := access_log(open_text(data, encoding)):
        return _Delimited(log.text, "utf-8", reading, log.separator, log.names)
    return _Delimited(path if data is stored and path.is_file() else data, encoding, reading)
