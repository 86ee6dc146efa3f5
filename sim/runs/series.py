"""Skipping queues in series: what one station turns away or drops is the next one's batch."""

from itertools import pairwise

import numpy as np
import simpy

from ...models.arrays import Ints
from ...models.errors import LimitError
from ...models.scenarios.scenario import Scenario
from ..stories.skipping import SkippingStory
from ..stories.story import Stage, watch
from ..stories.thinning import stream
from .replicate import MAX_SAMPLES, Run

MAX_STATIONS = 100


class _Line:
    """Stations that serve at the scenario's rate. Arrivals and the start belong to the first."""

    def __init__(self, scenario: Scenario, stations: int, seed: int) -> None:
        self.scenario, self.stations, self.seed = scenario, stations, seed

    def states(self, _: int, paths: range) -> Ints:
        stage = Stage(self.scenario)
        states = np.empty((self.stations, len(paths), len(stage.times)), dtype=np.int64)
        for row, replication in enumerate(paths):
            env, chance = simpy.Environment(), stream(self.seed, replication)
            line = [SkippingStory(stage, env, chance) for _ in range(self.stations)]
            line[0].begin(self.scenario.start)
            for station, onward in pairwise(line):
                station.onward = onward
                onward.open_alone(0)
            watch(line, states[:, row])
        return states


def series_paths(scenario: Scenario, stations: int, run: Run) -> Ints:
    """The states [station, replication, time]. The served, and what the last drops, leave."""
    shape = (stations, len(run.paths), len(scenario.times))
    if shape[0] * shape[1] * shape[2] > MAX_SAMPLES:
        raise LimitError(
            f"stations by paths by points pass the limit of {MAX_SAMPLES:,} states; use fewer"
        )
    states = np.empty(shape, dtype=np.int64)
    with run.spread(_Line(scenario, stations, run.seed).states, [(0, run.paths)]) as results:
        for (_, paths), part in results:
            states[:, paths.start : paths.stop] = part
    return states
