"""summary.json: a result for programs to read, and to reopen."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel, StrictBool, ValidationError

from ...inputs.scenarios.document import check_format
from ...inputs.scenarios.files import load
from ...inputs.tables.text import read_text
from ...models.errors import InputError, located
from ..content import Report
from ..formats.tables import from_csv, jsonable, records
from .files import PathLike

FORMAT = 1
SUMMARY = "summary.json"
MAX_STORED_CELLS = 50_000  # a larger table is left to its CSV file


class _StoredTable(BaseModel):
    file: str
    columns: list[str]
    rows: list[dict[str, object]] | None
    text: list[str] = []  # without rows: the columns that the CSV file must give back as text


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


def _cells(table: pd.DataFrame) -> dict[str, object]:
    if table.size <= MAX_STORED_CELLS:
        return {"rows": records(table)}
    return {"rows": None, "text": [str(x) for x in table if pd.api.types.is_string_dtype(table[x])]}


def summary_text(result: Report, table_files: Mapping[str, str], digests: Mapping[str, str]) -> str:
    """The text of summary.json, in strict JSON."""
    tables = {
        name: {
            "file": table_files[name],
            "columns": [str(column) for column in table.columns],
            **_cells(table),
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
            scenarios.append(load(document | {"queue": _infinities(document.get("queue"))}))
        except InputError as error:
            notes.append(f"Scenario {number} could not be reopened: {error}")
    values = stored.model_dump(exclude={"files"}) | {"scenarios": scenarios, "notes": notes}
    values["tables"] = {name: _frame(table, file.parent) for name, table in stored.tables.items()}
    return Report(**values)


def _infinities(value: object) -> object:
    """Undo the spelling of infinity as text."""
    if isinstance(value, dict):
        return {key: _infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_infinities(item) for item in value]
    return math.inf if value == "inf" else value


def _frame(table: _StoredTable, folder: Path) -> pd.DataFrame:
    if table.rows is None:
        path = folder / os.path.basename(table.file)
        if not path.is_file():
            raise InputError(f"{path}: this table of the summary is missing; put it back")
        return from_csv(path, table.text)
    frame = pd.DataFrame(table.rows, columns=table.columns)
    for name, values in frame.items():
        if values.dtype.kind == "O" and len(values) and all(map(_is_float, values)):
            frame[name] = values.astype(float)
    return frame


def _is_float(value: object) -> bool:
    return value is None or value in ("inf", "-inf") or type(value) in (int, float)
