"""Random chains of several counts, and of one with `of` and `until`, through the solver.

The judge shares nothing with the product. It runs the formulas as Python, moves a network's
customers by hand, lists the states itself, and integrates with SciPy.
"""

import math
import random
import re
from collections import Counter
from collections.abc import Callable
from contextlib import nullcontext
from itertools import pairwise
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

import queuebounds as qb
from queuebounds.analytic.solver import forward
from queuebounds.analytic.solver.counts import live

from .tally import Tally

_JUDGE_ERROR, _MOST_LOST, _MOST_STATES = 3e-11, 1e-12, 6000
_BREAKS = (0.3, 0.7)  # of all steps, within their period of 1
# So few states are added, and so many dropped, that truncation makes most of the error.
_TIGHT = {"_LEAST_GROWTH": 2, "_FEW_KNOWN": 30, "_LOOK": 1, "_NARROW": 1e-3, "_LARGE": 50}
_TIGHT |= {"_LEAK": 0.3, "_DROPPED": 0.3}
_NAMES = {"min": min, "max": max, "floor": math.floor, "sqrt": math.sqrt, "abs": abs}

# Each has the changes and the weight. x and y stand for two of the counts.
JUMPS = (
    ({"x": "x + 1"}, "1"),
    ({"x": "x + 1"}, "x < 4"),
    ({"x": "x + 1"}, "x / 4"),
    ({"x": "x + 1"}, "sqrt(y) / 3"),
    ({"x": "x + 2", "y": "floor(y / 2)"}, "1 / (1 + x)"),
    ({"x": "x - 1"}, "x"),
    ({"x": "x - 1"}, "x * x / 5"),
    ({"x": "x - 1"}, "max(x - 2, 0)"),
    ({"x": "x - 1", "y": "y + 1"}, "min(x, 2)"),
    ({"x": "x - 1", "y": "y + 1"}, "0.7 * x"),
    ({"x": "x - 1", "y": "y + 1"}, "x * y / 5"),
    ({"x": "x - 2", "y": "y + 1"}, "x * (x - 1) / 4"),
    ({"x": "x - 1", "y": "y + 2"}, "x / 3"),
    ({"x": "0", "y": "x + y"}, "0.5"),
    ({"x": "0", "y": "0"}, "0.3"),
    ({"x": "y", "y": "x"}, "1"),
    ({"x": "(x + 1) % 3"}, "1 + (y > 1)"),
    ({"x": "x + k"}, "0.2"),
    ({"x": "min(x + k, 6)"}, "1"),
    ({"x": "max(x - k, 0)", "y": "y + min(x, k)"}, "1"),
)
QUANTITIES = ("x", "x - 1.5 * y", "x * y", "x ** 2", "x >= 2", "x / (1 + y)", "max(x, y) - 3")
CONDITIONS = ("x >= 3", "x + y == 4", "(x == 0) * (y > 1)", "x > y + 1")


class Model(NamedTuple):
    """`jumps(state, third)` gives (rate's place, target, weight) in that part of the period."""

    queue: dict
    names: list
    start: tuple
    rates: list
    jumps: Callable


def _function(text, names):
    return eval(f"lambda {', '.join(names)}: {text}", dict(_NAMES))


def _renamed(text, x, y):
    words = {"x": x, "y": y}
    return "".join(words.get(word, word) for word in re.split(r"(\w+)", text))


def _steps(values):
    return {"steps": [list(x) for x in zip((0, *_BREAKS), values, strict=True)], "period": 1}


def _rate(rng):
    """As it is given, and as a function of the time and the part of the period."""
    size = rng.choice([0.2, 0.5, 1, 1.5])
    levels = [size, 0, 2 * size]
    return rng.choice(
        [
            (size, lambda t, third: size),
            (size, lambda t, third: size),
            (f"{size}*(1 + sin(2*pi*t))", lambda t, _: size * (1 + math.sin(2 * math.pi * t))),
            (f"{size}*t*exp(-t/2)", lambda t, _: size * t * math.exp(-t / 2)),
            (_steps(levels), lambda _, third: levels[third]),
        ]
    )


def _batch(rng):
    if rng.random() < 0.5:
        return {"pmf": [0.1] * 10}, [0.1] * 10
    return {"geometric": 0.2}, [0.8 * 0.2**k for k in range(24)]


def custom(rng, size=None):
    names = ["a", "b", "c"][: size or rng.choice([2, 2, 3])]
    tables, rates, moves = [], [], []
    for changes, weight in rng.sample(JUMPS, rng.randint(2, 5)):
        pair = rng.sample(names, 2) if names[1:] else names * 2
        to = {_renamed(name, *pair): _renamed(text, *pair) for name, text in changes.items()}
        if len(to) < len(changes):
            to = {"a": _renamed(changes["x"], *pair)}
        batch, chances = _batch(rng) if "k" in "".join(to.values()) else (None, [1])
        given, rate = _rate(rng)
        table = {"to": to, "weight": _renamed(weight, *pair), "rate": given}
        tables.append(table | ({"batch": batch} if batch else {}))
        target = _function(f"({', '.join(to.get(name, name) for name in names)},)", [*names, "k"])
        rates.append(rate)
        moves.append((target, _function(table["weight"], names), chances))

    def jumps(state, _):
        for place, (target, weight, chances) in enumerate(moves):
            for k, chance in enumerate(chances if weight(*state) else (), 1):
                yield place, target(*state, k), chance * weight(*state)

    start = tuple(rng.choice([0, 1, 5]) for _ in names)
    return Model({"kind": "custom", "counts": names, "jumps": tables}, names, start, rates, jumps)


def one_count(rng):
    return custom(rng, 1)


def skipping(rng):
    (arrival, arriving), (service, serving), (batch, chances) = _rate(rng), _rate(rng), _batch(rng)

    def jumps(state, _):
        yield from ((0, (k,), chance) for k, chance in enumerate(chances, 1) if k > state[0])
        yield 1, (state[0] - 1,), state[0] > 0

    queue = {"kind": "skipping", "arrival": arrival, "service": service, "batch": batch}
    return Model(queue, ["n"], (rng.choice([0, 1, 5]),), [arriving, serving], jumps)


def group_service(rng):
    (arrival, arriving), (service, serving), most = _rate(rng), _rate(rng), rng.choice([1, 3, 8])

    def jumps(state, _):
        yield 0, (state[0] + 1,), 1
        yield from ((1, (state[0] - k,), 1 / k) for k in range(1, min(most, state[0]) + 1))

    queue = {"kind": "group-service", "arrival": arrival, "service": service, "servers": most}
    return Model(queue, ["n"], (rng.choice([0, 1, 5]),), [arriving, serving], jumps)


def network(rng):
    """Two stations. A state is those at each, and those at the first who are blocked."""
    given, rates = zip(*(_rate(rng) for _ in range(4)), strict=True)
    first, second = rng.choice([1, 3, math.inf]), rng.choice([[1] * 3, [2, 0, 3]])
    room, blocks = rng.choice([2, 4, math.inf]), rng.random() < 0.5
    onward, back = rng.choice([0.5, 1]), rng.choice([0, 0.3])
    a = {"name": "a", "arrival": given[0], "service": given[1], "routes": {"b": onward}}
    b = {"name": "b", "service": given[2], "abandonment": given[3], "routes": {"a": back}}
    a |= {"servers": first}
    b |= {"servers": _steps(second), "capacity": room, "when_full": "block" if blocks else "lose"}

    def jumps(state, third):
        x, y, blocked = state
        busy, served = min(x, first) - blocked, min(y, second[third])
        left = (x - 1, y, blocked - 1) if blocked else (x, y - 1, 0)
        full = (x, y, blocked + 1) if blocks else (x - 1, y, 0)
        yield 0, (x + 1, y, blocked), 1
        yield 1, (x - 1, y, blocked), busy * (1 - onward)
        yield 1, (x - 1, y + 1, 0) if y < room else full, busy * onward
        yield 2, left, served * (1 - back)
        yield 2, (left[0] + 1, *left[1:]), served * back
        yield 3, left, y - served

    start = (rng.choice([0, 4]), rng.choice([0, 2]), 0)
    return Model({"kind": "network", "stations": [a, b]}, ["a", "b"], start, rates, jumps)


KINDS = (custom, network, custom, one_count, custom, skipping, custom, network, group_service)


def _matrices(model, stopped, most):
    """The states with a sum of at most `most`, and by part of the period each rate's matrix."""
    places, states, entries = {model.start: 0}, [model.start], []
    for source, state in enumerate(states):
        if len(states) > _MOST_STATES:
            return None
        for third in range(3 * (not stopped(*state[: len(model.names)]))):
            for rate, target, weight in model.jumps(state, third):
                if weight and target != state:
                    entries.append((third, rate, source, source, -weight))
                    if sum(target) <= most:
                        if places.setdefault(target, len(states)) == len(states):
                            states.append(target)
                        entries.append((third, rate, places[target], source, weight))
    thirds, rates, rows, columns, weights = np.reshape(entries, (-1, 5)).T
    rows, shape = rates * len(states) + rows, (len(model.rates) * len(states), len(states))
    owns = (thirds == third for third in range(3))
    stacks = [sparse.csr_array((weights[x], (rows[x], columns[x])), shape=shape) for x in owns]
    return np.array(states)[:, : len(model.names)], stacks


def _laws(model, stacks, times):
    law, laws = np.eye(1, stacks[0].shape[1])[0], {}
    breaks = [cycle + x for cycle in range(math.ceil(times[-1])) for x in (0, *_BREAKS)]
    for left, right in pairwise(sorted({*times, *(x for x in breaks if x < times[-1])})):
        third = int(np.searchsorted(_BREAKS, (left + right) / 2 % 1))

        def slope(t, p, third=third):
            rates = np.array([rate(t, third) for rate in model.rates], dtype=float)
            return rates @ (stacks[third] @ p).reshape(len(rates), -1)

        found = solve_ivp(slope, (left, right), law, "DOP853", [right], rtol=1e-12, atol=1e-16)
        laws[right] = law = found.y[:, -1]
    return np.array([laws[time] for time in times])


def judged(model, stopped, times):
    """The shown counts of each state and the laws [time, state], or None if they are too many."""
    for most in (24, 40, 70, 120):
        if (listed := _matrices(model, stopped, most)) is None:
            break
        laws = _laws(model, listed[1], times)
        if 1 - laws[-1].sum() < _MOST_LOST:
            return listed[0], laws
    return None


def _distance(keys, laws, its_keys, its_laws):
    """In l1, at each time, between laws on rows of numbers."""
    both = np.vstack([keys, its_keys]).round(9) + 0.0
    places = np.unique(both, axis=0, return_inverse=True)[1].ravel()
    return np.array([np.abs(np.bincount(places, x)).sum() for x in np.c_[laws, -its_laws]])


def trial(seed):
    rng, kind, tally = random.Random(f"several {seed}"), KINDS[seed % len(KINDS)], Tally()
    model = kind(rng)
    names, end = model.names, rng.choice([0.5, 2, 2, 4, 12])
    of, until = (
        _renamed(rng.choice(x), *rng.choices(names, k=2)) for x in (QUANTITIES, CONDITIONS)
    )
    times = sorted({end, round(end * rng.random() + 0.001, 3), 0.3})
    run = {"times": times, "of": of, "tolerance": rng.choice([0.5, 1e-1, 1e-2, 1e-3, 1e-5, 1e-8])}
    run |= {"start": dict(zip(names, model.start, strict=False))}
    run |= {"until": until} if rng.random() < 0.4 else {}
    stopped = _function(run.get("until", "False"), names)
    if (truth := judged(model, stopped, times)) is None:
        return Tally(Counter(["too many states for the judge"]))
    (states, laws), name = truth, kind.__name__.replace("_", " ")
    case = f"{seed} ({str({'queue': model.queue, 'run': run})[:700]})"
    tight = patch.multiple(live, **_TIGHT) if rng.random() < 0.7 else nullcontext()

    def hold(what, gap, bound, scale=1.0):
        tally.hold(case, f"{name}: {what}", gap - _JUDGE_ERROR * scale, bound, least=1e-9)

    def hold_values(what, values, found):
        gap = _distance(values[:, None], laws, found.values[:, None], found.probabilities)
        hold(f"l1_error of {what}", gap, solution.l1_error)
        gap, scale = np.abs(laws @ values - found.mean), max(np.abs(values).max(), 1)
        hold(f"mean_error of {what}", gap, found.mean_error, scale)
        tally.counts[f"{name}: no bound on the mean of {what}"] += np.isinf(found.mean_error).any()

    with tally.refusals(case, name), tight:
        solution = forward.solve_scenario(qb.load({"queue": model.queue, "run": run}))
        values = np.array([_function(of, names)(*state) for state in states.tolist()], dtype=float)
        hold_values("the quantity", values, solution.described)
        if "until" in run:
            reached = laws @ [bool(stopped(*state)) for state in states.tolist()]
            hold("l1_error of p_reached", np.abs(reached - solution.p_reached), solution.l1_error)
        if solution.joint:
            listed = solution.joint.states[:, : len(names)], solution.joint.probabilities
            hold("l1_error of the joint law", _distance(states, laws, *listed), solution.l1_error)
            for column, count in zip(states.T, names, strict=True):
                hold_values("a count", column, solution.parts[count].described)
    tally.counts += Counter()  # drops the zeros
    return tally
