"""Laws for every step that a path can take, fixed before any path is seen.

A *cell* is an interval (with all that share its laws) and a range of states to start from. In a
small chain each state has its own. In a large one neighbours share a cell, and its scores. A fair
bet must still divide by each state's own M_x = E exp(payoff), which is not solved for. But by
Jensen's inequality the sum of log M_x over n steps is at most n log M, where M belongs to one law:
that of a step from the mixture of the states that the n steps began in.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....models.arrays import Bools, Floats, Ints, padded
from ....models.progress import progress
from ....sim.tally import Tally
from .outcomes import Outcomes
from .scores import REST, StepLaw, centred, scored, tilted_log_mgf, with_rest
from .transitions import Transitions

_EFFORT, _MOST_EFFORT = 1, 10  # in budgets of `Transitions`; the more is spent only to reach _LOSS
_LOSS = 0.06  # the share of the information that sharing cells should cost at most
# Cells a state, over the root of its chance. At the last, a chance of 1e-7 has a cell to itself.
_DENSITIES = np.geomspace(1e-3, 3e3, 100).tolist()
_FEWEST_CELLS = 2  # of an interval; if even these cost too much, some intervals get none
_WIDEST = 1 / 6  # steps to a cell
_APART = 10  # in standard deviations of a step: cells whose steps seldom end in the same state
_UNMIXED = 0.8  # how surely the end of a step must tell which of such cells it began in
_TASK = "Solving the steps between times"


class _Traffic(NamedTuple):
    """By state, for the intervals of one model: a path's expected `visits`, and its `jumps` in one.

    `noise` is roughly the square of the distance at which two starts can be told apart after the
    step. A `common` state always has its own cell.
    """

    visits: Floats
    jumps: Floats
    noise: Floats
    common: Bools

    @classmethod
    def of(cls, transitions: Transitions, model: int, start: int, later: Floats) -> "_Traffic":
        reach, intervals = transitions.reach, np.flatnonzero(transitions.model == model)
        visits = padded(later[intervals[intervals > 0] - 1, :reach].sum(axis=0), reach)
        visits[start] += model == 0
        law, states = later[intervals[-1]], np.arange(later.shape[1])
        variance, (jumps, short) = law @ (states - law @ states) ** 2, transitions.jumps(model)
        # Many more jumps than the variance: then the step all but forgets where it began.
        forgetting = np.exp(np.clip(jumps / max(variance, 1e-9) - 1, 0, 10))
        noise = np.minimum(short, variance) * forgetting + 1e-9
        return cls(np.maximum(visits, 1e-100), jumps, noise, visits > 0.2 * len(intervals))

    def shares(self, density: float) -> Floats:
        """The part of a cell that each state gets."""
        shares = np.minimum(density * np.sqrt(self.visits), 1.0)
        # A cell that is far wider than a step shows only long jumps, so it may be wider still.
        shares[shares * np.sqrt(self.noise + 1) < _WIDEST] *= 0.1
        return np.where(self.common, 1.0, shares)

    def loss(self, density: float) -> float:
        """The share of a step's variance that comes from where in its cell it began, on average."""
        blur, weights = (self.shares(density) ** -2 - 1) / 12, self.visits * self.jumps
        return float(weights @ (blur / (blur + self.noise)) / max(weights.sum(), 1e-300))

    def firsts(self, density: float) -> Ints:
        """The first state of each cell."""
        shares = self.shares(density)
        ladder, alone = np.floor(np.cumsum(shares) - shares / 2), shares == 1
        return np.flatnonzero(np.r_[True, (np.diff(ladder) > 0) | alone[1:] | alone[:-1]])


def _density(traffic: Sequence[_Traffic], cells: float) -> float:
    """A density that gives about so many cells, or more of them if the loss calls for that."""
    whole = _Traffic(*map(np.concatenate, zip(*traffic, strict=True)))
    cheap, most = (
        max(bisect(_DENSITIES, effort * cells, key=lambda x: whole.shares(x).sum()) - 1, 0)
        for effort in (_EFFORT, _MOST_EFFORT)
    )
    return float(_DENSITIES[bisect(_DENSITIES, -_LOSS, cheap, most, key=lambda x: -whole.loss(x))])


def _mixtures(weights: Floats, first: Ints, last: Ints) -> Floats:
    """For each range of states, the law that is in proportion to the weights there."""
    states = np.arange(last.max() + 1)
    laws = weights[states] * ((first[:, None] <= states) & (states <= last[:, None]))
    return np.asarray(laws / laws.sum(axis=1, keepdims=True))


def _at(laws: Floats, rows: Ints, states: Ints) -> Floats:
    """`laws[..., rows, states]`, which are 0 past the last state."""
    inside = states < laws.shape[-1]
    return np.asarray(laws[..., rows, states * inside] * inside)


def _combs(first: Ints, last: Ints, gaps: Floats) -> Ints:
    """Number the cells from 0 up, so that those of one number are the `gaps` apart, and wide."""
    free: list[float] = []  # for each number, the least state at which it may be given again
    numbers = []
    for low, high, gap in zip(first.tolist(), last.tolist(), gaps.tolist(), strict=True):
        earliest = min(free, default=math.inf) if low < high else math.inf
        numbers.append(free.index(earliest) if earliest <= low else len(free))
        free[numbers[-1] : numbers[-1] + 1] = [high + gap if low < high else math.inf]
    return np.array(numbers)


def _solved(
    transitions: Transitions, model: int, traffic: _Traffic, first: Ints, last: Ints
) -> tuple[list[StepLaw], Floats]:
    """The laws of some cells, and their outcomes' scores [outcome, term] for the rates.

    Scores need not be exact. So, for the changed rates, cells that lie far apart are solved as one.
    """
    terms, most = len(transitions.chain.rates), float(traffic.jumps[first[0] : last[-1] + 1].max())
    starts = _mixtures(traffic.visits, first, last)
    starts[starts < 1e-12] = 0.0  # such states would only slow the solver down
    change = 0.2 / math.sqrt(100 + most)
    factors = 1 + change * np.eye(terms + 1, terms, -1)
    combs = _combs(first, last, _APART * np.sqrt(traffic.jumps[last] + 1))
    if 2 * combs.max() >= len(combs) - 1:
        changed, errors = transitions.solve(model, starts, factors)
        laws, combs = changed[0], np.arange(len(combs))
    else:
        (laws,), errors = transitions.solve(model, starts)
        members = combs == np.arange(combs.max() + 1)[:, None]
        own = (laws**2 / np.maximum(members @ laws, 1e-300)[combs]).sum(axis=1)
        if own[first < last].mean() < _UNMIXED:  # long jumps carry one cell's steps into another's
            members, combs = np.eye(len(combs), dtype=bool), np.arange(len(combs))
        changed = transitions.solve(model, members @ starts, factors)[0]
    steps = scored(model, first, last, laws, errors + 1e-12 * (last - first))
    rows = np.repeat(combs, [len(step.states) for step in steps])
    seen = np.maximum(_at(changed, rows, np.concatenate([step.states for step in steps])), 1e-12)
    return steps, np.log(seen[1:] / seen[0]).T / math.log1p(change)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells' laws, with the score of each rate.

    `rate_scores[outcome, term]` is the derivative of the outcome's log chance by the log of the
    term's rate. `visits[law]` is the number of steps that one path is expected to take there.
    """

    transitions: Transitions
    table: Outcomes
    rate_scores: Floats
    visits: Floats

    @classmethod
    def of(cls, transitions: Transitions, start: int, later: Floats) -> "Cells":
        """`later[interval, state]` is the law at the end of each interval."""
        variants = len(transitions.chain.rates) + 1
        cells = max(transitions.budget / variants, _FEWEST_CELLS)
        stride = math.ceil(_FEWEST_CELLS * len(transitions.models) / (_MOST_EFFORT * cells))
        models = transitions.models[::stride]
        traffic = [_Traffic.of(transitions, model, start, later) for model in models]
        density = _density(traffic, cells)
        laws: list[StepLaw] = []
        slopes, visits = [], []
        for done, (model, own) in enumerate(zip(models, traffic, strict=True)):
            progress(_TASK, done, len(models))
            first = own.firsts(density)
            last = np.append(first[1:], transitions.reach) - 1
            visits.append(np.add.reduceat(own.visits, first))
            for block in transitions.blocks(len(first)):
                steps, scores = _solved(transitions, model, own, first[block], last[block])
                laws += steps
                slopes.append(scores)
        progress(_TASK, len(models), len(models))
        transitions.known.update({(x.model, x.first): x for x in laws if x.first == x.last})
        table = Outcomes.of(laws, transitions.model)
        scores = centred(table.index.starts, table.chances, np.concatenate(slopes))
        return cls(transitions, table, np.ascontiguousarray(scores), np.concatenate(visits))

    @cached_property
    def coarse(self) -> float:
        """The share of a path's steps that have no cell of their own state."""
        alone = self.table.index.first == self.table.index.last
        return 1 - float(self.visits[alone].sum()) / len(self.transitions.model)

    def mixed(self, counts: Ints, tally: Tally, start: int, columns: Ints) -> Outcomes:
        """The table, with each shared cell's law solved from the states that its steps began in.

        `counts` are those of the outcomes, and the intervals end at the `columns` of the tally.
        """
        transitions, table, index = self.transitions, self.table, self.table.index
        shared = np.flatnonzero((table.by_law(counts) > 0) & (index.first < index.last))
        chances, errors, bounds = table.chances.copy(), table.errors.copy(), table.log_mgf.copy()
        for model in np.unique(table.models[shared]).tolist():
            began = np.zeros(transitions.reach)
            began[start] = tally.replications * (model == 0)
            for interval in np.flatnonzero(transitions.model[1:] == model):
                states, paths = tally.at(columns[interval])
                began[states[states < len(began)]] += paths[states < len(began)]
            own = shared[table.models[shared] == model]
            for laws in (own[block] for block in transitions.blocks(len(own))):
                starts = _mixtures(began, index.first[laws], index.last[laws])
                solved, error = transitions.solve(model, starts)
                places = np.concatenate([np.arange(*index.starts[k : k + 2]) for k in laws])
                states = index.states[places]
                ends = np.r_[0, np.flatnonzero(states == REST) + 1]
                rows = np.repeat(np.arange(len(laws)), np.diff(ends))
                chances[places] = seen = with_rest(ends, _at(solved[0], rows, states))
                errors[laws] = 2 * error
                bounds[laws] = tilted_log_mgf(ends, seen, 2 * error, table.scores[places])
        return replace(table, chances=chances, errors=errors, log_mgf=bounds)
