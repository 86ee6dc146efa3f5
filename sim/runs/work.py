"""How much work a path of a scenario is."""

from itertools import islice

import numpy as np

from ...models.chain import Chain
from ...models.scenarios.scenario import Scenario
from ..engine.driver import engine_for, steps_needed
from ..engine.vectors import LANES

_TRIALS = ((LANES, 1), (1, 16))  # paths, and the slices of the engine's time that they may take


def expected_events(scenario: Scenario, chain: Chain | None = None) -> float:
    """Roughly the changes of state on one path, from a short trial of the compiled engine.

    A path that is too long to finish is taken to go on at its last pace. Raises InputError if the
    trial meets a fault of the chain. `chain` stands in for the queue's.
    """
    engine = engine_for(scenario, chain)
    times = scenario.times[-1:]
    for paths, slices in _TRIALS:
        rounds, clock = 0, np.zeros(LANES)
        for work, *_ in islice(engine.slices(times, range(paths), 0), slices):
            if not work.alive:
                return float(work.events / paths)
            share = steps_needed(work, rounds, clock, scenario.horizon).max() / work.rounds
            events = float(work.events / paths * share)
            rounds, clock = int(work.rounds), work.time.copy()
    return events
