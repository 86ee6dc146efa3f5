"""Chains whose distances become tiny, and those distances by SciPy, for tests and benchmarks."""

import math
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from queuebounds import Custom, Multiserver, Scenario, load
from queuebounds.analytic.bounds.bound import Bound
from queuebounds.sim.runs.replicate import Run
from queuebounds.validation.bounds.checks import BoundCheck, perturbation_of
from queuebounds.validation.bounds.simulated import with_simulation

START, STATES = 10, 64
SUBJECTS = ("convergence", "limit", "perturbation", "truncation")


def _custom(*jumps, horizon):
    keys = ("to", "rate", "weight")
    queue = Custom(jumps=[dict(zip(keys, jump, strict=True)) for jump in jumps])
    return Scenario(queue, horizon=horizon, points=41)


def with_slow_state(entry, rate, horizon=16):
    """Unlimited servers with room for 12, and a state 20 that is left four times as slowly."""
    return _custom(
        ("n + 1", 1, "n < 12"),
        ("n - 1", 2, "n * (n <= 12)"),
        ("20", rate, f"n == {entry}"),
        ("0", 0.5, "n == 20"),
        horizon=horizon,
    )


def chains():
    """Each scenario, with the state at which it is truncated."""
    shifts = {"steps": [[0, 2], [1, 4]], "period": 2}
    desk = Multiserver(arrival="3 + 2*sin(pi*t)", service=1, servers=shifts, abandonment=2)
    pairs = ("n + 1", "1 + sin(2*pi*t)", "1"), ("n - 2", 3, "n >= 2")
    return {
        "catastrophe-1": (load("catastrophe-1").replace(horizon=10, points=41), 16),
        "skipping-1": (load("skipping-1").replace(horizon=40, points=41), 30),
        "group-service": (load("group-service").replace(horizon=8, points=41), 11),
        "shifts and abandonment": (Scenario(desk, horizon=20, points=41), 16),
        "service in pairs": (_custom(*pairs, horizon=16), 20),
        "slow state, entered at 1e-7": (with_slow_state(5, 1e-7), 12),
        "slow state past a climb": (with_slow_state(12, 1), 12),
    }


def _generator(chain, top):
    """The generator as a function of time, with jumps past `top` landing on it."""

    def capped(pattern):
        flows = pattern.dense(STATES)
        flows[:, top] = flows[:, top:].sum(axis=1)
        flows[:, top + 1 :] = 0
        np.fill_diagonal(flows, 0)
        return flows - np.diag(flows.sum(axis=1))

    modes = [np.array([capped(pattern) for pattern in mode]) for mode in chain.modes]
    rates = [rate.scalar() for rate in chain.rates]
    return lambda t, when: np.tensordot([f(t) for f in rates], modes[chain.mode_at(when)], 1)


def true_distances(scenario, subject, top=None, perturbed=None):
    """By measure. The difference has its own equation, so it is right however small it gets."""
    chain, times = scenario.queue.chain(START), scenario.times
    own = other = _generator(chain, STATES - 1)
    if subject == "perturbation":
        other = _generator(perturbation_of(scenario, perturbed).chain, STATES - 1)
    if subject == "truncation":
        other = _generator(chain, top)

    def advance(both, begin, end):
        def slope(t, y):
            first, second = own(t, (begin + end) / 2), other(t, (begin + end) / 2)
            law, gap = y.reshape(2, -1)
            return np.r_[law @ second, gap @ first + law @ (first - second)]

        return solve_ivp(slope, (begin, end), both, "DOP853", rtol=1e-8, atol=1e-19).y[:, -1]

    law, gap = np.eye(STATES)[0], np.zeros(STATES)
    if subject == "convergence":
        gap = np.eye(STATES)[START] - law
    if subject == "limit":
        unit = scenario.period or 1
        edges = np.arange(0, unit * math.ceil(60 / unit) + 0.25, 0.5)
        for begin, end in pairwise(edges):
            law = advance(np.r_[law, gap], begin, end)[:STATES]
        gap = np.eye(STATES)[0] - law / law.sum()
    gaps, both = [gap], np.r_[law, gap]
    for begin, end in pairwise(times):
        both = advance(both, begin, end)
        gaps.append(both[STATES:])
    return {"l1": np.abs(gaps).sum(axis=1), "mean": np.abs(gaps @ np.arange(STATES))}


def simulated(scenario, subjects, effort, seed=0, top=None, perturbed=None, workers=1, **run):
    """The checks of paths alone by (subject, measure), at validate's default level."""
    checks = [
        BoundCheck(
            Bound("any", "", subject, measure, np.ones_like, constants={"top": top}),
            START * (subject == "convergence"),
            scenario.times,
            np.ones_like(scenario.times),
        )
        for subject in subjects
        for measure in ("l1", "mean")
    ]
    pairs = Run.of(replications=math.ceil(20_000 * effort), seed=seed, workers=workers, **run)
    changed = perturbation_of(scenario, perturbed)
    found, _ = with_simulation(checks, scenario, changed, pairs, effort, 0.01, 0.1)
    return {(check.bound.subject, check.bound.measure): check for check in found}
