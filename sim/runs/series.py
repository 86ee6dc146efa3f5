"""Skipping queues in series: what one station turns away or drops is the next one's batch."""

from functools import partial
from itertools import pairwise

import numpy as np
import simpy

from ...models.arrays import Ints
from ...models.scenarios.scenario import Scenario
from ..stories.skipping import SkippingStory
from ..stories.story import Stage, watch
from ..stories.thinning import stream
from .replicate import Run, gathered

MAX_STATIONS = 100


def _states(scenario: Scenario, stations: int, seed: int, _: int, paths: range) -> Ints:
    """Every station serves at the scenario's rate. Arrivals and the start belong to the first."""
    stage = Stage(scenario)
    states = np.empty((stations, len(paths), len(stage.times)), dtype=np.int64)
    for row, replication in enumerate(paths):
        env, chance = simpy.Environment(), stream(seed, replication)
        line = [SkippingStory(stage, env, chance) for _ in range(stations)]
        line[0].begin(scenario.start)
        for station, onward in pairwise(line):
            station.onward = onward
            onward.open_alone(0)
        watch(line, states[:, row])
    return states


def series_paths(scenario: Scenario, stations: int, run: Run) -> Ints:
    """The states [station, replication, time]. The served, and what the last drops, leave."""
    job = partial(_states, scenario, stations, run.seed)
    return gathered(job, run, stations, len(scenario.times))
