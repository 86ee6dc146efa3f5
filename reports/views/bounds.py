"""What `bounds` shows, and `validate` with it: each bound beside the true distance."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
import pandas as pd

from ...models.arrays import Floats
from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck
from ...validation.bounds.distances import Distance
from ...validation.bounds.verdict import HOLDS, INCONCLUSIVE, VIOLATED, verdicts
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
_KEY = ["bound", "subject", "measure", "start"]
_METHODS = ["by_solver", "by_simulation", "simulation_time"]
_SUMMARY = ["hypotheses", "verdict", "time", *_METHODS, "sharpness"]
_DETAILS = ["bound_at_horizon", "distance_at_horizon", "constants", "source"]
_CURVES = ["t", "value", "distance", "distance_low", "distance_high", "verdict"]
_SIMULATED = ["simulated_low", "simulated_high", "simulated_verdict"]


def _key(check: BoundCheck) -> list[object]:
    return [check.bound.name, check.bound.subject, check.bound.measure, check.start]


def _hypotheses(check: BoundCheck) -> str:
    states = [item.met for item in check.bound.hypotheses]
    return _MET[False if False in states else True if check.bound.applies else None]


def _sharpness(check: BoundCheck) -> float:
    """The largest share of the bound that the true distance is known to reach after t = 0."""
    if check.values is None or check.solved is None:
        return np.nan
    later = (check.times > 0) & (check.values > 0)
    with np.errstate(over="ignore"):
        return float((check.solved.low[later] / check.values[later]).max(initial=0.0))


def _resolved(distance: Distance) -> Floats:
    """The distance where it stands above its error, and nan elsewhere."""
    return np.where(distance.low > 0, distance.value, np.nan)


def _row(check: BoundCheck) -> list[object]:
    bound, judgement, simulated = check.bound, check.judgement, check.by(check.simulated)
    return [
        *_key(check),
        _hypotheses(check),
        judgement.verdict,
        np.nan if judgement.time is None else judgement.time,
        check.by(check.solved).verdict,
        simulated.verdict,
        np.nan if simulated.time is None else simulated.time,
        _sharpness(check),
        np.nan if check.values is None else check.values[-1],
        np.nan if check.solved is None else _resolved(check.solved)[-1],
        ", ".join(f"{name} = {value:.6g}" for name, value in bound.constants.items()),
        bound.source,
    ]


def _curve(check: BoundCheck) -> pd.DataFrame:
    assert check.values is not None
    unknown = np.full(len(check.times), np.nan)
    value, low, high = check.solved or (unknown,) * 3
    _, least, most = check.simulated or (unknown,) * 3
    columns = [*_key(check), check.times, check.values, value, low, high]
    columns += [verdicts(check.values, low, high), least, most, verdicts(check.values, least, most)]
    return pd.DataFrame(dict(zip(_KEY + _CURVES + _SIMULATED, columns, strict=True)))


def bound_tables(checks: Sequence[BoundCheck], *, simulated: bool) -> dict[str, pd.DataFrame]:
    """The tables `bounds`, `hypotheses` and `distances`."""
    summary = pd.DataFrame([_row(check) for check in checks], columns=_KEY + _SUMMARY + _DETAILS)
    conditions = [[*_key(c), h.text, _MET[h.met]] for c in checks for h in c.bound.hypotheses]
    parts = [_curve(check) for check in checks if check.values is not None]
    empty = pd.DataFrame(columns=_KEY + _CURVES + _SIMULATED)
    curves = pd.concat(parts, ignore_index=True) if parts else empty
    if not simulated:
        summary = summary.drop(columns=_METHODS)
        curves = curves.drop(columns=_SIMULATED)
    hypotheses = pd.DataFrame(conditions, columns=[*_KEY, "hypothesis", "status"])
    return {"bounds": summary, "hypotheses": hypotheses, "distances": curves}


def bounds_sentence(checks: Sequence[BoundCheck]) -> str:
    """The verdicts in one sentence: the first violation, or else the counts."""
    for check in checks:
        if not check.passed:
            return (
                f"The bound '{check.bound.name}' is violated from start {check.start} "
                f"at t = {check.judgement.time:g}."
            )
    found = [check.judgement.verdict for check in checks if check.bound.applies]
    if not found:
        return "No bound applies: the hypotheses of each are unmet or cannot be shown."
    counts = {HOLDS: "confirmed", INCONCLUSIVE: "inconclusive", VIOLATED: "violated"}
    parts = [f"{found.count(verdict)} {word}" for verdict, word in counts.items()]
    return f"Bounds that apply: {', '.join(parts)}."


def _chart(scenario: Scenario, checks: Sequence[BoundCheck]) -> Chart:
    first, times = checks[0], checks[0].times
    lines, floor = [], 1e-16
    if first.solved is not None:
        value, _, high = first.solved
        resolved = _resolved(first.solved)
        lines.append(
            Line("true distance", times, resolved)
            if np.isfinite(resolved).any()
            else Line("true distance, at most", times, high)
        )
        floor = max(float(np.median(high - value)) / 10, floor)
    lines += [Line(check.bound.name, times, check.values, style="dashed") for check in checks]
    if first.simulated is not None:
        low, high = first.simulated.low, first.simulated.high
        lines.append(Line("simulation's limits", times, None, np.maximum(low, floor), high))
    shown = np.concatenate([np.asarray(line.y) for line in lines if line.y is not None])
    shown = shown[np.isfinite(shown) & (shown > floor)]
    top = min(3 * shown.max(), 1e3 if first.bound.measure == "l1" else 1e9) if len(shown) else 1.0
    span = (min(max(floor, shown.min() / 3 if len(shown) else 0.0), top / 100), top)
    measure = _MEASURES[first.bound.measure]
    between = _BETWEEN[first.bound.subject].format(start=first.start)
    caption = "A true distance below the solver's error is left out, or drawn as an upper limit."
    title = f"The {measure} between {between}"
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
        "'Holds' means confirmed at every time up to the one listed. Later, the bound is smaller "
        "than the error of the method, which can then say nothing."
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
        notes=[*bound_remarks(perturbed, rate), *notes],
        scenarios=[model],
        settings=settings,
        details={"asymptotic_rate_estimate": rate},
    )
