"""The evidence for a verdict on a claim, in words."""

from collections.abc import Sequence

import numpy as np

from ...models.scenarios.claims import Start
from ..bounds.following import NEAR
from ..bounds.verdict import ESTIMATE, HOLDS, VIOLATED
from .judging import ClaimTrial, Outcome, OwnTrial

_CLAIMED = {"<=": "at most ", ">=": "at least ", "=": ""}


def _listed(starts: Sequence[Start]) -> str:
    """In words, such as "start 3" or "starts 0 to 9, 20 and 40"."""
    numbers = np.array([start for start in starts if isinstance(start, int)])
    words = [f"({start})" for start in starts if not isinstance(start, int)]
    for run in np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1):
        words += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else [str(start) for start in run]
    joined = " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
    return f"start{'s' * (len(starts) > 1)} {joined}"


def _value(trial: ClaimTrial, point: int) -> str:
    measured = trial.measured
    low, value, high = (x[point] for x in (measured.low, measured.value, measured.high))
    if high == np.inf:
        return f"at least {low:.4g}"
    if high - low > 2e-4 * abs(value) and high - low > 1e-10 * (not trial.solved):
        if low <= 0 <= value:
            return f"at most {high:.2g} (computed as {value:.2g})"
        return f"between {low:.4g} and {high:.4g}"
    if measured.sides is None:
        return f"{value:.4g}"
    return f"{value:.4g} ({measured.sides[0][point]:.4g} against {measured.sides[1][point]:.4g})"


def _place(trial: ClaimTrial, point: int) -> str:
    axis, digits = trial.measured.axis, 12 if isinstance(trial, OwnTrial) else 6
    return f"at {axis} = {trial.measured.points[point]:.{digits}g}, " if axis else ""


def _comparison(trial: ClaimTrial, point: int, start: bool = True) -> str:
    origin = f"from start {trial.start}" if start and trial.has_start else ""
    origin += " " if origin and trial.measured.axis else ", " if origin else ""
    claimed = f"{_CLAIMED[trial.entry.relation]}{trial.printed[point]:.4g}"
    value = f"{trial.measured.label} is {_value(trial, point)}"
    return f"{origin}{_place(trial, point)}{value}, where {claimed} is claimed"


def _violation(outcome: Outcome, trial: ClaimTrial, point: int) -> list[str]:
    parts = [_comparison(trial, point)]
    first = int(np.argmax(trial.each == VIOLATED))
    if first != point and trial.solved:
        parts.append(f"it fails first {_place(trial, first)}with {_value(trial, first)}")
    if len(outcome.trials) > 1:
        failed = [each.start for each in outcome.trials if each.verdict == VIOLATED]
        parts.append(f"it fails from {_listed(failed)}")
    if held := [each for each in outcome.trials if each.verdict == HOLDS]:
        parts.append(f"it holds{_scope(held, min(map(_confirmed, held)))}")
    if outcome.amended is not None:
        parts.append(f"read {outcome.entry.reading}, the verdict is {outcome.amended.verdict}")
    return parts


def _confirmed(trial: ClaimTrial) -> int:
    """How many points, from the first on, confirm the claim."""
    given = (trial.measured.points == 0) & trial.fades
    return int(np.logical_and.accumulate((trial.each == HOLDS) | given).sum())


def _closest(trial: ClaimTrial) -> tuple[float, int]:
    """How near the claim comes to failing, and at which confirmed point."""
    value, printed = trial.measured.value, trial.printed
    if trial.entry.relation == "<=" and (printed > 0).any():
        with np.errstate(all="ignore"):
            nearness = np.where(printed > 0, value / printed, 0.0)
    else:
        nearness = -np.abs(value - printed)
    nearness = nearness[: _confirmed(trial)][::-1]
    point = int(np.argmax(nearness >= nearness.max() - 1e-6 * abs(nearness.max())))
    return float(nearness.max()), len(nearness) - 1 - point


def _scope(trials: Sequence[ClaimTrial], count: int) -> str:
    """The starts, and the first `count` points."""
    axis, points = trials[0].measured.axis, trials[0].measured.points
    starts = f" from {_listed([trial.start for trial in trials])}" * trials[0].has_start
    if not axis:
        return starts
    if all(trial.judgement.between for trial in trials):
        return f"{starts} at every t from 0 to {min(t.judgement.confirmed for t in trials):g}"
    return f"{starts} at {count} values of {axis} from {points[0]:g} to {points[count - 1]:g}"


def _confirmation(outcome: Outcome) -> list[str]:
    trials = [trial for trial in outcome.trials if trial.verdict == HOLDS]
    count, points = min(map(_confirmed, trials)), trials[0].measured.points
    closest = max(trials, key=lambda trial: _closest(trial)[0])
    ratio, point = _closest(closest)
    parts = [f"checked{scope}"] if (scope := _scope(trials, count)) else []
    if any(isinstance(trial, OwnTrial) and not trial.judgement.between for trial in trials):
        parts.append(f"between them, the distance may pass the claim by {NEAR:g} of itself")
    elif count < len(points):
        parts.append(f"later, up to {points[-1]:g}, the solver's error may hide the answer")
    several = len(trials) > 1 or count > 1
    nearest = "closest " * (several and outcome.entry.relation != "=")
    share = f" ({ratio:.3g} of the bound)" if closest.fades and ratio > 0 else ""
    parts.append(f"{nearest}{_comparison(closest, point, len(trials) > 1)}{share}")
    if "show" in outcome.entry.options and count > 1:
        shown = int(np.searchsorted(points, outcome.entry.options["show"]))
        parts.append(f"{_place(closest, shown)}it is {_value(closest, shown)}")
    return parts


def _doubt(outcome: Outcome) -> list[str]:
    if outcome.obstacle:
        return [outcome.obstacle]
    trials = [trial for trial in outcome.trials if trial.verdict != HOLDS and not trial.vacuous]
    if not trials:
        return ["the bound never falls below 2, which no l1 distance passes; lengthen the horizon"]
    for trial in trials:
        if isinstance(trial, OwnTrial) and (violation := trial.followed.violation):
            point = int(np.searchsorted(trial.measured.points, violation.time))
            return [f"it fails by an estimate, which is no proof: {_comparison(trial, point)}"]
    trial = min(trials, key=lambda trial: trial.judgement.confirmed)
    found, count = trial.judgement, _confirmed(trial)
    parts = [f"confirmed{_scope([trial], count)}"] if found.confirmed else []
    if isinstance(trial, OwnTrial) and count == len(trial.each):
        return [*parts, "between the output times, it could be neither shown nor refuted"]
    point = min(count, len(trial.each) - 1)
    return [*parts, f"the computation's error hides the answer: {_comparison(trial, point)}"]


def evidence(outcome: Outcome) -> str:
    """The counterexample, or what was checked, or why it is left open."""
    if worst := outcome.counterexample:
        parts = _violation(outcome, *worst)
    else:
        parts = _confirmation(outcome) if outcome.verdict == HOLDS else _doubt(outcome)
    if outcome.verdict == HOLDS and outcome.judgement.basis == ESTIMATE:
        parts.append("the distance is an estimate")
    if unmet := [item.entry.name for item in outcome.assumed if item.verdict == VIOLATED]:
        parts.append(f"unmet: {' and '.join(name.rpartition('/')[2] for name in unmet)}")
    return "; ".join(parts)
