"""Whether paths agree with a scenario whose shown counts are not one Markov chain on a line.

That is one of several counts, or one with a law of service. The solver judges the laws at each
time and a few steps. Our own paths judge the rest, and everything where the solver cannot.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analytic.solver.solution import Solution
from ...analytic.solver.unlimited.routes import is_solved_as_given
from ...inputs.samples.paths import Samples, Stays
from ...models.arrays import Floats, Ints
from ...models.errors import LimitError
from ...models.queues.network import Network
from ...models.scenarios.scenario import Scenario
from ...sim.runs.replicate import Simulator
from ...sim.runs.work import expected_events
from .agreement import Agreement, Counts, caveats, solved, tested_times
from .customers.routes import route_finding
from .finding import Finding
from .laws.joint import JointLaw, joint_findings, pairs_of, pooled_moments
from .laws.margins import (
    TOTAL,
    Sight,
    count_findings,
    count_margins,
    formula_findings,
    formula_margins,
    formulas_of,
)
from .peers.comparison import peer_findings
from .peers.directions import Pilots, Reach
from .wording import ENGINE_NAMES, EQUATIONS

# By engine: peers for each path, the fewest that are wanted, and the events that they may cost.
_PEERS = {"compiled": (10, 2_000, 2e8), "simpy": (3, 500, 1.5e6)}
_FEWEST_PEERS, _PEER_STATES = 20, 10_000_000


@dataclass(frozen=True, eq=False)
class SightCounter:
    """Counts the paths that are too many to keep, as `Counter` does."""

    sight: Sight

    @property
    def times(self) -> Floats:
        return self.sight.scenario.times

    def __call__(self, columns: Ints) -> Counts:
        return Counts(self.sight.tally(columns), np.zeros(0, np.int64))


class JointReference:
    """What paths are held against: a `solution`, the paths of the `engine`, or both.

    The paths show the columns `names`, by default all shown counts. `notes` go with each verdict.
    """

    def __init__(
        self,
        scenario: Scenario,
        solution: Solution | None,
        engine: str | None,
        names: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> None:
        self.scenario, self.solution, self._engine, self._notes = scenario, solution, engine, notes
        self.sight = Sight(scenario, tuple(names or scenario.chain.shown))
        self.counter, self._law = SightCounter(self.sight), None
        if solution is not None and solution.joint is not None:
            self._law = JointLaw(self.sight, solution, solution.joint)

    @classmethod
    def of(cls, scenario: Scenario, names: Sequence[str] = ()) -> "JointReference":
        """The most that can be held against a simulator of the scenario as it is given."""
        fits = scenario.queue.stand_ins()
        engine = "simpy" if fits else "compiled"
        if not is_solved_as_given(scenario):
            note = (
                f"The solver has only a fit ({'; '.join(fits)}), so it took no part. The SimPy "
                "model draws the laws as given."
            )
            return cls(scenario, None, engine, names, [note])
        try:
            return cls(*solved(scenario), engine, names)
        except LimitError as error:
            return cls(scenario, None, engine, names, [f"The solver was absent: {error}."])

    @cached_property
    def _events(self) -> float:
        return expected_events(self.scenario) + len(self.scenario.times)

    @cached_property
    def _pilots(self) -> Pilots:
        return Pilots(self.sight, self._events)

    def _peers(self, engine: str, columns: Ints) -> Ints:
        """The seed is a hash of the sample: a verdict repeats, and no one draw judges everyone."""
        scenario, (each, wanted, budget) = self.scenario, _PEERS[engine]
        room = _PEER_STATES / (len(scenario.times) * len(scenario.chain.shown))
        paths = min(max(each * columns.shape[1], wanted), budget / self._events, room)
        seed = int.from_bytes(hashlib.blake2b(columns.data, digest_size=8).digest(), "big")
        simulator = Simulator(scenario, engine, seed)
        return self.sight.of(simulator.states(0, range(max(int(paths), _FEWEST_PEERS))))

    def compare(
        self, columns: Ints, alpha: float, stays: Stays | None = None, more: Counts | None = None
    ) -> Agreement:
        """Test `columns[column, path, time]`, with `stays` or `more` as for a `Reference`."""
        scenario, solution, sight = self.scenario, self.solution, self.sight
        columns, chosen = np.ascontiguousarray(columns, np.int64), tested_times(scenario.times)
        notes = [*self._notes, *(caveats(solution) if solution else ())]
        peers = None if self._engine is None else self._peers(self._engine, columns)
        # A sample that outnumbers its peers would drown them in the pool.
        first = columns if peers is None else columns[:, : peers.shape[1]]
        tally, counted = sight.tally(columns if solution else first), None
        if solution is None:
            assert peers is not None
            counted = sight.tally(peers)
        elif more:
            tally += more.states
        margins = count_margins(sight, tally, solution, counted)
        formulas = formula_margins(scenario, tally.formulas, solution, counted)
        findings = [*count_findings(margins, chosen), *formula_findings(formulas, chosen)]
        findings += self._joint(columns, first, peers)
        reach, against = None, EQUATIONS
        if peers is not None and self._engine is not None:
            findings += peer_findings(self._pilots, first, peers)
            reach = Reach(self._pilots.directions, first.shape[1], peers.shape[1])
            ours = f"{peers.shape[1]:,} paths of our {ENGINE_NAMES[self._engine]}"
            against = EQUATIONS if solution else ours
            notes += [f"The rates and the sums of steps were judged by {ours}."] * bool(solution)
            if not self._pilots.is_complete:
                count = len(self._pilots.directions)
                notes.append(
                    f"To limit the work, only {count} rates and routes had their own test."
                )
        network = scenario.queue
        routed = isinstance(network, Network) and any(s.routes for s in network.stations)
        if stays is not None and routed:
            finding, left_out = route_finding(scenario, stays)
            findings, notes = [*findings, finding], notes + left_out
        if first.shape[1] < columns.shape[1] + (more.states.replications if more else 0):
            which = "the tests of the joint law and of steps" if solution else "the tests"
            notes.append(f"Only the first {first.shape[1]:,} paths went into {which}.")
        notes += self._left_out()
        last = margins[-1].solution
        return Agreement(
            alpha, findings, tuple(notes), last, tally, reach, margins, formulas, against
        )

    def _joint(self, columns: Ints, first: Ints, peers: Ints | None) -> list[Finding]:
        law, names, findings = self._law, self.sight.names, []
        if len(names) > 1 and law is not None:
            findings = joint_findings(names, law.moments(columns), 0.0)
        elif len(names) > 1 and peers is not None:
            moments = pooled_moments(self.scenario.times, first, peers)
            share = first.shape[1] / (first.shape[1] + peers.shape[1])
            findings = joint_findings(names, moments, share)
        return findings + ([law.two_times(columns), law.impossible_step(columns)] if law else [])

    def _left_out(self) -> list[str]:
        count = len(self.sight.names)
        notes = [
            f"{key} = {formula.text!r} was not tested: the data do not show its counts."
            for key, formula in formulas_of(self.scenario).items()
            if key not in self.sight.formulas
        ]
        if len(pairs := pairs_of(count)) < count * (count - 1) // 2:
            notes.append(f"Coupling was tested for the {len(pairs)} nearest pairs of counts.")
        return notes


def columns_of(samples: Samples, shown: Sequence[str]) -> tuple[list[str], Ints]:
    """The names and the columns [column, path, time] of all that samples show."""
    if samples.has_total and len(samples.observed) < len(shown):
        return [*samples.observed, TOTAL], np.concatenate([samples.counts, samples.states[None]])
    return list(samples.observed), samples.counts
