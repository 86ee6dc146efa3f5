"""Patterns that the product has never heard of."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from queuebounds.models.patterns import Jumps, Pattern, reach


@dataclass(frozen=True)
class Survivors(Pattern):
    """A catastrophe that each customer survives with the chance `p`."""

    p: float

    def jumps(self, state):
        return Jumps(np.arange(state), binom.pmf(np.arange(state), state, self.p))

    def reaches(self):
        return [reach("1", "0", "n", mean=f"{self.p} * n")]


@dataclass(frozen=True)
class Bursts(Pattern):
    """1, 2, ... customers come together, with these `chances`."""

    chances: tuple

    def jumps(self, state):
        return Jumps(state + 1 + np.arange(len(self.chances)), self.chances)

    def reaches(self):
        return [reach(str(p), f"n + {k}", f"n + {k}") for k, p in enumerate(self.chances, 1)]
