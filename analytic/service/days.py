"""A scenario on one kind of day or on many, and the laws that their mixture has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import GuaranteeError, LimitError
from ...models.progress import progress
from ...models.queues.multiserver import Multiserver
from ...models.scenarios.scenario import Scenario
from ..limiting.starting import cycle_of, solve_from_start
from ..solver.forward import evolve
from ..solver.integrator import MAX_KEPT
from ..solver.joint import Joint
from ..solver.solution import Solution
from .factors import TYPICAL, Headroom, Mix, levels_needed, with_demand

# A state, a law, or None on a day that swamps the servers.
Start = int | tuple[int, ...] | Floats | Joint | None

_BLOCK = 512
_MIXED_TOLERANCE = 1e-6
_POISSON_WORK = 1e8


def too_many_states() -> LimitError:
    """The refusal of laws that are too large to keep."""
    return LimitError(
        f"times by states pass the limit of {MAX_KEPT:,} for measures; use fewer points"
    )


def listed(solution: Solution | Joint) -> Floats:
    """The probabilities, which must all have been kept."""
    if solution.unlisted.max() > 1e-12:
        raise too_many_states()
    return solution.probabilities


class Blend(NamedTuple):
    """Laws [time, state] of the number `present` on a random day, and `found` by a random arrival.

    They lack the days on which the queue is endless: a share `swamped` of the days, with a share
    `stranded` of the arrivals. With several counts, `joints` has each other day's share of the
    arrivals and its law of all the counts.
    """

    present: Floats
    found: Floats
    swamped: float = 0.0
    stranded: float = 0.0
    joints: Sequence[tuple[float, Joint]] = ()

    @classmethod
    def of(cls, mix: Mix, solutions: Sequence[Solution | None], times: int) -> "Blend":
        """From a solution for each factor, or None where the queue is endless."""
        each = zip(mix.shares.tolist(), solutions, strict=True)
        joints = [(share, x.joint) for share, x in each if x and x.joint]
        if len(solutions) == 1 and solutions[0] is not None:
            return cls(listed(solutions[0]), listed(solutions[0]), joints=joints)
        size = max((x.probabilities.shape[1] for x in solutions if x is not None), default=1)
        present, found = np.zeros((2, times, size))
        for solution, weight, share in zip(solutions, mix.weights, mix.shares, strict=True):
            if solution is not None:
                laws = listed(solution)
                present[:, : laws.shape[1]] += weight * laws
                found[:, : laws.shape[1]] += share * laws
        endless = np.array([solution is None for solution in solutions])
        swamped, stranded = float(mix.weights @ endless), float(mix.shares @ endless)
        return cls(present, found, swamped, stranded, joints)


def in_blocks(
    chains: Sequence[Chain],
    starts: Sequence[Start],
    begin: float,
    times: Floats,
    tolerance: float,
    horizon: float,
    joint: bool = False,
) -> Iterator[tuple[Floats, list[Solution | None]]]:
    """Solve each chain a few times at a go, so that memory stays small.

    Each block has its own errors. With `joint`, the law of all the counts is kept whole too.
    """
    done, count = 0, _BLOCK
    while done < len(times):
        part = times[done : done + count]
        solutions = [
            None if law is None else evolve(c, law, part, tolerance, begin=begin, horizon=horizon)
            for c, law in zip(chains, starts, strict=True)
        ]
        kept = (x.joint if joint and x.joint else x for x in solutions if x is not None)
        if any(law.unlisted.any() for law in kept) and count > 1:
            count //= 8
            continue
        yield part, solutions
        done, starts, begin = done + len(part), ends(solutions), float(part[-1])


def ends(solutions: Sequence[Solution | None]) -> list[Start]:
    """The last law of each."""
    return [None if x is None else x.final or x.probabilities[-1].copy() for x in solutions]


def first_law(solution: Solution, chain: Chain) -> Floats | Joint:
    """The law of every count at the first time."""
    if not chain.several:
        return listed(solution)[0]
    if solution.joint is None or solution.joint.unlisted[0] > 1e-12:
        raise too_many_states()
    return solution.joint.rows([0])


def nobody_waits(scenario: Scenario) -> bool:
    """Whether the queue is a `multiserver` one with unlimited servers and room."""
    queue = scenario.queue
    return (
        isinstance(queue, Multiserver)
        and queue.servers.constant == np.inf
        and queue.capacity is None
    )


class Mixture(NamedTuple):
    """By time: the laws, the mean, and a bound on the l1 error of either law."""

    laws: Blend
    mean: Floats
    error: Floats
    guaranteed: bool


@dataclass(frozen=True, eq=False)
class Days:
    """The scenario with its arrivals times a factor that has the law `given`.

    A factor holds throughout, and has always held if the scenario starts in the limit. If it then
    swamps the servers, that day has an endless queue, but a lone day is refused unless `aside`.
    """

    scenario: Scenario
    given: Mix = TYPICAL
    aside: bool = False

    @property
    def several(self) -> bool:
        return len(self.given.factors) > 1

    @property
    def poisson(self) -> bool:
        """Whether the number present is Poisson on each day, with a mean in step with demand."""
        return nobody_waits(self.scenario) and self.scenario.start == 0

    @cached_property
    def mix(self) -> Mix:
        """The factors at which the queue is solved."""
        if not self.several:
            return self.given
        return self.given.condensed(levels_needed(self.scenario, self.given))

    @cached_property
    def average(self) -> Scenario:
        """The scenario with the mean factor."""
        return with_demand(self.scenario, self.given.mean)

    @cached_property
    def each(self) -> list[Scenario]:
        """The scenario with each factor of `mix`."""
        if not self.several:
            return [self.average]
        loose = self.scenario
        if loose.starts_in_limit:  # a day near overload cannot be solved as closely
            loose = loose.replace(tolerance=max(loose.tolerance, _MIXED_TOLERANCE))
        return [with_demand(loose, factor) for factor in self.mix.factors]

    @cached_property
    def headroom(self) -> Headroom:
        if not self.scenario.starts_in_limit:
            return Headroom()
        return Headroom.of(self.scenario.queue, cycle_of(self.scenario))

    @property
    def endless(self) -> list[bool]:
        """Which days count as swamped. Among several, so do those that very nearly are."""
        room = self.headroom
        return list(self.mix.factors >= (room.near if self.several else room.swamping))

    @property
    def doubtful(self) -> float:
        """The share of the days, or of the arrivals, that only counts as swamped."""
        mix, room = self.mix, self.headroom
        near = (mix.factors >= room.near) & (mix.factors < room.swamping) & self.several
        return float(max(mix.weights @ near, mix.shares @ near))

    def _check_load(self) -> None:
        factor, room = self.given.mean, self.headroom
        load = f"{factor / room.swamping:.1%} of" if room.swamping else "more than"
        if not self.aside and all(self.endless):
            raise GuaranteeError(
                f'start = "limit": there is no limiting regime, since the arrivals are {load} '
                "what the servers can handle and nobody gives up, so the queue is unstable; add "
                "servers (`staff` finds how many) or a patience, or start from a number, as with "
                "--start 0"
            )
        if self.aside and not self.several and room.near <= factor < room.swamping:
            raise GuaranteeError(f"at {load} what the servers can handle, it hardly ever settles")

    def _solved(self, scenarios: Sequence[Scenario]) -> list[Solution | None]:
        self._check_load()
        solutions: list[Solution | None] = []
        for scenario, endless in zip(scenarios, self.endless, strict=True):
            solutions.append(None if endless else solve_from_start(scenario))
            if self.several:
                progress("Mixing days", len(solutions), len(scenarios))
        return solutions

    @cached_property
    def solutions(self) -> list[Solution | None]:
        """Each day on the scenario's times, or None if its queue is endless."""
        return self._solved(self.each)

    @cached_property
    def starts(self) -> list[Start]:
        """Each day at t = 0."""
        if not self.scenario.starts_in_limit:
            return [self.scenario.origin] * len(self.each)
        solutions = self.solutions
        if self.scenario.times[0] > 0:
            solutions = self._solved([day.replace(points=2) for day in self.each])
        return [None if x is None else first_law(x, self.scenario.chain) for x in solutions]

    def mixture(self, name: str | None = None) -> Mixture:
        """All the days together, on the scenario's times: of one count, or else of their sum."""
        if self.poisson and self.several:
            return _poisson_mixture(solve_from_start(self.average), self.given)
        count, mix = len(self.scenario.times), self.mix
        parts = [x and x.parts.get(name or "", x) for x in self.solutions]
        laws = Blend.of(mix, parts, count)
        mean, error = np.full(count, np.inf if laws.swamped else 0.0), np.zeros(count)
        for solution, weight, share in zip(parts, mix.weights, mix.shares, strict=True):
            if solution is not None:
                mean += weight * solution.mean
                error += max(weight, share) * solution.l1_error
        guaranteed = all(x.guaranteed for x in self.solutions if x is not None)
        return Mixture(laws, mean, error + self.doubtful, guaranteed)


def _poisson_mixture(average: Solution, given: Mix) -> Mixture:
    """Poisson laws are within twice the difference of their means in l1."""
    means, scale = np.maximum(average.mean, 0.0), given.factors / given.mean
    most = float(means.max()) * scale[-1]
    reach = int(8 * np.sqrt(most)) + 20
    size, width = int(most) + reach + 1, min(2 * reach, int(most) + reach) + 1
    if size * len(means) > MAX_KEPT:
        raise too_many_states()
    # On the scale of roots each law is a bell of the same width, which the levels must resolve.
    needed = 32 + 5 * np.ptp(np.sqrt(means.max() * scale))
    mix = given.condensed(int(max(_POISSON_WORK / (width * len(means)), needed)))
    laws, rows = np.zeros((len(means), size)), np.arange(len(means))[:, None]
    log_factorials = gammaln(np.arange(size) + 1)
    for factor, weight in zip(mix.factors / mix.mean, mix.weights, strict=True):
        own = factor * means[:, None]
        states = np.clip(own.astype(int) - reach, 0, size - width) + np.arange(width)
        laws[rows, states] += weight * np.exp(xlogy(states, own) - own - log_factorials[states])
    error = 2 * average.mean_error + 1e-14 * (size + 100)
    return Mixture(Blend(laws, laws), average.mean, error, average.guaranteed)
