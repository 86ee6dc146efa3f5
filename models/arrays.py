"""Array types, the unit of rounding, and the few operations that NumPy lacks."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

EPS = float(np.finfo(np.float64).eps)
OFF_CENTRE = 0.381966  # of an interval: a point where a formula is unlikely to be 0, or 0 / 0


def padded(laws: Floats, size: int) -> Floats:
    """The array with zeros added along its last axis, so that this has at least `size` places."""
    more = np.zeros((*laws.shape[:-1], max(size - laws.shape[-1], 0)))
    return np.concatenate([laws, more], axis=-1)


def difference(first: Floats, second: Floats) -> Floats:
    """`first` less `second`, where the shorter is 0 in the states that it lacks."""
    return padded(first, second.shape[-1]) - padded(second, first.shape[-1])


def runs(lengths: Ints) -> tuple[Ints, Ints]:
    """For runs of these lengths laid end to end: the run of each item, and its place in the run."""
    owners = np.repeat(np.arange(len(lengths)), lengths)
    return owners, np.arange(len(owners)) - (np.cumsum(lengths) - lengths)[owners]
