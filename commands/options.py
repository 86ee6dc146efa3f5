"""Reading the options that several commands share."""

from collections.abc import Sequence

from ..analytic.service.study import MAX_INTERVALS, Study
from ..inputs.scenarios.files import ScenarioLike
from ..inputs.tables.durations import as_duration
from ..models.errors import InputError, located
from ..models.scenarios.clock import SECONDS
from ..models.scenarios.scenario import Scenario

Duration = float | str


def _interval(given: Duration | None, scenario: Scenario) -> float:
    """By default half an hour if that makes 2 to 400 intervals, and otherwise there are 20.

    In the limiting regime these are the intervals of one cycle, since the others repeat them.
    """
    if given is not None:
        with located("interval"):
            length = as_duration(given, scenario.unit)
            if length == 0:
                raise InputError("it is 0; give a length such as 30min")
        return length
    horizon = scenario.horizon
    for span in (scenario.starts_in_limit and scenario.period) or horizon, horizon:
        length = span / 20
        if scenario.unit and 2 <= span * SECONDS[scenario.unit] / 1800 <= 400:
            length = 1800 / SECONDS[scenario.unit]
        if horizon / length <= MAX_INTERVALS:
            break
    return length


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
    return Study(scenario, limit, _interval(interval, scenario), day)


def listed(given: ScenarioLike | Sequence[ScenarioLike] | None) -> list[ScenarioLike]:
    """None, one or several scenarios as a list."""
    if isinstance(given, Sequence) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]
