"""Tests that a single observation can fail: an impossible step, a repeated path, a swap."""

import math

import numpy as np

from ...inputs.samples.paths import Stays
from ...models.arrays import Floats, Ints
from ...models.rounding import significant
from .finding import Finding, rounded
from .steps import TakenSteps
from .transitions import Transitions

_SUSPECTS = 3  # of each sort


def _suspects(states: Ints, steps: TakenSteps, seen_chance: Floats) -> list[tuple[int, int]]:
    """(interval, path) of the greatest rises and falls, and of steps to the least likely states."""
    changes = np.diff(states, axis=0)
    found = steps.unlikely[:: 1 + len(steps.unlikely) // (4 * _SUSPECTS)]
    for oddity in (changes, -changes, -seen_chance):
        intervals = np.argsort(-oddity.max(axis=1), kind="stable")[:_SUSPECTS]
        found += [(int(i), int(oddity[i].argmax())) for i in intervals]
    return list(dict.fromkeys(found))


def _rarity(
    transitions: Transitions, interval: int, source: int, target: int
) -> tuple[float, float]:
    """The chance of a step, and a bound on the chance of all steps that are no likelier."""
    step = transitions.step(interval, source)
    if step is None:
        return 1.0, 1.0
    if target in step.states:
        listed, rest = step.chances[:-1], step.chances[-1]
        chance = listed[step.states.searchsorted(target)]
        return chance, float(listed[listed <= chance].sum() + rest) + step.error
    law, error = transitions.law(interval, source) or (np.ones(target + 1), 1.0)
    chance = law[target] if target < len(law) else 0.0
    return (chance if chance > error else 0.0), float(law[law <= chance].sum()) + error


def impossible_step(states: Ints, steps: TakenSteps, seen_chance: Floats) -> Finding:
    """Find a step too unlikely to occur even once among all the steps of states [time, path].

    The bound covers every step, so the few that are solved may be picked by how odd they look.
    `seen_chance` is the probability of the state in which each step ends, at its time.
    """
    transitions = steps.transitions
    suspects = _suspects(states, steps, seen_chance)[: max(transitions.budget // 4, 2)]
    ends = [states[i : i + 2, path].tolist() for i, path in suspects]
    rarities = [_rarity(transitions, i, *end) for (i, _), end in zip(suspects, ends, strict=True)]
    worst = min(range(len(suspects)), key=lambda k: rarities[k][1])
    (interval, path), (chance, rarity) = suspects[worst], rarities[worst]
    verdict = f"has a chance of {rounded(chance)}" if chance else "is impossible, or nearly so"
    text = (
        f"path {path + 1} goes from n = {ends[worst][0]} at t = {transitions.times[interval]:g} "
        f"to n = {ends[worst][1]} at t = {transitions.times[interval + 1]:g}, which {verdict}"
    )
    return Finding("impossible step", min(1.0, steps.law.size * rarity), text)


def repeated_paths(states: Ints, steps: TakenSteps) -> Finding:
    """Find equal paths that chance cannot explain: a path of probability q recurs with chance q."""
    paths = np.ascontiguousarray(states.T)
    _, group, sizes = np.unique(
        paths.view(f"V{paths[0].nbytes}").ravel(), return_inverse=True, return_counts=True
    )
    repeated = np.flatnonzero(sizes[group] > 1)
    if not len(repeated):
        return Finding("repeated paths", 1.0, "no two paths are equal")
    first = int(repeated[steps.log_chance[repeated].argmin()])
    twins = np.flatnonzero(group == group[first])
    pairs = len(paths) * (len(paths) - 1) / 2
    text = (
        f"paths {twins[0] + 1} and {twins[1] + 1} are identical, and {len(sizes):,} of "
        f"{len(paths):,} are distinct (does every replication have its own seed?)"
    )
    return Finding("repeated paths", min(1.0, pairs * math.exp(steps.log_chance[first])), text)


def swapped_customers(stays: Stays, horizon: float) -> Finding | None:
    """Find an instant at which some customers leave and as many enter.

    A batch replaces those present only if it is larger, so this has probability zero; the number
    in the system cannot show it. None if the times look rounded, which would make ties natural.
    """
    path, arrival, leaving = (column[stays.exit > stays.arrival] for column in stays)
    times, paths = np.r_[arrival, leaving], np.r_[path, path]
    changes = np.repeat([1, -1], len(path))
    order = np.lexsort((paths, times))
    order = order[(times[order] > 0) & (times[order] < horizon)]
    times, paths, changes = times[order], paths[order], changes[order]
    same_time, same_path = np.diff(times) == 0, np.diff(paths) == 0
    sample = times[:: 1 + len(times) // 100].tolist()
    if (same_time & ~same_path).any() or all(significant(t, 12) == t for t in sample):
        return None
    starts = np.flatnonzero(np.r_[True, ~same_time])
    swaps = starts[np.add.reduceat(changes, starts) == 0]
    if not len(swaps):
        return Finding("swaps", 1.0, "no batch replaces an equal number of customers")
    text = (
        f"in path {paths[swaps[0]] + 1} at t = {times[swaps[0]]:g} a batch replaces an equal "
        f"number of customers, where only a larger one may ({len(swaps):,} times in all; >= for >?)"
    )
    return Finding("swaps", 0.0, text)
