"""What the theorems of all three papers need to know about a scenario, and steps they share."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import InputError
from ...models.rates.admissible import check_rate
from ...models.rates.pieces import Pieces
from ...models.rounding import UPWARD, exp_above
from ...models.scenarios.scenario import Scenario
from ..bounds.bound import Hypothesis
from ..bounds.decay import Decay, rate_pieces
from ..bounds.peaks import Peaks

TRUNCATION_ERROR = 1e-5  # unless `top` is fixed, it is the least that the bound puts below this
MAX_TOP = 10**6
_LOG_DELTAS = -np.geomspace(1e-13, 12, 160)


def decaying(log_factor: float, decay: Decay) -> Callable[[Floats], Floats]:
    """The curve exp(`log_factor` minus the integral of the decay)."""
    if log_factor == -math.inf:
        return lambda times: np.zeros(np.shape(times))
    return lambda times: exp_above(log_factor + (UPWARD - 1) - decay.integral(times))


@dataclass(frozen=True)
class Envelope:
    """M and a, with exp(-integral of alpha from s to t) <= M exp(-a (t - s))."""

    factor: float
    rate: float
    hypothesis: Hypothesis

    @property
    def constants(self) -> dict[str, float]:
        return {"M": self.factor, "a": self.rate}


@dataclass(frozen=True, eq=False)
class Setting:
    """A queue from one start, with the constants that the user has `fixed`."""

    scenario: Scenario
    start: int
    fixed: Mapping[str, float]
    perturbed: Scenario | None = None

    @cached_property
    def chain(self) -> Chain:
        return self.scenario.chain_from(self.start)

    @property
    def horizon(self) -> float:
        return self.scenario.horizon

    @cached_property
    def period(self) -> float | None:
        """A period that the theorems may rest on: proven, and with valid rates throughout."""
        chain = self.chain
        if not chain.guaranteed:
            declared = self.scenario.period
            return declared if declared is not None and declared <= self.horizon else None
        if chain.period is not None and chain.period > self.horizon:
            try:
                for rate in chain.rates:
                    check_rate(rate, chain.period)
            except InputError:
                return None
        return chain.period

    @cached_property
    def pieces(self) -> Pieces:
        if self.period is None:
            return self.chain.pieces(self.horizon)
        return rate_pieces(self.chain, self.horizon, self.period)

    @cached_property
    def peaks(self) -> Peaks:
        return Peaks(self.pieces)

    @cached_property
    def totals(self) -> Floats:
        """Each rate's integral up to the horizon; like `means`, only for choosing constants."""
        return self.pieces.integral(self.horizon)[0][0]

    @cached_property
    def means(self) -> Floats:
        span = self.pieces.edges[-1]
        return self.pieces.integral(span)[0][0] / span

    @cached_property
    def _deviations(self) -> Floats:
        times = np.linspace(0, self.pieces.edges[-1], 257)
        return self.pieces.integral(times)[0] - np.outer(times, self.means)

    def rough_log_factor(self, shares: Floats) -> float:
        """About log M for these shares, cheaply; only for choosing constants."""
        return float(np.ptp(self._deviations @ shares))

    def shares(self, **by_name: float) -> Floats:
        """One number for each of the chain's rates, 0 where none is given."""
        return np.array([by_name.get(name, 0.0) for name in self.chain.names])

    def decay(self, shares: Floats) -> Decay:
        return Decay(self.pieces, shares)

    def diverges(self, decay: Decay, name: str) -> Hypothesis:
        """The condition that the integral of a rate of decay is infinite.

        The bounds on convergence hold without it. Where nothing is known of the rates past the
        horizon, it is put as the part that can be checked.
        """
        low, high = (float(limit[0]) for limit in decay.limits(self.pieces.edges[-1]))
        met = True if low > 0 else False if high <= 0 else None
        if self.period is None:
            return Hypothesis(f"the integral of {name} up to the horizon is positive", met)
        return Hypothesis(f"the integral of {name} over all time is infinite", met)

    def envelope(self, decay: Decay, name: str) -> Envelope:
        """The least M for the mean rate a, unless either is fixed."""
        text = f"exp(-integral of {name} from s to t) <= M exp(-a (t - s)) with a > 0"
        least, rate = decay.envelope(self.fixed.get("a"))
        factor = self.fixed.get("M", least)
        if "a" not in self.fixed and factor < least / UPWARD and rate > 0:
            least, rate = _slower_envelope(decay, factor)
        if rate <= 0:
            return Envelope(factor, rate, Hypothesis(text, self.diverges(decay, name).met or False))
        if least <= factor * UPWARD and math.isfinite(least):
            return Envelope(max(factor, least), rate, Hypothesis(text, True))
        too_fast = self.period is not None and rate > decay.mean * (1 + 1e-6)
        refuted = too_fast or (math.isfinite(least) and least > factor * 1.01)
        return Envelope(factor, rate, Hypothesis(text, False if refuted else None))

    def until_horizon(self, curve: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """The curve, but inf past the horizon if the rates do not repeat."""
        last = self.horizon if self.period is None else math.inf
        return lambda times: np.where(np.asarray(times) > last, np.inf, curve(np.asarray(times)))

    def choose_delta(self, cost: Callable[[float], float]) -> float:
        """The fixed delta, or else the one in (0, 1) of least cost."""
        return self.fixed["delta"] if "delta" in self.fixed else best_delta(cost)


def _slower_envelope(decay: Decay, factor: float) -> tuple[float, float]:
    """The envelope with about the largest a whose M is at most `factor`, by bisection."""
    low, high = 0.0, decay.mean
    for _ in range(16):
        middle = (low + high) / 2
        low, high = (middle, high) if decay.envelope(middle)[0] <= factor else (low, middle)
    return decay.envelope(low or high)


def best_delta(cost: Callable[[float], float]) -> float:
    """The delta in (0, 1) of least cost, from a grid that is refined twice; 1/2 if none will do."""
    grid, best = np.exp(_LOG_DELTAS), (math.inf, 0.5)
    for _ in range(3):
        costs = np.nan_to_num([cost(float(delta)) for delta in grid], nan=np.inf, posinf=np.inf)
        index = int(np.argmin(costs))
        if costs[index] < best[0]:
            best = (float(costs[index]), float(grid[index]))
        grid = np.linspace(grid[max(index - 1, 0)], grid[min(index + 1, len(grid) - 1)], 21)
    return best[1]


def least_top(start: int, enough: Callable[[int], bool]) -> int:
    """The least top from `start` up that is `enough`, by bisection; at most `MAX_TOP`."""
    low, high = max(start, 1), max(start, MAX_TOP)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle + 1, high)
    return low
