"""The method that the skipping and group-service papers share: weights on the tail sums.

The norm of a difference of laws is the sum over k >= 1 of d_k |difference of P(X >= k)|, with
d_k = delta^(1 - k). It decays at a rate alpha(t) that each paper works out for its own queue.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...models.arrays import Floats
from ...models.patterns.batches import Batch
from ...models.patterns.weights import Weights
from ...models.rounding import log_series
from ..bounds.bound import Bound, Hypothesis, Measure, Subject
from ..bounds.repetition import repetition
from .setting import Envelope, Setting, best_delta, decaying


def log_norm_of_start(delta: float, start: int) -> float:
    """The log of g = d_1 + ... + d_start, the norm of the difference from the empty start."""
    return float(log_series(1 / delta, start))


def least_weight_ratio(delta: float) -> float:
    """W, the infimum over k >= 1 of d_k / k."""
    x = -math.log(delta)
    below = max(1, math.floor(1 / x))
    return min(math.exp(min((k - 1) * x, 700)) / k for k in (below, below + 1))


def log_inflow(batch: Batch) -> Callable[[float], float]:
    """For each delta, the log of the sum of d_k P(batch >= k), which may be inf."""
    return lambda delta: math.log(Weights.geometric(1 / delta).batch_sum(batch))


@dataclass(frozen=True, eq=False)
class TailWeights:
    """One paper's use of the method.

    For each delta, `shares` gives alpha as a sum of the rates, and `log_inflow` the log of the
    norm of what arrivals add to an empty queue, per unit of the arrival rate. The paper bounds
    the l1 distance by 4 times the norm, and the means by `mean_factor` / W times the norm.
    """

    setting: Setting
    shares: Callable[[float], Floats]
    mean_factor: float
    log_inflow: Callable[[float], float] = lambda _: 0.0
    hypotheses: tuple[Hypothesis, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)

    def mean_rate(self, delta: float) -> float:
        return float(self.setting.means @ self.shares(delta))

    def fastest(self) -> dict[str, float]:
        """The delta whose mean rate of decay is largest, with that rate."""
        delta = best_delta(lambda delta: -self.mean_rate(delta))
        return {"best_delta": delta, "best_rate": self.mean_rate(delta)}

    def _log_factor(self, measure: Measure, delta: float) -> float:
        return math.log(4 if measure == "l1" else self.mean_factor / least_weight_ratio(delta))

    def _log_forcing(self, delta: float, peak: float) -> float:
        return math.log(peak) + self.log_inflow(delta) if peak > 0 else -math.inf

    def arrival_peak(self) -> float:
        return self.setting.peaks.peak(self.setting.shares(arrival=1)).proven

    def rough_log_regime(self, delta: float, peak: float) -> float:
        """About the log of K M / a, cheaply; inf if alpha's mean is too low."""
        shares = self.shares(delta)
        rate = float(self.setting.means @ shares)
        if rate <= self.setting.fixed.get("a", 0.0):
            return math.inf
        log_factor = self.setting.rough_log_factor(shares)
        return self._log_forcing(delta, peak) + log_factor - math.log(rate)

    def log_regime(self, delta: float) -> tuple[float, Envelope]:
        """The log of K M / a, which bounds the norm of the queue started empty at any time."""
        envelope = self.setting.envelope(self.setting.decay(self.shares(delta)), "alpha")
        if not envelope.hypothesis.met:
            return math.inf, envelope
        forcing = self._log_forcing(delta, self.arrival_peak())
        return forcing + math.log(envelope.factor / envelope.rate), envelope

    def convergence(self, measure: Measure, name: str, source: str) -> Bound:
        """The distance from the start to the empty start."""
        setting = self.setting

        def cost(delta: float) -> float:
            shares = self.shares(delta)
            if setting.means @ shares <= 0:
                return math.inf
            log_norm = log_norm_of_start(delta, max(setting.start, 1))
            return self._log_factor(measure, delta) + log_norm - float(setting.totals @ shares)

        delta = setting.choose_delta(cost)
        log_norm = log_norm_of_start(delta, setting.start)
        return self._bound(name, source, "convergence", measure, delta, log_norm, (), {})

    def limit(self, measure: Measure, name: str, source: str) -> Bound:
        """The distance from the start to the limiting regime, whose norm is at most K M / a."""
        setting, peak = self.setting, self.arrival_peak()

        def cost(delta: float) -> float:
            start = max(log_norm_of_start(delta, setting.start), -700.0)
            log_norm = np.logaddexp(start, self.rough_log_regime(delta, peak))
            fall = setting.totals @ self.shares(delta)
            return float(self._log_factor(measure, delta) + log_norm - fall)

        delta = setting.choose_delta(cost)
        log_regime, envelope = self.log_regime(delta)
        log_norm = float(np.logaddexp(log_norm_of_start(delta, setting.start), log_regime))
        forcing = self._log_forcing(delta, peak)
        repeats = Hypothesis(
            "the rates are constant or periodic", setting.period is not None or None
        )
        late = repetition(setting.chain, None) if setting.chain.period is None else None
        if late is not None and (late.since > 0 or late.proven):
            # There is a regime, but constants that reach only to the horizon do not speak of it.
            repeats, log_norm = Hypothesis(repeats.text, False if late.since else None), math.inf
        hypotheses = (
            repeats,
            envelope.hypothesis,
            Hypothesis(
                "K, the norm of the inflow to an empty queue, is finite", forcing < math.inf
            ),
        )
        constants = envelope.constants | {"K": math.exp(forcing) if forcing < 700 else math.inf}
        return self._bound(name, source, "limit", measure, delta, log_norm, hypotheses, constants)

    def _bound(
        self,
        name: str,
        source: str,
        subject: Subject,
        measure: Measure,
        delta: float,
        log_norm: float,
        hypotheses: tuple[Hypothesis, ...],
        constants: Mapping[str, float],
    ) -> Bound:
        decay = self.setting.decay(self.shares(delta))
        curve = decaying(self._log_factor(measure, delta) + log_norm, decay)
        ratio = {"W": least_weight_ratio(delta)} if measure == "mean" else {}
        return Bound(
            name,
            source,
            subject,
            measure,
            curve if log_norm < math.inf else None,
            (*self.hypotheses, self.setting.diverges(decay, "alpha"), *hypotheses),
            {"delta": delta, "a": decay.mean, **ratio, **constants, **self.constants},
        )
