"""The rate at which a distance falls, by simulation and by the solver, beside its bound's."""

import math
from collections.abc import Sequence

import pandas as pd

from ...models.scenarios.scenario import Scenario
from ...validation.bounds.checks import BoundCheck
from ...validation.bounds.decay import Decay, decay_of
from ..content import Section
from ..formats.digits import between
from .common import duration, per_unit
from .distances import KEY, by_interest, distance_name, key_of, named


def _decays(scenario: Scenario, checks: Sequence[BoundCheck]) -> list[tuple[BoundCheck, Decay]]:
    found = [(check, decay_of(check, scenario.period)) for check in checks]
    return [(check, decay) for check, decay in found if decay is not None]


def decay_table(scenario: Scenario, checks: Sequence[BoundCheck]) -> pd.DataFrame:
    """The table `decay`: how fast each bound falls, and its distance by either method."""
    rows = [[*key_of(check), *decay] for check, decay in _decays(scenario, checks)]
    return pd.DataFrame(rows, columns=[*KEY, *Decay._fields])


def _simulated(decay: Decay) -> tuple[str, str]:
    rate, *limits = between(
        decay.simulated_rate, decay.simulated_rate_low, decay.simulated_rate_high
    )
    return rate, " to ".join(limits)


def _rate(value: float) -> str:
    """The solver's limits on a distance are within 1% where a rate is taken from them."""
    return f"{round(value, 12) + 0.0:#.3g}".rstrip(".") if math.isfinite(value) else ""


def _stretch(scenario: Scenario, decay: Decay) -> str:
    return f"{decay.since:g} to {duration(scenario, decay.until)}"


def decay_section(scenario: Scenario, checks: Sequence[BoundCheck]) -> Section:
    """The table `decay` for reading."""
    rows = [
        named(check)
        | {"over t": _stretch(scenario, decay), "the bound": _rate(decay.bound_rate)}
        | {"solved": _rate(decay.solver_rate)}
        | dict(zip(("simulated", "its approximate limits"), _simulated(decay), strict=True))
        for check, decay in _decays(scenario, checks)
    ]
    meaning = (
        "Each rate is the r of exp(\N{MINUS SIGN}rt) over the later half of the times at which the "
        "distance is resolved. A bound may fall faster for a while and still hold."
    )
    caption = f"Rates of decay{per_unit(scenario)}"
    return Section("How fast the distances fall", [meaning], tables={caption: pd.DataFrame(rows)})


def decay_sentence(scenario: Scenario, checks: Sequence[BoundCheck]) -> str:
    """The first row of `decay` by `by_interest`, or nothing if there is none."""
    for check, decay in _decays(scenario, [c for c in by_interest(checks) if c.bound.applies]):
        rate, limits = _simulated(decay)
        others = {"by the solver": decay.solver_rate, f"in '{check.bound.name}'": decay.bound_rate}
        beside = "".join(f", {_rate(x)} {name}" for name, x in others.items() if _rate(x))
        return (
            f"From t = {_stretch(scenario, decay)}, {distance_name(check)} falls at the rate "
            f"{rate}{per_unit(scenario)} in simulation (approximately {limits}){beside}."
        )
    return ""
