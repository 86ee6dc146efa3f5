"""Tests that a single observation can fail: an impossible step, a repeated path, a swap."""

import math

import numpy as np
from scipy.special import logsumexp

from ....inputs.samples.paths import Stays
from ....models.arrays import Floats, Ints
from ..customers.records import events_of
from ..finding import Finding, rounded
from .scores import REST
from .steps import TakenSteps
from .transitions import Transitions

_SUSPECTS = 3  # of each sort
_UNTESTED = 48  # steps of a repeated path that are solved beyond the budget
_SINGLE, _ANYWHERE, _NEAR = 0.5, 0.3, 0.2  # the weights of one copy, of several, and of near ones


def _suspects(steps: TakenSteps, seen_chance: Floats) -> list[tuple[int, int]]:
    """(interval, path) of steps to unlisted or unlikely states, and of the greatest moves."""
    changes = np.diff(steps.walks, axis=1)
    paths, intervals = np.nonzero(np.append(steps.table.index.states == REST, False)[steps.taken])
    stride = 1 + len(paths) // (4 * _SUSPECTS)
    found = list(zip(intervals[::stride].tolist(), paths[::stride].tolist(), strict=True))
    for oddity in (changes, -changes, -seen_chance):
        intervals = np.argsort(-oddity.max(axis=0), kind="stable")[:_SUSPECTS]
        found += [(int(i), int(oddity[:, i].argmax())) for i in intervals]
    return list(dict.fromkeys(found))


def _rarity(
    transitions: Transitions, interval: int, source: int, target: int
) -> tuple[float, float]:
    """The chance of a step, and a bound on the chance of all steps that are no likelier."""
    if source >= transitions.reach:
        return 1.0, 1.0
    step = transitions.step(interval, source)
    if target in step.states:
        listed, rest = step.chances[:-1], step.chances[-1]
        chance = listed[step.states.searchsorted(target)]
        return chance, float(listed[listed <= chance].sum() + rest) + step.error
    (law,), (error,) = transitions.laws(step.model, np.array([source]))
    chance = law[target] if target < len(law) else 0.0
    return (chance if chance > error else 0.0), float(law[law <= chance].sum() + error)


def impossible_step(steps: TakenSteps, seen_chance: Floats) -> Finding:
    """Find a step too unlikely to occur even once among all the steps.

    The bound covers every step, so the few that are solved may be picked by how odd they look.
    `seen_chance` is the probability of the state in which each step ends, at its time.
    """
    transitions = steps.transitions
    suspects = _suspects(steps, seen_chance)[: max(transitions.budget // 4, 2)]
    ends = [steps.walks[path, i : i + 2].tolist() for i, path in suspects]
    rarities = [_rarity(transitions, i, *end) for (i, _), end in zip(suspects, ends, strict=True)]
    worst = min(range(len(suspects)), key=lambda k: rarities[k][1])
    (interval, path), (chance, rarity) = suspects[worst], rarities[worst]
    verdict = f"has a chance of {rounded(chance)}" if chance else "is impossible, or nearly so"
    text = (
        f"path {path + 1} goes from n = {ends[worst][0]} at t = {transitions.times[interval]:g} "
        f"to n = {ends[worst][1]} at t = {transitions.times[interval + 1]:g}, which {verdict}"
    )
    return Finding("impossible step", min(1.0, steps.taken.size * rarity), text)


def _log_chances(steps: TakenSteps, paths: Ints) -> Floats:
    """Upper bounds on the log probabilities of whole paths. The least tested get more solving."""
    transitions, totals = steps.transitions, steps.log_chances(paths).sum(axis=1)
    untested, left = steps.taken[paths] < 0, min(_UNTESTED, transitions.budget)
    for k in np.argsort(-untested.sum(axis=1), kind="stable")[:_SUSPECTS]:
        for interval in np.flatnonzero(untested[k])[:left].tolist():
            source, target = steps.walks[paths[k], interval : interval + 2].tolist()
            if source < transitions.reach:
                step, left = transitions.step(interval, source), left - 1
                chance = step.chances[
                    step.states.searchsorted(target) if target in step.states else -1
                ]
                totals[k] += math.log(min(chance + step.error, 1.0))
    return np.asarray(totals)


def repeated_paths(steps: TakenSteps) -> Finding:
    """Bet that each path, with a small chance e, is a copy of an earlier one.

    If the copy is drawn with the weights w, a path of probability q has the likelihood ratio
    1 - e + e W / q, where W is the weight of the earlier paths that equal it. That has mean at
    most 1. So has the mean over all pairs of 1 / q if they are equal, which is the bet on a single
    copy. An upper bound on q only lowers either.
    """
    walks, count = steps.walks, len(steps.walks)
    _, firsts, group = np.unique(
        walks.view(f"V{walks[0].nbytes}").ravel(), return_index=True, return_inverse=True
    )
    order = np.argsort(group, kind="stable")
    again = np.flatnonzero(np.diff(group[order]) == 0) + 1
    if not len(again):
        return Finding("repeated paths", 1.0, "no two paths are equal")
    copies, latest = order[again], order[again - 1]
    earlier = again - np.searchsorted(group[order], group[copies])
    kinds, kind = np.unique(group[copies], return_inverse=True)
    log_chance = _log_chances(steps, firsts[kinds])[kind]
    lags = (copies - latest).astype(float)
    ratios = np.log([earlier / copies, 1 / (lags * (lags + 1))]) - log_chance
    shares = 0.5 ** np.arange(1, math.log2(count) + 1)[:, None, None]  # the values of e
    others = (count - 1 - len(copies)) * np.log1p(-shares[:, 0])
    capital = others + np.logaddexp(np.log1p(-shares), np.log(shares) + ratios).sum(axis=2)
    several = logsumexp(capital, axis=0) - math.log(len(shares))
    single = logsumexp(np.log(earlier) - log_chance) - math.log(math.comb(count, 2))
    evidence = float(logsumexp([single, *several], b=[_SINGLE, _ANYWHERE, _NEAR]))
    oddest = int(ratios.max(axis=0).argmax())
    text = (
        f"paths {latest[oddest] + 1} and {copies[oddest] + 1} are identical, and {len(firsts):,} "
        f"of {count:,} are distinct (does every replication have its own seed?)"
    )
    return Finding("repeated paths", math.exp(-max(evidence, 0.0)), text)


def swapped_customers(stays: Stays, horizon: float) -> Finding | None:
    """Find an instant at which some customers leave and as many enter.

    A batch replaces those present only if it is larger, so this has probability zero; the number
    in the system cannot show it. None if the times look rounded, which would make ties natural.
    """
    times, paths, changes = events = events_of(stays, horizon)
    if not events.are_exact:
        return None
    starts = np.flatnonzero(np.r_[True, np.diff(times) > 0])
    swaps = starts[np.add.reduceat(changes, starts) == 0]
    if not len(swaps):
        return Finding("swaps", 1.0, "no batch replaces an equal number of customers")
    text = (
        f"in path {paths[swaps[0]] + 1} at t = {times[swaps[0]]:g} a batch replaces an equal "
        f"number of customers, where only a larger one may ({len(swaps):,} times in all; >= for >?)"
    )
    return Finding("swaps", 0.0, text)
