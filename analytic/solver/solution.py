"""What the solver returns."""

from dataclasses import dataclass, replace

import pandas as pd

from ...models.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Solution:
    """The law of the number in the system at each of `times`.

    `probabilities[i, n]` is P(X(times[i]) = n). Padded with zeros, each row is within
    `l1_error[i] + unlisted[i]` of the true law on all states. `unlisted` is mass that was solved
    for but not kept, to save memory; it is zero unless times by states passes `MAX_KEPT`.
    `mean_error[i]` bounds the sum of n |error in state n|, so also the error of `mean`; it is inf
    where the mean may be. `sd` has no bound. Either is inf where it is shown to be infinite.
    Unless `guaranteed`, the errors are estimates.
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

    @property
    def law_error(self) -> Floats:
        """For each time, a bound on the l1 distance from `probabilities` to the true law."""
        return self.l1_error + self.unlisted

    def rows(self, rows: Ints | Bools, times: Floats) -> "Solution":
        """Some of the rows, perhaps repeated, as a solution at `times`."""
        names = ("probabilities", "mean", "sd", "l1_error", "mean_error", "unlisted")
        return replace(self, times=times, **{name: getattr(self, name)[rows] for name in names})

    def table(self) -> pd.DataFrame:
        """The columns of `solve`."""
        return pd.DataFrame(
            {
                "t": self.times,
                "mean": self.mean,
                "sd": self.sd,
                "p0": self.probabilities[:, 0],
                "mean_error": self.mean_error,
                "l1_error": self.l1_error,
            }
        )
