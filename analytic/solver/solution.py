"""What the solver returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...models.arrays import Bools, Floats, Ints
from .joint import Joint


class Quantity(NamedTuple):
    """A formula in the counts: `probabilities[time, value]` of its rising `values`, and so on.

    `p0` is the chance that it is 0. The rest is as in a Solution, whose `l1_error` holds here too.
    """

    values: Floats
    probabilities: Floats
    unlisted: Floats
    mean: Floats
    sd: Floats
    p0: Floats
    mean_error: Floats


@dataclass(frozen=True, eq=False)
class Solution:
    """The law of the number in the system at each of `times`.

    `probabilities[i, n]` is P(X(times[i]) = n). Padded with zeros, each row is within
    `l1_error[i] + unlisted[i]` of the true law on all states. `unlisted` is mass that was solved
    for but not kept, to save memory; it is zero unless times by states passes `MAX_KEPT`.
    `mean_error[i]` bounds the sum of n |error in state n|, so also the error of `mean`; it is inf
    where the mean may be. `sd` has no bound. Either is inf where it is shown to be infinite.
    Unless `guaranteed`, the errors are estimates.

    With several counts, that number is the sum of the shown ones, and `l1_error` holds for the
    `joint` law too. `parts` has each count alone. `final` is the joint law at the last time, with
    nothing unlisted, and `states` is the most that were live at once.
    `quantity` and `p_reached` are there if the scenario has `of` and `until`.
    """

    times: Floats
    probabilities: Floats
    mean: Floats
    sd: Floats
    l1_error: Floats
    mean_error: Floats
    unlisted: Floats
    guaranteed: bool
    states: int
    parts: Mapping[str, "Solution"] = field(default_factory=dict)
    joint: Joint | None = None
    final: Joint | None = None
    quantity: Quantity | None = None
    p_reached: Floats | None = None
    work: float = math.inf  # that solving took, in updates of a state, if that is known

    @property
    def law_error(self) -> Floats:
        """For each time, a bound on the l1 distance from `probabilities` to the true law."""
        return self.l1_error + self.unlisted

    def rows(self, rows: Ints | Bools, times: Floats) -> "Solution":
        """Some of the rows, perhaps repeated, as a solution at `times`."""
        names = ("probabilities", "mean", "sd", "l1_error", "mean_error", "unlisted")
        own = self.quantity
        return replace(
            self,
            times=times,
            **{name: getattr(self, name)[rows] for name in names},
            parts={name: part.rows(rows, times) for name, part in self.parts.items()},
            joint=self.joint and self.joint.rows(rows),
            final=None,
            quantity=own and Quantity(own.values, *(column[rows] for column in own[1:])),
            p_reached=None if self.p_reached is None else self.p_reached[rows],
        )

    @property
    def described(self) -> Quantity:
        """The `quantity`, or else the number in the system in the same form."""
        laws = self.probabilities
        values, moments = np.arange(laws.shape[1], dtype=float), (self.mean, self.sd, laws[:, 0])
        return self.quantity or Quantity(values, laws, self.unlisted, *moments, self.mean_error)

    def table(self) -> pd.DataFrame:
        """The columns of `solve`."""
        own = self.described
        columns = {"t": self.times, "mean": own.mean, "sd": own.sd, "p0": own.p0}
        columns |= {"mean_error": own.mean_error, "l1_error": self.l1_error}
        reached = {} if self.p_reached is None else {"p_reached": self.p_reached}
        return pd.DataFrame(columns | reached)
