"""The second judge of the bounds: distances from paths alone.

Plain pairs give rigorous limits on distances that they can see. Splitting sees far smaller ones,
with approximate limits, and with a rigorous lower one where the pairs keep their order.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...analytic.bounds.bound import Measure
from ...analytic.bounds.repetition import repetition
from ...analytic.solver.truncated import truncated_chain
from ...analytic.solver.unlimited.routes import is_one_count
from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.errors import InputError
from ...models.scenarios.scenario import Scenario
from ...sim.engine.structure import keeps_order, resets_of
from ...sim.runs.replicate import Run, coupled_paths, sample_paths
from ...sim.runs.splitting import Split, split_all
from ...sim.runs.work import expected_events
from ...sim.splitting.squad import Contrast
from .checks import BoundCheck, Method
from .distances import TRIVIAL, Distance, exclude
from .sampled_distances import sampled_distance
from .split_distances import approximate, has_faded, reach_of, rigorous_low
from .verdict import APPROXIMATION, ESTIMATE, SIMULATION, VIOLATED

_HELD_STATES = 2_000_000


class _Laws(NamedTuple):
    """The two laws of a distance. It is `exact` unless it rests on samples of a rate."""

    subject: str
    contrast: Contrast
    exact: bool


def _laws(check: BoundCheck, scenario: Scenario, perturbed: Scenario) -> _Laws | None:
    subject, start = check.bound.subject, int(check.start)
    if check.claim is not None and check.bound.measure == "mean" and not scenario.counts_all:
        return None  # the pairs follow n
    chain, proven = scenario.chain_from(max(start, scenario.start)), True
    if subject == "convergence":
        contrast = Contrast(chain, start, chain, 0)
    elif subject == "perturbation":
        # The pairs follow the first chain, which must have all the states of the second.
        wider, other = sorted((chain, perturbed.chain), key=lambda c: -(c.top or math.inf))
        contrast = Contrast(wider, start, other, start)
    elif subject == "truncation":
        truncated = truncated_chain(chain, int(check.bound.constants["top"]))
        contrast = Contrast(chain, start, truncated, start)
    elif late := repetition(chain, scenario.period):
        contrast = Contrast(chain, start, late.chain, start, warm=True, until=late.since)
        proven = late.proven
    else:
        return None
    return _Laws(subject, contrast, proven and chain.guaranteed and contrast.other.guaranteed)


class _Pairs(NamedTuple):
    """Paths [pair, time] whose distance, times a factor from `least` to `most`, is the true one."""

    first: Ints
    second: Ints
    least: Floats | float = 1.0
    most: Floats | float = 1.0


class _Limits(NamedTuple):
    """The closest limits on a distance, and those that are rigorous."""

    closest: Distance
    sure: Distance


def _is_as_quick(scenario: Scenario, chain: Chain) -> bool:
    return expected_events(scenario, chain) < 3 * expected_events(scenario) + 100


def _closest(rough: Distance, sure: Distance) -> Distance:
    """What both sets of limits allow. Where that is nothing, the sure ones stand."""
    rough = Distance(*(np.where(exclude(rough, sure), np.nan, part) for part in rough))
    low, high = np.fmax(rough.low, sure.low), np.fmin(rough.high, sure.high)
    value = np.where(np.isnan(rough.value), sure.value, rough.value)
    return Distance(np.clip(value, low, high), low, high)


@dataclass(frozen=True, eq=False)
class _Paths:
    """All that paths say of one pair of laws. `level` is for each measure's rigorous limits."""

    laws: _Laws
    scenario: Scenario
    perturbed: Scenario
    run: Run
    split: Split | str
    level: float
    alpha: float

    @cached_property
    def _pairs(self) -> _Pairs | None:
        contrast, scenario = self.laws.contrast, self.scenario
        run = replace(self.run, paths=self.run.paths[: max(_HELD_STATES // len(scenario.times), 2)])
        if self.laws.subject == "perturbation":
            return _Pairs(sample_paths(scenario, run), sample_paths(self.perturbed, run))
        if self.laws.subject != "convergence":
            return None
        scenario = scenario.replace(start=contrast.start)
        rest, *factors = resets_of(contrast.chain, scenario.times)
        with suppress(InputError):  # without its resets a chain may run away
            if rest != contrast.chain and _is_as_quick(scenario, rest):
                return _Pairs(*coupled_paths(scenario, run, 0, rest), *factors)
        return _Pairs(*coupled_paths(scenario, run, 0))

    @property
    def _top(self) -> int | None:
        tops = self.laws.contrast.chain.top, self.laws.contrast.other.top
        return None if tops[0] is None or tops[1] is None else max(tops[0], tops[1])

    @cached_property
    def _is_ordered(self) -> bool:
        """From the empty start, a law that has run for longer lies higher, up to the regime."""
        contrast = self.laws.contrast
        begins = not contrast.warm or contrast.start == 0
        return begins and contrast.chain == contrast.other and keeps_order(contrast.chain)

    def _sampled(self, measure: Measure, alpha: float) -> Distance | None:
        if self._pairs is None:
            return None
        first, second, least, most = self._pairs
        found = sampled_distance(self.scenario.times, first, second, measure, alpha, self._top)
        return Distance(found.value * most, found.low * least, found.high * most)

    def limits(self, measure: Measure) -> _Limits | None:
        times, split = self.scenario.times, self.split
        if isinstance(split, str) and self._pairs is None:
            return None
        sure = Distance(*(np.full(len(times), x) for x in (np.nan, 0.0, TRIVIAL[measure])))
        bounded = measure == "l1" or self._top is not None
        if bounded and (sampled := self._sampled(measure, self.level / 2)):
            sure = _closest(sampled, sure)
        if not isinstance(split, str) and self._is_ordered:
            low = rigorous_low(split, measure, self.level / 2)
            sure = sure._replace(low=np.maximum(sure.low, np.minimum(low, sure.high)))
        found = None if isinstance(split, str) else approximate(split, measure, self.alpha)
        missing = found is None or np.isnan(found.high).any()
        if missing and not bounded and (sampled := self._sampled(measure, self.alpha)):
            found = sampled if found is None else _closest(sampled, found)
        return _Limits(sure if found is None else _closest(found, sure), sure)


def _judged(check: BoundCheck, limits: _Limits | None, exact: bool) -> BoundCheck:
    if limits is None:
        return check
    closest, sure = limits
    if not exact:
        return replace(check, simulated=check.by(closest, ESTIMATE))
    rigorous, rough = check.by(sure, SIMULATION), check.by(closest, APPROXIMATION).judgement
    alike = rigorous.judgement == replace(rough, basis=SIMULATION)
    said = rigorous.judgement if alike or rigorous.judgement.verdict == VIOLATED else rough
    return replace(check, simulated=Method(closest, said), rigorous=rigorous)


def _shortfall(subject: str, split: Split | str) -> str | None:
    """A note if splitting did not reach the horizon."""
    begins = f"Small distances were not simulated for the {subject} bounds"
    if isinstance(split, str):
        return f"{begins}: {split}."
    if reach_of(split) < len(split.plan.times) and not has_faded(split):
        return f"{begins} after t = {split.plan.legs[-1].end:.3g}, to limit the work."
    return None


def _miss(check: BoundCheck) -> str | None:
    """A note if approximate limits contradict the solver's. That shows no fault of either."""
    solved, simulated = check.solved.distance, check.simulated.distance
    if solved is None or simulated is None or check.conflict is not None:
        return None
    return next(
        (
            f"From t = {time:g} the approximate limits of the simulated {check.bound.subject} "
            "distance miss the solver's, as they may where a slow state is too rare to be seen. "
            "No verdict but the simulation's own rests on them."
            for time in check.times[exclude(solved, simulated)]
        ),
        None,
    )


def with_simulation(
    checks: list[BoundCheck],
    scenario: Scenario,
    perturbed: Scenario,
    run: Run,
    effort: float,
    alpha: float,
    share: float,
) -> tuple[list[BoundCheck], list[str]]:
    """Add the simulated distances, and give notes.

    `run` has the plain pairs, and `effort` scales the work of splitting. All rigorous limits hold
    together but for a `share` of alpha. Approximate ones fail no run, so each distance has it all.
    """
    if not (is_one_count(scenario) and is_one_count(perturbed)):
        note = "The solver alone judges the bounds: distances are simulated for one count only."
        return checks, [note] * any(check.values is not None for check in checks)
    wanted: dict[BoundCheck, _Laws] = {}
    for check in checks:
        with suppress(InputError):  # a pattern that cannot be truncated
            if check.values is not None and (laws := _laws(check, scenario, perturbed)):
                wanted[check] = laws
    distinct = list(dict.fromkeys(wanted.values()))
    splits = split_all([laws.contrast for laws in distinct], scenario.times, run, effort)
    level = (
        share * alpha / max(len({(laws, check.bound.measure) for check, laws in wanted.items()}), 1)
    )
    paths = {
        laws: _Paths(laws, scenario, perturbed, run, splits[laws.contrast], level, alpha)
        for laws in distinct
    }
    limits = cache(lambda laws, measure: paths[laws].limits(measure))
    judged = [
        _judged(c, limits(wanted[c], c.bound.measure), wanted[c].exact) if c in wanted else c
        for c in checks
    ]
    notes = dict.fromkeys(_shortfall(laws.subject, splits[laws.contrast]) for laws in distinct)
    return judged, [*filter(None, notes), *islice(filter(None, map(_miss, judged)), 1)]
