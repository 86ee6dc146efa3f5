"""The command line and the scenario files that repeat a result."""

import os
import shlex
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...inputs.scenarios.files import bundled, dumps, load
from ...models.scenarios.scenario import Scenario
from ..content import Report
from ..formats.tables import jsonable
from ..formats.text import unused

_POSITIONAL = ("name", "scenario", "data", "samples")


@dataclass
class Recipe:
    """`words` are a command line. `files` holds the text of the scenarios that it names."""

    words: list[str] = field(default_factory=list)
    files: dict[str, str] = field(default_factory=dict)

    @property
    def line(self) -> str:
        """The command line, quoted for a POSIX shell."""
        return shlex.join(self.words)

    def add(self, key: str, value: object, start: object = None) -> None:
        """Add a value: a scenario by its bundled name or as a file, anything else as text."""
        if isinstance(value, Scenario):
            name = _bundled_name(value, start) or unused(key, set(self.files), ".toml")
            self.files[name] = dumps(value)
            self.words.append(name)
        elif isinstance(value, pd.DataFrame | np.ndarray):
            self.words.append(f"{key}.csv")
        else:
            self.words.append(_text(value))


def recipe(result: Report) -> Recipe:
    """Build the recipe from `settings`, whose keys are the command's arguments and flags."""
    settings = {key: value for key, value in result.settings.items() if value is not None}
    start = settings.get("start")
    if isinstance(start, Mapping):  # the flag takes all counts at once
        settings["start"] = ",".join(map(str, _repeats(start)))
    made = Recipe(["queuebounds", result.command])
    if not settings.keys() & {"name", "scenario", "data"}:
        for scenario in result.scenarios:
            made.add("scenario", scenario, start)
    for key in _POSITIONAL:
        if key in settings:
            made.add(key, settings.pop(key), start)
    for key, given in settings.items():
        for value in _repeats(given):
            made.words.append("--" + key.replace("_", "-"))
            if value is not True:
                made.add(key, value)
    return made


def _repeats(value: object) -> Iterator[object]:
    """The value of a flag for each time that it is given."""
    if isinstance(value, Mapping):
        yield from (f"{key}={_text(item)}" for key, item in value.items())
    elif isinstance(value, list | tuple):
        yield from value
    elif value is not False:
        yield value


def _text(value: object) -> str:
    plain = os.fspath(value) if isinstance(value, os.PathLike) else jsonable(value)
    return ",".join(map(str, plain)) if isinstance(plain, list) else str(plain)


def _bundled_name(scenario: Scenario, start: object) -> str | None:
    for name, text in bundled().items():
        document = tomllib.loads(text)
        if document.get("name") == scenario.name:
            spec = load(document).spec()
            spec["run"] |= {} if start is None else {"start": start}
            return name if spec == scenario.spec() else None
    return None
