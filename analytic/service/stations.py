"""The measures of a chain of several counts: each station's, or each count's, by time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.queues.network import Network
from ...models.scenarios.scenario import Scenario
from ...models.stations import blocked_counts
from ..solver.solution import Solution
from .days import Blend, Days, too_many_states
from .occupancy import occupancy


def _unblocked(solution: Solution, place: int, blocked: list[int], servers: Floats) -> Solution:
    """The law of a station's count, less the blocked whose servers have left."""
    if solution.joint is None or solution.joint.unlisted.max() > 1e-12:
        raise too_many_states()
    present, held = solution.joint.states[:, place], solution.joint.states[:, blocked].sum(axis=1)
    laws = [
        np.bincount(present - np.maximum(held - level, 0).astype(int), law, present.max() + 1)
        for level, law in zip(servers, solution.joint.probabilities, strict=True)
    ]
    return replace(solution, probabilities=np.array(laws, dtype=float))


def _blocked(scenario: Scenario, place: int) -> list[int]:
    """The counts of those who are blocked at a station, if they can outnumber its servers."""
    queue = scenario.queue
    if not isinstance(queue, Network) or queue.stations[place].servers.constant is not None:
        return []
    return [scenario.chain.counts.index(name) for name in blocked_counts(queue.stations, place)]


def by_station(days: Days) -> tuple[pd.DataFrame, bool]:
    """A row for each station, or count, and time; and whether `p_error` is guaranteed.

    A blocked customer keeps a server busy, and is not waiting even if that server leaves.
    """
    scenario, tables = days.scenario, []
    queue, times = scenario.queue, scenario.times
    for place, name in enumerate(queue.shown):
        laws, mean, error, guaranteed = days.mixture(name)
        head, servers = {"count": name, "t": times}, None
        if isinstance(queue, Network):
            servers = queue.stations[place].servers(times)
            head = {"station": name, "t": times, "servers": servers}
        columns = occupancy(laws, mean, servers)
        if servers is not None and (blocked := _blocked(scenario, place)):
            each = [x and _unblocked(x, place, blocked, servers) for x in days.solutions]
            line = occupancy(Blend.of(days.mix, each, len(times)), mean, servers)
            columns |= {key: values for key, values in line.items() if key.startswith("queue")}
        tables.append(pd.DataFrame(head | columns | {"p_error": error}))
    return pd.concat(tables, ignore_index=True), guaranteed
