"""The distances that bounds are on: their names, and a chart of each with its bounds."""

from collections.abc import Sequence

import numpy as np

from ...models.arrays import Floats
from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck
from ...validation.bounds.distances import TRIVIAL, Distance
from ...validation.bounds.verdict import ESTIMATE, VIOLATED
from ..content import Chart, Line, Role
from .common import time_label

KEY = ["bound", "subject", "measure", "start"]
MET = {True: "met", None: "unknown", False: "unmet"}
_MEASURES = {"l1": "l1 distance", "mean": "distance of the means"}
_AXES = {"l1": "l1 distance", "mean": "distance (customers)"}
_BETWEEN = {
    "convergence": "starts {start} and 0",
    "limit": "start {start} and the limiting regime",
    "perturbation": "the queue and the perturbed queue",
    "truncation": "the queue and its truncation",
}
_HIGHEST = {"l1": 1e3, "mean": 1e9}  # to which an axis follows a bound
_LOWEST, _HUGE = 1e-18, 1e100
_APPROXIMATE = "Approximate limits may miss a rare, slow state, so they never fail a bound."
_NONE_RIGOROUS = "No rigorous limit is known here."


def key_of(check: BoundCheck) -> list[object]:
    """The columns KEY of a stored table."""
    return [check.bound.name, check.bound.subject, check.bound.measure, int(check.start)]


def named(check: BoundCheck) -> dict[str, object]:
    """The same, as the first columns of a table for reading."""
    bound = check.bound
    start = check.start if isinstance(check.start, int) else str(check.start)
    return {"bound": bound.name, "on": f"{bound.subject}, {bound.measure}", "start": start}


def distance_name(check: BoundCheck) -> str:
    """In words, the distance that a bound is on."""
    between = _BETWEEN[check.bound.subject].format(start=check.start)
    return f"the {_MEASURES[check.bound.measure]} between {between}"


def resolved(distance: Distance) -> Floats:
    """The distance where it stands above its error, and nan elsewhere."""
    return np.where(distance.low > 0, distance.value, np.nan)


def hypotheses_of(check: BoundCheck) -> str:
    """Whether all of a bound's hypotheses are met, one is unmet, or that is unknown."""
    states = [item.met for item in check.bound.hypotheses]
    return MET[False if False in states else True if check.bound.applies else None]


def is_doubted(check: BoundCheck) -> bool:
    """Whether limits that decide nothing put the distance above a bound that applies."""
    above = check.violation is not None or check.simulated.judgement.verdict == VIOLATED
    return above and check.bound.applies and check.passed


def by_interest(checks: Sequence[BoundCheck]) -> list[BoundCheck]:
    """The bounds that can be drawn: failures, doubts, the user's claims, and then by hypotheses.

    Among equals, convergence comes before the other subjects, and l1 before the mean.
    """

    def rank(check: BoundCheck) -> tuple[object, ...]:
        bound, sound = check.bound, check.passed and check.conflict is None
        standing = sound, not is_doubted(check), check.claim is None
        met = list(MET.values()).index(hypotheses_of(check))
        return *standing, met, list(_BETWEEN).index(bound.subject), int(check.start), bound.measure

    formed = [c for c in checks if c.values is not None and np.isfinite(c.values).any()]
    return sorted(formed, key=rank)


def _solved(check: BoundCheck) -> tuple[list[Line], str]:
    distance, judgement = check.solved
    if distance is None:
        return [], "The solver could not find this distance."
    label = "solved" + ", an estimate" * (judgement.basis == ESTIMATE)
    values, later = resolved(distance), check.times > 0
    lost = np.isnan(values) & later
    if lost[later].all():
        line = Line(f"{label}, at most", check.times, distance.high, role="solved")
        return [line], "The distance is below the solver's error, so only an upper limit is solved."
    error = f"{np.median(distance.high[lost]):.0e}" if lost.any() else ""
    words = f"The solved line ends at its error, near {error}." * bool(error)
    return [Line(label, check.times, values, role="solved")], words


def _rigorous(check: BoundCheck) -> list[Line]:
    times, sure = check.times, check.rigorous.distance
    if sure is None:
        return []
    if (sure.high < TRIVIAL[check.bound.measure])[times > 0].any():
        high = np.minimum(sure.high, _HUGE)
        return [Line("rigorous limits", times, None, sure.low, high, role="rigorous")]
    known = sure.low[times > 0].any()
    return [Line("rigorous lower limit", times, sure.low, role="rigorous")] if known else []


def _simulated(check: BoundCheck) -> tuple[list[Line], str]:
    """An estimate is drawn only where its limits tell it from 0; elsewhere the band pales."""
    times, closest, sure = check.times, check.simulated.distance, check.rigorous.distance
    if closest is None:
        return [], ""
    lines, rigorous, later = [], _rigorous(check), times > 0
    label, words = "approximate", _APPROXIMATE if rigorous else f"{_NONE_RIGOROUS} {_APPROXIMATE}"
    if sure is None:
        label, words = "estimated", "No limit is rigorous with a Python rate or an unproven period."
    elif np.array_equal([sure.low, sure.high], [closest.low, closest.high]):
        label, words = "rigorous", ""
    seen, name = closest.low > 0, f"simulated, with {label} limits"
    if seen[later].any():
        value, low, high = (np.where(seen, part, np.nan) for part in closest)
        lines.append(Line(name, times, value, low, high, "points", "simulated"))
    closer = closest.high < (TRIVIAL[check.bound.measure] if sure is None else sure.high)
    if (lost := closer & ~seen & later).any():
        joined = np.convolve(lost, np.ones(3))[1:-1] > 0  # to the band on either side
        low, high = (np.where(joined, part, np.nan) for part in closest[1:])
        lines.append(Line("" if lines else name, times, None, low, high, role="simulated"))
    if not lines:
        words = "The paths are too few to tell this distance from 0."
    return [*lines, *rigorous], words


def _bounds(checks: Sequence[BoundCheck]) -> list[Line]:
    lines, failures = [], []
    for check in checks:
        label = f"{'bound' if check.claim is None else 'claim'}: {check.bound.name}"
        label += f" (hypotheses {hypotheses_of(check)})" * (not check.bound.applies)
        role: Role | None = None if check.passed else "fault"
        lines.append(Line(label, check.times, check.values, style="dashed", role=role))
        if check.violation:
            failures.append((check.violation.time, check.violation.claimed))
        elif not check.passed or is_doubted(check):
            time = (check.simulated.judgement if check.passed else check.judgement).time or 0.0
            failures.append((time, float(np.interp(time, check.times, check.allowed))))
    if failures:
        times, values = np.array(failures).T
        label = "where it seems to fail" if all(c.passed for c in checks) else "where it fails"
        lines.append(Line(label, times, values, style="points", role="fault"))
    return lines


def _span(distances: Sequence[Line], bounds: Sequence[Line], highest: float) -> tuple[float, float]:
    """All of the distance that is known, and as much of the bounds as leaves room for it."""

    def values(lines: Sequence[Line]) -> Floats:
        drawn = [np.asarray(x.high if x.y is None else x.y, dtype=float) for x in lines]
        joined = np.concatenate([[], *drawn])
        return joined[(joined > _LOWEST) & (joined < _HUGE)]

    seen, claimed = values([x for x in distances if x.role != "rigorous"]), values(bounds)
    both = np.r_[seen, claimed]
    if not len(both):
        return 0.01, 1.0
    top = 3 * min(both.max(), max(seen.max(initial=highest), 10 * claimed.min(initial=both.max())))
    floor = max(both.min(), seen.min() / 1e5 if len(seen) else 0.0) / 3
    return min(floor, top / 100), top


def _last_in_view(lines: Sequence[Line], floor: float) -> float:
    """The last time at which a bound, a failure or a resolved distance is above `floor`."""
    curves = [line for line in lines if line.role != "rigorous" and line.y is not None]
    shown = (np.asarray(x.x)[(np.asarray(x.y) > floor) | (x.role == "fault")] for x in curves)
    return float(max(times.max(initial=0.0) for times in shown))


def _chart(scenario: Scenario, perturbed: Scenario, checks: Sequence[BoundCheck]) -> Chart:
    first, measure = checks[0], checks[0].bound.measure
    (solved, error), (simulated, rigour) = _solved(first), _simulated(first)
    distances, bounds = [*solved, *simulated], _bounds(checks)
    lines, span = [*bounds, *distances], _span(distances, bounds, _HIGHEST[measure])
    changed = f"The perturbed queue: {perturbed.name}." * (first.bound.subject == "perturbation")
    last = _last_in_view(lines, span[0])
    early = float(first.times[0]) < last < scenario.horizon / 2
    cut = "Later times are left out: the bounds are below the chart." * early
    return Chart(
        "T" + distance_name(first)[1:],
        time_label(scenario),
        _AXES[measure] if scenario.counts_all or measure == "l1" else "distance",
        lines,
        log=True,
        y_range=span,
        clock=scenario.clock,
        caption=" ".join(filter(None, [changed, rigour, error, cut])),
        x_end=1.2 * last if early else None,
    )


def distance_charts(
    scenario: Scenario, perturbed: Scenario, checks: Sequence[BoundCheck]
) -> list[Chart]:
    """A chart for each distance that has a bound, in the order of `by_interest`."""
    groups: dict[tuple[object, ...], list[BoundCheck]] = {}
    for check in by_interest(checks):
        groups.setdefault((check.bound.subject, check.bound.measure, check.start), []).append(check)
    return [_chart(scenario, perturbed, group) for group in groups.values()]
