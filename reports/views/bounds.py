"""What `bounds` shows, and `validate` with it: each bound beside the true distance."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck
from ...validation.bounds.decay import Decay, decay_of
from ...validation.bounds.distances import Distance
from ...validation.bounds.verdict import ESTIMATE, HOLDS, INCONCLUSIVE, verdicts
from ..content import Chart, Line, Section, Settings
from ..result import Result
from .common import time_label

_MET = {True: "met", False: "unmet", None: "unknown"}
_MEASURES = {"l1": "l1 distance", "mean": "distance of the means"}
_BETWEEN = {
    "convergence": "starts {start} and 0",
    "limit": "start {start} and the limiting regime",
    "perturbation": "the queue and the perturbed queue",
    "truncation": "the queue and its truncation",
}
_ESTIMATED = (
    "Some distances are estimates: they rest on a Python function, or on a period that is not "
    "proven. An estimate never convicts a bound."
)
_KEY = ["bound", "subject", "measure", "start"]
_METHODS = ["by_solver", "by_simulation", "simulation_time"]
_SUMMARY = ["hypotheses", "verdict", "time", *_METHODS, "sharpness"]
_SCOPE = ["reach", "checked_at", "rests_on"]
_RIGOUR = ["simulation_rests_on", "conflict_time"]
_DETAILS = ["bound_at_horizon", "distance_at_horizon", "constants", "source"]
_CURVES = ["t", "value", "distance", "distance_low", "distance_high", "verdict"]
_SIMULATED = ["simulated_low", "simulated_high", "simulated_verdict"]
_SIMULATED += ["simulated_distance", "rigorous_low", "rigorous_high"]


def _key(check: BoundCheck) -> list[object]:
    return [check.bound.name, check.bound.subject, check.bound.measure, check.start]


def _hypotheses(check: BoundCheck) -> str:
    states = [item.met for item in check.bound.hypotheses]
    return _MET[False if False in states else True if check.bound.applies else None]


def _sharpness(check: BoundCheck) -> float:
    """The largest share of the bound that the true distance is known to reach after t = 0."""
    if check.values is None or check.solved.distance is None:
        return np.nan
    times, values, low = check.times, check.values, check.solved.distance.low
    if check.violation:
        time, claimed, distance = check.violation
        times, values, low = np.r_[times, time], np.r_[values, claimed], np.r_[low, distance.low]
    later = (times > 0) & (values > 0)
    with np.errstate(over="ignore"):
        return float((low[later] / values[later]).max(initial=0.0))


def _resolved(distance: Distance) -> Floats:
    """The distance where it stands above its error, and nan elsewhere."""
    return np.where(distance.low > 0, distance.value, np.nan)


def _number(time: float | None) -> float:
    return np.nan if time is None else time


def _row(check: BoundCheck) -> list[object]:
    bound, judgement = check.bound, check.judgement
    (solved, proof), (simulated, sample) = check.solved, check.simulated
    measured = solved is not None and check.conflict is None
    return [
        *_key(check),
        _hypotheses(check),
        judgement.verdict,
        _number(judgement.time),
        proof.verdict,
        sample.verdict,
        _number(sample.time),
        _sharpness(check),
        np.nan if check.values is None else check.values[-1],
        np.nan if solved is None else _resolved(solved)[-1],
        ", ".join(f"{name} = {value:.6g}" for name, value in bound.constants.items()),
        bound.source,
        judgement.reach,
        judgement.checked_at,
        judgement.basis if judgement.time is not None or measured else "none",
        "none" if simulated is None else sample.basis,
        _number(check.conflict),
    ]


def _curve(check: BoundCheck) -> pd.DataFrame:
    (solved, proof), (simulated, sample) = check.solved, check.simulated
    unknown = np.full(len(check.times), np.nan)
    value, low, high = solved or (unknown,) * 3
    estimate, least, most = simulated or (unknown,) * 3
    _, *rigorous = check.rigorous.distance or (unknown,) * 3
    columns = [*_key(check), check.times, check.values, value, low, high]
    columns += [verdicts(check.allowed, low, high, proof.basis), least, most]
    columns += [verdicts(check.allowed, least, most, sample.basis), estimate, *rigorous]
    return pd.DataFrame(dict(zip(_KEY + _CURVES + _SIMULATED, columns, strict=True)))


def bound_tables(checks: Sequence[BoundCheck], *, simulated: bool) -> dict[str, pd.DataFrame]:
    """The tables `bounds`, `hypotheses` and `distances`."""
    names = _KEY + _SUMMARY + _DETAILS + _SCOPE + _RIGOUR
    summary = pd.DataFrame([_row(check) for check in checks], columns=names)
    conditions = [[*_key(c), h.text, _MET[h.met]] for c in checks for h in c.bound.hypotheses]
    parts = [_curve(check) for check in checks if check.values is not None]
    empty = pd.DataFrame(columns=_KEY + _CURVES + _SIMULATED)
    curves = pd.concat(parts, ignore_index=True) if parts else empty
    if not simulated:
        summary = summary.drop(columns=_METHODS + _RIGOUR)
        curves = curves.drop(columns=_SIMULATED)
    hypotheses = pd.DataFrame(conditions, columns=[*_KEY, "hypothesis", "status"])
    return {"bounds": summary, "hypotheses": hypotheses, "distances": curves}


def decay_table(scenario: Scenario, checks: Sequence[BoundCheck]) -> pd.DataFrame:
    """The table `decay`: how fast each bound falls, and its distance by either method."""
    found = [(check, decay_of(check, scenario.period)) for check in checks]
    rows = [[*_key(check), *decay] for check, decay in found if decay is not None]
    return pd.DataFrame(rows, columns=[*_KEY, *Decay._fields])


def bounds_sentence(checks: Sequence[BoundCheck]) -> str:
    """The verdicts in one sentence: the first violation, or else the counts."""
    for check in checks:
        if not check.passed:
            return (
                f"The bound '{check.bound.name}' is violated from start {check.start} "
                f"at t = {check.judgement.time:.12g}."
            )
    found = [check.judgement for check in checks if check.bound.applies]
    if not found:
        return "No bound applies: the hypotheses of each are unmet or cannot be shown."
    held = [judgement for judgement in found if judgement.verdict == HOLDS]
    caveats = {
        "for only part of the horizon": sum(not judgement.whole for judgement in held),
        "by an estimate": sum(judgement.basis == ESTIMATE for judgement in held),
    }
    but = ", ".join(f"{count} {words}" for words, count in caveats.items() if count)
    counts = f"{len(held)} confirmed{f' ({but})' * bool(but)}, {len(found) - len(held)}"
    return f"Bounds that apply: {counts} inconclusive, 0 violated.{_open_claim(checks)}"


def _open_claim(checks: Sequence[BoundCheck]) -> str:
    """A sentence on the first of the user's claims that is not shown to hold at every time."""
    claims = [check for check in checks if check.claim is not None]
    for check in sorted(claims, key=lambda check: check.judgement.verdict == HOLDS):
        found = check.judgement
        if not (found.whole and found.between):
            extent = [f"up to t = {found.confirmed:.4g}"] * (not found.whole)
            extent += ["at the output times"] * (not found.between)
            words = f"confirmed only {', '.join(extent)}" if found.confirmed else INCONCLUSIVE
            return f" The claim '{check.bound.name}' from start {check.start} is {words}."
    return ""


def estimate_notes(checks: Sequence[BoundCheck]) -> list[str]:
    """That the solved distances are estimates, if any are, and which claim they speak against."""
    estimated = [check for check in checks if check.solved.judgement.basis == ESTIMATE]
    against = [
        f"The estimated distance passes the claim '{check.bound.name}' from start {check.start} "
        f"at t = {check.violation.time:.12g}."
        for check in estimated
        if check.violation
    ]
    return [_ESTIMATED, *against[:1]] if estimated else []


def distance_name(check: BoundCheck) -> str:
    """In words, the distance that a bound is on."""
    between = _BETWEEN[check.bound.subject].format(start=check.start)
    return f"the {_MEASURES[check.bound.measure]} between {between}"


def _chart(scenario: Scenario, checks: Sequence[BoundCheck]) -> Chart:
    first, times = checks[0], checks[0].times
    solved, simulated = first.solved.distance, first.simulated.distance
    lines, floor = [], 1e-16
    if solved is not None:
        value, _, high = solved
        resolved = _resolved(solved)
        lines.append(
            Line("true distance", times, resolved)
            if np.isfinite(resolved).any()
            else Line("true distance, at most", times, high)
        )
        floor = max(float(np.median(high - value)) / 10, floor)
    lines += [Line(check.bound.name, times, check.values, style="dashed") for check in checks]
    lines += [
        Line(f"{check.bound.name}, where it fails", [at.time], [at.claimed], style="points")
        for check in checks
        if (at := check.violation)
    ]
    if simulated is not None:
        _, low, high = simulated
        lines.append(Line("simulation's limits", times, None, np.maximum(low, floor), high))
    shown = np.concatenate([np.asarray(line.y) for line in lines if line.y is not None])
    shown = shown[np.isfinite(shown) & (shown > floor)]
    top = min(3 * shown.max(), 1e3 if first.bound.measure == "l1" else 1e9) if len(shown) else 1.0
    span = (min(max(floor, shown.min() / 3 if len(shown) else 0.0), top / 100), top)
    measure = _MEASURES[first.bound.measure]
    caption = "A true distance below the solver's error is left out, or drawn as an upper limit."
    title = "T" + distance_name(first)[1:]
    return Chart(title, time_label(scenario), measure, lines, True, span, scenario.clock, caption)


def bounds_section(
    scenario: Scenario,
    checks: Sequence[BoundCheck],
    tables: dict[str, pd.DataFrame],
    remarks: Sequence[str],
) -> Section:
    """A figure for each distance that has a bound, and the first two of `bound_tables`."""

    def distance(check: BoundCheck) -> tuple[object, ...]:
        bound = check.bound
        return list(_BETWEEN).index(bound.subject), check.start, bound.measure

    formed = [c for c in checks if c.values is not None and np.isfinite(c.values).any()]
    groups = groupby(sorted(formed, key=distance), distance)
    meaning = (
        "A theorem 'holds' if it is confirmed at each output time up to the one listed. Later, it "
        "is smaller than the error of the method, which can then say nothing. A claim of the "
        "scenario holds only if it is confirmed up to the horizon."
    )
    return Section(
        "Bounds",
        [bounds_sentence(checks), meaning, *remarks],
        [_chart(scenario, list(group)) for _, group in groups],
        {"Each bound": tables["bounds"], "Hypotheses": tables["hypotheses"]},
        passed=all(check.passed for check in checks),
    )


def bound_remarks(perturbed: Scenario, rate: float | None) -> list[str]:
    """What the perturbed queue is, and the asymptotic rate if there is one."""
    remarks = [f"The perturbed queue: {perturbed.name}."]
    if rate is not None:
        remarks.append(
            f"The true asymptotic rate of convergence is about {rate:.4g}. This is an estimate: "
            "the Floquet exponent of a truncation."
        )
    return remarks


def bounds_result(
    model: Scenario,
    perturbed: Scenario,
    checks: Sequence[BoundCheck],
    rate: float | None,
    notes: Sequence[str],
    settings: Settings,
) -> Result:
    """`rate` is the estimated asymptotic rate of convergence, if there is one."""
    tables = bound_tables(checks, simulated=False)
    return Result(
        "bounds",
        model.name,
        bounds_sentence(checks),
        tables,
        [bounds_section(model, checks, tables, [])],
        passed=all(check.passed for check in checks),
        notes=[*bound_remarks(perturbed, rate), *notes, *estimate_notes(checks)],
        scenarios=[model],
        settings=settings,
        details={"asymptotic_rate_estimate": rate},
    )
