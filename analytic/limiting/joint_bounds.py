"""Our bounds for several counts. None needs an order among the states.

Their proofs are under "Bounds for several counts" in docs/theory-networks.md.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.chain import Chain
from ...models.errors import InputError, LimitError
from ...models.formulas.trees import Tree, count
from ...models.patterns import Move, Pattern, Transfer
from ...models.patterns.drift_envelopes import Tops, greatest, ranges
from ...models.rounding import UPWARD, exp_above
from ...models.scenarios.scenario import Scenario
from ..bounds.bound import MEASURES, Bound, Curve, Hypothesis, Subject, least_curve
from ..bounds.damping import Damping
from ..bounds.difference import Difference
from ..bounds.own import SOURCE, enclosed
from ..bounds.timeline import Course, Timeline
from ..solver.counts.matrices import reachable
from ..solver.unlimited.routes import is_beyond_chain
from .counts.generator import Generator, balanced, likeliest
from .counts.regime import tops_from
from .counts.renewal import Backward, Renewal

_MOST_STATES, _ENTRIES, _WORK = 5_000, 100_000, 1e9  # of a contraction; entries are states by atoms
_PARTS = 16  # of the horizon, each of which serves as a period of constant rates
_REPEATS = "the rates are constant or periodic"


class _Proof(NamedTuple):
    """A bound on the l1 distance, if the last of the hypotheses allows one."""

    curve: Curve | None
    hypotheses: tuple[Hypothesis, ...]
    constants: Mapping[str, float] = {}


def _reset_weight(pattern: Pattern, tops: Tops) -> float:
    """The least weight with which the jump leads to the empty state, from any other."""
    if not isinstance(pattern, Transfer):
        return 0.0
    to: dict[int, Tree] = {place: count(place) for place in range(len(tops))}
    to |= {place: formula.tree for place, formula in pattern.to}
    if any(tree != 0 for tree in to.values()):
        return 0.0
    box = [(0.0, top) for top in tops]
    occupied = ([*box[:i], (1.0, top), *box[i + 1 :]] for i, top in enumerate(tops) if top)
    return max(min((float(ranges(pattern.weight.tree, b)[0]) for b in occupied), default=0.0), 0.0)


def _resets(chain: Chain, tops: Tops, horizon: float) -> _Proof:
    """Two copies that are emptied at the same moments agree from the first of them on."""
    weights = {
        k: -np.array([[_reset_weight(p, tops) for p in mode]]) for k, mode in enumerate(chain.modes)
    }
    need = "some jump empties every count, from every state"
    if any(row.any() for row in weights.values()):
        with suppress(LimitError):
            damping = Damping.of(Course.until(chain, horizon), weights)
            if damping and damping.total > 0:

                def curve(times: Floats) -> Floats:
                    return np.minimum(2 * exp_above(-damping.integral(times) / UPWARD), 2.0)

                return _Proof(curve, (Hypothesis(need, True),), {"a": damping.mean})
    return _Proof(None, (Hypothesis(need, None),))


def _contraction(chain: Chain, starts: Ints, horizon: float) -> _Proof:
    """Doeblin's bound: some whole periods leave all starts with a share of their law in common."""
    repeats = chain.period is not None and (chain.guaranteed or chain.period <= horizon)
    states, found = None, list[Renewal]()
    with suppress(InputError):  # a later rate or an unvisited state may be unsound
        finite = chain.several and max(tops_from(chain, starts)) < math.inf
        states = reachable(chain, starts, _MOST_STATES) if finite else None
        if repeats and states is not None:
            generator, labels = (
                Generator(Course.repeating(chain), states),
                np.zeros(len(states), np.int64),
            )
            law = balanced(generator, labels, np.ones(len(states)))[1]
            atoms = likeliest(law, labels, min(len(states), _ENTRIES // len(states)))
            backward = Backward(generator, chain.period or horizon / _PARTS)
            found = list(backward.tries(atoms, labels, labels == 0, None, _WORK))
    hypotheses = (
        Hypothesis(_REPEATS, repeats or None),
        Hypothesis(f"at most {_MOST_STATES:,} states can be reached", states is not None or None),
        Hypothesis(
            "after some whole periods, the laws from all of them overlap", bool(found) or None
        ),
    )
    if not found:
        return _Proof(None, hypotheses)

    def log_bound(own: Renewal, times: Floats) -> Floats:
        return math.log(2) + np.floor(times / own.time / UPWARD) * math.log1p(-own.chance)

    best = min(found, key=lambda own: math.log1p(-own.chance) / own.time)
    constants = {"a": -math.log1p(-best.chance) / best.time, "tau": best.time}
    return _Proof(
        least_curve([partial(log_bound, own) for own in found], "l1"), hypotheses, constants
    )


def _most_weight(pattern: Pattern, tops: Tops) -> float:
    return greatest(pattern.weight.tree, tops) if isinstance(pattern, Transfer | Move) else math.inf


def _differ_beyond_chains(scenario: Scenario, perturbed: Scenario) -> bool:
    """Whether one is solved with a law that its chain only fits, and more than arrivals differ."""
    own, its = (
        [replace(station, name="", arrival=None) for station in x.queue.stations]
        for x in (scenario, perturbed)
    )
    return own != its and any(map(is_beyond_chain, (scenario, perturbed)))


def _perturbation(chain: Chain, other: Chain, tops: Tops, horizon: float) -> _Proof:
    """Two copies agree until a jump comes that only one of them makes."""
    shape = ("counts", "modes", "schedule")
    alike = all(getattr(chain, key) == getattr(other, key) for key in shape)
    hypotheses = [Hypothesis("the two queues have the same jumps, at other rates", alike)]
    if not alike:
        return _Proof(None, tuple(hypotheses))
    terms = [m for m, rate in enumerate(chain.rates) if rate != other.rates[m]]
    weights = np.array([max(_most_weight(mode[m], tops) for mode in chain.modes) for m in terms])
    bounded = bool(np.isfinite(weights).all())
    hypotheses.append(
        Hypothesis("the jumps whose rates differ have bounded weights", bounded or None)
    )
    if not bounded:
        return _Proof(None, tuple(hypotheses))
    try:
        pieces = Difference(chain, other, horizon).pieces
    except LimitError as error:
        return _Proof(None, (*hypotheses, Hypothesis(f"the rates can be enclosed ({error})", None)))
    size = len(chain.rates)
    line = Timeline.of(pieces.combined(np.eye(size, 2 * size, size) - np.eye(size, 2 * size)))
    gaps = np.maximum(-line.low, line.high)[:, terms] @ weights
    totals = np.r_[0.0, np.cumsum(gaps * line.widths)]

    def curve(times: Floats) -> Floats:
        cycles, cells, offsets = line.locate(times)
        parted = (cycles * totals[-1] + totals[cells] + gaps[cells] * offsets) * (1 + 1e-9)
        return np.where(line.covers(times), -2 * np.expm1(-parted), 2.0)

    return _Proof(curve, tuple(hypotheses))


def _both(
    name: str, subject: Subject, proof: _Proof, quantities: Sequence[Tree], tops: Tops
) -> Iterator[Bound]:
    """In l1, and for the mean of the quantity, if the two laws have the same."""
    curve, hypotheses, constants = proof
    l1, mean = (
        Bound(f"{name} {subject} {m}", SOURCE, subject, m, curve, hypotheses, constants)
        for m in MEASURES
    )
    spread = greatest(quantities[0], tops) + greatest(quantities[0], tops, -1)
    need = Hypothesis("the quantity is bounded", spread < math.inf or None)
    if len(set(quantities)) > 1:
        need = Hypothesis("the parameters in the quantity are the same for both queues", False)
    scaled = (lambda times: curve(times) * (spread / 2 * UPWARD)) if curve and need.met else None
    yield from (l1, replace(mean, curve=scaled, hypotheses=(*hypotheses, need)))


def joint_bounds(scenario: Scenario, other: Sequence[int], perturbed: Scenario) -> list[Bound]:
    """Convergence is from the start `other` to the empty one; the rest is from the scenario's."""
    chain, horizon, tree = scenario.chain, scenario.horizon, scenario.quantity.tree
    starts = np.array([scenario.origin, (*other, *[0] * chain.hidden), [0] * len(chain.counts)])
    tops, contraction = tops_from(chain, starts), _contraction(chain, starts, horizon)
    if is_beyond_chain(scenario):
        contraction = _Proof(None, (Hypothesis("each law of service is of phase type", False),))
    coupling = _perturbation(chain, perturbed.chain, tops, horizon)
    if _differ_beyond_chains(scenario, perturbed):
        coupling = _Proof(None, (Hypothesis("the two queues differ only in arrivals", False),))
    resets = _resets(chain, tops, horizon)
    repeats = Hypothesis(_REPEATS, chain.period is not None or None)
    lasting = resets._replace(
        curve=resets.curve if repeats.met else None, hypotheses=(repeats, *resets.hypotheses)
    )
    # A jump whose rate is 0 in one queue may take the other further.
    wider = tuple(map(max, tops, tops_from(perturbed.chain, starts))) if coupling.curve else tops
    sampled = enclosed(chain, perturbed.chain)
    proofs: list[tuple[str, Subject, _Proof, list[Tree], Tops]] = [
        ("reset", "convergence", resets, [tree], tops),
        ("contraction", "convergence", contraction, [tree], tops),
        ("reset", "limit", lasting, [tree], tops),
        ("contraction", "limit", contraction, [tree], tops),
        ("coupling", "perturbation", coupling, [tree, perturbed.quantity.tree], wider),
    ]
    return [
        bound
        for name, subject, proof, trees, highest in proofs
        for bound in _both(
            name, subject, proof._replace(hypotheses=(*sampled, *proof.hypotheses)), trees, highest
        )
    ]
