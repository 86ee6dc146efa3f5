"""Reading the options that several commands share."""

import math
from collections.abc import Sequence

import numpy as np

from ..analytic.service.study import Study
from ..inputs.scenarios.files import ScenarioLike
from ..inputs.tables.durations import as_duration
from ..models.arrays import Floats
from ..models.errors import InputError, LimitError, located
from ..models.rounding import significant
from ..models.scenarios.clock import SECONDS
from ..models.scenarios.scenario import Scenario

MAX_INTERVALS = 2_000

Duration = float | str


def _edges(given: Duration | None, scenario: Scenario) -> Floats:
    """Intervals from 0 to the horizon, of which the last may be shorter.

    By default they are half hours if that makes 2 to 400 of them, and otherwise there are 20.
    """
    horizon, length = scenario.horizon, scenario.horizon / 20
    if given is not None:
        with located("interval"):
            length = as_duration(given, scenario.unit)
            if length == 0:
                raise InputError("it is 0; give a length such as 30min")
            if horizon / length > MAX_INTERVALS:
                raise LimitError(f"it makes more than the limit of {MAX_INTERVALS:,}; lengthen it")
    elif scenario.unit and 2 <= horizon * SECONDS[scenario.unit] / 1800 <= 400:
        length = 1800 / SECONDS[scenario.unit]
    starts = length * np.arange(max(math.ceil(horizon / length - 1e-6), 1))
    return np.array([*(significant(time, 15) for time in starts), horizon])


def as_study(
    scenario: Scenario,
    within: Duration | None = None,
    interval: Duration | None = None,
    day: str = "typical",
) -> Study:
    """The options of `measures` and `staff`. `within` is 20s by default, if there is a unit."""
    limit = None
    if within is not None or scenario.unit is not None:
        with located("within"):
            limit = as_duration("20s" if within is None else within, scenario.unit)
    return Study(scenario, limit, _edges(interval, scenario), day)


def listed(given: ScenarioLike | Sequence[ScenarioLike] | None) -> list[ScenarioLike]:
    """None, one or several scenarios as a list."""
    if isinstance(given, Sequence) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]
