"""Samples from a function of a seed: somebody's simulator, called until it has given enough."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, located
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from ..tables.reading import Reading
from ..tables.roles import assign
from ..tables.table import open_table
from .arrays import as_numbers
from .layouts import REPLICATION, as_frame, read_part
from .paths import Samples, Stays, check_size, completed

Simulator = Callable[[int], object]


def _numbered(frame: pd.DataFrame, shown: Sequence[str]) -> pd.DataFrame:
    """Give a table of one path a column of replications. No rows means that nobody came."""
    if frame.empty:
        return pd.DataFrame({"replication": [0], "arrival": np.nan, "exit": np.nan})
    wide = frame.shape[1] > 2 and not any(isinstance(name, str) for name in frame.columns)
    others = frame.drop(columns=list(shown), errors="ignore") if len(shown) > 1 else frame
    if wide or (
        others.size and assign(open_table(others, Reading()), {"replication": REPLICATION})
    ):
        return frame
    return frame.assign(replication=0)


def _as_paths(output: Any, times: int) -> Any:
    """One path of one count as a list of paths; all else as it is."""
    listed = isinstance(output, list | tuple | np.ndarray | pd.Series) and len(output) > 0
    if not listed or np.ndim(next(iter(output))):
        return output
    if len(output) != times:
        raise InputError(
            f"the path has {len(output):,} states, and the scenario {times:,} times; give one "
            "state for each, the last included"
        )
    return [list(output)]


def _read(output: Any, scenario: Scenario) -> Samples:
    shown, times = scenario.queue.shown, len(scenario.times)
    output = pd.DataFrame() if isinstance(output, list) and not output else as_frame(output)
    if isinstance(output, pd.DataFrame):
        bare = not output.empty and output.index.name is None and set(output) <= set(shown)
        if not bare:
            return read_part(_numbered(output, shown), scenario)
        output = dict(output.items())
    if isinstance(output, Mapping):
        paths = {}
        for name, values in output.items():
            with located(str(name)):
                paths[name] = _as_paths(values, times)
        return read_part(paths, scenario)
    if len(shown) > 1 and (values := as_numbers(output)).ndim == 2:  # the counts of one path
        return read_part(values[None], scenario)
    return read_part(_as_paths(output, times), scenario)


def _is_empty(part: Samples) -> bool:
    """Whether it is records of nobody, which fit any others."""
    return part.stays is not None and not len(part.stays.path)


def _from_zero(part: Samples) -> Samples:
    """Records whose stations were taken to count from 1, where other calls show a station 0."""
    if part.numbered_from == 1:
        raise InputError(
            "the simulator numbers its stations from 0 in some calls and from 1 in others; use "
            "their names"
        )
    if part.numbered_from == 0 or part.stays is None or part.stays.station is None:
        return part
    observed = dict(zip(part.observed, np.roll(part.counts, 1, axis=0), strict=True))
    stays = part.stays._replace(station=part.stays.station + 1)
    return replace(part, observed=observed, stays=stays)


def _joined_stays(parts: list[Samples]) -> Stays | None:
    stays, offset = [], 0
    for part in parts:
        if part.stays is None:
            return None
        stays.append(part.stays._replace(path=part.stays.path + offset))
        offset += len(part.states)
    columns = zip(*([each for each in stays if len(each.path)] or stays), strict=True)
    joined: list[Any] = [
        None if any(x is None for x in column) else np.concatenate(column) for column in columns
    ]
    return Stays(*joined)


def _joined(parts: list[Samples]) -> Samples:
    if any(part.numbered_from == 0 for part in parts):
        parts = [_from_zero(part) for part in parts]
    filled = [part for part in parts if not _is_empty(part)] or parts
    if len({(tuple(part.observed), part.has_total) for part in filled}) > 1:
        raise InputError("the simulator's calls give different counts; give the same in all")
    observed = {
        name: np.concatenate([part.observed.get(name, part.states) for part in parts])
        for name in filled[0].observed
    }
    states = np.concatenate([part.states for part in parts])
    notes = tuple(dict.fromkeys(note for part in parts for note in part.notes))
    stays = _joined_stays(parts)
    return Samples(parts[0].times, states, notes, stays, observed, filled[0].has_total)


def run_simulator(
    simulator: Simulator, scenario: Scenario, replications: int, seed: int
) -> Samples:
    """Call `simulator` with distinct seeds below 2**31 until it has given `replications` paths.

    A call may give one path or many, in any form that `read_samples` takes. One path of
    several counts is [count, time], [time, count], or a dict or table with a column for each. The
    seeds are scattered, so a simulator may add small numbers to one without meeting the next.
    """
    check_size(replications, len(scenario.times), len(scenario.queue.shown))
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
    return completed(_joined(parts), scenario.queue.shown)
