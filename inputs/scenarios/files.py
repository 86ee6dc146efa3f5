"""Scenarios from files, bundled names and dictionaries, and back into text."""

import os
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any

from ...models.errors import InputError, check_keys, located, misspelt, quoted
from ...models.formulas.numbers import as_parameters
from ...models.laws import names_a_law
from ...models.queue import MEAN_TIMES
from ...models.queues.kinds import as_queue
from ...models.scenarios.scenario import Scenario
from ...models.scenarios.starts import StartLike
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


def load(
    source: ScenarioLike,
    start: StartLike | None = None,
    *,
    of: str | None = None,
    until: str | None = None,
) -> Scenario:
    """Read a scenario from a file, a bundled name or a dictionary shaped like a file.

    A file wins over a bundled scenario of the same name. `start`, `of` and `until` replace the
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
    changes = {"start": start, "of": of, "until": until}
    changes = {key: value for key, value in changes.items() if value is not None}
    return scenario.replace(**changes) if changes else scenario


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
    """Replace each `{ file = ... }` among the values, and in jumps and stations, by steps.

    Where `run` lacks a unit or a clock, it gets the table's, so that all tables share t = 0.
    """
    filled = dict(table)
    for key, value in table.items():
        if key in ("to", "routes", "batch") or (key == "service_time" and names_a_law(value)):
            continue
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
        elif isinstance(value, Mapping):
            with located(str(key)):
                check_keys(value, ("steps", "period", "file"))
        elif key in ("jumps", "stations") and isinstance(value, list | tuple):
            filled[key] = list(value)
            for index, part in enumerate(value):
                with located(f"{key}: {key[:-1]} {index + 1}"):
                    if isinstance(part, Mapping):
                        filled[key][index] = _with_tables(part, folder, run)
    return filled


def _steps(given: Mapping[str, Any], folder: Path, run: dict[str, Any], servers: bool) -> object:
    # This brings in pandas, which a scenario may not need.
    from ..tables.rate_tables import read_rate_table

    table = read_rate_table(given, folder, run.get("unit"), run.get("clock"), servers=servers)
    for key, value in (("unit", table.unit), ("clock", table.clock)):
        if run.get(key) is None and value is not None:
            run[key] = value
    return table.spec
