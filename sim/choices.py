"""Any pattern's jumps, in the form from which both simulations draw a target."""

from typing import NamedTuple

import numpy as np

from ..models.arrays import EPS, Floats, Ints
from ..models.errors import LimitError
from ..models.patterns import Pattern


class Choices(NamedTuple):
    """State n has the jumps from `starts[n]` up to `starts[n + 1]`, which weigh `totals[n]`."""

    totals: Floats
    starts: Ints
    targets: Ints
    sums: Floats  # of the weights of a state's jumps, up to and including each


def choices_of(pattern: Pattern, size: int) -> Choices:
    """The jumps out of the states below `size`. A state's numbers do not depend on `size`.

    Raises LimitError if the pattern leaves more unlisted than a random number could resolve.
    """
    listing = pattern.listing(size)
    starts, sums = np.searchsorted(listing.sources, np.arange(size + 1)), listing.weights.copy()
    for state in np.flatnonzero(np.diff(starts) > 1):
        own = sums[starts[state] : starts[state + 1]]
        own[:] = np.cumsum(own)
    totals = np.where(np.diff(starts) > 0, np.r_[0.0, sums][starts[1:]], 0.0)
    if (cut := listing.rest > EPS * totals).any():
        state = cut.argmax()
        raise LimitError(
            f"the jumps from n = {state} leave a weight of {listing.rest[state]:.3g} unlisted, "
            "past a simulation's limit of 2^-52 of the whole; list more of them, or use the solver"
        )
    return Choices(totals, starts, listing.targets, sums)
