"""What every bound looks like, whichever theorem gives it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...models.arrays import Floats
from ...models.rounding import exp_above

# The two laws whose distance is bounded:
#   convergence    the queue from a start, and from the empty start
#   limit          the queue from a start, and its limiting regime
#   perturbation   the queue and a perturbed one, from the same start
#   truncation     the queue and its truncation at the state `constants["top"]`
Subject = Literal["convergence", "limit", "perturbation", "truncation"]
Measure = Literal["l1", "mean"]
MEASURES: tuple[Measure, ...] = ("l1", "mean")
Curve = Callable[[Floats], Floats]
_MANY_TIMES = 20_000


@dataclass(frozen=True)
class Hypothesis:
    """A condition of a theorem. `met` is None where it could be neither shown nor refuted."""

    text: str
    met: bool | None


@dataclass(frozen=True, eq=False)
class Bound:
    """An upper bound on a distance, as a function of time.

    `curve` is None if the bound cannot be formed; an unmet hypothesis then says why.
    """

    name: str
    source: str
    subject: Subject
    measure: Measure
    curve: Curve | None
    hypotheses: tuple[Hypothesis, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)

    @property
    def applies(self) -> bool:
        """Whether the bound exists and all its hypotheses are shown to hold."""
        return self.curve is not None and all(item.met for item in self.hypotheses)


def least_curve(logs: Sequence[Curve], measure: Measure) -> Curve:
    """The least at each time of some bounds, which are given by their logarithms."""

    def curve(times: Floats) -> Floats:
        points, chosen = np.atleast_1d(np.asarray(times, dtype=float)), logs
        if len(points) > _MANY_TIMES:  # any of them is a bound, so keep those that lead somewhere
            samples = np.quantile(points, np.linspace(0, 1, 6))
            leaders = np.argmin([log(samples) for log in logs], axis=0)
            chosen = [logs[index] for index in np.unique(leaders)]
        lowest = np.fmin.reduce([log(points) for log in chosen])
        return np.minimum(exp_above(lowest), 2.0 if measure == "l1" else np.inf)

    return curve
