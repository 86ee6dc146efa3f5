"""The SimPy model of each kind of queue, and runs of it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...models.arrays import Ints, runs
from ...models.errors import InputError, LimitError, located
from ...models.formulas.numbers import as_whole
from ...models.progress import progress
from ...models.scenarios.scenario import Scenario
from .catastrophe import CatastropheStory
from .custom import CountsStory, CustomStory
from .group_service import GroupServiceStory
from .history import Diary, Historian, History
from .multiserver import MultiserverStory
from .skipping import SkippingStory
from .story import MOVED, PRESENT, REASONS, Record, Replication, Stage, Story
from .thinning import stream

MAX_RECORDS = 5_000_000

Parties = NDArray[np.void]  # the fields of `Record`, for one path

STORIES: dict[str, type[Story]] = {
    "multiserver": MultiserverStory,
    "catastrophe": CatastropheStory,
    "skipping": SkippingStory,
    "group-service": GroupServiceStory,
    "custom": CustomStory,
    "network": MultiserverStory,
}


def has_story(scenario: Scenario) -> bool:
    """Whether the SimPy model is a story of its own. If not, it races the jumps of the chain, and
    so cannot show that the chain is the right one.
    """
    return scenario.queue.kind in STORIES


def _story_of(scenario: Scenario) -> type[Story]:
    kind = STORIES.get(scenario.queue.kind, CustomStory)
    return CountsStory if kind is CustomStory and scenario.chain.several else kind


def _tell(
    stage: Stage,
    seed: int,
    number: int,
    states: Ints,
    records: list[Record] | None = None,
    diary: Diary | None = None,
) -> Replication:
    """Run one path, with a story for each station, filling `states[count, time]`."""
    replication = Replication(stage, stream(seed, number), records, diary)
    kind = _story_of(stage.scenario)
    for start in stage.scenario.origin[: 1 if kind is CountsStory else len(states)]:
        kind(replication).begin(start)
    replication.watch(states)
    return replication


def run_paths(
    scenario: Scenario,
    seed: int,
    first: int,
    count: int,
    report: Callable[[History], None] | None = None,
    released: bool = False,
) -> tuple[Ints, int]:
    """The states [count, path, time] of `count` replications from `first` on, and their events.

    `report`, if given, is called with the events of these paths, a few whole paths at a time.
    """
    stage = Stage(scenario, has_story(scenario), released)
    states = np.empty((len(scenario.chain.shown), count, len(scenario.times)), dtype=np.int64)
    historian, events = Historian(first, scenario.horizon, tuple(stage.rates), len(states)), 0
    diary = None if report is None else historian.diary
    for row in range(count):
        told = _tell(stage, seed, first + row, states[:, row], None, diary)
        events += told.events
        if report is not None:
            historian.end_path(told.entry())
            if historian.full or row == count - 1:
                report(historian.take())
    return states, events


def check_records(count: float) -> None:
    """Raise LimitError if so many rows are too many."""
    if count > MAX_RECORDS:
        raise LimitError(
            f"the customers pass the limit of {MAX_RECORDS:,} records; use fewer replications, "
            "a shorter horizon or smaller batches"
        )


def parties_of(
    scenario: Scenario, seed: int, paths: range, released: bool = False
) -> list[Parties]:
    """The records of each path, by customer and then by visit."""
    stage, found, visits = Stage(scenario, has_story(scenario), released), [], 0
    states = np.empty((len(scenario.chain.shown), len(stage.times)), dtype=np.int64)
    for replication in paths:
        records: list[Record] = []
        for story in _tell(stage, seed, replication, states, records).stories:
            for party in story.inside():
                story.record(party, PRESENT)
        visits += sum(record.size for record in records)
        check_records(visits)
        records.sort(key=lambda record: record.first)
        found.append(np.array(records, dtype=[(name, float) for name in Record._fields]))
        progress("Following customers", len(found), len(paths))
    return found


def customer_records(
    scenario: Scenario,
    *,
    replications: int,
    seed: int = 0,
    follow: Callable[[Scenario, int, range], list[Parties]] = parties_of,
) -> pd.DataFrame:
    """One row per customer: replication, customer, arrival, service_start, exit, reason.

    The paths are those of `run_paths`. Customers there at the start arrive at time 0.
    `service_start` is the first time at a server. What has not happened by the horizon is NaN.

    A network has a row for each visit, with its `station`. `exit` is then the time of leaving that
    station, after any blocking, and the reason is "moved" for one who was sent on. Whoever is lost
    at a full station has a row of no length there.

    `follow` may do the work of `parties_of` elsewhere.
    """
    with located("replications"):
        replications = as_whole(replications, 1, MAX_RECORDS)
    with located("seed"):
        as_whole(seed, 0, 2**64)
    if _story_of(scenario) is CountsStory:
        raise InputError(
            "records: jumps of several counts do not say which customer goes where; write the "
            'model as kind = "network", or ask for the paths'
        )
    if scenario.chain.guaranteed and getattr(scenario.queue, "bulk", None) is None:
        arrivals = Stage(scenario, has_story(scenario)).arrivals
        check_records(replications * (scenario.start + arrivals / 2))
    paths = follow(scenario, int(seed), range(replications))
    parties = np.concatenate(paths)
    rows, member = runs(parties["size"].astype(np.int64))
    first, station, reason = (
        parties[name][rows].astype(np.int64) for name in ("first", "station", "reason")
    )
    replication, _ = runs(np.array([path["size"].sum() for path in paths], dtype=np.int64))
    table = pd.DataFrame({"replication": replication, "customer": first + member})
    if routed := scenario.queue.kind == "network":
        table["station"] = pd.Categorical.from_codes(station, pd.Index(scenario.queue.shown))
    return table.assign(
        **{name: parties[name][rows] for name in ("arrival", "service_start", "exit")},
        reason=pd.Categorical.from_codes(reason, pd.Index(REASONS if routed else REASONS[:MOVED])),
    )
