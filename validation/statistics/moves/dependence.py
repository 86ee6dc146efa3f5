"""Tests of how paths move between times, by betting against the exact law of each step.

Take the steps interval by interval, and within an interval path by path. Given all that came before
it, a step's exp(tilt * score - log_mgf) has mean at most 1, even if the tilt depends on a *signal*
from those earlier steps. So has the product over any steps, and any fixed mixture of such products.
By Markov's inequality the mixture reaches 1/x with chance at most x: its reciprocal is a p-value.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ....models.arrays import Floats, Ints
from ....models.compiled import kernel
from ..finding import Finding, stretch, strongest_stretch
from .outcomes import Outcomes, Taken
from .scores import LEVEL, SCORES, TILTS
from .steps import Signal, TakenSteps
from .transitions import Transitions

_WHOLE = 0.6  # the weight of the bet on all intervals; the rest goes to parts of the run
_NOTABLE = 0.5  # a level score below this says too little to follow
_MEMORIES = {0.0: 0.5, 0.7: 0.3, 0.93: 0.2}  # how slowly a path's levels fade, and the weight
_LAGS = (2, 3, 4, 8, 16)  # besides 1, and a half, a third and a quarter of the paths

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
}


class _Bet(NamedTuple):
    """On a score, tilted by `up` where the signal is 1 and by `down` where it is -1."""

    score: str
    up: int
    down: int
    weight: float


_FOLLOWING = _Bet("level", 1, -1, 0.4)
_BETS = (
    _FOLLOWING,
    *(_Bet(score, *on, 0.1) for score in ("level", "rises", "falls") for on in ((1, 0), (0, 1))),
)


class _Cue(NamedTuple):
    """A signal with its weight, and words for steps that follow it, undo it, or come after it."""

    signal: Signal
    weight: float
    following: tuple[str, str]
    after: tuple[str, str] = ("", "")
    hint: str = ""


def _parts(transitions: Transitions) -> tuple[Floats, Floats]:
    """Sets of intervals [part, interval] to bet on, and their weights.

    They are halves, quarters and eighths of the run and, if the rates repeat, of their period.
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
    members = np.array([part for part in parts if part.any()], dtype=float)
    return members, np.full(len(members), (1 - _WHOLE) / len(members))


def _log_prior(steps: Floats) -> Floats:
    """Log weights [part, size] of the tilts of each sign, for parts with these numbers of steps.

    A score of variance 1 is best tilted by about 4 / sqrt(steps); a lesser variance wants more.
    """
    best = np.clip(np.round(np.log2(4.2 / np.sqrt(steps) / TILTS[0, 0])), 0, TILTS.shape[1] - 1)
    above = np.arange(TILTS.shape[1]) - best[:, None]
    distance = np.abs(above)
    weights = np.where(above >= 0, 1 / ((distance + 1) * (distance + 2)), 0.05 * 2.0**above)
    return np.log(weights / (2 * weights.sum(axis=1, keepdims=True)))


def _finding(test: str, capital: Floats, text: str, sign: int) -> Finding:
    evidence = max(float(np.logaddexp.reduce(capital, axis=None)), 0.0)
    return Finding(f"step {test}", math.exp(-evidence), text, sign, evidence)


def _when(steps: TakenSteps, sums: Floats) -> str:
    first, last = strongest_stretch(sums / np.sqrt(np.maximum(steps.tested, 1)))
    return stretch(steps.transitions.times, first, last + 1)


def score_findings(steps: TakenSteps, cells: Outcomes, counts: Ints, paths: int) -> list[Finding]:
    """One finding for each of SCORES.

    The bets on the whole run take the `counts` of all `paths`, in the table from `Cells.mixed`.
    """
    members, weights = _parts(steps.transitions)
    kinds, groups = np.unique(members, axis=1, return_inverse=True)
    sums, bounds = steps.totals(np.ones(steps.taken.shape, np.int8), groups.ravel())
    totals = np.vstack([counts @ cells.scores, members @ sums[:, 0]])
    whole = np.tensordot(cells.by_law(counts), cells.log_mgf, 1)
    bounds = np.concatenate([[whole], np.tensordot(kinds, bounds[:, 0], 1)])
    sizes = np.r_[paths * members.shape[1], len(steps.taken) * members.sum(axis=1)]
    prior = _log_prior(sizes) + np.log(np.r_[_WHOLE, weights])[:, None]
    capital = totals[:, :, None, None] * TILTS - bounds + prior[:, None, None, :]
    findings = []
    for k, name in enumerate(SCORES):  # capital is [part, score, sign, size]
        low = int(capital[:, k].max(axis=(0, 2)).argmax())
        text = f"{_MEANINGS[name][low]} {_when(steps, (-1) ** low * sums[:, 0, k])}"
        findings.append(_finding(name, capital[:, k], text, (-1) ** low))
    return findings


def _cued(test: str, steps: TakenSteps, cues: Iterable[_Cue], bets: Iterable[_Bet]) -> Finding:
    """The mixture of all the bets on all the cues, described by the one that wins most."""
    capitals, weights, best = [], [], (-math.inf, "", 0, np.zeros(steps.taken.shape[1]), "")
    prior = _log_prior(np.array([steps.taken.size]))
    for cue in cues:
        sums, bounds = steps.totals(cue.signal)
        for bet in bets:
            k, ways = SCORES.index(bet.score), (bet.up, bet.down)
            each = sums[:, :, k] @ ways
            fair = sum(bounds[0, context, k, ::way] for context, way in enumerate(ways) if way)
            weights.append(cue.weight * bet.weight)
            capitals.append(each.sum() * TILTS - fair + prior + math.log(weights[-1]))
            low = int(capitals[-1].max(axis=1).argmax())
            text = f"{_MEANINGS[bet.score][low]} {cue.after[bet.down]}"
            if capitals[-1].max() > best[0]:
                text = cue.following[low] if bet == _FOLLOWING else text
                best = capitals[-1].max(), text, (-1) ** low, each, cue.hint
    _, text, sign, each, hint = best
    capital = np.array(capitals) - math.log(sum(weights))
    return _finding(test, capital, f"{text} {_when(steps, sign * each)}{hint}", sign)


@kernel(_nrt=False)
def _recent(taken: Taken, levels: Floats, fading: float, signal: Signal) -> None:
    """The side on which a path's steps so far have notably ended, the latest counting most."""
    for path in range(len(taken)):
        level = 0.0
        for interval in range(taken.shape[1]):
            outcome = taken[path, interval]
            level = fading * level + (levels[outcome] if outcome >= 0 else 0.0)
            signal[path, interval] = (level > _NOTABLE) - (level < -_NOTABLE)


def _sides(cells: Outcomes, taken: Taken, fading: float) -> Signal:
    signal = np.empty(taken.shape, np.int8)
    _recent(taken, np.ascontiguousarray(cells.scores[:, LEVEL]), fading, signal)
    return signal


def _memories(cells: Outcomes, taken: Taken) -> Iterator[_Cue]:
    why = " (paths have a memory that the chain lacks: are all times exponential?)"
    following = "each step tends to repeat those before", "each step tends to undo those before"
    for fading, weight in _MEMORIES.items():
        signal = np.pad(_sides(cells, taken, fading)[:, :-1], ((0, 0), (1, 0)))
        yield _Cue(signal, weight, following, ("after a rise", "after a fall"), why)


def _neighbours(cells: Outcomes, taken: Taken) -> Iterator[_Cue]:
    paths, sides = len(taken), _sides(cells, taken, 0.0)
    lags = {1, *_LAGS, *(math.ceil(paths / parts) for parts in (2, 3, 4))}
    lags = {lag for lag in lags if lag == 1 or 2 * lag <= paths + 1}
    for lag in sorted(lags):
        which = "neighbouring paths" if lag == 1 else f"paths {lag:,} apart"
        why = " (do replications share random numbers, such as their arrivals?)"
        following = f"{which} move together", f"{which} move against each other"
        after = f"when one of two {which} rises", f"when one of two {which} falls"
        weight = 2 * len(lags) if lag == 1 else 1
        yield _Cue(np.pad(sides[:-lag], ((lag, 0), (0, 0))), weight, following, after, why)


def cued_findings(
    steps: TakenSteps, cells: Outcomes, taken: Taken, centres: Floats
) -> list[Finding]:
    """Bet on steps given the state, the same path's earlier steps, and other paths' steps.

    `taken` are the same steps' outcomes in `cells`, and `centres` the true means at their starts.
    """
    before = steps.walks[:, :-1]
    side = (before > centres).view(np.int8) - (before < centres).view(np.int8)
    pulled = (
        "paths return to the mean too slowly (too much dependence over time)",
        "paths return to the mean too fast (too little dependence over time)",
    )
    return [
        _cued("pull", steps, [_Cue(side, 1.0, pulled)], [_FOLLOWING]),
        _cued("memory", steps, _memories(cells, taken), _BETS),
        _cued("neighbours", steps, _neighbours(cells, taken), _BETS),
    ]
