"""A schedule of servers that meets a target."""

import math
from fractions import Fraction

from ..analytic.limiting.starting import empty_start_notes
from ..analytic.service.plans import plan
from ..analytic.service.staffing import Target
from ..analytic.service.study import Study
from ..inputs.scenarios.files import ScenarioLike, dumps, load
from ..inputs.tables.durations import as_duration
from ..models.errors import InputError, located
from ..models.formulas.exact import exact_of
from ..models.formulas.numbers import as_number
from ..models.queues.multiserver import Multiserver
from ..models.scenarios.starts import StartLike
from ..reports.result import Result
from ..reports.storage.files import PathLike, check_file, check_folder, write_atomic
from ..reports.views.staff import staff_result
from .options import Duration, as_study

LEAST_SHARE = 1e-6


def _in_parts(given: float | str) -> tuple[float, int]:
    """A share's number, and what that is out of."""
    if isinstance(given, str) and given.strip().endswith("%"):
        return as_number(given.strip()[:-1]), 100
    return as_number(given), 1


def _as_share(name: str, given: float | str | None) -> float | None:
    if given is None:
        return None
    with located(name):
        number, whole = _in_parts(given)
        share = number / whole
        if not LEAST_SHARE <= share <= 1 - LEAST_SHARE:
            raise InputError(
                f"{share:g} is not a share from {LEAST_SHARE:g} to {1 - LEAST_SHARE:g}; write it "
                "like 0.8 or 80%"
            )
    return share


def _as_shrinkage(given: float | str | None) -> Fraction | None:
    """The share as it was written, so that 21 servers at 30% are exactly 30 people."""
    if given is None:
        return None
    with located("shrinkage"):
        number, whole = _in_parts(given)
        exact = exact_of(number).rational
        share = (Fraction(number) if exact is None else exact) / whole
        if not 0 <= share <= 1 - LEAST_SHARE:
            raise InputError(f"{float(share):g} is not a share below 1; write it like 0.3 or 30%")
    return share


def _as_target(study: Study, wait: Duration | None, **shares: float | str | None) -> Target:
    limits = {name: _as_share(name.replace("_", "-"), given) for name, given in shares.items()}
    if wait is not None:
        with located("max-wait"):
            limits["max_wait"] = as_duration(wait, study.scenario.unit)
            if not limits["max_wait"]:
                raise InputError("no number of servers makes the mean wait 0; raise it")
    target = Target(**limits)
    if target == Target():
        target = Target(service_level=0.8)
    if target.service_level is not None and study.within is None:
        raise InputError(
            "the scenario has no unit of time, so 20 seconds means nothing; give --within in its "
            "own time, or a target such as --max-delay 0.2"
        )
    if target.max_abandonment is not None and "abandonment" not in study.scenario.queue.rates():
        raise InputError("max-abandonment: nobody abandons in this scenario; add 'abandonment'")
    return target


def staff(
    scenario: ScenarioLike,
    *,
    service_level: float | str | None = None,
    within: Duration | None = None,
    max_delay: float | str | None = None,
    max_wait: Duration | None = None,
    max_abandonment: float | str | None = None,
    interval: Duration | None = None,
    day: str = "typical",
    shrinkage: float | str | None = None,
    start: StartLike | None = None,
    out: PathLike | None = None,
    report: PathLike | None = None,
) -> Result:
    """Find servers for each `interval` that meet the target, and of whom no single one can go.

    Every limit given must hold on average over the arrivals of each interval; with none, 80% are
    answered `within` 20 seconds. The scenario's own servers are ignored. `.scenario` is the
    scenario with the plan, which is written to `out`. From the start "limit" the plan repeats with
    the rates. `shrinkage` is the share of those scheduled who are away. Raises GuaranteeError if
    the capacity rules the target out.
    """
    check_file(out)
    check_folder(report)
    given = load(scenario, start)
    if not isinstance(given.queue, Multiserver):
        raise InputError(f"staff needs a queue of kind 'multiserver', not '{given.queue.kind}'")
    unlimited = given.replace(queue=given.queue.replace(servers=math.inf))
    study, away = as_study(unlimited, within, interval, day), _as_shrinkage(shrinkage)
    asked = {
        "service_level": service_level,
        "max_delay": max_delay,
        "max_abandonment": max_abandonment,
    }
    target = _as_target(study, max_wait, **asked)
    settings = {"scenario": given, **asked, "within": within, "max_wait": max_wait}
    settings |= {"interval": interval, "day": day, "shrinkage": shrinkage}
    plans, advice = plan(study, target), empty_start_notes(study.model) if start is None else []
    result = staff_result(study, target, plans, away, settings, advice).saved(report)
    if out is not None:
        write_atomic(out, dumps(result.scenario))
    return result
