"""Limiting regimes, warm-up times and bounds of several counts, against a dense solution.

The rates are steps, so a period is a product of matrix exponentials. Unbounded counts are cut where
the law ends, and what reaches the cut is allowed for.
"""

import random

import numpy as np
from scipy.linalg import expm

import queuebounds as qb
from queuebounds.analytic.limiting.counts.regime import JointRegime
from queuebounds.analytic.limiting.joint_bounds import joint_bounds
from queuebounds.analytic.limiting.regime import limiting_regime, regime_of
from queuebounds.analytic.limiting.warmup import warmup_time
from queuebounds.validation.bounds.checks import perturbation_of
from soundness.tally import Tally

PERIOD, MOST_STATES = 2.0, 450


def _rate(rng, low, high, varies):
    first, second = (round(rng.uniform(low, high), 2) for _ in range(2))
    return {"steps": [[0, first], [1, second]], "period": PERIOD} if varies else first


def _network(rng, varies):
    stations = []
    for name, other in ("ab", "ba"):
        station = {"name": name, "servers": rng.choice([1, 1, 2, "inf"])}
        station["service"] = _rate(rng, 1.5, 3, varies and rng.random() < 0.3)
        station["routes"] = {other: rng.choice([0, 0.2, 0.5])}
        if rng.random() < 0.6:
            station["capacity"] = rng.randint(1, 5)
            station["when_full"] = rng.choice(["lose", "block"]) if name == "b" else "lose"
        if rng.random() < 0.3:
            station["abandonment"] = 0.5
        if rng.random() < 0.2 and station["servers"] == 1:
            del station["service"]
            station["service_time"] = {"law": "erlang", "mean": 0.4, "stages": 2}
        stations.append(station)
    stations[0]["arrival"] = _rate(rng, 0.1, 0.9, varies)
    return qb.Network(stations=stations)


def _custom(rng, varies):
    cap = rng.choice(["1", "a < 4", "a + b < 5"])
    menu = [
        ({"b": "1"}, "a > 0"),
        ({"b": "0"}, "1"),
        ({"a": "0", "b": "0"}, "1"),
        ({"a": "a - 1"}, "a"),
        ({"a": "a - 2"}, "a > 1"),
        ({"a": "a - 1", "b": "b + 1"}, "(a > 0) * (b < 3)"),
        ({"b": "b - 1"}, "b"),
    ]
    jumps = [
        {"to": {"a": "a + 1"}, "rate": _rate(rng, 0.1, 0.9, varies), "weight": cap},
        {"to": {"a": "a - 1"}, "rate": 2.5, "weight": rng.choice(["a > 0", "a > 0 and b == 0"])},
    ]
    for to, weight in rng.sample(menu, rng.randint(2, 4)):
        jumps.append(
            {"to": to, "rate": _rate(rng, 0.2, 1, varies and rng.random() < 0.3), "weight": weight}
        )
    return qb.Custom(counts=["a", "b"], jumps=jumps)


class Dense:
    """The chain on the states nearest to some starts. Jumps past them are left out."""

    def __init__(self, chain, starts):
        places, moves = {start: k for k, start in enumerate(dict.fromkeys(starts))}, []
        fresh, self.cut = list(places), set()
        while fresh:
            sources, fresh = fresh, []
            for term, pattern in enumerate(chain.modes[0]):
                targets, weights = pattern.table(np.array(sources))
                for source, target, weight in zip(
                    sources, map(tuple, targets.tolist()), weights, strict=True
                ):
                    if weight and target not in places and len(places) < MOST_STATES:
                        places[target] = len(places)
                        fresh.append(target)
                    if weight and target in places:
                        moves.append((term, places[source], places[target], weight))
                    elif weight:
                        self.cut.add(places[source])
        self.places, self.states, self.generators = places, np.array(list(places)), []
        for time in (0.5, 1.5):
            matrix = np.zeros((len(places),) * 2)
            for term, source, target, weight in moves:
                matrix[source, target] += weight * chain.rates[term](time)
            self.generators.append(matrix - np.diag(matrix.sum(axis=1)))
        self.halves = [expm(matrix) for matrix in self.generators]
        self.period = self.limit = self.halves[0] @ self.halves[1]
        for _ in range(40):
            self.limit = self.limit @ self.limit
            self.limit /= self.limit.sum(axis=1, keepdims=True)

    def after(self, law, time):
        for step in range(int(time)):
            law = law @ self.halves[step % 2]
        return law @ expm(self.generators[int(time) % 2] * (time % 1)) if time % 1 else law

    def point(self, start):
        return np.eye(len(self.states))[self.places[start]]


def _check_regime(tally, seed, scenario, dense, limit, slack):
    found = limiting_regime(scenario, [0.0, 0.5, 7.0])
    kind = "joint regime" if found.guaranteed else "joint regime, estimated"
    truth = np.array([dense.after(limit, time) for time in (0.0, 0.5, 1.0)])
    listed = found.joint.on(dense.states)
    l1 = (
        np.abs(listed - truth).sum(axis=1)
        + found.joint.probabilities.sum(axis=1)
        - listed.sum(axis=1)
    )
    tally.hold(seed, f"{kind}: l1_error", l1 - slack, found.l1_error, 1e-10)
    values, own = scenario.quantity.at_states(dense.states), found.described
    gap = np.abs(own.mean - truth @ values) - slack * np.abs(values).max()
    tally.hold(seed, f"{kind}: mean_error", gap, own.mean_error, 1e-10)
    regime = regime_of(scenario)
    if isinstance(regime, JointRegime) and regime.drift:
        # The first states are so far from the cut that it changes nothing. A huge V would
        # magnify the rounding of the exponential, so it is capped.
        values = np.exp(regime.drift.log_values(dense.states))
        most = 1 + (values - 1) * np.exp(-regime.drift.rate * PERIOD)
        near = np.flatnonzero(dense.period[0, :20] > 1e-12)
        after = dense.period[near] @ values.clip(max=1e6)
        tally.hold(seed, "drift", after - 1e-7, most[near])


def _check_bounds(tally, seed, scenario, dense, other):
    changed = perturbation_of(scenario, None)
    moved = Dense(changed.chain, dense.places)
    own, empty = scenario.origin, (0,) * len(other)
    pairs = {
        "convergence": (dense.point(other), dense, dense.point(empty)),
        "limit": (dense.point(own), dense, dense.limit[0]),
        "perturbation": (dense.point(own), moved, dense.point(own)),
    }
    values, times = scenario.quantity.at_states(dense.states), np.array([1.0, 2.0, 5.0, 12.0])
    for bound in joint_bounds(scenario, other[:2], changed):
        if bound.applies:
            first, its, second = pairs[bound.subject]
            gaps = np.array([dense.after(first, t) - its.after(second, t) for t in times])
            truth = np.abs(gaps).sum(axis=1) if bound.measure == "l1" else np.abs(gaps @ values)
            tally.hold(seed, f"joint {bound.name}", truth - 1e-9, bound.curve(times))


def trial(seed):
    rng, tally = random.Random(seed), Tally()
    with tally.refusals(seed, "joint regime"):
        queue = rng.choice([_network, _custom])(rng, rng.random() < 0.6)
        scenario = qb.Scenario(
            queue,
            horizon=12,
            start={"a": rng.randint(0, 1), "b": rng.randint(0, 1)},
            tolerance=10.0 ** -rng.randint(2, 8),
            of=rng.choice([None, "a - b", "a * b", "a > 1"]),
            until=rng.choice([None] * 5 + ["a >= 2", "a + b >= 3"]),
        )
        other = (1, 1) + (0,) * scenario.chain.hidden
        dense = Dense(scenario.chain, [scenario.origin, other, (0,) * len(other)])
        limit = dense.limit[0]
        if (slack := 1e-11 + 1e3 * limit[list(dense.cut)].sum()) > 1e-5:
            return tally
        _check_bounds(tally, seed, scenario, dense, other)
        _check_regime(tally, seed, scenario, dense, limit, slack)
        found, gap = warmup_time(scenario, 0.01), dense.point(scenario.origin) - limit
        late, early = (np.abs(dense.after(gap, t)).sum() for t in (found.time, found.earliest))
        tally.hold(seed, "joint warm-up: time", late - slack, 0.01)
        tally.expect(
            seed, "joint warm-up: earliest", not found.earliest or early + slack > 0.01, early
        )
    return tally
