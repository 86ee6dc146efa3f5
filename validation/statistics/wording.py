"""The sentences that sum up a comparison."""

import math
from collections.abc import Callable, Mapping, Sequence

from ...models.rounding import rounded_up
from .finding import POWER, Finding, percent, rounded

LARGEST_RATE_ERROR = 0.5  # past this, the estimate of power is too rough to quote
_DEPENDENCE = ("step pull", "step memory", "step spread")
_CUED = ("step memory", "step neighbours")
_SHOWN = 3
_ROUTE = "chance of going"
EQUATIONS = "the equations"
ENGINE_NAMES = {"compiled": "compiled engine", "simpy": "SimPy model"}

Departure = Callable[[int], list[str]]


def paths(count: int) -> str:
    """A number of paths, in words."""
    return "1 path" if count == 1 else f"{count:,} paths"


def route_name(source: str, target: str) -> str:
    """The name of a route's chance, which may stand among those of the rates."""
    return f"{_ROUTE} from {source} to {target}"


def called(name: str) -> str:
    """The name of a rate or a route, as it follows "the"."""
    return name if name.startswith(_ROUTE) else f"{name} rate"


def _about_the_mean(failed: Mapping[str, Finding], departure: Departure) -> list[str]:
    """Wrong dependence upsets the level of the steps as well, so the stronger sign is believed."""
    shift = failed.get("mean")
    rivals = [failed[test].evidence for test in _DEPENDENCE if test in failed]
    for test in "step level", "rates":
        if shift is None and test in failed and failed[test].evidence > max(rivals, default=0.0):
            shift = failed[test]
    return [] if shift is None else departure(shift.sign) or [shift.text]


def _echoes(failed: Mapping[str, Finding]) -> set[str]:
    """The failures that may be mere echoes of a stronger one, and would point the wrong way."""
    plain = max((f.evidence for test, f in failed.items() if test not in _CUED), default=0.0)
    cued = max((failed[test].evidence for test in _CUED if test in failed), default=0.0)
    weaker = {test for test in _CUED if test in failed and failed[test].evidence < max(plain, cued)}
    return weaker | ({"rates"} if cued > plain else set())


def diagnosis(
    failures: Sequence[Finding], departure: Departure, count: int, alpha: float, against: str
) -> str:
    """Say where and which way the paths are off. `departure` describes the mean, given a sign."""
    if not failures:
        return f"No disagreement with {against} in {paths(count)}, at alpha = {alpha:g}."
    echoes = _echoes({finding.test: finding for finding in failures})
    failed = {finding.test: finding for finding in failures if finding.test not in echoes}

    def texts(*tests: str) -> list[str]:
        return [failed[test].text for test in tests if test in failed]

    mean = _about_the_mean(failed, departure)
    parts = [*texts("swaps", "repeated paths", "routes", "impossible state"), *mean]
    causes = [f for f in failed.values() if f.leads]
    parts += [f.text for f in causes if "routes" not in failed]
    if not causes:
        parts += texts("step neighbours", "step pull", "impossible step", "step memory")
    ranked = sorted(failed.values(), key=lambda finding: (finding.p_value, -finding.evidence))
    parts += [
        f.text for f in ranked if not (f.leads or (mean and f.test in ("mean", "step level")))
    ]
    return (
        f"Disagreement with {against} in {paths(count)}, at alpha = {alpha:g}: "
        f"{'; '.join(list(dict.fromkeys(parts))[:_SHOWN])}."
    )


def stated_error(error: float) -> float | None:
    """The error in a rate to quote, rounded up; None if it is too large."""
    return rounded_up(error, 2) if 0 < error <= LARGEST_RATE_ERROR else None


def sensitivity(count: int, rate_errors: Mapping[str, float], shift: float, peak: float) -> str:
    """Say which errors `count` paths would show. `peak` is the largest true mean."""
    stated = {name: stated_error(error) for name, error in rate_errors.items()}
    rates = [f"{percent(error)} in the {called(name)}" for name, error in stated.items() if error]
    hidden = [name for name, error in stated.items() if not error]
    sizes = [f"{', '.join(rates)}, if lasting the whole run"] if rates else []
    if math.isfinite(shift):
        shift = rounded_up(shift, 2)
        sizes.append(f"a shift of {rounded(shift)} in the mean at any one time")
        if 1e-5 * peak < shift < 100 * peak:
            sizes[-1] += f" ({percent(shift / peak)} of its peak)"
    if not sizes:
        return (
            f"No size of error is known to be caught with {paths(count)}, so this proves nothing."
        )
    text = (
        f"With {paths(count)}, these errors would be caught on about {POWER:.0%} of seeds or more: "
        f"{'; '.join(sizes)}. Smaller errors, and errors in rare events, may pass."
    )
    if hidden:
        routes = [name for name in hidden if called(name) == name]
        others = " or ".join(name for name in hidden if name not in routes)
        names = " or the ".join([called(others)] * bool(others) + routes)
        text += f" No error up to {LARGEST_RATE_ERROR:.0%} is known to be caught in the {names}."
    return text
