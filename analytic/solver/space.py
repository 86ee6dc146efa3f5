"""The working memory of a step, which the series and the implicit steps share."""

from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.compiled import aligned
from ...models.rates.pieces import DEGREE
from .flows import Spill
from .vectors import LANES

ROWS = DEGREE + 2
MOST_TERMS = 860  # of a series
BLOCK = 800  # states whose flows are made at once
_PADDED = 15  # coefficients, in whole passes of `mix`


class Rates(NamedTuple):
    """The rates on one step: c[m, j], their degrees, and their errors times the step's length."""

    c: Floats
    degree: Ints
    error: Floats


class Space(NamedTuple):
    """Working memory, so that no kernel allocates. `ring` holds the latest u[k]."""

    law: Floats
    flows: Floats
    total: Floats
    spare: Floats
    block: Floats  # a term's flow on a few states
    ring: Floats
    rows: Floats  # a row of zeros, `ring` and `flows` in one array
    sources: Ints  # where in `rows` each term's flow begins, but for a factor
    factors: Floats
    reach: Floats
    norms: Floats  # of each u[k]
    gains: Floats  # by degree j, a bound on the norm of what multiplies u[k - j]
    roundings: Floats  # and on the rounding of that product, for a u[k - j] of norm 1
    spill: Spill
    order: Ints
    rates: Rates


def space_for(size: int, terms: int) -> Space:
    """Working memory for `size` states and a generator of so many `terms`."""
    # Rows begin at a line of the cache, and not a power of two apart, where they would compete.
    padded = size // 8 * 8 + 24
    rows = aligned((1 + ROWS + terms, padded))
    return Space(
        law=np.zeros(size),
        flows=rows[1 + ROWS :],
        total=aligned((padded,)),
        spare=aligned((max(size, LANES),)),
        block=aligned((BLOCK,)),
        ring=rows[1 : 1 + ROWS],
        rows=rows,
        sources=np.zeros(terms, np.int64),
        factors=np.zeros(terms),
        reach=np.zeros(MOST_TERMS + DEGREE + 1),
        norms=np.zeros(MOST_TERMS + 1),
        gains=np.zeros(DEGREE + 1),
        roundings=np.zeros(DEGREE + 1),
        spill=Spill.zeros(1)[0],
        order=np.zeros(_PADDED, np.int64),
        rates=Rates(np.zeros((terms, _PADDED)), np.zeros(terms, np.int64), np.zeros(terms)),
    )
