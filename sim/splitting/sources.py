"""The pairs that are born where two chains differ.

If p follows the generator A and q follows B, then (p - q)' = (p - q) A + q (A - B). So wherever a
path of B is sighted, each jump that the chains make differently starts a pair, which follows A.
"""

from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats, Ints
from ...models.chain import Chain
from .carrier import Carrier
from .pairing import Pairs


class Terms(NamedTuple):
    """The places, in each of two chains, of the terms that differ; -1 where a chain lacks one."""

    own: Ints
    other: Ints

    @classmethod
    def between(cls, chain: Chain, other: Chain) -> "Terms":
        def term(of: Chain, name: str) -> tuple[int, object]:
            if name not in of.names:
                return -1, None
            place = of.names.index(name)
            patterns = [mode[place] for mode in of.modes]
            schedule = (of.schedule, patterns) if len(set(patterns)) > 1 else patterns[0]
            return place, (of.rates[place], schedule)

        both = [(term(chain, n), term(other, n)) for n in dict.fromkeys(chain.names + other.names)]
        places = [(first[0], second[0]) for first, second in both if first[1] != second[1]]
        return cls(*np.array(places, dtype=np.int64).reshape(-1, 2).T)


def _shares(count: int, depth: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Random shares with their weights. Half are even in the log, to find rare sizes."""
    draws, scale = 1 - random.random(count), np.expm1(depth)
    shares = np.where(random.random(count) < 0.5, draws, np.expm1(depth * draws) / scale)
    return shares, 2 / (1 + scale / (depth * (1 + shares * scale)))


def sources(
    sightings: Pairs, terms: Terms, own: Carrier, other: Carrier, random: np.random.Generator
) -> Pairs:
    """Pairs whose mean is the integral of q (A - B), from sightings of q."""
    shares, stretch = _shares(len(sightings.run), own.depth, random)

    def jumps(carrier: Carrier, places: Ints) -> tuple[Floats, Ints]:
        probes = carrier.probe(sightings, np.maximum(places, 0), shares)
        return probes.flows * (places >= 0)[:, None], probes.targets

    (flows, targets), (its_flows, its_targets) = jumps(own, terms.own), jumps(other, terms.other)
    common, excess = np.minimum(flows, its_flows), flows - its_flows
    excess[np.abs(excess) <= 16 * EPS * common] = 0.0  # equal weights, summed in another order

    def born(first: Ints, second: Ints, flow: Floats, stretch: Floats) -> Pairs:
        _, path = found = np.nonzero((flow > 0) & (first != second))
        weights = flow[found] * (sightings.weight * stretch)[path]
        return Pairs(
            sightings.run[path], first[found], second[found], weights, sightings.time[path]
        )

    ahead = np.where(excess > 0, targets, sightings.state)
    behind = np.where(excess > 0, sightings.state, its_targets)
    return Pairs.joined(
        [born(targets, its_targets, common, stretch), born(ahead, behind, np.abs(excess), stretch)]
    )
