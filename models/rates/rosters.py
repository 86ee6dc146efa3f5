"""Several schedules as one."""

from collections.abc import Sequence

import numpy as np

from ..errors import InputError, LimitError
from ..formulas.exact import Exact, Number, exact_of
from ..formulas.periods import common_period
from .forms import Steps

MAX_CHANGES = 20_000


def _unrolled(steps: Steps, period: float | None) -> Steps:
    """The same schedule, written out over a multiple of its own period."""
    if not steps.period or not period or steps.period == period:
        return steps
    cycles, own = round(period / steps.period), exact_of(steps.period)
    if cycles * len(steps.times) > MAX_CHANGES:
        raise LimitError(
            f"in their common period of {period:g}, the schedules of servers change past the "
            f"limit of {MAX_CHANGES:,} times; give them periods that divide each other"
        )
    times = [Number(own * Exact.of(k) + exact_of(t)) for k in range(cycles) for t in steps.times]
    return Steps(tuple(times), steps.values * cycles, period)


def joined(schedules: Sequence[Steps]) -> tuple[Steps, list[tuple[float, ...]]]:
    """Steps whose values are places in a list of the levels that the schedules have together."""
    varying = [steps for steps in schedules if steps.constant is None] or [schedules[0]]
    period = varying[0].repeat
    if len(varying) > 1 and any(steps.period for steps in varying):
        period = common_period(steps.period for steps in varying)
        if period is None:
            raise InputError(
                "the schedules of servers share no period; give each of them one, such as a day "
                "or a week, or else write them all out to the horizon"
            )
    times = sorted({time for steps in varying for time in _unrolled(steps, period).times})
    columns = (
        np.array(steps.values, object)[np.searchsorted(steps.times, times, "right") - 1]
        for steps in (_unrolled(each, period) for each in schedules)
    )
    rows = list(zip(*columns, strict=True))
    modes = {level: mode for mode, level in enumerate(sorted(set(rows)))}
    return Steps(tuple(times), tuple(modes[row] for row in rows), period), list(modes)
