"""The mean service time from a table that gives the handle times of each interval."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...models.errors import InputError, quoted
from ..tables.columns import Column
from ..tables.timeline import Timeline
from .choices import Choices
from .log_times import read_lengths
from .lookalikes import AVERAGE, says

TOTAL = r"total|sum|gesamt\w*|summe|totale?"


def mean_handle_time(
    columns: Mapping[str, Column], line: Timeline, choices: Choices
) -> tuple[float, str] | None:
    """The seconds of service for each call, and a note of how they were found."""
    column, calls = columns["service"], columns.get("count") or columns["rate"]
    seconds = read_lengths(columns, {"service": None}, line, choices.duration_unit)["service"]
    if seconds is None:
        return None
    column.refuse(seconds < 0, "is negative; it must be a length of time, or empty")
    calls = columns.get("answered") or calls
    weights = replace(calls, counts="count" in columns).numbers(lenient=True)
    used = (seconds > 0) & (weights > 0)
    if not used.any():
        return None
    seconds, weights = seconds[used], weights[used]
    averaged = says(column.name, AVERAGE)
    if says(column.name, TOTAL) and not averaged:
        how = f"the sum of {quoted(column.name)} over that of {quoted(calls.name)}"
        return float(seconds.sum() / weights.sum()), f"The service time is {how}."
    steadier = np.log(seconds / weights).std() < np.log(seconds).std() * (1 - 1e-9)
    if (
        steadier
        and len(seconds) >= 10
        and not averaged
        and "service" not in (choices.columns or {})
    ):
        raise InputError(
            f"{quoted(column.name)} grows with {quoted(calls.name)}, so it may be each interval's "
            "total or its mean; start its heading with Total, or say --column service=NAME if it "
            "is the mean, or give --service-time"
        )
    how = f"the mean of {quoted(column.name)}, weighted by {quoted(calls.name)}"
    return float(np.average(seconds, weights=weights)), f"The service time is {how}."
