"""The jumps of a chain of several counts, worked out at each state as that is reached.

A move is one term, with one size if it has a batch. Kernels run its formulas as programs. Where a
program is in doubt or a jump is unsound, `Transfer.table` decides, and words the fault.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ....models.arrays import EPS, Floats, Ints
from ....models.chain import Chain
from ....models.compiled import Record, Table, outer, part
from ....models.errors import located
from ....models.formulas.expression import TINY, Expression
from ....models.formulas.programs import Instruction, evaluate, program
from ....models.patterns.transfers import MAX_COUNT, Transfer
from ..index import Index, Places, Slots, place_in
from .forecast import too_large

WEIGHT_ERROR = 8 * EPS  # of a weight, as a share of it
MAX_SIZES = 4096  # of a batch, that are listed
LOST = -1  # the target of the batches that are too large to list
_BEAM = 1e-4  # a candidate must wait while its score is below this share of the best
_MOST_BOOK_CELLS, _MOST_BYTES = 30_000_000, 2e9

_program = lru_cache(maxsize=4096)(lambda formula: program(formula.tree))


class Cut(NamedTuple):
    """Sizes up to `last` are listed. Larger ones are lost, unless they land `alike` with it."""

    last: int
    alike: bool


class Formula(Record):
    first: int
    last: int
    place: int  # of the count that it sets


class Move(Record):
    """`formulas[first]` is its weight, and those after it, up to `last`, give the target."""

    term: int
    first: int
    last: int
    size: int  # 0 for the lost sizes
    chance: float


class Book(NamedTuple):
    """One mode's moves, with their `targets` and `weights` as [page, move].

    `pages` has each state's page: 0 until it is worked out, and negative while a jump is in doubt.
    A weight includes the chance of the size. Where it is 0 the target means nothing.
    """

    instructions: Table[Instruction]
    formulas: Table[Formula]
    moves: Table[Move]
    stack: Floats
    pair: Ints  # room for a state and its target
    used: Ints  # the number of pages
    pages: Places
    targets: Places
    weights: Floats


class Search(Record):
    """The layer is `queue[first:last]`, and candidates follow. At `most` so many are admitted."""

    first: int
    last: int
    waiting: int  # where the candidates end
    most: int
    depth: float
    least: float  # a lower score is of no account


def _sizes(pattern: Transfer, cut: Cut | None) -> list[tuple[int, float]]:
    """Each size that makes a move, with its chance."""
    if pattern.batch is None or cut is None:
        return [(1, 1.0)]
    sizes = np.arange(1, cut.last + 1)
    chances, rest = pattern.batch.pmf(sizes), float(pattern.batch.tail(cut.last + 1))
    listed = [*zip(sizes.tolist(), chances.tolist(), strict=True), (cut.last * cut.alike, rest)]
    return [(size, chance) for size, chance in listed if chance > 0]


def _book(mode: Mapping[int, Transfer], cuts: Mapping[int, Cut], counts: int) -> Book:
    steps, formulas, moves = list[tuple[float, ...]](), list[tuple[float, ...]](), []
    for term, pattern in mode.items():
        first = len(formulas)
        for place, formula in [(0, pattern.weight), *pattern.to]:
            own = _program(formula)
            formulas.append((len(steps), len(steps) + len(own), place))
            steps += own
        moves += [(term, first, len(formulas), *size) for size in _sizes(pattern, cuts.get(term))]
    tables = Instruction.table(steps), Formula.table(formulas), Move.table(moves)
    room = np.zeros(2 * len(steps) + 2), np.zeros((2, counts + 1), np.int64), np.ones(1, np.int64)
    jumps = np.zeros((1, len(moves)), np.int32), np.zeros((1, len(moves)))
    return Book(*tables, *room, np.zeros(0, np.int32), *jumps)


@part
def _work_out(book: Book, index: Slots, row: int) -> None:
    """Give a state its page. A weight in doubt is left at -1."""
    state, target, counts = book.pair[0], book.pair[1], index.states.shape[1]
    for i in range(counts):
        state[i] = index.states[row, i]
    page, weight, sure = book.used[0], 0.0, True
    book.pages[row], book.used[0] = page, page + 1
    for j in range(len(book.moves)):
        move = book.moves[j]
        if j == 0 or move.term != book.moves[j - 1].term:
            own = book.formulas[move.first]
            weight, error = evaluate(book.instructions, own.first, own.last, state, book.stack)
            sure = error <= WEIGHT_ERROR * weight and (weight == 0 or weight >= TINY)
        sound, place = sure, LOST
        if sure and weight > 0 and move.size > 0:
            state[counts] = move.size
            for i in range(counts):
                target[i] = state[i]
            for f in range(move.first + 1, move.last):
                own = book.formulas[f]
                value, error = evaluate(book.instructions, own.first, own.last, state, book.stack)
                whole = np.rint(value)
                sound &= abs(value - whole) + error < 9e-10 and error <= value <= MAX_COUNT
                target[own.place] = int(whole) if sound else 0
            if sound:
                place = place_in(index, target)
        book.targets[page, j] = place
        book.weights[page, j] = (weight * move.chance if place != row else 0.0) if sound else -1.0
        if not sound:
            book.pages[row] = -page


@outer
def _search(
    book: Book, index: Slots, rates: Floats, scores: Floats, queue: Ints, search: Search
) -> bool:
    """Work out the layer's jumps, pass its scores along them, and admit the best as the next.

    A state's score is negative once it is in the queue. It stands for the chance of getting there
    within one unit of the moves' `rates`. Returns False where it stops for room or for a doubt.
    """
    while search.first < search.last:
        end, doubted = search.last, False
        for n in range(search.first, end):
            row = queue[n]
            if book.pages[row] == 0:
                if index.used[0] + len(rates) > len(index.states) or book.used[0] == len(
                    book.weights
                ):
                    return False
                _work_out(book, index, row)
            doubted |= book.pages[row] < 0
        if doubted:
            return False
        if end >= search.most:
            return True
        found, best = max(search.waiting, end), 0.0
        for n in range(search.first, end):
            page, leaving = book.pages[queue[n]], 0.0
            for j in range(len(rates)):
                leaving += rates[j] * book.weights[page, j]
            share = -scores[queue[n]] / max(leaving, search.depth)
            for j in range(len(rates)):
                target, passed = book.targets[page, j], share * rates[j] * book.weights[page, j]
                if passed > 0 and target != LOST and scores[target] >= 0:
                    if scores[target] == 0:
                        queue[found] = target
                        found += 1
                    scores[target] += passed
        for n in range(end, found):
            best = max(best, scores[queue[n]])
        least, count = max(best * _BEAM, search.least) / 2, found
        while count > search.most and 2 * least <= best:
            least, count = 2 * least, end
            for n in range(end, found):
                count += scores[queue[n]] >= least
        search.first, search.waiting, search.depth = end, end, search.depth + 1
        for n in range(end, found):
            row = queue[n]
            if scores[row] < search.least:
                scores[row] = 0.0
                continue
            queue[search.waiting] = row
            if scores[row] >= least:
                queue[search.waiting], queue[search.last] = queue[search.last], row
                scores[row] = -scores[row]
                search.last += 1
            search.waiting += 1
    return True


@outer
def _run(steps: Table[Instruction], states: Ints, stack: Floats, values: Floats) -> None:
    for n in range(len(states)):
        value, error = evaluate(steps, n - n, len(steps), states[n], stack)  # 0 would compile anew
        values[n] = value if error <= 2 * EPS * abs(value) else np.nan


def values_at(formula: Expression, states: Ints) -> Floats:
    """`Expression.at_states`, but faster on many states."""
    if states.shape[1] == 1:
        return formula.at_states(states)
    steps, values = Instruction.table(_program(formula)), np.empty(len(states))
    _run(steps, np.require(states, np.int64, ["C", "W"]), np.zeros(2 * len(steps) + 2), values)
    if (doubted := np.isnan(values)).any():
        values[doubted] = formula.at_states(states[doubted])
    return values


def transfers(chain: Chain, mode: int) -> dict[int, Transfer]:
    """A mode's patterns by their term, less those whose rate is always 0."""
    terms = enumerate(zip(chain.rates, chain.modes[mode], strict=True))
    return {m: p for m, (rate, p) in terms if isinstance(p, Transfer) and rate.constant != 0}


def _longer(array: np.ndarray, length: int) -> np.ndarray:
    longer = np.zeros((length, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer


class Reached:
    """The states that have been seen, in an `index`, and the jumps of those that were asked for."""

    def __init__(self, chain: Chain, cuts: Mapping[int, Cut]) -> None:
        self.chain, self.cuts, self.index = chain, cuts, Index(len(chain.counts))
        self.doubted = False  # whether any jump has had to be worked out in Python
        self._books: dict[int, Book] = {}

    def book(self, mode: int) -> Book:
        """The mode's book, with room for one more page and for all that the index can hold."""
        if mode not in self._books:
            if sum(book.weights.size for book in self._books.values()) > _MOST_BOOK_CELLS:
                self._books.clear()
            self._books[mode] = _book(
                transfers(self.chain, mode), self.cuts, len(self.chain.counts)
            )
        book, room = self._books[mode], len(self.index.table.states)
        if len(book.pages) < room:
            book = book._replace(pages=_longer(book.pages, room))
        if book.used[0] == len(book.weights):
            targets, weights = (_longer(x, 3 * len(x) // 2 + 256) for x in book[-2:])
            book = book._replace(targets=targets, weights=weights)
        self._books[mode] = book
        return book

    def jumps(self, mode: int, rows: Ints) -> tuple[Places, Floats]:
        """The targets and weights [state, move] of some states."""
        self.work_out(mode, rows)
        book = self.book(mode)
        return book.targets[book.pages[rows]], book.weights[book.pages[rows]]

    def _settle(self, mode: int, rows: Ints) -> None:
        book, patterns = self.book(mode), transfers(self.chain, mode)
        rows = rows[book.pages[rows] < 0]
        self.doubted |= len(rows) > 0
        pages = -book.pages[rows]
        for j in np.flatnonzero((book.weights[pages] < 0).any(axis=0)):
            move, own = book.moves[j], book.weights[pages, j] < 0
            pattern, states = patterns[move.term], self.index.states[rows[own]]
            with located(self.chain.names[move.term]):
                targets, weights = pattern.table(states, max(move.size, 1))
            places = self.index.places(targets)
            if not move.size:
                places[:], weights = LOST, pattern.weight.at_states(states)
            book.targets[pages[own], j], book.weights[pages[own], j] = places, weights * move.chance
        book.pages[rows] = pages

    def _search(
        self, mode: int, rates: Floats, scores: Floats, queue: Ints, search: Search
    ) -> Ints:
        while True:
            self.index.reserve(len(rates))
            book = self.book(mode)
            if 1.5 * book.weights.nbytes + 1.5 * self.index.table.states.nbytes > _MOST_BYTES:
                raise too_large(
                    f"its jumps to over {len(self.index):,} states pass the limit of memory"
                )
            if search.most and len(queue) < len(book.pages):
                queue, scores = (_longer(x, len(book.pages)) for x in (queue, scores))
            if _search(book, self.index.table, rates, scores, queue, search):
                return queue[: search.last]
            self._settle(mode, queue[search.first : search.last])

    def work_out(self, mode: int, rows: Ints) -> None:
        """Put the jumps of some states in the mode's book. Raises InputError if one is unsound."""
        search, still = Search.zeros(1)[0], np.zeros(len(self.book(mode).moves))
        search.last = len(rows)
        self._search(mode, still, np.zeros(0), rows, search)

    def is_closed(self) -> bool:
        """Whether the jumps of all the states are known in every mode, and all are listed."""
        books, size = self._books.values(), len(self.index)
        return len(books) == len(self.chain.modes) and all(
            (book.pages[:size] > 0).sum() == size and book.moves["size"].all() for book in books
        )

    def grown(
        self, mode: int, rows: Ints, masses: Floats, rates: Floats, more: int, least: float
    ) -> Ints:
        """The states `rows`, and about so many `more` where their `masses` are likeliest to go.

        `rates` has each term's rate times the time to look ahead. States that expect less than
        `least` are left out. All that are returned have been worked out.
        """
        search, book = Search.zeros(1)[0], self.book(mode)
        search.last, search.most = len(rows), len(rows) + more
        search.depth, search.least, scores = 1.0, least, np.zeros(len(book.pages))
        scores[rows] = -np.maximum(masses, TINY)
        return self._search(mode, rates[book.moves["term"]], scores, rows.copy(), search).copy()
