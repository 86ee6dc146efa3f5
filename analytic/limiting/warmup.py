"""The time after which the queue stays close to its limiting regime.

The l1 distance between two solutions never grows, so it is enough to prove it small at one time.
The queue and its regime are two solutions only once they follow the same rates.
"""

import math

import numpy as np

from ...models.arrays import Floats
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import progress
from ...models.rounding import rounded_up
from ...models.scenarios.scenario import Scenario
from ..bounds.timeline import Course
from ..solver.accuracy import closest_run
from ..solver.integrator import MAX_KEPT
from ..solver.joint import Joint
from ..solver.solution import Solution
from ..solver.unlimited.routes import is_unlimited
from .counts.following import last_law
from .counts.generator import Generator
from .counts.regime import JointPoint
from .distance import apart
from .fixed_point import LONG_TAIL, FixedPoint
from .regime import Limit, Point, out_of_reach, regime_of
from .settling import Warmup
from .unlimited_warmup import unlimited_warmup

MAX_DESCENT_WORK = 3e9  # events times the states that the law spreads over
_JOINT_DESCENT = 10  # times as much is allowed where the work is forecast from a first stretch
_DEVIATIONS = 14
_SHARES = (1e-2, 1e-3, 1e-5, 1e-8)  # of the error, for the limiting regime's own, tried in turn
_RESOLUTION = 1e-3
_POINTS = 48
_ROUNDS = 120


def _distances(
    regime: Limit[Point], point: Point, run: Solution, tolerance: float
) -> tuple[Floats, Floats]:
    """The distance from each law to the limiting regime at its time, and the regime's error."""
    limit = regime.at(point, run.times, tolerance)
    return apart(run, limit)[0], limit.l1_error + _unlisted(limit) + 1e-14


def _unlisted(run: Solution) -> Floats:
    return (run.joint or run).unlisted


def _row(run: Solution, row: int) -> Floats | Joint:
    return run.joint.rows([row]) if run.joint else run.probabilities[row]


def _size(point: FixedPoint | JointPoint) -> int:
    return len(point.law.states if isinstance(point, JointPoint) else point.law)


def _next_span(times: Floats, distances: Floats, error: float) -> float:
    """As long again, or less if the distance keeps falling as fast as it lately did."""
    middle = len(times) // 2
    if not 0 < distances[-1] < distances[middle]:
        return float(times[-1])
    speed = math.log(distances[middle] / distances[-1]) / (times[-1] - times[middle])
    needed = 1.1 * math.log(distances[-1] / error) / max(speed, 1e-300)
    return float(np.clip(needed, times[-1] / 16, times[-1]))


def _search(
    regime: Limit[Point], point: Point, scenario: Scenario, error: float, tolerance: float
) -> Warmup:
    """Double the time until the distance is small, then look ever closer at the last step."""
    law: Floats | Joint = Joint.of(scenario.origin)
    begin, carried, time, earliest, seen = 0.0, 0.0, math.inf, 0.0, []
    span = 1 / max(float(regime.course.timeline.high.max()), 1e-300)
    count = int(np.clip(MAX_KEPT // (4 * max(scenario.start, _size(point))), 4, _POINTS))
    for _ in range(_ROUNDS):
        early = begin < regime.since and error < 2  # no distance is above 2
        times = np.linspace(begin, regime.since if early else begin + span, count)
        run, _ = closest_run(
            scenario.chain if early else regime.chain, law, times, tolerance, begin
        )
        errors = carried + run.l1_error + _unlisted(run)
        distances, doubt = _distances(regime, point, run, tolerance)
        low, high = distances - errors - doubt, np.minimum(distances + errors + doubt, 2.0)
        seen.append((times, np.maximum(low, 0.0), high))
        earliest = max(earliest, times[low > error].max(initial=0.0))
        progress("Warming up", math.log(2 / max(high[-1], error)), math.log(4 / error))
        row = count - 1
        if early:
            begin, law, carried = regime.since, _row(run, row), float(errors[row])
            continue
        if (high <= error).any():
            row = int(np.argmax(high <= error)) - 1
            time = min(time, float(times[row + 1]))
        elif time < math.inf or errors[-1] + doubt[-1] >= error:
            break
        span = time - times[row]
        if time == math.inf:
            if isinstance(point, JointPoint) and distances[-1] > 1.99:
                _check_pace(regime, point, scenario, run)
            span = _next_span(times - regime.since, distances, error)
        if row < 0 or span <= _RESOLUTION * time < math.inf:
            break
        begin, law, carried = float(times[row]), _row(run, row), float(errors[row])
    table = np.hstack(seen)
    table = table[:, np.unique(table[0], return_index=True)[1]]
    return Warmup(
        rounded_up(time, 3),
        float(earliest),
        table[0],
        table[1],
        table[2],
        regime.guaranteed and not (isinstance(point, JointPoint) and point.doubt),
        regime.since,
    )


def _check_pace(regime: Limit[Point], point: JointPoint, scenario: Scenario, run: Solution) -> None:
    """As `_check_descent`, for a law still far from its regime, by the fall of its mean."""
    time, law, shown = run.times[-1], last_law(run)[0], len(scenario.chain.shown)
    fallen = scenario.start - run.mean[-1]
    if fallen <= 0 or time < 4 * (regime.since + (regime.chain.period or 0)):
        return
    done = time * len(law.states) * Generator(regime.course, law.states).outflow.max()
    left = run.mean[-1] - point.law.states[:, :shown].sum(axis=1).max()
    if done > MAX_DESCENT_WORK / 10:
        _check_work(scenario.start, done * left / fallen, _JOINT_DESCENT * MAX_DESCENT_WORK)


def _check_work(start: int, work: float, limit: float) -> None:
    if work > limit:
        raise LimitError(
            f"start: following the queue down from {start:,} takes about {work:.0e} updates of a "
            f"state, past the limit of {limit:.0e}; lower it, or see `bounds`"
        )


def _check_descent(course: Course, start: int, reach: int) -> None:
    """Raise LimitError if following the queue down from `start` to `reach` is too much work."""
    if start <= 2 * reach:
        return
    states, rates = np.geomspace(reach, start, 200).round(), course.mean_rates
    pulls = course.mean_pull(states)
    speeds = sum(rate * p.outflow(start + 1)[states.astype(int)] for p, rate in rates.items())
    events = float(np.trapezoid(np.where(pulls > 0, speeds / np.maximum(pulls, 1e-300), 0), states))
    compact = all(far.shortest == far.longest for pattern in rates for far in pattern.far(reach))
    work = events * (min(start, _DEVIATIONS * math.sqrt(events)) if compact else start)
    _check_work(start, work, MAX_DESCENT_WORK)


def warmup_time(scenario: Scenario, error: float) -> Warmup:
    """When the l1 distance from the scenario's start to its limiting regime falls to `error`.

    With several counts it is the distance of their joint laws, which bounds that of any quantity.
    Raises GuaranteeError where there is no limiting regime, or it cannot be found that accurately.
    """
    if is_unlimited(scenario):
        if len(scenario.queue.shown) > 1:
            raise GuaranteeError(
                "no warm-up time can be given for a network of unlimited servers with laws of "
                "service; compare `solve` with `solve --limiting` instead"
            )
        return unlimited_warmup(scenario, error)
    regime, found = regime_of(scenario), None
    floor, obstacle = regime.tail_floor(), LONG_TAIL
    for share in _SHARES if floor < error else ():
        goal = max(share * error, floor)
        point = regime.start(goal, 5 * goal)
        floor, obstacle = point.l1_error if point.l1_error > 5 * goal else floor, point.obstacle
        if point.l1_error < error:
            if isinstance(point, FixedPoint):
                _check_descent(regime.course, scenario.start, len(point.law))
            result = _search(regime, point, scenario, error, regime.tolerance_beside(goal))
            found = result if found is None or result.time <= found.time else found
        if found is None or found.sharp or found.early or floor >= goal:
            break
    if found is None or found.time == math.inf:
        raise out_of_reach(f"an error of {error:g}", 5 * max(floor, error), obstacle)
    return found
