"""The sheet of a workbook that holds the table, as comma-separated text."""

import csv
import io
import re
import zipfile

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...models.errors import InputError, LimitError, quoted, suggestion
from .archives import MAX_UNPACKED_BYTES, check_unpacked, measure, refusing
from .layout import HEAD_ROWS
from .reading import Reading
from .spellings import cell_text, is_value

MAX_SHEET_CELLS = 10_000_000
_FILLED_CELL = rb""" r=["']%s%s["'][^>/]{0,200}>"""


def _check_size(data: bytes) -> None:
    """Refuse a workbook that would fill memory: one far-off cell makes a whole sheet that large."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(item.file_size for item in archive.infolist())
        check_unpacked(size, MAX_UNPACKED_BYTES, "save the table as CSV")
        for item in archive.infolist():
            measure(archive.open(item), MAX_UNPACKED_BYTES)
        for name in (name for name in archive.namelist() if "worksheets/" in name):
            xml = archive.read(name)
            letters = set(re.findall(_FILLED_CELL % (b"([A-Z]{1,9})", rb"\d+"), xml))
            rows = set(re.findall(_FILLED_CELL % (b"[A-Z]+", rb"(\d{1,30})"), xml))
            width = max(map(_column_number, letters), default=0)
            if width * max(map(int, rows), default=0) > MAX_SHEET_CELLS:
                raise LimitError(
                    f"a sheet is past the limit of {MAX_SHEET_CELLS:,} cells; save the table as CSV"
                )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**place for place, letter in enumerate(letters[::-1]))


def _holds_table(book: CalamineWorkbook, sheet: str) -> bool:
    rows = book.get_sheet_by_name(sheet).to_python(nrows=HEAD_ROWS)
    return sum(any(is_value(cell_text(cell)) for cell in row[:50]) for row in rows) >= 2


def _chosen_sheet(book: CalamineWorkbook, reading: Reading) -> str:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if reading.sheet is not None:
        names = {sheet.name.strip().casefold(): sheet.name for sheet in sheets}
        wanted = str(reading.sheet).strip().casefold()
        if wanted not in names:
            raise InputError(
                f"it has no sheet {quoted(reading.sheet)}; {suggestion(wanted, names)}"
            )
        return names[wanted]
    visible = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    if len(visible) == 1:
        return visible[0]
    tables = [name for name in visible if _holds_table(book, name)]
    if len(tables) > 1:
        raise InputError(
            f"the sheets {', '.join(map(quoted, tables[:6]))} each hold a table; "
            f"choose one with {reading.option('sheet', 'NAME')}"
        )
    return (tables or visible)[0]


def sheet_as_csv(data: bytes, reading: Reading) -> bytes:
    """The chosen sheet, or the only one with a table, with its rows where they were."""
    with refusing("this is not a workbook, or it is damaged or locked; save it as xlsx or CSV"):
        _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        rows = book.get_sheet_by_name(_chosen_sheet(book, reading)).to_python(skip_empty_area=False)
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([cell_text(cell, reading.decimal) for cell in row] for row in rows)
    return text.getvalue().encode("utf-8", "replace")
