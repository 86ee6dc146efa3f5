"""Samples from a function of a seed: somebody's simulator, called until it has given enough."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, located
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from ..tables.reading import Reading
from ..tables.roles import assign
from ..tables.table import open_table
from .layouts import REPLICATION, read_samples
from .paths import Samples, Stays, check_size

Simulator = Callable[[int], object]


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    """Give a table of one path a column of replications. No rows means that nobody came."""
    if frame.empty:
        return pd.DataFrame({"replication": [0], "arrival": np.nan, "exit": np.nan})
    wide = frame.shape[1] > 2 and not any(isinstance(name, str) for name in frame.columns)
    if wide or assign(open_table(frame, Reading()), {"replication": REPLICATION}):
        return frame
    return frame.assign(replication=0)


def _read(output: Any, scenario: Scenario) -> Samples:
    if isinstance(output, pd.DataFrame):
        return read_samples(_numbered(output), scenario)
    listed = isinstance(output, list | tuple | np.ndarray | pd.Series) and len(output) > 0
    if listed and np.ndim(next(iter(output))) == 0:
        if len(output) != len(scenario.times):
            raise InputError(
                f"the path has {len(output):,} states, and the scenario "
                f"{len(scenario.times):,} times; give one state for each, the last included"
            )
        output = [list(output)]
    return read_samples(output, scenario)


def _joined(parts: list[Samples]) -> Samples:
    states = np.concatenate([part.states for part in parts])
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    stays, offset = [], 0
    for part in parts:
        if part.stays is None:
            return Samples(parts[0].times, states, notes)
        stays.append(part.stays._replace(path=part.stays.path + offset))
        offset += len(part.states)
    columns = map(np.concatenate, zip(*stays, strict=True))
    return Samples(parts[0].times, states, notes, Stays(*columns))


def run_simulator(
    simulator: Simulator, scenario: Scenario, replications: int, seed: int
) -> Samples:
    """Call `simulator` with distinct seeds below 2**31 until it has given `replications` paths.

    A call may give one path or many, in any form that `read_samples` takes. The seeds are
    scattered, so a simulator may add small numbers to one without meeting the next.
    """
    check_size(replications, len(scenario.times))
    parts: list[Samples] = []
    paths = 0
    for own in map(int, np.random.default_rng(seed).choice(2**31, replications, replace=False)):
        output = simulator(own)
        with located(f"the simulator's output for seed {own}"):
            parts.append(_read(output, scenario))
            if not np.array_equal(parts[-1].times, parts[0].times):
                raise InputError("its times differ from the first call's; use the same in all")
        paths += len(parts[-1].states)
        progress("Running the simulator", min(paths, replications), replications)
        if paths >= replications:
            break
    return _joined(parts)
