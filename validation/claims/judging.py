"""Verdicts on claims, each by computing its quantity and comparing it with what is claimed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...analytic.bounds.bound import Measure
from ...models.arrays import Floats
from ...models.errors import GuaranteeError
from ...models.formulas.expression import Expression
from ...models.formulas.parser import parse
from ...models.scenarios.claims import Start
from ...models.scenarios.scenario import Scenario
from ..bounds.distances import Distance
from ..bounds.following import Claimed, Followed, allowed, follow
from ..bounds.verdict import AGREEMENT, HOLDS, INCONCLUSIVE, VIOLATED, Judgement, judge, verdicts
from . import algebra, solved
from .entries import Entry
from .measured import Measured
from .queues import Queues

MISPRINT, UNMET_HYPOTHESIS, FALSE_CONCLUSION = "misprint", "unmet hypothesis", "false conclusion"
OUR_READING = "our reading"

_QUANTITIES: dict[str, Callable[[Entry, int, Queues], Measured]] = {
    function.__name__.replace("_", "-"): function
    for function in (
        solved.distance,
        solved.idle_gap,
        solved.largest_distance,
        solved.relative_distance,
        solved.repetition,
        solved.warm_up,
        solved.weighted_mean,
        algebra.batch_mean,
        algebra.column_rates,
        algebra.condition_12,
        algebra.contraction,
        algebra.first_row,
        algebra.formula,
        algebra.inflow_series,
        algebra.mean_rate,
        algebra.rates,
        algebra.start_norm,
        algebra.vector_norm,
    )
}


@dataclass(frozen=True, eq=False)
class ClaimTrial:
    """A claim tried from one start."""

    entry: Entry
    start: Start
    measured: Measured

    @cached_property
    def printed(self) -> Floats:
        """The claimed value at each point."""
        entry, measured = self.entry, self.measured
        names = {**entry.constants, **measured.constants, "start": int(self.start)}
        if isinstance(entry.printed, str):
            return parse(entry.printed, measured.axis or None, names)(measured.points)
        return np.array([parse(text, None, names)(0.0) for text in entry.printed])

    @cached_property
    def _allowed(self) -> tuple[Floats, Floats]:
        """The least and the most that the claim allows."""
        sizes = np.where(np.isfinite(self.printed), np.abs(self.printed), 0.0)
        slack = AGREEMENT * (sizes.max() if self.entry.relation == "=" else sizes)
        endless = np.full_like(sizes, np.inf)
        return (
            -endless if self.entry.relation == "<=" else self.printed - slack,
            endless if self.entry.relation == ">=" else self.printed + slack,
        )

    @cached_property
    def each(self) -> NDArray[np.str_]:
        """The verdict at each point."""
        (least, most), low, high = self._allowed, self.measured.low, self.measured.high
        above, below = verdicts(most, low, high), verdicts(-least, -high, -low)
        return np.where((below == VIOLATED) | (above == HOLDS), below, above)

    @property
    def solved(self) -> bool:
        """Whether the quantity comes from the solver."""
        return _QUANTITIES[self.entry.quantity].__module__ == solved.__name__

    @property
    def has_start(self) -> bool:
        """Whether the quantity depends on the start."""
        of_regime = self.entry.quantity == "weighted-mean" and self.entry.against == "limit"
        return len(self.entry.starts) > 1 or (self.solved and not of_regime)

    @property
    def fades(self) -> bool:
        """Whether the claim is a curve from t = 0, which may sink below the solver's error."""
        return self.solved and not self.entry.windowed and self.measured.axis == "t"

    @property
    def vacuous(self) -> bool:
        """Whether the claim would hold for any queue."""
        return bool((self.printed >= self.measured.trivial).all())

    @cached_property
    def judgement(self) -> Judgement:
        """The verdict, with a time if the claim is a curve in t."""
        measured = self.measured
        if self.fades:
            limits = self._allowed[1], measured.low, measured.high
            return judge(measured.points, *limits, measured.trivial)
        times = measured.points if measured.axis == "t" else [None] * len(self.each)
        if (self.each == VIOLATED).any():
            return Judgement(VIOLATED, times[int(np.argmax(self.excess))])
        if (self.each == HOLDS).all():
            return Judgement(HOLDS, times[-1], whole=measured.axis == "t")
        return Judgement()

    @property
    def verdict(self) -> str:
        return self.judgement.verdict

    @cached_property
    def excess(self) -> Floats:
        """How badly the claim fails at each point: a ratio for a positive bound, else a gap."""
        value = self.measured.value
        if self.entry.relation == "<=" and (self.printed > 0).all():
            with np.errstate(over="ignore"):
                return np.where(self.each == VIOLATED, value / self.printed, 0.0)
        return np.where(self.each == VIOLATED, np.abs(value - self.printed), 0.0)


@dataclass(frozen=True, eq=False)
class OwnTrial(ClaimTrial):
    """A user's claim, `followed` between the times too. A violation is among the points."""

    claim: Expression
    followed: Followed

    @classmethod
    def of(cls, entry: Entry, start: Start, queues: Queues) -> "OwnTrial":
        claim = parse(str(entry.printed), "t", {**entry.constants, "start": int(start)})
        measure: Measure = "mean" if entry.measure == "mean" else "l1"
        course = Claimed(queues.scenario(entry), claim, measure, entry.against == "limit", start)
        found = follow(course, queues.law(entry, start), queues.counterpart(entry, start))
        measured, distance = solved.distance(entry, start, queues), found.distance
        if found.violation and found.violation.time not in measured.points:
            row = np.searchsorted(measured.points, time := found.violation.time)
            parts = zip(distance, found.violation.distance, strict=True)
            distance = Distance(*(np.insert(part, row, more) for part, more in parts))
            measured = replace(measured, points=np.insert(measured.points, row, time), sides=None)
        measured = replace(measured, value=distance.value, low=distance.low, high=distance.high)
        return cls(entry, start, measured, claim, found)

    @cached_property
    def each(self) -> NDArray[np.str_]:
        most, measured = allowed(self.claim, self.measured.points), self.measured
        return verdicts(most, measured.low, measured.high, self.judgement.basis)

    @property
    def vacuous(self) -> bool:
        return self.followed.vacuous

    @cached_property
    def judgement(self) -> Judgement:
        return self.followed.judgement


@dataclass(frozen=True, eq=False)
class Outcome:
    """A claim's trials, its amended reading if that was needed, and its hypotheses.

    If the quantity could not be computed there are no trials, and `obstacle` says why.
    """

    entry: Entry
    trials: tuple[ClaimTrial, ...]
    amended: "Outcome | None" = None
    assumed: tuple["Outcome", ...] = ()
    obstacle: str = ""

    @cached_property
    def verdict(self) -> str:
        found = {trial.verdict for trial in self.trials if not trial.vacuous}
        return VIOLATED if VIOLATED in found else HOLDS if found == {HOLDS} else INCONCLUSIVE

    @cached_property
    def judgement(self) -> Judgement:
        """The verdict with its time: that of the counterexample, or the least of any start."""
        if worst := self.counterexample:
            trial, point = worst
            time = float(trial.measured.points[point]) if trial.measured.axis == "t" else None
            return Judgement(VIOLATED, time)
        found = [trial.judgement for trial in self.trials if not trial.vacuous] or [Judgement()]
        least = min(found, key=lambda each: each.confirmed)
        between = all(each.between for each in found)
        return replace(least, verdict=self.verdict, between=between)

    @property
    def hypotheses(self) -> str:
        """Whether those that the claim rests on are "met", "unmet" or "unknown"; or "none"."""
        found = {self.verdict} if self.entry.hypothesis else {each.verdict for each in self.assumed}
        if not found:
            return "none"
        return "unmet" if VIOLATED in found else "met" if found == {HOLDS} else "unknown"

    @property
    def fault(self) -> str:
        """Whose fault, and of what kind. A case of ours that fails is never the paper's.

        A misprint is a violation that the amended reading is shown to cure.
        """
        if self.verdict != VIOLATED:
            return UNMET_HYPOTHESIS if self.hypotheses == "unmet" else "none"
        if self.entry.ours:
            return OUR_READING
        if self.amended is not None and self.amended.verdict == HOLDS:
            return MISPRINT
        return UNMET_HYPOTHESIS if self.entry.hypothesis else FALSE_CONCLUSION

    @property
    def counterexample(self) -> tuple[ClaimTrial, int] | None:
        """The trial and the point at which the claim fails worst."""
        failed = [trial for trial in self.trials if trial.verdict == VIOLATED]
        if not failed:
            return None
        worst = max(failed, key=lambda trial: trial.excess.max())
        return worst, int(np.argmax(worst.excess >= worst.excess.max() * (1 - 1e-6)))


@dataclass
class Auditor:
    """Judges entries. `known` holds, by name, all that may be assumed."""

    known: Mapping[str, Entry] = field(default_factory=dict)
    queues: Queues = field(default_factory=Queues)
    _outcomes: dict[Entry, Outcome] = field(default_factory=dict)

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "Auditor":
        return cls({entry.name: entry for entry in entries})

    def judge(self, entry: Entry) -> Outcome:
        if entry not in self._outcomes:
            outcome = self._tried(entry)
            if entry.amended and outcome.verdict == VIOLATED:
                outcome = replace(outcome, amended=self._tried(entry.changed(entry.amended)))
            assumed = tuple(self.judge(self.known[name]) for name in entry.assumes)
            self._outcomes[entry] = replace(outcome, assumed=assumed)
        return self._outcomes[entry]

    def _tried(self, entry: Entry) -> Outcome:
        measure = _QUANTITIES[entry.quantity]
        try:
            trials = [
                OwnTrial.of(entry, n, self.queues)
                if isinstance(entry.scenario, Scenario)
                else ClaimTrial(entry, n, measure(entry, int(n), self.queues))
                for n in entry.starts
            ]
        except GuaranteeError as error:
            return Outcome(entry, (), obstacle=str(error))
        return Outcome(entry, tuple(trials))
