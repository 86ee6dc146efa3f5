"""Waits under a law of exponential stages, where the servers and the patience never change.

Every server is busy while a customer waits. So that customer's fate depends only on the `mix` of
the servers over the stages, and on the number ahead in the line, which can only fall.
"""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular
from scipy.special import pdtrc

from ...models.arrays import Floats, Ints
from ...models.errors import LimitError
from ...models.laws import Stage
from ...models.queues.multiserver import Multiserver

STAGED_ERROR = 1e-9  # of a chance: what is left out, and the rounding of up to _MAX_STEPS steps
_MAX_MIXES = 50_000
_MAX_STEPS = 200_000
_MAX_PLACES = 3_000_000
_MAX_WORK = 3e9
_NEGLIGIBLE = 1e-13


@dataclass(frozen=True)
class StagedLine:
    """`service` is one over the mean service time, and `patience` the rate of abandonment."""

    stages: tuple[Stage, ...]
    servers: int
    service: float
    patience: float
    room: float

    @classmethod
    def of(cls, queue: Multiserver) -> "StagedLine | None":
        """None unless the queue has stages, nothing but its arrivals varies, and mixes are few."""
        [station], servers = queue.stations, queue.servers.constant
        patience = queue.abandonment.constant if queue.abandonment else 0.0
        service, count = queue.service.constant, len(station.stages)
        if count < 2 or not servers or math.isinf(servers) or not service or patience is None:
            return None
        room = math.inf if queue.capacity is None else queue.capacity
        if servers < room and math.comb(int(servers) + count - 1, count - 1) > _MAX_MIXES:
            return None
        return cls(station.stages, int(servers), service, patience, room)

    @cached_property
    def _mixes(self) -> dict[tuple[int, ...], int]:
        """The place of each mix, as its later stages' counts. Going on leads to an earlier one."""
        count = len(self.stages)
        each = map(Counter, combinations_with_replacement(reversed(range(count)), self.servers))
        return {tuple(mix[k] for k in range(1, count)): i for i, mix in enumerate(each)}

    def moves(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Rates between mixes: of going on to a next stage, and of making way for a customer."""
        places, entries = self._mixes, list[tuple[bool, float, int, int]]()
        for later, place in places.items():
            mix = [self.servers - sum(later), *later]
            for k, (speed, onward) in enumerate(self.stages):
                for to, chance in (k + 1, onward), (0, 1 - onward):
                    if mix[k] and chance:
                        after = [n - (j == k) + (j == to) for j, n in enumerate(mix)]
                        rate = mix[k] * speed * chance * self.service
                        entries.append((to == 0, rate, place, places[tuple(after[1:])]))
        ends, rates, rows, columns = map(np.array, zip(*entries, strict=True))
        onward, done = (
            sparse.csr_array((rates[x], (rows[x], columns[x])), (len(places),) * 2)
            for x in (~ends, ends)
        )
        return onward, done

    def _places(self, later: Ints) -> Ints:
        mixes, which = np.unique(later, axis=0, return_inverse=True)
        return np.array([self._mixes[tuple(mix)] for mix in mixes.tolist()])[which.ravel()]

    def fates(self, states: Ints, within: float | None) -> Floats:
        """[state, (chance of being answered `within` that time, mean wait)] for an arrival.

        The `states` are those of the queue's chain. The blocked count 0 in both.
        """
        present = states[:, 0]
        joins, values = present < self.room, np.zeros((len(present), 2))
        values[:, 0] = joins & (present < self.servers)
        if (waits := joins & (present >= self.servers)).any():
            ahead = present[waits] - self.servers
            table = _by_place(self, 1 << int(ahead.max()).bit_length(), within or 0.0)
            values[waits] = table[ahead, self._places(states[waits, 1:])]
        return values


def _answered(generator: sparse.csr_array, seated: Floats, within: float) -> Floats:
    """By uniformisation: each step's chance of reaching a server, if that step comes in time."""
    fastest = -generator.diagonal().min()
    step = sparse.eye_array(len(seated), format="csr") + generator / fastest
    chances, now, left = np.zeros(len(seated)), seated / fastest, np.ones(len(seated))
    for k in range(int(min(_MAX_STEPS, _MAX_WORK / step.nnz))):
        if (in_time := pdtrc(k, fastest * within)) * left.max() < _NEGLIGIBLE:
            return chances
        chances, now, left = chances + in_time * now, step @ now, step @ left
    raise LimitError("the waits by stages pass the limit of work; shorten the target time")


@lru_cache(maxsize=4)
def _by_place(line: StagedLine, depth: int, within: float) -> Floats:
    """[number ahead in the line, mix, (chance of an answer in time, mean wait)]."""
    onward, done = line.moves()
    ahead, mixes = np.arange(depth), sparse.eye_array(done.shape[0])
    if depth * done.shape[0] > _MAX_PLACES:
        raise LimitError(f"the waits by stages pass the limit of {_MAX_PLACES:,} places")
    staying = onward - sparse.diags_array((onward + done).sum(axis=1))
    forward = sparse.eye_array(depth, k=-1)
    giving_up = sparse.diags_array(ahead * 1.0) @ forward - sparse.diags_array(ahead + 1.0)
    generator = sparse.csr_array(
        sparse.kron(sparse.eye_array(depth), staying, "csr")
        + sparse.kron(forward, done, "csr")
        + sparse.kron(line.patience * giving_up, mixes, "csr")
    )
    generator.indices, generator.indptr = (  # as the solver needs them
        x.astype(np.intc) for x in (generator.indices, generator.indptr)
    )
    seated = np.kron(ahead == 0, done.sum(axis=1))
    waited = spsolve_triangular(-generator, np.ones(len(seated)))
    return np.column_stack([_answered(generator, seated, within), waited]).reshape(depth, -1, 2)
