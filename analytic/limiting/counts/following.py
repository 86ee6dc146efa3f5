"""The law from the start, after ever more whole periods of the rates that last."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....models.arrays import Bools
from ....models.chain import Chain
from ....models.progress import progress
from ...bounds.timeline import Course
from ...solver.accuracy import closest_run
from ...solver.joint import Joint
from ...solver.solution import Solution
from .generator import MAX_STATES, Generator

MAX_WORK = 1e9  # states times events, in the last leg
_PERIOD_WORK = 1e5  # what a period costs besides
_FIRST_EVENTS = 16.0
_FEW_STATES, _STEADY = 100, 3.0
_LEGS = 60


class Seen(NamedTuple):
    """The law at a `time`, within `error`. `still` marks the states that nothing ever leaves."""

    time: float
    law: Joint
    error: float
    still: Bools


def last_law(run: Solution) -> tuple[Joint, float]:
    """The law at the last time, of one count or several, and its error."""
    if run.final is not None:
        return run.final, float(run.l1_error[-1])
    held = np.flatnonzero(run.probabilities[-1])
    return Joint.of(held[:, None], run.probabilities[-1, held]), float(run.law_error[-1])


def followed(
    early: Chain,
    since: float,
    course: Course,
    start: tuple[int, ...],
    tolerance: float,
    possible: float,
) -> Iterator[Seen]:
    """The chain is `early` until `since`, and has so many `possible` states.

    The legs double in length, up to the limit of work.
    """
    chain, period = course.chain, course.chain.period or 0.0
    law, error, time = Joint.of(start), 0.0, since
    if since:
        law, error = last_law(closest_run(early, law, [since], tolerance)[0])
    if since and period:
        time = period * (math.floor(since / period) + 1)
        law, more = last_law(closest_run(chain, law, [time], tolerance, since)[0])
        error += more
    length = before = 0.0
    for leg in range(_LEGS):
        flows = Generator(course, law.states).outflow
        yield Seen(time, law, error, flows == 0)
        speed = float(flows.max()) or 1.0
        pace = speed * max(len(flows), _FEW_STATES)
        growth, before = max(pace / (before or pace), 1.0), pace
        stretch = 2 if growth < _STEADY else 1  # a law that spreads fast may do so exponentially
        length = stretch * length or _FIRST_EVENTS / speed
        length = period * math.ceil(length / period - 1e-9) if period else length
        # That a single state has spread says nothing of how a law will.
        spread = min(growth**stretch, possible / len(flows)) if leg > 1 else 1.0
        work = length * (pace * spread + (period and _PERIOD_WORK / period))
        crowded = len(flows) > MAX_STATES / 20 and len(flows) * spread > MAX_STATES
        if (work > MAX_WORK or crowded) and time > since:
            return
        progress("Seeking the limiting regime", math.log1p(work), math.log(MAX_WORK))
        law, more = last_law(closest_run(chain, law, [length], tolerance)[0])
        time, error = time + length, error + more
