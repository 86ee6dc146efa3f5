"""A periodic chain's generator on listed states, its closed classes, and its balance equations."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components
from scipy.sparse.linalg import LinearOperator, SuperLU, bicgstab, splu

from ....models.arrays import EPS, Bools, Floats, Ints
from ....models.chain import Chain
from ....models.errors import LimitError
from ....models.formulas.expression import Expression
from ....models.rates.forms import RELATIVE_ERROR
from ...bounds.timeline import Course
from ...solver.counts.matrices import reachable, term_matrices
from ...solver.counts.reaching import MAX_SIZES
from ...solver.index import Index

MAX_STATES = 600_000
_NARROW = 700  # states across the widest count, up to which factorising is cheaper than iterating
_SHIFT = 1e-12  # of the fastest rate; it keeps the equations regular if a hub is seldom visited
_REFINEMENTS = 4
_ITERATIONS = 600
_LINES = (64, 512, 4096)


def in_force(course: Course) -> Chain:
    """The chain without the jumps whose rate is 0 throughout their mode."""
    never, idle = Expression("0", 0.0), np.zeros(len(course.chain.rates), dtype=bool)
    modes = (
        tuple(
            p if on else p.where(never)
            for p, on in zip(mode, course.active.get(k, idle), strict=True)
        )
        for k, mode in enumerate(course.chain.modes)
    )
    return replace(course.chain, modes=tuple(modes))


def widened(chain: Chain, states: Ints, edge: Bools, more: int, depth: float = np.inf) -> Ints:
    """The states, and then about so many `more` that the fewest jumps from the `edge` lead to.

    Those jumps are at most `depth`.
    """
    index = Index(states.shape[1])
    index.places(states)

    def within(fresh: Ints) -> Bools:
        if len(index) >= len(states) + more:
            return np.zeros(len(fresh), dtype=bool)
        return index.places(fresh) >= len(states)

    reachable(chain, states[edge], 2**62, within, depth=depth)
    return index.states.copy()


def _matrices(chain: Chain, states: Ints, mode: int) -> list[sparse.csr_array]:
    """`term_matrices`, for one count too."""
    if chain.several:
        return term_matrices(chain, states, mode)
    size, own, found = int(states.max()) + 1, states[:, 0], []
    for jumps in (pattern.listing(size) for pattern in chain.modes[mode]):
        inside = jumps.targets < size
        places = jumps.sources[inside], jumps.targets[inside]
        moves = sparse.csr_array((jumps.weights[inside], places), shape=(size, size))
        found.append((moves - sparse.diags_array(jumps.outflow)).tocsr()[own][:, own])
    return found


def closed_line(chain: Chain, start: int) -> Ints | None:
    """`reachable` for one count. None unless those states are few."""
    patterns = {
        p
        for mode in chain.modes
        for p, rate in zip(mode, chain.rates, strict=True)
        if rate.constant != 0
    }
    with suppress(LimitError):
        for size in (size for size in _LINES if size > start and patterns):
            size = min(size, (chain.top or size) + 1)
            listings = [pattern.listing(size) for pattern in patterns]
            ends = np.hstack([(x.sources, np.minimum(x.targets, size)) for x in listings])
            graph = sparse.csr_array((np.ones(ends.shape[1]), tuple(ends)), shape=(size + 1,) * 2)
            found = breadth_first_order(graph, start, return_predecessors=False).astype(np.int64)
            if found.max() < size and not any(x.rest[found].any() for x in listings):
                return found[:, None]
    return None


class Generator:
    """`terms[mode][term]` is a matrix [from, to] on `states`. A jump out of them ends the path.

    `mean` has the mean rates, and is the generator itself if those are constant. Each entry is
    within a share `rounding` of the truth.
    """

    def __init__(self, course: Course, states: Ints) -> None:
        self.course, self.states, chain = course, states, course.chain
        self.terms = {mode: _matrices(chain, states, mode) for mode in course.cells}
        shares = course.shares
        if not chain.period:
            shares = {k: np.array([float(rate(0.0)) for rate in chain.rates]) for k in shares}
        self.mean = self._sum(lambda mode: shares[mode] * course.active[mode])
        batches = [p.size_law for p in chain.modes[0] if p.size_law]
        sizes = sum(int((law.tail(np.arange(1, MAX_SIZES + 1)) > EPS / 4).sum()) for law in batches)
        self.rounding = RELATIVE_ERROR + EPS * (10 + len(chain.rates) + sizes)
        rounded = batches if chain.several else [p for mode in chain.modes for p in mode]
        self.rounding += max((own.rounding for own in rounded), default=0.0)

    def _sum(self, rates: Callable[[int], Floats]) -> sparse.csr_array:
        total = sparse.csr_array((len(self.states),) * 2)
        for mode, matrices in self.terms.items():
            for rate, matrix in zip(rates(mode), matrices, strict=True):
                total = total + rate * matrix if rate else total
        total.eliminate_zeros()
        return total

    @cached_property
    def outflow(self) -> Floats:
        return -self.mean.diagonal()

    @cached_property
    def exits(self) -> Floats:
        """The rate of leaving the states. Less than rounding counts as none."""
        exits = -self.mean.sum(axis=1)
        return np.where(exits > 4 * self.rounding * self.outflow, exits, 0.0)

    @property
    def is_sure(self) -> bool:
        """Whether each rate that may be above 0 in a mode is shown to be so at some time."""
        course = self.course
        lows = ((course.timeline.low[c].max(axis=0), k) for k, c in course.cells.items())
        return all(((low > 0) == course.active[mode]).all() for low, mode in lows)

    def classes(self) -> Ints:
        """For each state, the number of its closed class, or -1 if it is in none."""
        count, labels = connected_components(self.mean, connection="strong")
        sources, targets = (labels[ends] for ends in self.mean.nonzero())
        closed = np.ones(count, dtype=bool)
        closed[sources[sources != targets]] = closed[labels[self.exits > 0]] = False
        return np.where(closed, np.cumsum(closed) - 1, -1)[labels]

    def residuals(self, law: Floats) -> Floats:
        """Bounds on the size of a law's derivative. What leaves the states is put at its source."""
        additions = np.bincount(self.mean.indices, minlength=len(law))
        rounding = (law @ abs(self.mean)) * (4 * self.rounding + EPS * additions)
        return (np.abs(law @ self.mean) + law * self.exits + rounding) * (1 + 1e-9)


def _factors(matrix: sparse.csr_array, order: str) -> SuperLU:
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


class Pinned:
    """The equations of the mean rates, for the chain that stops at the `hubs`."""

    def __init__(self, generator: Generator, hubs: Ints) -> None:
        self.generator, self.hubs = generator, hubs
        self.rest = np.ones(len(generator.states), dtype=bool)
        self.rest[hubs] = False
        self._matrix = -generator.mean[self.rest][:, self.rest]
        size, shift = int(self.rest.sum()), _SHIFT * (generator.outflow.max() or 1.0)
        self._shifted = self._matrix + shift * sparse.eye_array(size)
        self.direct = size <= _NARROW * (np.ptp(generator.states, axis=0).max() + 1)
        self.direct &= np.count_nonzero(np.ptp(generator.states, axis=0) > 8) < 3 or size < 8000
        if size and self.direct:
            self._parts = [_factors(self._shifted, "MMD_AT_PLUS_A")]
        elif size:  # a sweep of Gauss and Seidel's each way
            halves = sparse.tril(self._shifted), sparse.triu(self._shifted)
            self._parts = [_factors(half, "NATURAL") for half in halves]

    def _roughly(self, given: Floats, side: str) -> Floats:
        if self.direct:
            return self._parts[0].solve(given, side)
        (first, second), diagonal = (
            self._parts[:: 1 if side == "N" else -1],
            self._shifted.diagonal(),
        )
        sweep = LinearOperator(
            self._shifted.shape, lambda x: second.solve(diagonal * first.solve(x, side), side)
        )
        matrix, scale = self._shifted if side == "N" else self._shifted.T, np.abs(given).max()
        return scale * bicgstab(matrix, given / scale, rtol=1e-6, maxiter=_ITERATIONS, M=sweep)[0]

    def _solved(self, given: Floats, side: str, accuracy: float) -> Floats:
        """With 0 at the hubs. Nothing rests on its accuracy: what it is used for is checked."""
        matrix, given = self._matrix if side == "N" else self._matrix.T, given[self.rest]
        found, rest, whole = np.zeros(len(given)), given, np.zeros(len(self.rest))
        for _ in range(_REFINEMENTS):
            if not np.abs(rest).sum() > accuracy * np.abs(given).sum():
                break
            with np.errstate(all="ignore"):
                found = found + np.nan_to_num(self._roughly(rest, side), posinf=0.0, neginf=0.0)
            rest = given - matrix @ found
        whole[self.rest] = found
        return whole

    def visits(self, accuracy: float = 1e-14) -> Floats:
        """The stationary law of each class, over its value at the hub."""
        found = self._solved(self.generator.mean[self.hubs].sum(axis=0), "T", accuracy)
        return np.where(self.rest, np.maximum(found, 0.0), 1.0)

    def correction(self, change: Floats) -> Floats:
        """What to add to a law to cancel its `change` per unit of time, but at the hubs."""
        return self._solved(change, "T", 1e-3)

    def _drift(self, values: Floats, largest: float) -> Floats:
        """An upper bound on the generator times some values, away from the hubs."""
        generator = self.generator
        doubt = 8 * generator.rounding * largest * generator.outflow
        return (generator.mean @ values + doubt)[self.rest]

    @cached_property
    def times(self) -> Floats:
        """From each state, a bound on the mean time to a hub or an exit; inf if none is shown."""
        times = np.maximum(self._solved(np.ones(len(self.rest)), "N", 1e-5), 0.0)
        pull = -self._drift(times, times.max()).max(initial=-1.0)
        return times / pull * (1 + 1e-9) if pull > 0 else np.where(self.rest, np.inf, 0.0)

    def escapes(self) -> Floats:
        """From each state, a bound on the chance of an exit before a hub."""
        exits = self.generator.exits
        chances = np.maximum(self._solved(exits, "N", 1e-12), 0.0)
        excess = (self._drift(chances, 1 + chances.max()) + exits[self.rest]).max(initial=1e-300)
        return chances + excess * self.times


def likeliest(law: Floats, labels: Ints, count: int = 1) -> Ints:
    """As [class, rank], the likeliest states of each class; -1 where it has no more."""
    order = np.lexsort((-law, labels))
    firsts = np.searchsorted(labels[order], np.arange(labels.max() + 2))
    places = firsts[:-1, None] + np.arange(count)
    return np.where(places < firsts[1:, None], order[places.clip(max=len(law) - 1)], -1)


def balanced(generator: Generator, labels: Ints, guess: Floats) -> tuple[Pinned, Floats]:
    """The equations with a likely hub in each class, and the `visits` that they give."""
    for _ in range(6):
        pinned = Pinned(generator, likeliest(guess, labels)[:, 0])
        if (guess := pinned.visits()).max() < 10:
            break
    return pinned, guess
