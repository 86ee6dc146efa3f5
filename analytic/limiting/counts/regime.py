"""The limiting regime from a given start, for several counts or for a chain that stops."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ....models.arrays import EPS, Bools, Floats, Ints
from ....models.chain import Chain
from ....models.errors import GuaranteeError, LimitError
from ....models.formulas.expression import Expression
from ....models.formulas.trees import count
from ....models.patterns.drift_envelopes import Tops
from ....models.rates.pieces import TIME_ERROR
from ....models.rounding import UPWARD, log_of, product
from ...bounds.repetition import Repetition
from ...bounds.timeline import Course
from ...solver.accuracy import closest_run
from ...solver.counts.blocks import merged
from ...solver.counts.matrices import reachable
from ...solver.counts.moments import Moments, weighed
from ...solver.counts.reaching import transfers, values_at
from ...solver.joint import Joint
from ...solver.solution import Quantity, Solution
from ..fixed_point import ROUNDING
from .boxes import Boxes
from .drift import Drift, Trends
from .following import Seen, followed
from .generator import MAX_STATES, Generator, balanced, closed_line, in_force, likeliest
from .laws import Attempt, Classes, Stationary, periodic, stationary
from .renewal import LOW, Backward, Renewal, at_hubs
from .traffic import REFUSAL, overload
from .traps import DEPTH, SEARCHED, Surroundings

_ROOM = 16.0  # the V up to which states are listed, so that few tries fail by leaving them
_FIRST_ENTRIES, _MOST_ATOMS = 10_000, 100  # the first is states times atoms
MAX_WORK = 6e9  # entries of a matrix that a proof for periodic rates uses; twice that to sharpen it
_TYPICAL_HEIGHT = 30.0  # the log of V where a law ends
_PATIENCE = 12
_STEP_EVENTS = 2000  # what a period costs besides, for each state
_UNPROVED = "no drift towards the low states was found, but the law from this start settles"
_TOO_MANY = (
    "the queue is proven stable, but no proof of the error fits the limits of states and work"
)
_SLOW_TO_STOP = "the chain is slow to come to rest"
_TOO_WIDE = f"it spreads past the limit of {MAX_STATES:,} states"


class JointPoint(NamedTuple):
    """As `FixedPoint`. If there is a `doubt`, the error is an estimate for that reason."""

    law: Joint
    l1_error: float
    obstacle: str = ROUNDING
    doubt: str = ""


def tops_from(chain: Chain, starts: Ints) -> Tops:
    """What no count passes from any of `starts[state, count]`; inf where that is not shown."""
    return Moments(chain, merged(chain), chain.pieces(1e-12), (0.0, 0.0), starts).tops


class JointRegime:
    """As `Regime`, for the chain `early` from `origin`, whose rates end up as those of `late`.

    A finite chain has all its `states` listed, and an unbounded one may have a `drift`.
    One that `stops` on some condition gets no estimate: it may do so only after very long.
    """

    def __init__(
        self, early: Chain, late: Repetition, origin: tuple[int, ...], stops: bool
    ) -> None:
        self.early, self.origin, self.stops = early, origin, stops
        self.chain, self.since, self.guaranteed = late
        self.course, self.period = Course.repeating(self.chain), self.chain.period or 0.0
        self.moving = early if self.since or not early.several else in_force(self.course)
        self.tops = tops_from(self.moving, np.array([origin]))
        self.states: Ints | None = None
        self.drift: Drift | None = None
        self.point: JointPoint | None = None  # the one last asked for
        self._points: dict[tuple[float, float], JointPoint] = {}
        if early.several:
            self._survey()
        else:
            self.states = closed_line(early, origin[0])
        capped = None not in (early.tops or [None] if early.several else [early.top])
        closed = self.states is not None and bool(
            self.states.any(axis=1).all()
        )  # it is never empty
        self.depends_on_start = self.drift is None and (closed or not capped)

    def _survey(self) -> None:
        chain, boxes, most, depth = self.moving, None, MAX_STATES, math.inf
        if math.inf in self.tops:
            patterns = (p for k in range(len(chain.modes)) for p in transfers(chain, k).values())
            with suppress(LimitError):
                boxes = Boxes.of(dict.fromkeys(patterns), np.array(self.origin), self.tops)
            most, depth = (most, depth) if boxes else (SEARCHED, DEPTH)  # it may yet prove finite
        if boxes is None or not len(boxes.free):
            self.states = reachable(chain, self.origin, most, depth=depth)
            return
        while boxes:
            trends = Trends(self.course, boxes)
            self.drift = trends.drift()
            if self.drift is None and (places := trends.overloaded()):
                names = [chain.counts[place] for place in places]
                raise overload(names, "in the long run, more come than can leave", self.guaranteed)
            boxes = None if self.drift or boxes.phases is not None else boxes.with_phases()

    def tail_floor(self) -> float:
        return 0.0

    def tolerance_beside(self, goal: float) -> float:
        return goal / 100

    def start(self, aim: float, allowed: float) -> JointPoint:
        """The law at the phase 0. Its error may pass `allowed` only if nothing better is found."""
        if (aim, allowed) not in self._points:
            self._points[aim, allowed] = self._found(aim, allowed)
        self.point = self._points[aim, allowed]
        return self.point

    def notes(self) -> list[str]:
        """What a reader must know of the regime that was last found."""
        doubt = self.point.doubt if self.point else ""
        notes = [f"The limiting regime and its errors are estimates: {doubt}."] * bool(doubt)
        elsewhere = "This is the limit from the scenario's start; another start may end elsewhere."
        return notes + [elsewhere] * self.depends_on_start

    def _found(self, aim: float, allowed: float) -> JointPoint:
        classes = None if self.states is None else self._classes(self.states, aim)
        if self.drift and not self.stops and self._listed:
            corners = self.drift.boxes.corners[:, : len(self.origin)]
            lowest = corners[[self.drift.log_values(corners).argmin()]]
            classes = Classes(lowest, np.zeros(1, np.int64), np.ones(1))
        return (classes and self._on_classes(classes, aim, allowed)) or self._followed(aim)

    def _follow(self, aim: float) -> Iterator[Seen]:
        most = math.prod(top + 1 for top in self.tops) if self.states is None else len(self.states)
        return followed(self.early, self.since, self.course, self.origin, aim / 30, most)

    def _restless(self, seen: Seen, mass: float) -> GuaranteeError:
        return GuaranteeError(
            f"{REFUSAL}: it depends on where the chain comes to rest, and by t = {seen.time:.3g}, "
            f"at the limit of work, a probability of {mass:.2g} has not; solve over a finite "
            "horizon instead"
        )

    def _deceptive(self, seen: Seen) -> GuaranteeError:
        return GuaranteeError(
            f"{REFUSAL}: the law seems to settle by t = {seen.time:.3g}, but now and then the "
            "chain reaches distant states from which it may return only much later, or never; "
            "solve over a finite horizon instead"
        )

    def _classes(self, states: Ints, aim: float) -> Classes:
        """The closed classes of a finite chain, with the chance of ending in each."""
        generator = Generator(self.course, states)
        labels = generator.classes()
        closed = labels >= 0
        if labels.max() == 0 and (closed.all() or generator.is_sure):
            return Classes(states[closed], labels[closed], np.ones(1))
        self.depends_on_start = True
        for seen in self._follow(aim):
            law = seen.law.on(states)[0]
            if (rest := float(law[~closed].sum())) <= aim / 4:
                break
        if rest > 1e-3:
            raise self._restless(seen, rest)
        weights = Classes(states[closed], labels[closed], np.ones(labels.max() + 1)).masses(
            law[closed]
        )
        kept = closed & (weights[labels] > 1e-200)
        labels = np.unique(labels[kept], return_inverse=True)[1]
        return Classes(states[kept], labels, weights[weights > 1e-200], 2 * seen.error + rest + EPS)

    def _followed(self, aim: float) -> JointPoint:
        """Where all mass comes to rest, that is proof. Where the law only settles, it is not."""
        self.depends_on_start, before, changes, trapped = True, None, [0.0], self.stops
        for seen in self._follow(aim):
            law, still = seen.law.probabilities[0], seen.still
            rest = float(law[~still].sum())
            if rest <= aim / 4:
                break
            changes += [float(seen.law.distance(before)[0])] if before else []
            before, trapped = seen.law, trapped or bool(still.any())
            settled = len(changes) > 2 and changes[-1] <= min(aim, changes[-2] / 4 + seen.error)
            if not settled or trapped:
                continue
            near = Surroundings(self.course, seen.law, aim)
            if not (trapped := near.have_trap()):
                if near.hold_back():
                    raise self._deceptive(seen)
                doubt = _TOO_MANY if self.drift or math.inf not in self.tops else _UNPROVED
                return JointPoint(seen.law, changes[-1] + seen.error, ROUNDING, doubt)
        if rest <= 1e-3:
            stopped = Joint.of(seen.law.states[still], law[still])
            return JointPoint(stopped, 2 * seen.error + rest + EPS, _SLOW_TO_STOP)
        if trapped:
            raise self._restless(seen, rest)
        state = (
            f"at t = {seen.time:.3g}, the limit of work, the law is on {len(law):,} states and "
            f"still changes by {changes[-1]:.2g} in l1"
        )
        if self.drift:
            raise LimitError(
                f"the limiting regime exists, but is too large to find: {state}; raise the "
                "tolerance, or use `simulate`"
            )
        raise GuaranteeError(
            f"{REFUSAL}: stability could not be proved, and {state}. The queue may be stable all "
            "the same; raise the tolerance, or solve over a long horizon instead"
        )

    @cached_property
    def _listed(self) -> tuple[Generator, Bools] | None:
        """The states on which an unbounded chain tries to begin afresh, and the low ones."""
        assert self.drift is not None
        states = self.drift.states_below(_ROOM, MAX_STATES)
        if states is None:
            return None
        return Generator(self.course, states), self.drift.log_values(states) <= math.log(LOW) + 1e-9

    def _ground(self, classes: Classes, mean: Stationary) -> tuple[Generator, Ints, Bools]:
        """The states of the tries, their classes, and which are low."""
        if self.drift and self._listed:
            generator, low = self._listed
            return generator, np.zeros(len(low), np.int64), low
        return mean.pinned.generator, classes.labels, np.ones(len(mean.law), dtype=bool)

    def _height_now(self, law: Joint, residuals: Floats) -> float:
        """For `Renewal.gain`, under constant rates. Each residual is within a jump of its state."""
        if not (drift := self.drift) or not residuals.any():
            return 0.0
        jumps = (jump for own in drift.boxes.jumps.values() for jump in own)
        rise = max(float((jump.steps @ drift.exponents.T).max(initial=0.0)) for jump in jumps)
        heights = np.logaddexp(0.0, drift.log_values(law.states) + rise)
        return float(residuals @ heights / residuals.sum())

    def _log_mean(self, law: Joint) -> float:
        """The log of a bound on V's mean in the law, plus that in any later one or the regime."""
        assert self.drift is not None
        mean = np.logaddexp.reduce(self.drift.log_values(law.states) + log_of(law.probabilities[0]))
        return float(np.logaddexp(mean, 0.0)) + math.log(2)

    def _on_classes(self, classes: Classes, aim: float, allowed: float) -> JointPoint | None:
        """None if an unbounded chain is not shown to begin afresh: it may have several classes."""
        course, drift = self.course, self.drift
        speed = float(Generator(course, classes.states).outflow.mean() if drift else 1.0)
        mean = stationary(course, classes, 1e-5 * speed, np.ones(1))
        if not drift and not mean.pinned.rest.any():  # each class is a single state
            return JointPoint(mean.joint, classes.error + 8 * EPS, _SLOW_TO_STOP)
        if self.period:
            return self._periodic(classes, mean, aim, allowed)
        generator, labels, low = self._ground(classes, mean)
        likely = mean.joint.on(generator.states)[0]
        pinned = balanced(generator, labels, likely)[0] if drift else mean.pinned
        if (renewal := at_hubs(pinned, low, drift)) is None:
            return None if drift else JointPoint(mean.joint, math.inf)
        if drift:
            wider = classes._replace(states=mean.joint.states)
            leak = aim / 4 / renewal.gain(_TYPICAL_HEIGHT)
            mean = stationary(course, wider, leak, mean.law)
        residuals = mean.pinned.generator.residuals(mean.law)
        gain = renewal.gain(self._height_now(mean.joint, residuals))
        error = product(float(residuals.sum()), gain) + classes.error + 8 * EPS
        full = mean.law @ mean.pinned.generator.exits > residuals.sum() / 10
        return JointPoint(mean.joint, error, _TOO_WIDE if full else ROUNDING)

    def _periodic(
        self, classes: Classes, mean: Stationary, aim: float, allowed: float
    ) -> JointPoint | None:
        course, period = self.course, self.period
        events = period * float(mean.pinned.generator.outflow.max()) + _STEP_EVENTS
        for rough in islice(periodic(course, classes, mean.joint, 1e-7, events), 2 * _PATIENCE):
            if rough.change < 1e-4:
                break
        generator, labels, low = self._ground(classes, mean)
        backward, likely = Backward(generator, period), rough.law.on(generator.states)[0]

        def tried(atoms: float, work: float) -> Renewal | None:
            chosen = likeliest(likely, labels, int(np.clip(atoms, 1, np.bincount(labels).max())))
            each = backward.tries(chosen, labels, low, self.drift, work)
            return min(each, key=Renewal.gain, default=None)

        proven = tried(_FIRST_ENTRIES / len(low), MAX_WORK)
        if self.drift and not proven:
            return None
        renewal = proven or _guessed(mean, period)

        def error(attempt: Attempt) -> float:
            change = attempt.change + attempt.noise + 1e-300
            height = (
                np.logaddexp(0, self._log_mean(attempt.law) - math.log(change)) if self.drift else 0
            )
            return change / period * renewal.gain(float(height)) + classes.error + 8 * EPS

        accuracy = aim / 4 * min(period / renewal.gain(_TYPICAL_HEIGHT), 1.0)
        best, since = rough, 0
        for attempt in periodic(course, classes, rough.law, accuracy, events):
            since = 0 if error(attempt) < 0.9 * error(best) else since + 1
            best = min(best, attempt, key=error)
            if error(best) <= aim or since > _PATIENCE or attempt.change < attempt.noise / 8:
                break
        if proven and error(best) > allowed:  # more atoms share more mass
            afforded = 2 * MAX_WORK / backward.work(1) / (proven.time / period + 1)
            finer = tried(min(afforded, _MOST_ATOMS), 2 * MAX_WORK) if afforded > 2 else None
            renewal = min(renewal, finer or renewal, key=Renewal.gain)
        return JointPoint(best.law, error(best), ROUNDING, _TOO_MANY * (proven is None))

    def _weight(self, formula: Expression, point: JointPoint) -> float:
        """The most that a unit of the point's error ever weighs in the mean of a formula."""
        if self.states is not None:
            most = float(np.abs(values_at(formula, self.states)).max()) * UPWARD
            return most if most < math.inf else math.inf
        ceilings = np.array(self.tops)
        if self.drift:  # past these, a polynomial holds less than the error times its value there
            ceilings = self.drift.ceilings(self._log_mean(point.law) - math.log(point.l1_error))
        elif point.doubt:
            ceilings = np.minimum(2.0 * point.law.states.max(axis=0), ceilings)
        with np.errstate(invalid="ignore"):
            [most] = weighed(
                formula.tree, self.tops, lambda key: ceilings[list(key)].prod(keepdims=True)
            )
        return (2 if self.drift else 1) * float(most) if most < math.inf else math.inf

    def at(
        self,
        point: JointPoint,
        times: Floats,
        tolerance: float,
        of: Expression | None = None,
        reached: Expression | None = None,
    ) -> Solution:
        """The regime at any times. Solving adds `tolerance` to the error, or the least it can."""
        period, chain = self.period, self.chain
        phases, rows = np.unique(times % period if period else 0 * times, return_inverse=True)
        run, _ = closest_run(chain, point.law, phases, tolerance, of=of, reached=reached)
        run = run.rows(rows, times)
        more = np.full(len(times), point.l1_error)
        if period and (times >= period).any():  # as in `Integrator.mistimed`
            held = (
                run.joint.states
                if run.joint
                else np.flatnonzero(run.probabilities.any(axis=0))[:, None]
            )
            terms, rates = Generator(self.course, held).terms, self.course.timeline.high
            flows = (rates.max(axis=0) @ [-x.diagonal() for x in own] for own in terms.values())
            more += 2 * TIME_ERROR * np.abs(times - times % period) * max(map(np.max, flows))
        guaranteed = self.guaranteed and not point.doubt

        def moments(own: Solution | Quantity, formula: Expression) -> dict[str, Any]:
            error = own.mean_error + more * self._weight(formula, point)
            return {"mean_error": error, "sd": np.where(np.isinf(error), np.nan, own.sd)}

        def summed(own: Solution, places: range) -> Solution:
            formula = Expression("", reduce(lambda x, y: ("+", x, y), map(count, places)))
            l1 = own.l1_error + more
            return replace(own, l1_error=l1, guaranteed=guaranteed, **moments(own, formula))

        each = enumerate(run.parts.items())
        parts = {name: summed(part, range(i, i + 1)) for i, (name, part) in each}
        own = run.quantity
        quantity = own._replace(**moments(own, of)) if own and of else None
        return replace(summed(run, range(len(chain.shown))), parts=parts, quantity=quantity)


def _guessed(mean: Stationary, period: float) -> Renewal:
    """An estimate: how much longer than usual the mean rates take to a hub, at the worst."""
    times = mean.pinned.times
    slowest = float(times.max())
    return Renewal(period + slowest - (float(mean.law @ times) if slowest < math.inf else 0.0), 1.0)
