"""What every bound looks like, whichever theorem gives it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal

from ...models.arrays import Floats

# The two laws whose distance is bounded:
#   convergence    the queue from a start, and from the empty start
#   limit          the queue from a start, and its limiting regime
#   perturbation   the queue and a perturbed one, from the same start
#   truncation     the queue and its truncation at the state `constants["top"]`
Subject = Literal["convergence", "limit", "perturbation", "truncation"]
Measure = Literal["l1", "mean"]
MEASURES: tuple[Measure, ...] = ("l1", "mean")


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
    curve: Callable[[Floats], Floats] | None
    hypotheses: tuple[Hypothesis, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)

    @property
    def applies(self) -> bool:
        """Whether the bound exists and all its hypotheses are shown to hold."""
        return self.curve is not None and all(item.met for item in self.hypotheses)
