"""The pairs that are born where two chains differ.

If p follows the generator A and q follows B, then (p - q)' = (p - q) A + q (A - B). So wherever a
path of B is sighted, each jump that the chains make differently starts a pair, which follows A.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Bools, Floats, Ints
from ...models.chain import Chain
from .carrier import Carrier
from .pairing import Pairs


class _Term(NamedTuple):
    place: int = -1
    rate: object = None
    jumps: object = None


def _term(chain: Chain, name: str) -> _Term:
    if name not in chain.names:
        return _Term()
    place = chain.names.index(name)
    patterns = [mode[place] for mode in chain.modes]
    jumps = (chain.schedule, patterns) if len(set(patterns)) > 1 else patterns[0]
    return _Term(place, chain.rates[place], jumps)


class Terms(NamedTuple):
    """The places, in each of two chains, of the terms that differ; -1 where a chain lacks one.

    Those that are `retimed` have different rates.
    """

    own: Ints
    other: Ints
    retimed: Bools

    @classmethod
    def between(cls, chain: Chain, other: Chain) -> "Terms":
        both = [
            (_term(chain, n), _term(other, n)) for n in dict.fromkeys(chain.names + other.names)
        ]
        rows = [(x.place, y.place, x.rate != y.rate) for x, y in both if x[1:] != y[1:]]
        own, its, retimed = np.array(rows, dtype=np.int64).reshape(-1, 3).T
        return cls(own, its, retimed > 0)


class Sources(NamedTuple):
    """New `pairs`. Their `breadth` is the share of the paths that were where the chains differ."""

    pairs: Pairs
    breadth: float


def _shares(count: int, depth: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Random shares with their weights. Half are even in the log, to find rare sizes."""
    draws, scale = 1 - random.random(count), np.expm1(depth)
    shares = np.where(random.random(count) < 0.5, draws, np.expm1(depth * draws) / scale)
    return shares, 2 / (1 + scale / (depth * (1 + shares * scale)))


def sources(
    sightings: Pairs, terms: Terms, own: Carrier, other: Carrier, random: np.random.Generator
) -> Sources:
    """Pairs whose mean is the integral of q (A - B), from sightings of q."""
    shares, stretch = _shares(len(sightings.run), own.depth, random)
    weights = sightings.weight * stretch

    def jumps(carrier: Carrier, places: Ints) -> tuple[Floats, Ints]:
        probes = carrier.probe(sightings, np.maximum(places, 0), shares)
        return probes.flows * (places >= 0)[:, None], probes.targets

    (flows, targets), (its_flows, its_targets) = jumps(own, terms.own), jumps(other, terms.other)
    common, excess = np.minimum(flows, its_flows), flows - its_flows
    excess[np.abs(excess) <= 16 * EPS * common] = 0.0  # equal weights, summed in another order

    def born(first: Ints, second: Ints, flow: Floats) -> Pairs:
        _, path = found = np.nonzero((flow > 0) & (first != second))
        born_weights = flow[found] * weights[path]
        return Pairs(
            sightings.run[path], first[found], second[found], born_weights, sightings.time[path]
        )

    ahead = np.where(excess > 0, targets, sightings.state)
    behind = np.where(excess > 0, sightings.state, its_targets)
    pairs = (born(targets, its_targets, common), born(ahead, behind, np.abs(excess)))
    active = (flows + its_flows > 0) & (terms.retimed[:, None] | (targets != its_targets))
    breadth = weights[(active | (excess != 0)).any(axis=0)].sum() / (weights.sum() or 1.0)
    return Sources(Pairs.joined([*pairs]), float(breadth))
