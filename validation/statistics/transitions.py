"""The exact law of a step from one observed time to the next, solved only where it is needed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import ndtri

from ...analytic.solver.forward import evolve
from ...analytic.solver.solution import Solution
from ...models.arrays import EPS, Floats, Ints, padded
from ...models.chain import Chain
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import listening
from ...models.scenarios.scenario import Scenario

MAX_STEP_WORK = 3e9  # in the solver's unit: one term applied to one state
_CALL_WORK, _STATE_WORK = 6e5, 350  # setting up a step and scoring it
_WINDOW = 0.4  # the share of all states that a step is taken to work on
_FINE, _FINE_STATES = 1e-10, 5_000  # a fine tolerance lets a single impossible step fail
_LISTED, _LEAST_LISTED = 2_048, 1e-8

SCORES = ("level", "spread", "rises", "falls", "empties", "surprise")
TILTS = np.array([[1.0], [-1.0]]) * 2.0 ** np.arange(-13, 3)  # [sign, size]


@dataclass(frozen=True, eq=False)
class StepLaw:
    """Where a path may be after one step from a given state, and how each outcome is scored.

    The outcomes are the likely `states` and then one more for all the rest. `scores[outcome, k]`
    has mean zero, and `log_mgf[k]` bounds log E exp(tilt * score) for each of TILTS under every
    law within `error` of `chances`.
    """

    states: Ints
    chances: Floats
    error: float
    scores: Floats
    log_mgf: Floats

    @classmethod
    def of(cls, source: int, law: Floats, error: float) -> "StepLaw":
        """Score the `law` that follows the state `source`."""
        states = np.flatnonzero(law >= _LEAST_LISTED)
        states = np.sort(states[np.argsort(-law[states], kind="stable")[:_LISTED]])
        rest = max(1 - law[states].sum(), 0.0)
        chances, error = np.r_[law[states], rest], 2 * error
        rank = np.clip(ndtri(np.minimum(np.cumsum(law)[states] - law[states] / 2, 1.0)), -4, 4)
        scores = np.zeros((len(chances), len(SCORES)))
        moves = [states > source, states < source, states == 0]
        scores[:-1, :-1] = np.column_stack([rank, rank**2 / math.sqrt(2), 2 * np.transpose(moves)])
        scores[:, -1] = np.minimum(-np.log(np.r_[law[states], _LEAST_LISTED]), 12.0)
        scores -= chances @ scores
        excess = np.expm1(scores[:, :, None, None] * TILTS)
        bound = np.tensordot(chances, excess, 1) + error * np.abs(excess).max(axis=0)
        return cls(states, chances, error, scores, np.log1p(np.maximum(bound, 0.0)))

    def expected(self, law: Floats) -> Floats:
        """The mean of each score if the step followed another law."""
        listed = padded(law, self.states.max(initial=0) + 1)[self.states]
        return np.r_[listed, 1 - listed.sum()] @ self.scores


@dataclass(frozen=True, eq=False)
class Transitions:
    """Steps between neighbouring `times`.

    Intervals of the same length and phase share their laws: interval i uses those of `model[i]`,
    whose ends differ from its own by no more than `slip` in all. `budget` is the number of laws
    that one comparison may ask for, and only states below `reach` can be left.
    """

    chain: Chain
    times: Floats
    model: Ints
    slip: float
    fastest: float
    reach: int
    budget: int
    tolerances: tuple[float, ...]
    _known: dict[tuple[int, int], StepLaw | None] = field(default_factory=dict)

    @classmethod
    def of(cls, scenario: Scenario, times: Floats, solution: Solution) -> "Transitions":
        """Prepare the steps of a scenario whose law `solution` gives."""
        chain = scenario.chain
        model, slip = _shared_intervals(times, chain.period)
        reach = solution.states if chain.top is None else min(solution.states, chain.top + 1)
        peaks = chain.pieces(scenario.horizon).high.max(axis=0)
        outflows = ([pattern.outflow(reach) for pattern in mode] for mode in chain.modes)
        fastest = max(float((peaks[:, None] * each).sum(axis=0).max()) for each in outflows)
        jumps = fastest * float(np.diff(times).mean())
        per_state = _WINDOW * len(peaks) * (jumps + 10) + _STATE_WORK
        budget = max(int(MAX_STEP_WORK / (_CALL_WORK + reach * per_state)), 4)
        fine = _FINE if reach < _FINE_STATES else scenario.tolerance / len(model)
        tolerances = tuple(sorted({min(fine, scenario.tolerance), scenario.tolerance}))
        return cls(chain, times, model, slip, fastest, reach, budget, tolerances)

    def scaled(self, term: int, factor: float) -> "Transitions":
        """The same steps with one rate multiplied."""
        rates = [r.scaled(factor) if m == term else r for m, r in enumerate(self.chain.rates)]
        return replace(self, chain=replace(self.chain, rates=tuple(rates)), _known={})

    def law(self, interval: int, source: int) -> tuple[Floats, float] | None:
        """The law after a step and a bound on its l1 error; None if the solver cannot give it."""
        model = self.model[interval]
        begin, end, last = self.times[[model, model + 1, -1]].tolist()
        for tolerance in self.tolerances if source < self.reach else ():
            try:
                with listening(None):
                    solved = evolve(self.chain, source, [end], tolerance, begin=begin, horizon=last)
            except (GuaranteeError, LimitError):
                continue
            law = solved.probabilities[0]
            error = solved.law_error[0] + 2 * self.fastest * self.slip
            return law, float(error + 4 * EPS * np.count_nonzero(law))
        return None

    def step(self, interval: int, source: int) -> StepLaw | None:
        """The scored law of a step, which is solved once."""
        key = int(self.model[interval]), source
        if key not in self._known:
            solved = self.law(interval, source)
            self._known[key] = None if solved is None else StepLaw.of(source, *solved)
        return self._known[key]


def _shared_intervals(times: Floats, period: float | None) -> tuple[Ints, float]:
    """For each interval the first that equals it but for rounding, and the worst such rounding."""
    lengths = np.diff(times)
    if period is None:
        return np.arange(len(lengths)), 0.0
    rounding = 8 * float(np.spacing(times[-1]))
    shifts = np.abs(np.subtract.outer(times[:-1], times[:-1]))
    misfit = np.abs(shifts - period * np.round(shifts / period)) if period else 0.0
    misfit = 2 * misfit + np.abs(np.subtract.outer(lengths, lengths))
    model = (misfit <= rounding).argmax(axis=1)
    return model, float(misfit[np.arange(len(model)), model].max()) + rounding / 4
