"""Tests of how paths move, against our own paths of the same scenario. They need no solver.

If both sets have one law, then given their pool the sample is a draw from it without replacement.
A sum over such a draw has no larger a moment function than one with replacement (Hoeffding), so
Chernoff's bound holds with the pool's own law.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import gammaln, logsumexp

from ....models.arrays import Floats, Ints
from ..finding import Finding
from ..laws.chernoff import Score, standardised
from .directions import Pilots

_EXACT = 3  # of a test's sums, those that are furthest off get a bound; the others count as 1
_EXPLAINED = 0.5  # the share of a departure that a single fault must account for, to be named


def _compared(test: str, own: Floats, peers: Floats) -> tuple[Finding, int, float]:
    """Test sums [path, sum] both ways. Also returns the one furthest off, and its mean's shift."""
    pool, paths = np.vstack([own, peers]), len(own)
    gaps = own.mean(axis=0) - pool.mean(axis=0)
    scores = math.sqrt(paths) * gaps / (pool.std(axis=0) + 1e-9)
    worst = np.argsort(-np.abs(scores), kind="stable")[:_EXACT]
    law = np.full((len(worst), len(pool)), 1 / len(pool))
    values = standardised(law, (pool[:, worst] * np.where(gaps[worst] < 0, -1, 1)).T)[0]
    # The margin is for sums in single precision, whose last bit may vary with a path's place.
    margin = 1e-5 * np.abs(pool[:, worst]).max(axis=0) / (np.ptp(pool[:, worst], axis=0) + 1e-300)
    average = (values[:, :paths].mean(axis=1) - margin).clip(0)
    tail = Score(law, values, np.zeros(len(worst))).log_tail(average, paths).min()
    at, p_value = int(worst[0]), min(1.0, 2 * pool.shape[1] * math.exp(tail))
    finding = Finding(test, p_value, "", int(np.sign(gaps[at])), scores[at] ** 2 / 2)
    return finding, at, float(gaps[at] * len(pool) / len(peers))


def _sums(pilots: Pilots, own: Floats, peers: Floats) -> Iterator[Finding]:
    meanings = pilots.features.meanings
    for test in dict.fromkeys(meaning.test for meaning in meanings):
        places = [k for k, meaning in enumerate(meanings) if meaning.test == test]
        finding, at, shift = _compared(test, own[:, places], peers[:, places])
        meaning = meanings[places[at]]
        yield replace(finding, text=meaning.high if shift > 0 else meaning.low)


def _rates(pilots: Pilots, own: Floats, peers: Floats, plainest: Finding) -> Finding:
    """Names the fault that fits best, if it fits well, and else repeats the `plainest` finding."""
    weights = np.array([direction.weights for direction in pilots.directions]).T
    finding = _compared("rates", own @ weights, peers @ weights)[0]
    gap = own.mean(axis=0) - peers.mean(axis=0)
    shifts = gap @ weights
    # A rule can only be broken, which lowers its mix.
    shifts = np.where([x.is_rule for x in pilots.directions], shifts.clip(max=0), shifts)
    best = int(np.abs(shifts).argmax())
    whole = gap @ pilots.precision @ gap - len(gap) * (1 / len(own) + 1 / len(peers))
    if shifts[best] ** 2 < _EXPLAINED * whole:
        return replace(finding, text=plainest.text, evidence=0.0)
    return replace(finding, text=pilots.directions[best].described(shifts[best]), leads=True)


def _neighbours(own: Floats, peers: Floats) -> Finding:
    """The products of the steps of paths 1 and 2, 3 and 4, and so on. Pairs are independent."""

    def products(levels: Floats) -> Floats:
        steps = np.diff(levels[:, : levels.shape[1] // 2 * 2], axis=2)
        return np.asarray(np.einsum("cpt,cpt->pc", steps[:, ::2], steps[:, 1::2]), float)

    if own.shape[1] < 2:
        return Finding("step neighbours", 1.0, "")
    finding, _, shift = _compared("step neighbours", products(own), products(peers))
    text = (
        f"neighbouring paths move {'together' if shift > 0 else 'against each other'} (do "
        "replications share random numbers, such as their arrivals?)"
    )
    return replace(finding, text=text)


def _log_choices(total: int, chosen: Ints | int) -> Floats:
    return np.asarray(gammaln(total + 1) - gammaln(chosen + 1) - gammaln(total - chosen + 1))


def repeated_paths(own: Ints, peers: Ints) -> Finding:
    """Mark the paths that have an equal in the pool. The sample's number is hypergeometric."""
    paths, groups = own.shape[1], dict[bytes, int]()
    walks = (walk.tobytes() for part in (own, peers) for walk in part.transpose(1, 0, 2))
    group = np.array([groups.setdefault(walk, len(groups)) for walk in walks])
    marked = np.bincount(group)[group] > 1
    marks, others = int(marked.sum()), int((~marked).sum())
    counts = np.arange(marked[:paths].sum(), min(marks, paths) + 1)
    ways = logsumexp(_log_choices(marks, counts) + _log_choices(others, paths - counts))
    text = (
        f"{len(set(group[:paths].tolist())):,} of {paths:,} are distinct paths (does every "
        "replication have its own seed?)"
    )
    return Finding("repeated paths", math.exp(min(ways - _log_choices(len(group), paths), 0)), text)


def peer_findings(pilots: Pilots, own: Ints, peers: Ints) -> Sequence[Finding]:
    """Compare two sets of paths [column, path, time]."""
    copies, features = repeated_paths(own, peers), pilots.features
    own, peers = own[:, :, pilots.rows], peers[:, :, pilots.rows]
    sums = features(own), features(peers)
    findings = list(_sums(pilots, *sums))
    if pilots.directions:
        findings.append(_rates(pilots, *sums, max(findings, key=lambda x: x.evidence)))
    return [*findings, _neighbours(features.centred(own), features.centred(peers)), copies]
