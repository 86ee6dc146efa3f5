"""Quantities of claims that need the queue solved."""

import math
from dataclasses import replace

import numpy as np

from ...analytic.papers.kinds import paper_bounds
from ...analytic.papers.perturbation import generator_gap
from ...analytic.papers.setting import Setting
from ...analytic.solver.solution import Solution
from ...models.arrays import difference, padded
from ...models.formulas.parser import parse
from ...models.scenarios.claims import Start
from ..bounds.distances import Distance, true_distance
from .entries import Entry
from .measured import Measured
from .queues import Queues

_WEIGHED_STATES = 200
_TARGETS = {
    "empty": "the empty start",
    "limit": "the limiting regime",
    "truncation": "the truncation",
    "corner": "the truncation (32)",
    "perturbed": "the perturbed queue",
    "other": "the other queue",
}


def _tail_norm(first: Solution, second: Solution, delta: float, top: int | None) -> Distance:
    """The sum of delta^(1 - k) |difference of P(X >= k)|, over k from 1.

    Any first terms give a lower limit. There is an upper one only if no state passes `top`.
    """
    size = top or _WEIGHED_STATES
    gaps = difference(first.probabilities[:, :size], second.probabilities[:, :size])
    terms = np.abs(np.cumsum(padded(gaps, size), axis=1))
    error = first.l1_error + second.l1_error + first.unlisted + second.unlisted + 1e-14
    weights = delta ** -np.arange(size, dtype=float)
    low = np.maximum(terms - error[:, None], 0.0) @ weights
    high = (terms + error[:, None]) @ weights if top else np.full_like(low, np.inf)
    return Distance(low, low, high)


def distance(entry: Entry, start: Start, queues: Queues) -> Measured:
    """The distance in l1, in the mean, in p0 or in the weighted norm of the tails."""
    first, second = queues.law(entry, start), queues.counterpart(entry, start)
    target, times = _TARGETS[entry.against], first.times
    if entry.measure == "p0":
        gap = idle_gap(entry, start, queues)
        size, error = np.abs(gap.value), gap.high - gap.value
        label = f"the distance in p0 to {target}"
        return Measured(label, "t", times, size, size - error, size + error, gap.sides)
    if entry.measure == "weighted":
        top = queues.scenario(entry).chain_from(int(start)).top
        norm = _tail_norm(first, second, entry.constants["delta"], top)
        return Measured(f"the weighted distance to {target}", "t", times, *norm)
    if entry.measure == "mean":
        label, sides = (
            f"the distance in the mean to {target}",
            (first.described.mean, second.described.mean),
        )
        measured = Measured(label, "t", times, *true_distance(first, second, "mean"), sides)
    else:
        limits = true_distance(first, second, "l1")
        measured = Measured(f"the l1 distance to {target}", "t", times, *limits, trivial=2.0)
    if entry.against != "perturbed":
        return measured
    setting = Setting(queues.scenario(entry), int(start), {})
    gap_to = generator_gap(setting, queues.scenario(entry, entry.other))
    return replace(measured, constants={"epsilon": gap_to.norm.proven, "entries": gap_to.entries})


def idle_gap(entry: Entry, start: Start, queues: Queues) -> Measured:
    """p0 less that of the counterpart."""
    first, second = queues.law(entry, start), queues.counterpart(entry, start)
    sides = first.probabilities[:, 0], second.probabilities[:, 0]
    gap, error = sides[0] - sides[1], first.l1_error + second.l1_error
    label = f"p0 less that of {_TARGETS[entry.against]}"
    return Measured(label, "t", first.times, gap, gap - error, gap + error, sides)


def largest_distance(entry: Entry, start: int, queues: Queues) -> Measured:
    """The largest distance over the times."""
    each = distance(entry, start, queues)
    label = f"{each.label}, at its largest for t from {each.points[0]:g} to {each.points[-1]:g},"
    return Measured.between(label, each.low.max(), each.high.max(), each.value.max())


def relative_distance(entry: Entry, start: int, queues: Queues) -> Measured:
    """The distance as a multiple of the weighted distance at t = 0, which is known from below."""
    each = distance(entry, start, queues)
    norm = distance(replace(entry, measure="weighted"), start, queues)
    label = f"{each.label}, over the weighted distance at first,"
    low, high = each.low / norm.high[0], each.high / norm.low[0]
    return Measured(label, "t", each.points, each.value / norm.value[0], low, high)


def repetition(entry: Entry, start: int, queues: Queues) -> Measured:
    """The l1 distance between the laws at the two ends of the window."""
    law = queues.law(replace(entry, windowed=True), start)
    first, last = (law.rows(row, law.times[row]) for row in np.array([[0], [-1]]))
    limits = true_distance(first, last, "l1")
    label = f"the l1 distance between the laws at t = {law.times[0]:g} and {law.times[-1]:g}"
    return Measured.between(label, limits.low[0], limits.high[0], limits.value[0])


def warm_up(entry: Entry, start: int, queues: Queues) -> Measured:
    """The time at which the l1 distance, which never grows, falls to the option `error`."""
    each, error = distance(entry, start, queues), entry.options["error"]
    before, after = each.points[each.low > error], each.points[each.high <= error]
    label = f"the time at which {each.label} falls to {error:g}"
    return Measured.between(label, before.max(initial=0.0), after.min(initial=np.inf))


def weighted_mean(entry: Entry, start: int, queues: Queues) -> Measured:
    """The mean of the option `weights`, which rise with n, at the last time; known from below.

    For the limiting regime, the corrected K M / a gives an upper limit where it is finite.
    """
    of_limit = entry.against == "limit"
    law = queues.law(entry, None if of_limit else start)
    weights = parse(entry.options["weights"], "n", entry.constants)(np.arange(_WEIGHED_STATES))
    sums = np.cumsum(weights * padded(law.probabilities[-1, :_WEIGHED_STATES], _WEIGHED_STATES))
    low, high = float((sums - weights * law.l1_error[-1]).max()), math.inf
    if of_limit:
        fixed = {"delta": entry.constants["delta"]}
        for bound in paper_bounds(queues.scenario(entry), 0, constants=fixed):
            if bound.subject == "limit" and bound.applies:
                high = bound.constants["K"] * bound.constants["M"] / bound.constants["a"]
    whose = "the limiting regime" if of_limit else "the law"
    return Measured.between(f"the weighted norm of {whose} at t = {law.times[-1]:g}", low, high)
