"""A chain of several counts written out: the states that it can reach, and its sparse matrices."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ....models.arrays import EPS, Bools, Ints
from ....models.chain import Chain
from .reaching import LOST, MAX_SIZES, Cut, Reached, transfers

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def _cuts(chain: Chain) -> dict[int, Cut]:
    """All sizes, but for a rest that is below rounding or past `MAX_SIZES`."""
    cuts = {}
    for term, pattern in transfers(chain, 0).items():
        if pattern.batch is not None:
            common = pattern.batch.tail(np.arange(1, MAX_SIZES + 1)) > EPS / 4
            cuts[term] = Cut(int(common.sum()), False)
    return cuts


def reachable(
    chain: Chain,
    starts: ArrayLike,
    most: int,
    within: Callable[[Ints], Bools] | None = None,
    cuts: Mapping[int, Cut] | None = None,
    depth: float = math.inf,
) -> Ints | None:
    """The states [state, count] that the jumps of any modes lead to, with the `starts` first.

    None if they are more than `most`, or over `depth` jumps away, or a batch has sizes that are not
    listed. `within` says which of some states may be entered; such sizes are then left out too.
    Raises InputError for an unsound jump from one of the states.
    """
    reached = Reached(chain, _cuts(chain) if cuts is None else cuts)
    found = [np.unique(reached.index.places(np.atleast_2d(starts)))]
    count = len(found[0])
    while len(found[-1]):
        if count > most or len(found) > depth:
            return None
        seen = len(reached.index)
        for mode in range(len(chain.modes)):
            weights = reached.jumps(mode, found[-1])[1]
            if within is None and weights[:, reached.book(mode).moves["size"] == 0].any():
                return None
        fresh = np.arange(seen, len(reached.index))
        found.append(fresh if within is None else fresh[within(reached.index.states[seen:])])
        count += len(found[-1])
    return reached.index.states[np.concatenate(found)]


def term_matrices(chain: Chain, states: Ints, mode: int = 0) -> "list[csr_array]":
    """Each term's weights [from, to] among distinct `states`, less the outflow on the diagonal.

    The generator is the sum of these times the rates. A row sums to minus what leaves the states.
    A term whose rate is always 0 has no entries.
    """
    from scipy.sparse import csr_array  # slow to import

    reached, size = Reached(chain, _cuts(chain)), len(states)
    jumps = reached.jumps(mode, reached.index.places(states))
    book, matrices, diagonal = reached.book(mode), [], np.arange(size)
    for term in range(len(chain.rates)):
        own = book.moves["term"] == term
        targets, weights = (x[:, own] for x in jumps)
        inside = (weights > 0) & (targets != LOST) & (targets < size)
        places = np.r_[np.nonzero(inside)[0], diagonal], np.r_[targets[inside], diagonal]
        values = np.r_[weights[inside], -weights.sum(axis=1)]
        matrices.append(csr_array((values, places), shape=(size, size)))
    return matrices
