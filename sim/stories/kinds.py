"""The SimPy model of each kind of queue, and runs of it."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
import simpy
from numpy.typing import NDArray

from ...models.arrays import Ints, runs
from ...models.errors import LimitError, located
from ...models.formulas.numbers import as_whole
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from .catastrophe import CatastropheStory
from .custom import CustomStory
from .group_service import GroupServiceStory
from .history import Diary, Historian, History
from .multiserver import MultiserverStory
from .skipping import SkippingStory
from .story import PRESENT, REASONS, Record, Stage, Story, watch
from .thinning import stream

MAX_RECORDS = 5_000_000

STORIES: dict[str, type[Story]] = {
    "multiserver": MultiserverStory,
    "catastrophe": CatastropheStory,
    "skipping": SkippingStory,
    "group-service": GroupServiceStory,
    "custom": CustomStory,
}


def has_story(scenario: Scenario) -> bool:
    """Whether the SimPy model is a story of its own. If not, it races the jumps of the chain, and
    so cannot show that the chain is the right one.
    """
    return scenario.queue.kind in STORIES


def _tell(
    stage: Stage,
    seed: int,
    replication: int,
    states: Ints,
    records: list[Record] | None = None,
    diary: Diary | None = None,
) -> Story:
    """Run one path to the horizon, filling `states[0, time]`."""
    kind = STORIES.get(stage.scenario.queue.kind, CustomStory)
    story = kind(stage, simpy.Environment(), stream(seed, replication), records, diary)
    story.begin(stage.scenario.start)
    watch([story], states)
    return story


def run_paths(
    scenario: Scenario,
    seed: int,
    first: int,
    count: int,
    report: Callable[[History], None] | None = None,
) -> tuple[Ints, int]:
    """The states [count, path, time] of `count` replications from `first` on, and their changes.

    `report`, if given, is called with the events of these paths, a few whole paths at a time.
    """
    stage = Stage(scenario, has_story(scenario))
    states = np.empty((len(scenario.chain.shown), count, len(scenario.times)), dtype=np.int64)
    historian, events = Historian(first, scenario.horizon, tuple(stage.rates)), 0
    diary = None if report is None else historian.diary
    for row in range(count):
        story = _tell(stage, seed, first + row, states[:, row], None, diary)
        events += story.events
        if report is not None:
            historian.end_path(story.present)
            if historian.full or row == count - 1:
                report(historian.take())
    return states, events


def _check_records(count: float) -> None:
    if count > MAX_RECORDS:
        raise LimitError(
            f"the customers pass the limit of {MAX_RECORDS:,} records; use fewer replications, "
            "a shorter horizon or smaller batches"
        )


def _parties(stage: Stage, replications: int, seed: int) -> Iterator[NDArray[np.void]]:
    """The records of each path, in order of arrival."""
    states, customers = np.empty((1, len(stage.times)), dtype=np.int64), 0
    for replication in range(replications):
        records: list[Record] = []
        story = _tell(stage, seed, replication, states, records)
        customers += story.arrived
        _check_records(customers)
        for party in story.inside():
            story.record(party, PRESENT)
        yield np.array(sorted(records), dtype=[(name, float) for name in Record._fields])
        progress("Following customers", replication + 1, replications)


def customer_records(scenario: Scenario, *, replications: int, seed: int = 0) -> pd.DataFrame:
    """One row per customer: replication, customer, arrival, service_start, exit, reason.

    The paths are those of `run_paths`. Customers there at the start arrive at time 0.
    `service_start` is the first time at a server. What has not happened by the horizon is NaN.
    """
    with located("replications"):
        replications = as_whole(replications, 1, MAX_RECORDS)
    with located("seed"):
        as_whole(seed, 0, 2**64)
    stage = Stage(scenario, has_story(scenario))
    if scenario.chain.guaranteed and getattr(scenario.queue, "bulk", None) is None:
        _check_records(replications * (scenario.start + stage.arrivals / 2))
    paths = list(_parties(stage, replications, int(seed)))
    parties = np.concatenate(paths)
    rows = np.repeat(np.arange(len(parties)), parties["size"].astype(np.int64))
    replication, customer = runs(np.array([path["size"].sum() for path in paths], dtype=np.int64))
    times = {name: parties[name][rows] for name in ("arrival", "service_start", "exit")}
    reason = pd.Categorical.from_codes(parties["reason"][rows].astype(int), pd.Index(REASONS))
    return pd.DataFrame(
        {"replication": replication, "customer": customer, **times, "reason": reason}
    )
