"""Splitting on any number of cores or on a cluster: squad k of a seed is always the same."""

from collections.abc import Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.errors import InputError
from ..splitting.planning import plan_of
from ..splitting.squad import Contrast, Plan, Readings, run_squad
from .pools import Chunk
from .replicate import Run
from .workers import spread

_RUNS = 16  # in a squad
_FEWEST_SQUADS, _ENOUGH_SQUADS = 2, 8
_SMALLEST, _FAIR, _LARGEST = 64, 256, 4096  # pairs in a run
_CELLS = 2e6  # of the sheets of one run from each squad; past these, the squads are fewer
_ALLOWED, _LEAST_ALLOWED = 8000.0, 1000.0  # candidates a pair; later times are left out


class _Budget(NamedTuple):
    """At an effort of 1: the pairs wanted, and the most candidates that they may cost."""

    pairs: int
    candidates: float


_STARTS, _OTHERS = _Budget(60_000, 3.6e7), _Budget(12_000, 4e6)


class Split(NamedTuple):
    """A plan, and the readings of all its runs."""

    plan: Plan
    readings: Readings


class _Order(NamedTuple):
    plan: Plan
    squads: int
    size: int
    seed: np.random.SeedSequence


def _kind(contrast: Contrast) -> tuple[bool, bool]:
    return contrast.warm, contrast.has_sources(0.0)


def _order(contrast: Contrast, times: Floats, effort: float, seed: int) -> _Order:
    budget = _OTHERS if any(_kind(contrast)) else _STARTS
    allowed = max(effort * _ALLOWED, _LEAST_ALLOWED)
    key = contrast.start, contrast.other.top or 0, *map(int, _kind(contrast))
    pilot, runs = np.random.SeedSequence(seed, spawn_key=key).spawn(2)
    plan = plan_of(contrast, times, allowed, pilot)
    each = effort * min(budget.candidates / max(plan.cost, 1.0), budget.pairs) / _RUNS
    afforded = min(each // _FAIR, _CELLS // max(plan.cells, 1), _ENOUGH_SQUADS)
    squads = max(afforded, each // _LARGEST, _FEWEST_SQUADS)
    least = _SMALLEST * (3 if contrast.warm else 1)  # a regime's tail has many states to keep
    return _Order(plan, int(squads), max(int(each / squads), least), runs)


class _Squads:
    """The job: item k is the squad `tasks[k]`. One that cannot be run gives the reason."""

    def __init__(self, orders: Sequence[_Order]) -> None:
        self.tasks = [(order, number) for order in orders for number in range(order.squads)]

    def __call__(self, item: int, _: range) -> Readings | str:
        order, number = self.tasks[item]
        seed = np.random.SeedSequence(order.seed.entropy, spawn_key=(*order.seed.spawn_key, number))
        try:
            return run_squad(order.plan, _RUNS, order.size, seed)
        except InputError as error:
            return str(error)


def split_all(
    contrasts: Sequence[Contrast], times: Floats, run: Run, effort: float
) -> dict[Contrast, Split | str]:
    """Each contrast's runs, or why there are none.

    `effort` scales the work, which rests on counts of candidates and never on the clock.
    """
    found: dict[Contrast, Split | str] = {}
    orders: dict[Contrast, _Order] = {}
    for contrast in dict.fromkeys(contrasts):
        share = min(2 / sum(_kind(other) == _kind(contrast) for other in contrasts), 1.0)
        try:
            orders[contrast] = _order(contrast, times, effort * share, run.seed)
        except InputError as error:
            found[contrast] = str(error)
    job = _Squads(list(orders.values()))
    todo = [Chunk(item, range(1)) for item in range(len(job.tasks))]
    with closing(spread("Splitting pairs", job, todo, run.workers, run.scheduler)) as results:
        done = {chunk.item: result for chunk, result in results}
    parts = (done[item] for item in range(len(done)))
    for contrast, order in orders.items():
        own = [next(parts) for _ in range(order.squads)]
        failures = [part for part in own if isinstance(part, str)]
        found[contrast] = failures[0] if failures else Split(order.plan, Readings(*np.hstack(own)))
    return found
