"""Scenarios from files, bundled names and dictionaries, and back into text."""

import os
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...models.errors import InputError, check_keys, located, misspelt, quoted
from ...models.formulas.numbers import as_parameters
from ...models.queue import MEAN_TIMES
from ...models.queues.kinds import as_queue
from ...models.scenarios.scenario import Scenario
from ..tables.text import read_text
from .document import check_document, parse_toml
from .toml_text import toml_text

ScenarioLike = Scenario | str | os.PathLike[str] | Mapping[str, Any]


def bundled() -> dict[str, str]:
    """The text of each bundled scenario, by its name."""
    entries = sorted(files("queuebounds.bundled").iterdir(), key=lambda entry: entry.name)
    return {
        entry.name.removesuffix(".toml"): entry.read_text(encoding="utf-8")
        for entry in entries
        if entry.name.endswith(".toml")
    }


def load(source: ScenarioLike, start: int | None = None) -> Scenario:
    """Read a scenario from a file, a bundled name or a dictionary shaped like a file.

    A file wins over a bundled scenario of the same name. `start`, if given, replaces the
    scenario's own. Raises InputError, naming the file, the key, the cause and the remedy.
    """
    if isinstance(source, Scenario):
        scenario = source
    elif isinstance(source, Mapping):
        scenario = _build(source, Path(), "")
    elif isinstance(source, str | os.PathLike):
        scenario = _read(os.fspath(source))
    else:
        raise InputError(
            f"{quoted(source)} is not a scenario; give a Scenario, a path, a bundled name or a dict"
        )
    return scenario if start is None else scenario.replace(start=start)


def dumps(scenario: Scenario) -> str:
    """The text of a scenario file that loads as an equal scenario. Rate tables become steps."""
    return toml_text(scenario.spec())


def _read(name: str) -> Scenario:
    path, known = Path(name), bundled()
    if name in known and not os.path.isfile(path):
        return _build(tomllib.loads(known[name]), Path(), name)
    if not os.path.exists(path):
        raise InputError(f"{name}: no such file or bundled scenario; {_nearest(path, known)}")
    text = read_text(name)
    with located(name):
        return _build(parse_toml(text), path.parent, path.stem)


def _nearest(path: Path, known: Mapping[str, str]) -> str:
    siblings = path.parent.glob("*.toml") if os.path.isdir(path.parent) else ()
    names = [*known, *map(str, siblings)]
    meant = misspelt(str(path), names) or misspelt(f"{path}.toml", names)
    return f"did you mean '{meant}'?" if meant else "check the path, or see `queuebounds examples`"


def _build(given: Mapping[str, object], folder: Path, name: str) -> Scenario:
    document = check_document(given)
    as_parameters(document.parameters)  # so that their faults are not laid to [queue]
    run = dict(document.run)
    with located("[queue]"):
        queue = as_queue(_with_tables(document.queue, folder, run), document.parameters)
    return Scenario(
        queue,
        name=document.name or name,
        description=document.description,
        claims=document.claims,
        demand=document.demand,
        **run,
    )


def _with_tables(table: Mapping[str, Any], folder: Path, run: dict[str, Any]) -> dict[str, Any]:
    """Replace each `{ file = ... }` among the values, and among those of the jumps, by steps.

    Where `run` lacks a unit or a clock, it gets the table's, so that all tables share t = 0.
    """
    filled = dict(table)
    for key, value in table.items():
        if isinstance(value, Mapping) and "file" in value:
            with located(str(key)):
                if key in MEAN_TIMES:
                    raise InputError("a file holds rates, not mean times; write these as steps")
                filled[key] = _steps(value, folder, run, key == "servers")
        elif isinstance(value, Mapping) and "function" in value:
            raise InputError(
                f"{key}: a file cannot hold a Python function; write an expression in t or steps, "
                "or pass the function itself from Python"
            )
        elif isinstance(value, Mapping) and key != "batch":
            with located(str(key)):
                check_keys(value, ("steps", "period", "file"))
        elif key == "jumps" and isinstance(value, list | tuple):
            filled[key] = list(value)
            for index, jump in enumerate(value):
                with located(f"jumps: jump {index + 1}"):
                    if isinstance(jump, Mapping):
                        filled[key][index] = _with_tables(jump, folder, run)
    return filled


def _steps(given: Mapping[str, Any], folder: Path, run: dict[str, Any], servers: bool) -> object:
    # This brings in pandas, which a scenario may not need.
    from ..tables.rate_tables import read_rate_table

    table = read_rate_table(given, folder, run.get("unit"), run.get("clock"), servers=servers)
    for key, value in (("unit", table.unit), ("clock", table.clock)):
        if run.get(key) is None and value is not None:
            run[key] = value
    return table.spec
