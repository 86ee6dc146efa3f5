"""Skipping queues in series: what one station turns away or drops is the next one's batch."""

import re
from functools import partial
from itertools import pairwise

import numpy as np

from ...models.arrays import Ints
from ...models.formulas.texts import text_of
from ...models.queues.skipping import Skipping
from ...models.scenarios.scenario import Scenario
from ..stories.skipping import SkippingStory
from ..stories.story import Replication, Stage
from ..stories.thinning import stream
from .replicate import Run, gathered

MAX_STATIONS = 100


def _states(scenario: Scenario, stations: int, seed: int, _: int, paths: range) -> Ints:
    """Every station serves at the scenario's rate. Arrivals and the start belong to the first."""
    stage = Stage(scenario)
    states = np.empty((stations, len(paths), len(stage.times)), dtype=np.int64)
    for row, number in enumerate(paths):
        replication = Replication(stage, stream(seed, number))
        line = [SkippingStory(replication) for _ in range(stations)]
        line[0].begin(scenario.start)
        for station, onward in pairwise(line):
            station.onward = onward
            onward.open_alone(0)
        replication.watch(states[:, row])
    return states


def series_paths(scenario: Scenario, stations: int, run: Run) -> Ints:
    """The states [station, replication, time]. The served, and what the last drops, leave."""
    job = partial(_states, scenario, stations, run.seed)
    return gathered(job, run, stations, len(scenario.times))


def series_scenario(scenario: Scenario, stations: int) -> Scenario:
    """The chain that the first `stations` of `series_paths` follow, however many come after.

    `until` speaks of the first station, and stops them all.
    """
    assert isinstance(scenario.queue, Skipping)
    queue, reached = scenario.queue.in_series(stations), scenario.reached
    first = queue.shown[0]
    return Scenario(
        queue,
        name=scenario.name,
        start={first: scenario.start},
        times=scenario.times,
        tolerance=scenario.tolerance,
        until=None if reached is None else re.sub(r"\bt\b", first, text_of(reached.tree)),
    )
