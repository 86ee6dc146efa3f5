"""summary.json: a result for programs to read, and to reopen."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, StrictBool, ValidationError

from ...inputs.scenarios.document import check_format
from ...inputs.scenarios.files import load
from ...inputs.tables.text import read_text
from ...models.errors import InputError, located, quoted
from ..content import Report
from ..formats.tables import from_csv, jsonable, records
from ..formats.text import printable
from .files import PathLike

FORMAT = 1
SUMMARY = "summary.json"
MAX_STORED_CELLS = 50_000  # a larger table is left to its CSV file


class _StoredTable(BaseModel):
    file: str
    columns: list[str]
    rows: list[dict[str, object]] | None
    text: list[str] = []  # without rows: the columns that the CSV file must give back as text
    types: dict[str, str] = {}  # pandas's type of a column, where its cells do not show it
    categories: dict[str, list[str | int | float]] = {}
    # Without rows: by column and row, the cells that the CSV file does not spell as they are.
    cells: dict[str, dict[int, object]] = {}


class _Summary(BaseModel):
    """The keys of summary.json. `files` holds the SHA-256 of every other file of the report."""

    command: str
    title: str
    passed: StrictBool | None
    headline: str
    notes: list[str]
    scenarios: list[dict[str, Any]]
    settings: dict[str, Any]
    versions: dict[str, str]
    details: dict[str, Any]
    tables: dict[str, _StoredTable]
    files: dict[str, str]


def _contents(table: pd.DataFrame) -> dict[str, object]:
    """The keys of a stored table that give back its cells and their types."""
    columns = {str(name): values for name, values in table.items()}
    contents: dict[str, object]
    if table.size <= MAX_STORED_CELLS:
        rows = records(table)
        contents, cells = {"rows": rows}, {}
        unclear = [
            name
            for name, values in columns.items()
            if _guessed([row[name] for row in rows]).dtype != values.dtype
        ]
    else:
        text = [name for name, values in columns.items() if values.dtype.kind not in "iufb"]
        contents, unclear = {"rows": None, "text": text}, list(columns)
        cells = {name: found for name in text if (found := _misspelt(columns[name]))}
    further = {
        "types": {name: str(columns[name].dtype) for name in unclear},
        "categories": {
            name: jsonable(values.cat.categories.tolist())
            for name, values in columns.items()
            if values.dtype == "category"
        },
        "cells": cells,
    }
    return contents | {key: value for key, value in further.items() if value}


def _misspelt(values: "pd.Series[Any]") -> dict[int, object]:
    """The cells of a column of text that `from_csv` would read as something else."""
    return {
        row: jsonable(cell)
        for row, cell in enumerate(values.tolist())
        if not isinstance(cell, str) or cell.startswith("'") or printable(cell) != cell
    }


def summary_text(result: Report, table_files: Mapping[str, str], digests: Mapping[str, str]) -> str:
    """The text of summary.json, in strict JSON."""
    tables = {
        name: {
            "file": table_files[name],
            "columns": [str(column) for column in table.columns],
            **_contents(table),
        }
        for name, table in result.tables.items()
    }
    rest = {"tables": tables, "files": dict(digests)}
    own = {key: jsonable(getattr(result, key)) for key in _Summary.model_fields if key not in rest}
    return json.dumps({"format": FORMAT, **own, **rest}, indent=1, allow_nan=False) + "\n"


def _parse(path: Path) -> _Summary:
    text = read_text(path)
    with located(str(path)):
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not valid JSON ({error}); give a report's {SUMMARY}") from None
        if isinstance(document, dict):
            check_format(document.get("format", FORMAT), FORMAT)
        try:
            return _Summary.model_validate(document)
        except ValidationError as error:
            fault = error.errors()[0]
            place = ".".join(map(str, fault["loc"])) or "the document"
            raise InputError(
                f"{place}: {fault['msg'].lower()}; give a report's {SUMMARY}"
            ) from None


def listed_files(folder: Path) -> dict[str, str] | None:
    """The files of the report in a folder with their digests, or None if it holds no report."""
    try:
        listed = _parse(folder / SUMMARY).files
    except InputError:
        return None
    return {name: digest for name, digest in listed.items() if name == os.path.basename(name)}


def read_summary(path: PathLike) -> Report:
    """The report stored in a summary.json, or in the folder that holds one."""
    file = Path(path) / SUMMARY if os.path.isdir(path) else Path(path)
    stored = _parse(file)
    scenarios, notes = [], stored.notes
    for number, document in enumerate(stored.scenarios, 1):
        try:
            scenarios.append(load(document))
        except InputError as error:
            notes.append(f"Scenario {number} could not be reopened: {error}")
    settings = {key: _setting(value) for key, value in stored.settings.items()}
    values = stored.model_dump(exclude={"files", "tables"})
    values |= {"scenarios": scenarios, "notes": notes, "settings": settings, "tables": {}}
    for name, table in stored.tables.items():
        try:
            values["tables"][name] = _frame(table, file.parent)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, OverflowError):
            raise InputError(
                f"{file}: the table {quoted(name)} is damaged; save the report again"
            ) from None
    return Report(**values)


def _setting(value: object) -> object:
    """A stored setting, as a scenario again if it was one, like that of `perturbed`."""
    if isinstance(value, dict) and isinstance(value.get("queue"), dict):
        with suppress(InputError):  # a rate was a Python function
            return load(value)
    return value


def _frame(table: _StoredTable, folder: Path) -> pd.DataFrame:
    if table.rows is None:
        path = folder / os.path.basename(table.file)
        if not path.is_file():
            raise InputError(f"{path}: this table of the summary is missing; put it back")
        read = from_csv(path, table.columns, table.text, table.types)
        columns = {name: read[name].tolist() for name in table.columns}
        for name, cells in table.cells.items():
            for row, cell in cells.items():
                columns[name][row] = cell
    else:
        columns = {name: [row.get(name) for row in table.rows] for name in table.columns}
    return pd.DataFrame({name: _typed(cells, name, table) for name, cells in columns.items()})


def _typed(cells: list[Any], name: str, table: _StoredTable) -> "pd.Series[Any]":
    kind = table.types.get(name)
    if kind is None:
        return _guessed(cells)
    if name in table.categories:
        return pd.Series(pd.Categorical(cells, table.categories[name]))
    if kind == "str":  # to pandas 2 this means `str(cell)`, even of a missing one
        return pd.Series(cells, dtype=pd.Series([""]).dtype)
    if kind.lower().startswith("float"):
        cells = [float(cell) if isinstance(cell, str) else cell for cell in cells]
    return pd.Series(cells, dtype=kind)


def _guessed(cells: list[Any]) -> "pd.Series[Any]":
    """A column of the type that its cells suggest."""
    values = pd.Series(cells)
    if values.dtype.kind == "O" and cells and all(map(_is_float, cells)):
        return values.astype(float)
    return values


def _is_float(value: object) -> bool:
    return value is None or value in ("inf", "-inf") or type(value) in (int, float)
