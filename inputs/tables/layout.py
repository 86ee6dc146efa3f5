"""Where the table is among a file's first rows: its separator, its header and its first data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ...models.errors import InputError
from ...models.formulas.spellings import UNIT_WORDS
from .spellings import BLANKS, is_value, plain, words

Rows = Sequence[Sequence[str]]

HEAD_ROWS = 200
_PROBED_CELLS = 60
_SEPARATORS = "\t;|, "
_UNIT_ROW_WORDS = {*UNIT_WORDS, "per", "hh", "mm", "ss", "yyyy", "dd", "count", "calls", "1"}


@dataclass(frozen=True)
class Layout:
    """The columns' names (empty without a header), and how many rows stand above the data."""

    names: tuple[str, ...]
    above: int
    header_row: int = 0


def split_rows(text: str, separator: str, count: int) -> list[list[str]]:
    """The first rows of delimited text, as far as they can be split."""
    if separator == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
        text = re.sub(r'(?m)^# +([^\s"]+)', r'"# \1"', text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for row in islice(reader, count):
            rows.append([plain(cell) for cell in row])
    except csv.Error:
        pass
    return rows


def find_separator(text: str) -> str:
    """The separator that Excel's first line declares, or else that yields the most values."""
    if declared := re.match(r'"?sep=([\t;|,])', text, re.IGNORECASE):
        return declared[1]

    def score(separator: str) -> float:
        rows = [row for row in split_rows(text, separator, 40) if any(row)]
        width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
        cells = [cell for row in rows if len(row) == width for cell in row[:_PROBED_CELLS] if cell]
        if width < 2 or not cells:
            return 0.0
        if separator == " " and any(re.search('[;|,"]', cell) for cell in cells):
            return 0.0
        share = sum(map(is_value, cells)) / len(cells)
        # A comma may be a decimal mark or part of a date, so it must win clearly.
        return 0.01 + share * {",": 0.6, " ": 0.01}.get(separator, 1.0)

    lines = [line for line in text.split("\n", 40)[:40] if line.strip()]
    if not re.search("[\t;|,]", "".join(lines[-5:])) and any(map(is_value, lines[-5:])):
        return ","
    best = max(_SEPARATORS, key=score)
    return best if score(best) else ","


def is_remark(row: Sequence[str]) -> bool:
    """Whether a row is a comment, a code fence or Excel's separator line."""
    first = row[0].lower() if row else ""
    alone = not any(row[1:])
    return first.startswith(("```", "sep=", "# ")) or (alone and first.startswith("#"))


def _is_units(row: Sequence[str]) -> bool:
    return all(
        set(words(cell)) <= _UNIT_ROW_WORDS or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in row
    ) and not any(map(is_value, row))


def _width(row: Sequence[str]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if cell), default=0)


def find_layout(rows: Rows) -> Layout:
    """Find the header under any titles, and over any row of units. Raises InputError if no data.

    The header is the last full row without values above the first row of data. Failing that, it
    is the first full row, unless that holds only values: a wide table has times in its header.
    """
    body = {i: row for i, row in enumerate(rows) if any(row) and not is_remark(row)}
    shown = {i: row[:_PROBED_CELLS] for i, row in body.items()}
    values = {i: {c for c, cell in enumerate(row) if is_value(cell)} for i, row in shown.items()}
    last = [found for found in values.values() if found][-40:]
    if not last:
        raise InputError("it holds no rows of data; it needs a header, and numbers or times below")
    tallies = Counter(c for found in last for c in found)
    typed = {c for c, n in tallies.items() if 2 * n >= len(last)}

    def is_data(i: int) -> bool:
        filled = [c for c in typed if c < len(shown[i]) and shown[i][c].lower() not in BLANKS]
        return 2 * len(values[i] & typed) > len(filled) >= len(typed) / 2

    def is_full(i: int) -> bool:
        named = sum(c < len(shown[i]) and shown[i][c] != "" for c in typed)
        return named > len(typed) / 2 or (named == len(typed) - 1 > 0 and not shown[i][0])

    data = next((i for i in body if is_data(i)), next(i for i in body if values[i]))
    above = [i for i in body if i < data and is_full(i) and not values[i]]
    if not above:
        wordy = [i for i in body if i < data and not values[i] and sum(map(bool, body[i])) > 1]
        above = [i for i in wordy if _width(body[i]) >= max(3, _width(body[data]) - 1)]
    if len(above) > 1 and _is_units(body[above[-1]]) and not _is_units(body[above[-2]]):
        header, units = above[-2], [*body[above[-1]], *[""] * len(body[above[-2]])]
        names = [f"{n} ({u})" if words(u) else n for n, u in zip(body[header], units, strict=False)]
        return _layout(names, above[-1] + 1, header + 1, body[data])
    if above:
        header = above[-1]
        units_below = [i for i in body if header < i < data and _is_units(body[i])]
        return _layout(body[header], max([header, *units_below]) + 1, header + 1, body[data])
    first = next((i for i in body if i <= data and is_full(i)), data)
    corner = not shown[first][0] and all(row[0] for i, row in shown.items() if i > first)
    if corner or any(cell.lower() not in BLANKS and not is_value(cell) for cell in shown[first]):
        has_units = first + 1 in body and _is_units(body[first + 1])
        return _layout(body[first], first + 1 + has_units, first + 1, body[first])
    return _commented_header(rows, first) or Layout(("",) * _width(body[first]), first)


def _layout(names: Sequence[str], above: int, header_row: int, data: Sequence[str]) -> Layout:
    """Keep unnamed columns at the end only where the header has separators for them."""
    width = max(_width(names), min(len(names), _width(data)))
    return Layout(tuple(names[:width]), above, header_row)


def _commented_header(rows: Rows, first: int) -> Layout | None:
    """A header written as a comment, as NumPy's savetxt does."""
    if first == 0 or not rows[first - 1] or not rows[first - 1][0].startswith("#"):
        return None
    names = [name for cell in rows[first - 1] if (name := cell.lstrip("# "))]
    return Layout(tuple(names), first, first) if len(names) == _width(rows[first]) > 1 else None
