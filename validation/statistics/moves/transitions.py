"""The exact law of a step from one observed time to the next, solved only where it is needed."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ....analytic.solver.bundle import evolve_each, round_work
from ....analytic.solver.forward import evolve
from ....analytic.solver.solution import Solution
from ....models.arrays import EPS, Floats, Ints, padded
from ....models.chain import Chain
from ....models.errors import GuaranteeError, LimitError
from ....models.patterns import Pattern
from ....models.progress import listening
from ....models.scenarios.scenario import Scenario
from .scores import StepLaw, scored

MAX_STEP_WORK = 1e9  # in the solver's unit: one term applied to one state
_CALL_WORK, _STATE_WORK = 2e4, 100  # setting up a step and scoring it
_MOST_ROUNDS = 1e5  # terms of its series; by then the law has settled, and the solver skips ahead
_FINE, _FINE_STATES = 1e-10, 5_000  # a fine tolerance lets a single impossible step fail
_HELD = 4_000_000  # probabilities that are solved for at once


@dataclass(frozen=True, eq=False)
class Transitions:
    """Steps between neighbouring `times`.

    Intervals of the same length and phase share their laws: interval i uses those of `model[i]`,
    whose ends differ from its own by no more than `slip` in all. `budget` is the number of laws
    that cost `MAX_STEP_WORK`, and only states below `reach` can be left.
    """

    chain: Chain
    times: Floats
    model: Ints
    slip: float
    fastest: float
    reach: int
    budget: int
    tolerances: tuple[float, ...]
    known: dict[tuple[int, int], StepLaw] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario, times: Floats, solution: Solution) -> "Transitions":
        """Prepare the steps of a scenario whose law `solution` gives."""
        chain = scenario.chain
        model, slip = _shared_intervals(times, chain.period)
        reach = solution.states if chain.top is None else min(solution.states, chain.top + 1)
        reach = max(reach, scenario.start + 1)
        pieces, length = chain.pieces(scenario.horizon), float(np.diff(times).mean())
        peaks, legs = pieces.high.max(axis=0), 1 + len(pieces.low) * length / pieces.edges[-1]
        outflows = [[pattern.outflow(reach) for pattern in mode] for mode in chain.modes]
        means = pieces.integral(scenario.horizon)[0][0] / scenario.horizon
        fastest, usual = (max(float((x @ each).max()) for each in outflows) for x in (peaks, means))
        rounds = min(usual * length + 15 * legs, _MOST_ROUNDS)
        work = rounds * round_work(chain, reach) + reach * _STATE_WORK
        budget = max(int(MAX_STEP_WORK / (_CALL_WORK + work)), 4)
        # A heavy tail would take far more states than `reach` to follow finely.
        batches = zip(means * length, (each.size_law for each in chain.modes[0]), strict=True)
        tail = sum(n * float(law.tail(np.array([_FINE_STATES]))[0]) for n, law in batches if law)
        share = scenario.tolerance / len(model)
        fine = max(_FINE, min(4 * float(tail), share)) if reach < _FINE_STATES else share
        tolerances = tuple(sorted({min(fine, scenario.tolerance), scenario.tolerance}))
        return cls(chain, times, model, slip, fastest, reach, budget, tolerances)

    @cached_property
    def models(self) -> list[int]:
        """The intervals whose laws stand for all."""
        return sorted(set(self.model.tolist()))

    @cached_property
    def _activity(self) -> tuple[Floats, Ints, Floats]:
        """By interval, the rates' integrals and the mode; outflows [mode, term, sort, state]."""
        chain, times, states = self.chain, self.times, np.arange(self.reach, dtype=float)
        counts = np.diff(chain.pieces(float(times[-1])).integral(times)[0], axis=0).clip(0)
        modes, used = np.unique(chain.mode_at((times[:-1] + times[1:]) / 2), return_inverse=True)

        def sorts(pattern: Pattern) -> list[Floats]:
            outflow = pattern.outflow(self.reach)
            return [outflow, outflow * (np.abs(pattern.mean_jump(states)) < 1.5 * outflow)]

        return counts, used, np.array([list(map(sorts, chain.modes[mode])) for mode in modes])

    def jumps(self, interval: int) -> Floats:
        """By state, roughly how many jumps a path makes in the interval: all, and those of 1."""
        counts, modes, outflows = self._activity
        return np.tensordot(counts[interval], outflows[modes[interval]], 1)

    def _alone(self, start: Floats, span: list[float], factors: Floats) -> tuple[Floats, float]:
        """One law by the general solver. If that fails too, any law will do, with the error 2."""
        chain, last = self.chain, float(self.times[-1])
        if (factors != 1).any():
            rates = [
                r if f == 1 else r.scaled(f) for r, f in zip(chain.rates, factors, strict=True)
            ]
            chain = replace(chain, rates=tuple(rates))
        for tolerance in self.tolerances:
            with suppress(GuaranteeError, LimitError), listening(None):
                solved = evolve(chain, start, span[1:], tolerance, begin=span[0], horizon=last)
                return solved.probabilities[0], float(solved.law_error[0])
        return start, 2.0

    def solve(
        self, model: int, starts: Floats, factors: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The laws [variant, start, state] after a step from each of the laws `starts`.

        A variant has the rates multiplied by a row of `factors`. Also returns bounds on the l1
        errors of the first variant, which should be the chain itself.
        """
        factors = np.ones((1, len(self.chain.rates))) if factors is None else factors
        span, last = self.times[model : model + 2].tolist(), float(self.times[-1])
        try:
            laws, errors = evolve_each(
                self.chain, starts, span, self.tolerances[0], last, factors, self.reach
            )
        except (GuaranteeError, LimitError):
            each = [self._alone(start, span, scale) for scale in factors for start in starts]
            size, shape = max(len(law) for law, _ in each), (len(factors), len(starts), -1)
            laws = np.reshape([padded(law, size) for law, _ in each], shape)
            errors = np.reshape([error for _, error in each], shape[:2])
        rounding = 4 * EPS * (np.count_nonzero(laws[0], axis=1) + np.count_nonzero(starts, axis=1))
        return laws, np.fmin(errors[0] + 2 * self.fastest * self.slip + rounding, 2.0)

    def blocks(self, count: int) -> list[Ints]:
        """The numbers of `count` starts, in blocks that are small enough to solve at once."""
        parts = min(math.ceil(count * len(self.chain.rates) * self.reach / _HELD), count)
        return np.array_split(np.arange(count), parts) if count else []

    def laws(self, model: int, sources: Ints) -> tuple[Floats, Floats]:
        """The laws [source, state] after a step from single states, and their errors."""
        starts = (sources[:, None] == np.arange(sources.max() + 1)).astype(float)
        laws, errors = self.solve(model, starts)
        return laws[0], errors

    def steps(self, interval: int, sources: Sequence[int]) -> list[StepLaw]:
        """The scored laws of steps from states below `reach`. Each is solved once."""
        model = int(self.model[interval])
        new = np.array([n for n in sources if (model, n) not in self.known], dtype=np.int64)
        for block in self.blocks(len(new)):
            for step in scored(model, new[block], new[block], *self.laws(model, new[block])):
                self.known[model, step.first] = step
        return [self.known[model, n] for n in sources]

    def step(self, interval: int, source: int) -> StepLaw:
        """One of `steps`."""
        return self.steps(interval, [source])[0]


def _shared_intervals(times: Floats, period: float | None) -> tuple[Ints, float]:
    """For each interval a model that equals it but for rounding, and the worst such rounding.

    A model is its own model. Times that drift, as sums do, chain near matches that are not equal.
    """
    lengths = np.diff(times)
    if period is None:
        return np.arange(len(lengths)), 0.0
    rounding = 8 * float(np.spacing(times[-1]))
    shifts = np.abs(np.subtract.outer(times[:-1], times[:-1]))
    misfit = np.abs(shifts - period * np.round(shifts / period)) if period else 0.0
    misfit = 2 * misfit + np.abs(np.subtract.outer(lengths, lengths))
    model = np.full(len(lengths), -1)
    for interval, alike in enumerate(misfit <= rounding):
        if model[interval] < 0:
            model[alike & (model < 0)] = interval
    return model, float(misfit[np.arange(len(model)), model].max()) + rounding / 4
