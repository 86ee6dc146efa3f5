"""Tests of how paths move between times, by betting against the exact law of each step.

Given all that came before it, a step's exp(tilt * score - log_mgf) has mean at most 1. So has the
product over any paths and intervals, and any fixed mixture of such products. By Markov's
inequality the mixture reaches 1/x with chance at most x: its reciprocal is a p-value.
"""

import math
from collections.abc import Sequence

import numpy as np

from ...models.arrays import Floats
from .finding import Finding, sigmas, stretch, strongest_stretch
from .steps import TESTS, TakenSteps
from .transitions import SCORES, TILTS, Transitions

_WHOLE = 0.6  # the weight of the bet on all intervals; the rest goes to parts of the run
_SAMPLED_STEPS = 40
_MARGIN = 1.15  # for the way in which a wrong rate also changes the states that steps start from

# What it means when a score is high, and when it is low.
_MEANINGS = {
    "level": ("steps end too high", "steps end too low"),
    "spread": ("steps vary too much", "steps vary too little"),
    "rises": ("the number rises too often", "the number rises too seldom"),
    "falls": ("the number falls too often", "the number falls too seldom"),
    "empties": (
        "steps end in an empty system too often",
        "steps end in an empty system too seldom",
    ),
    "surprise": ("unlikely steps are too common", "unlikely steps are too rare"),
    "pull": (
        "paths return to the mean too slowly (too much dependence over time)",
        "paths return to the mean too fast (too little dependence over time)",
    ),
    "memory": (
        "each step tends to repeat the one before (paths have a memory that the chain lacks)",
        "each step tends to undo the one before (paths have a memory that the chain lacks)",
    ),
}


def _parts(transitions: Transitions) -> tuple[Floats, Floats]:
    """Sets of intervals [part, interval] to bet on, and their weights. The first set has all.

    The others are halves, quarters and so on of the run and, if the rates repeat, of their period.
    """
    times, period = transitions.times, transitions.chain.period
    middles = (times[:-1] + times[1:]) / 2
    places = [middles / times[-1]]
    if period and 2 * period <= times[-1]:
        places += [middles / period % 1, (middles / period + 0.25) % 1]
    parts = [
        np.floor(place * pieces) == piece
        for place in places
        for pieces in (2, 4, 8)
        for piece in range(pieces)
    ]
    members = np.array([np.ones(len(middles)), *(part for part in parts if part.any())])
    others = len(members) - 1
    return members, np.r_[_WHOLE, np.full(others, (1 - _WHOLE) / others)]


def _log_prior(steps: Floats) -> Floats:
    """Log weights [part, size] of the tilts of each sign, for parts with these numbers of steps.

    A score of variance 1 is best tilted by about 4 / sqrt(steps); a lesser variance wants more.
    """
    best = np.clip(np.round(np.log2(4.2 / np.sqrt(steps) / TILTS[0, 0])), 0, TILTS.shape[1] - 1)
    above = np.arange(TILTS.shape[1]) - best[:, None]
    distance = np.abs(above)
    weights = np.where(above >= 0, 1 / ((distance + 1) * (distance + 2)), 0.05 * 2.0**above)
    return np.log(weights / (2 * weights.sum(axis=1, keepdims=True)))


def dependence_findings(steps: TakenSteps) -> list[Finding]:
    """One finding for each of TESTS."""
    members, weights = _parts(steps.transitions)
    prior = _log_prior(members.sum(axis=1) * steps.law.shape[1]) + np.log(weights)[:, None]
    gains = steps.sums[:, :, None, None] * TILTS - steps.log_mgf
    capital = np.tensordot(members, gains, 1) + prior[:, None, None, :]  # [part, test, sign, size]
    findings = []
    for k, name in enumerate(TESTS):
        low = int(capital[:, k].max(axis=(0, 2)).argmax())
        scores = (-1) ** low * steps.sums[:, k] / np.sqrt(np.maximum(steps.tested, 1))
        first, last = strongest_stretch(scores)
        text = f"{_MEANINGS[name][low]} {stretch(steps.transitions.times, first, last + 1)}"
        evidence = max(float(np.logaddexp.reduce(capital[:, k], axis=None)), 0.0)
        findings.append(Finding(f"step {name}", math.exp(-evidence), text, (-1) ** low, evidence))
    return findings


def _activity(steps: TakenSteps, term: int) -> Floats:
    """How fast one term acts at the start state of each law, in the middle of its interval."""
    chain, times = steps.transitions.chain, steps.transitions.times
    intervals, sources = np.transpose(steps.origins)
    middles = (times[intervals] + times[intervals + 1]) / 2
    modes, weights = chain.mode_at(middles), np.zeros(len(sources))
    for mode in np.unique(modes):
        outflow = chain.modes[mode][term].outflow(int(sources.max()) + 1)
        weights[modes == mode] = outflow[sources[modes == mode]]
    return np.maximum(chain.rates[term](middles) * weights, 0.0)


def _response(steps: TakenSteps, term: int, sample: int) -> Floats:
    """A cautious estimate of how fast each total score grows with a relative error in one rate.

    A `sample` of the steps is solved with the wrong rate; those on which it acts most come first.
    """
    transitions, activity = steps.transitions, _activity(steps, term)
    importance = activity + (0.2 * np.average(activity, weights=steps.uses) or 1.0)
    ladder = np.cumsum(steps.uses * importance)
    places = (np.arange(1, sample + 1) * (math.sqrt(5) - 1) / 2) % 1 * ladder[-1]
    picked, repeats = np.unique(np.searchsorted(ladder, places), return_counts=True)
    change = 0.2 / math.sqrt(100 + transitions.fastest * float(np.diff(transitions.times).max()))
    wrong, slopes = transitions.scaled(term, 1 + change), np.zeros((len(picked), len(SCORES)))
    for slope, index in zip(slopes, picked, strict=True):
        solved = wrong.law(*steps.origins[index])
        if solved is not None:
            slope[:] = steps.laws[index].expected(solved[0]) / (change * importance[index])
    slopes = np.repeat(slopes, repeats, axis=0)
    with np.errstate(over="ignore"):  # a rate that is all but 0 leaves only noise, and no response
        sure = np.abs(slopes.mean(axis=0)) - slopes.std(axis=0) / math.sqrt(sample)
    return np.asarray(ladder[-1] * np.maximum(sure, 0.0))


def detectable_errors(
    steps: TakenSteps, levels: Floats, terms: Sequence[int], power: float
) -> dict[str, float]:
    """For each of `terms`, about the least relative error in its rate that `power` catches.

    The error lasts the whole run and has either sign; `levels` are those of the tests of SCORES.
    The figure is to first order in the error. It is inf where no score responds, and the result is
    empty if the budget is too small to tell.
    """
    sample = min(_SAMPLED_STEPS, steps.transitions.budget // (4 * len(terms)))
    if sample < 8 or not steps.laws:
        return {}
    log_mgf = steps.log_mgf.sum(axis=0)[: len(SCORES)]
    sd = np.sqrt(steps.uses @ np.array([step.chances @ step.scores**2 for step in steps.laws]))
    hurdle = -np.log(levels * _WHOLE)[:, None, None] - _log_prior(np.array([steps.law.size]))
    needed = ((hurdle + log_mgf) / TILTS[0]).min(axis=2).max(axis=1) + sigmas(power) * sd
    errors = {}
    for term in terms:
        with np.errstate(divide="ignore"):
            least = (needed / _response(steps, term, sample)).min()
        errors[steps.transitions.chain.names[term]] = _MARGIN * float(least)
    return errors
