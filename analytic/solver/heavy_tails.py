"""When batches with a power tail, or jumps that grow fast, make a moment of the law infinite."""

import math

import numpy as np

from ...models.arrays import OFF_CENTRE, Bools, Floats, Ints
from ...models.chain import Chain
from ...models.patterns import Move, Pattern
from ...models.patterns.trends import Gauge
from ...models.rates.pieces import Pieces

_FAR = 1e15


def _cuts(pieces: Pieces, begin: float, times: Floats) -> Floats:
    """Times between which a rate is 0 throughout or hardly anywhere. Two periods show all."""
    edges, end = pieces.edges, float(times[-1])
    if pieces.period:
        edges = (pieces.period * (begin // pieces.period + np.arange(3))[:, None] + edges).ravel()
        end = min(end, float(edges[-1]))
    cuts = np.unique(np.r_[begin, edges, times])
    return cuts[(cuts >= begin) & (cuts <= end)]


def _empties(pattern: Pattern, state: int) -> bool:
    """Whether its jumps alone lead from the state to 0."""
    jumps = pattern.listing(state + 1)
    return len(np.unique(jumps.sources[jumps.steps < 0])) == state


def _first_batch(chain: Chain, term: int, law: Floats, cuts: Floats) -> float:
    """The time after which a batch of that term can have come."""
    inside = cuts[:-1] + OFF_CENTRE * np.diff(cuts)
    modes: Ints = chain.modes_between(cuts)
    occupied, pattern = np.flatnonzero(law), chain.modes[0][term]
    ready = np.full(len(inside), bool(pattern.outflow(occupied[-1] + 1)[occupied].any()))
    if not ready.any() and pattern.outflow(1)[0] > 0:  # it waits for an empty system
        for other, rate in enumerate(chain.rates):
            ways = [other != term and _empties(mode[other], occupied[0]) for mode in chain.modes]
            ready |= np.logical_or.accumulate(np.array(ways)[modes] & (rate(inside) > 0))
    return float(cuts[:-1][ready & (chain.rates[term](inside) > 0)].min(initial=math.inf))


def infinite_moment(
    chain: Chain, pieces: Pieces, law: Floats, begin: float, times: Floats, gauge: Gauge
) -> Bools:
    """Whether, from the `law` at `begin`, the mean or mean square is infinite at each time.

    It is once a batch that lacks it can have come, if the jumps down take at most a share of the
    customers in a unit of time: see "Overload and infinite moments" in docs/theory.md.
    """
    laws = [pattern.size_law for pattern in chain.modes[0]]
    heavy = [m for m, batch in enumerate(laws) if batch and batch.tail_index <= gauge.power]
    if not heavy or not law.any() or times[-1] <= begin:
        return np.zeros(len(times), bool)
    mild = all(p.trend(Gauge.MEAN).low > -math.inf for mode in chain.modes for p in mode)
    cuts = _cuts(pieces, begin, times)
    return mild & (times > min(_first_batch(chain, term, law, cuts) for term in heavy))


def _gains_far_out(pattern: Pattern) -> bool:
    """Whether a move adds a visible share to n^2 at one high state: a quick screen for `trend`."""
    if type(pattern) is not Move:
        return False
    with np.errstate(all="ignore"):
        gain = pattern.weight.ranges(_FAR, _FAR)[1] * (
            (pattern.to.ranges(_FAR, _FAR)[1] / _FAR) ** 2 - 1
        )
    return not gain < 1e-14


def doubtful_variance(chain: Chain) -> bool:
    """Whether a move adds to n^2 at no bounded relative rate, and nothing takes as fast from it.

    States too rare to be solved may then hold all of the variance. A batch law has no largest
    size to bound its gain by, so `infinite_moment` judges it.
    """
    terms = zip(chain.modes[0], chain.rates, strict=True)
    patterns = [pattern for pattern, rate in terms if rate.constant != 0]
    suspects = [pattern.trend(Gauge.SQUARE) for pattern in patterns if _gains_far_out(pattern)]
    if chain.top is not None or not any(t.low > 0 and t.high == math.inf for t in suspects):
        return False
    return all(pattern.trend(Gauge.SQUARE).low > -math.inf for pattern in patterns)
