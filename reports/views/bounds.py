"""What `bounds` shows, and `validate` with it: each bound beside the true distance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck, Method
from ...validation.bounds.distances import Distance
from ...validation.bounds.verdict import (
    APPROXIMATION,
    ESTIMATE,
    HOLDS,
    INCONCLUSIVE,
    SIMULATION,
    VIOLATED,
    Judgement,
    verdicts,
)
from ..content import Chart, Section, Settings
from ..result import Result
from .common import duration, per_unit
from .decay import decay_section
from .distances import KEY, MET, distance_charts, hypotheses_of, is_doubted, key_of, named, resolved
from .model import opening

_BASES = {SIMULATION: "rigorous", APPROXIMATION: "approximate", ESTIMATE: "an estimate"}
_ESTIMATED = (
    "Some distances are estimates: they rest on a Python function, or on a period or a limiting "
    "regime that is not proven. An estimate never convicts a bound."
)
_METHODS = ["by_solver", "by_simulation", "simulation_time"]
_SUMMARY = ["hypotheses", "verdict", "time", *_METHODS, "sharpness"]
_SCOPE = ["reach", "checked_at", "rests_on"]
_RIGOUR = ["simulation_rests_on", "conflict_time"]
_DETAILS = ["bound_at_horizon", "distance_at_horizon", "constants", "source"]
_CURVES = ["t", "value", "distance", "distance_low", "distance_high", "verdict"]
_SIMULATED = ["simulated_low", "simulated_high", "simulated_verdict"]
_SIMULATED += ["simulated_distance", "rigorous_low", "rigorous_high"]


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


def _number(time: float | None) -> float:
    return np.nan if time is None else time


def _last_error(distance: Distance) -> float:
    value, low, high = (float(part[-1]) for part in distance)
    return high if high == np.inf else max(high - value, value - low)


def _constants(check: BoundCheck) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in check.bound.constants.items())


def _row(check: BoundCheck) -> list[object]:
    bound, judgement = check.bound, check.judgement
    (solved, proof), (simulated, sample) = check.solved, check.simulated
    measured = solved is not None and check.conflict is None
    return [
        *key_of(check),
        hypotheses_of(check),
        judgement.verdict,
        _number(judgement.time),
        proof.verdict,
        sample.verdict,
        _number(sample.time),
        _sharpness(check),
        np.nan if check.values is None else check.values[-1],
        np.nan if solved is None else resolved(solved)[-1],
        _constants(check),
        bound.source,
        judgement.reach,
        judgement.checked_at,
        judgement.basis if judgement.time is not None or measured else "none",
        "none" if simulated is None else sample.basis,
        _number(check.conflict),
        np.nan if solved is None else _last_error(solved),
    ]


def _curve(check: BoundCheck) -> pd.DataFrame:
    (solved, proof), (simulated, sample) = check.solved, check.simulated
    unknown = np.full(len(check.times), np.nan)
    value, low, high = solved or (unknown,) * 3
    estimate, least, most = simulated or (unknown,) * 3
    _, *rigorous = check.rigorous.distance or (unknown,) * 3
    columns = [*key_of(check), check.times, check.values, value, low, high]
    columns += [verdicts(check.allowed, low, high, proof.basis), least, most]
    columns += [verdicts(check.allowed, least, most, sample.basis), estimate, *rigorous]
    return pd.DataFrame(dict(zip(KEY + _CURVES + _SIMULATED, columns, strict=True)))


def _conditions(checks: Sequence[BoundCheck]) -> pd.DataFrame:
    rows = [[*key_of(c), h.text, MET[h.met]] for c in checks for h in c.bound.hypotheses]
    return pd.DataFrame(rows, columns=[*KEY, "hypothesis", "status"])


def bound_tables(checks: Sequence[BoundCheck], *, simulated: bool) -> dict[str, pd.DataFrame]:
    """The tables `bounds`, `hypotheses` and `distances`."""
    names = KEY + _SUMMARY + _DETAILS + _SCOPE + _RIGOUR + ["distance_error"]
    summary = pd.DataFrame([_row(check) for check in checks], columns=names)
    parts = [_curve(check) for check in checks if check.values is not None]
    empty = pd.DataFrame(columns=KEY + _CURVES + _SIMULATED)
    curves = pd.concat(parts, ignore_index=True) if parts else empty
    if not simulated:
        summary = summary.drop(columns=_METHODS + _RIGOUR)
        curves = curves.drop(columns=_SIMULATED)
    return {"bounds": summary, "hypotheses": _conditions(checks), "distances": curves}


def bounds_sentence(scenario: Scenario, checks: Sequence[BoundCheck]) -> str:
    """The verdicts in one sentence: the first violation, or else the counts."""
    for check in checks:
        if not check.passed:
            return (
                f"The bound '{check.bound.name}' is violated from start {check.start} "
                f"at t = {duration(scenario, check.judgement.time or 0.0, 12)}."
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
    return f"Bounds that apply: {counts} inconclusive, 0 violated.{_open_claim(scenario, checks)}"


def _open_claim(scenario: Scenario, checks: Sequence[BoundCheck]) -> str:
    """A sentence on the first of the user's claims that is not shown to hold at every time."""
    claims = [check for check in checks if check.claim is not None]
    for check in sorted(claims, key=lambda check: check.judgement.verdict == HOLDS):
        found = check.judgement
        if not (found.whole and found.between):
            extent = [f"up to t = {duration(scenario, found.confirmed, 4)}"] * (not found.whole)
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


def doubt_notes(scenario: Scenario, checks: Sequence[BoundCheck]) -> list[str]:
    """The first bound that the paths refute, but only by approximate limits."""
    return [
        f"Simulation puts the distance above '{check.bound.name}' from start {check.start} "
        f"at t = {duration(scenario, check.simulated.judgement.time or 0.0)}. Its limits there are "
        "approximate, so the bound does not fail."
        for check in checks
        if is_doubted(check) and check.simulated.judgement.basis == APPROXIMATION
        if check.simulated.judgement.verdict == VIOLATED
    ][:1]


def _reached(judgement: Judgement) -> str:
    if judgement.time is None:
        return ""
    if judgement.whole:
        return "throughout"
    where = "at" if judgement.verdict == VIOLATED else "to"
    return f"{where} t = {judgement.time:.6g}"


def _said(method: Method) -> str:
    judgement = method.judgement
    said = f"{judgement.verdict} {_reached(judgement)}".strip()
    return "" if method.distance is None else said


def _rigour(check: BoundCheck) -> str:
    """What the simulation's verdict rests on, and what its rigorous limits alone would say."""
    basis, sure = check.simulated.judgement.basis, check.rigorous.judgement
    if check.simulated.distance is None:
        return ""
    if basis == APPROXIMATION and sure.time is not None:
        return f"rigorous only {_reached(sure)}"
    return _BASES[basis]


def _verdict_table(checks: Sequence[BoundCheck], simulated: bool) -> pd.DataFrame:
    """The table `bounds` for reading."""

    def row(check: BoundCheck) -> dict[str, object]:
        estimated = " (an estimate)" * (check.solved.judgement.basis == ESTIMATE)
        methods = {"by the solver": _said(check.solved) + estimated}
        if simulated:
            methods["by simulation"] = _said(check.simulated)
            methods["simulation's limits"] = _rigour(check)
        judged = {"hypotheses": hypotheses_of(check), "verdict": check.judgement.verdict}
        return named(check) | judged | methods | {"sharpness": _sharpness(check)}

    return pd.DataFrame(map(row, checks))


def _verdict_text(checks: Sequence[BoundCheck], simulated: bool) -> list[str]:
    meaning = (
        "A theorem 'holds' if it is confirmed at each output time up to the one listed. Later, it "
        "is smaller than the error of the method, which can then say nothing. A claim of the "
        "scenario holds only if it is confirmed up to the horizon. Sharpness is the largest share "
        "of a bound that the distance reaches."
    )
    rigour = (
        "The simulation's rigorous limits are wrong with chance at most alpha, by proof. Its "
        "approximate ones reach far smaller distances, but may miss a rare, slow state that no "
        "path visits. Only the solver and the rigorous limits decide the column 'verdict'."
    )
    rough = simulated and any(c.rigorous.distance is not None for c in checks)
    return [meaning, rigour * rough]


def bounds_section(
    scenario: Scenario,
    checks: Sequence[BoundCheck],
    charts: Sequence[Chart],
    text: Sequence[str],
    *,
    simulated: bool,
) -> Section:
    """The verdicts, the `charts`, and what each bound rests on."""
    sources = [named(c) | {"constants": _constants(c), "source": c.bound.source} for c in checks]
    grounds = {"Sources and constants": pd.DataFrame(sources), "Hypotheses": _conditions(checks)}
    parts = [
        Section("The other distances", figures=charts),
        *([decay_section(scenario, checks)] if simulated else []),
        Section("What the bounds rest on", tables=grounds),
    ]
    caption = "Each bound" + f", with t in {scenario.unit}s" * bool(scenario.unit)
    passed = all(check.passed for check in checks)
    held = any(c.bound.applies and c.judgement.verdict == HOLDS for c in checks)
    return Section(
        "Bounds",
        [*text, *_verdict_text(checks, simulated)],
        tables={caption: _verdict_table(checks, simulated)},
        passed=passed if held or not passed else None,
        sections=[part for part in parts if part.figures or any(map(len, part.tables.values()))],
    )


def bound_remarks(perturbed: Scenario, rate: float | None) -> list[str]:
    """What the perturbed queue is, and the asymptotic rate if there is one."""
    remarks = [f"The perturbed queue: {perturbed.name}."]
    if rate is not None:
        remarks.append(
            f"The true asymptotic rate of convergence is about {rate:.4g}{per_unit(perturbed)}. "
            "This is an estimate: the Floquet exponent of a truncation."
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
    tables, charts = (
        bound_tables(checks, simulated=False),
        distance_charts(model, perturbed, checks),
    )
    return Result(
        "bounds",
        model.name,
        bounds_sentence(model, checks),
        tables,
        [opening(model, charts), bounds_section(model, checks, charts[1:], [], simulated=False)],
        passed=all(check.passed for check in checks),
        notes=[*bound_remarks(perturbed, rate), *notes, *estimate_notes(checks)],
        scenarios=[model],
        settings=settings,
        details={"asymptotic_rate_estimate": rate},
    )
