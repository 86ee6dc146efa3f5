"""Random stiff models through `solve`, where implicit steps and forgetting do the work.

The truth is a closed form, or matrix exponentials whose sums have no cancellation.
"""

from fractions import Fraction
from functools import cache
from itertools import pairwise
from unittest.mock import patch

import numpy as np

from queuebounds.analytic.solver import recall

from . import laws, models
from .grammar import decimal
from .integrals import steps
from .judge import worth
from .laws import Law, mp, real
from .models import Model, custom, unlimited

_JUDGE_ERROR = 1e-12
_SIZE = 140  # the loads below leave less than 1e-17 past it, even from the highest start


def waves(rng):
    """Unlimited servers under one wave or two: the law is Poisson, with m' = arrival - s m."""
    service, load = 10 ** rng.randint(0, 5), Fraction(decimal(rng, 0, 2))
    horizon = Fraction(decimal(rng, 5, 9)) / service
    turns = [f"{rng.choice([1, 1, 3, 40])}*2*pi/({horizon})", f"{decimal(rng, 0, 1)}/({horizon})"]
    turns = turns[: rng.randint(1, 2)]
    wave = "s*(s*sin({0}*t) - {0}*cos({0}*t) + {0}*exp(-s*t))/(s^2 + ({0})^2)"
    mean = f"a*(2*(1 - exp(-s*t)) + {' + '.join(map(wave.format, turns))})"
    arrival = f"{load * service}*(2 + {' + '.join(f'sin({w}*t)' for w in turns)})"

    def law(time):
        return laws.poisson(real(worth(mean, t=time, s=str(service), a=load)))

    return Model(unlimited(arrival, service), 0, law, horizon, [])


def branching(rng):
    """Births and deaths in proportion, on a clock that waves: Kendall's geometric law."""
    births, deaths = rng.choice([(2, 1), (5, 4), (21, 20)])
    horizon = Fraction(rng.randint(30, 45), 10) / (births - deaths) / (1 + (births > 5))
    wave, clock = "(1 + sin(t)/2)", "t + (1 - cos(t))/2"
    queue = custom(("n + 1", "n", f"{births}*{wave}"), ("n - 1", "n", f"{deaths}*{wave}"))

    def law(time):
        if not time:
            return Law({1: 1}, 1)
        mean = mp.exp((births - deaths) * real(worth(clock, t=time)))
        share = (mean - 1) / (births * mean - deaths)
        empty, ratio = float(deaths * share), float(births * share)
        sizes = np.arange(int(-45 / np.log(ratio)) + 1)
        first = float((1 - deaths * share) * (1 - births * share))
        chances = first * np.exp(sizes * float(mp.log(births * share)))
        return Law(dict(enumerate([empty, *chances.tolist()])), mean)

    return Model(queue, 1, law, horizon, [])


def _exponential(generator):
    """By uniformization and squaring. Rows are scaled to 1, or else their rounding would double."""
    fastest = max(-generator.diagonal().min(), 1e-300)
    halvings = max(int(np.log2(fastest)) + 2, 0)
    term = total = np.eye(len(generator))
    moves = (generator + fastest * term) / 2**halvings
    for k in range(1, 20):
        term = term @ moves / k
        total = total + term
    for _ in range(halvings):
        total = _stochastic(total @ total)
    return _stochastic(total)


def _stochastic(matrix):
    return np.where(matrix > 1e-100, matrix, 0) / matrix.sum(axis=1, keepdims=True)


def _stepping(rng, queue, row, jumps, top=_SIZE - 1):
    """Fast rates that step together. `row` draws their levels, and perhaps a number of servers.

    `queue` takes a function from a column to its steps, and `jumps` gives (target, rate) from a
    state and a row. Steps of all lengths put outputs both within transients and long after them.
    """
    speed = 10 ** rng.randint(0, 4)
    length = Fraction(decimal(rng, 2, 7)) / speed / rng.choice([1, 1, 3])
    marks = {rng.randrange(1, 10**6) // 10 ** rng.randint(0, 4) for _ in range(rng.randint(0, 4))}
    starts = [length * k / 10**6 for k in sorted(marks | {0})]
    period, rows = rng.choice([None, length]), [row() for _ in starts]
    rows = [[x * speed if isinstance(x, Fraction) else x for x in own] for own in rows]

    @cache
    def step(k, span):
        generator = np.zeros((top + 1, top + 1))
        for n in range(top + 1):
            for target, rate in jumps(n, *map(float, rows[k])):
                generator[n, np.clip(target, 0, top)] += rate * float(span) * (target != n)
        np.fill_diagonal(generator, 0)
        return _exponential(generator - np.diag(generator.sum(axis=1)))

    def within(time):
        spans = enumerate(pairwise([*starts, time]))
        return [step(k, min(end, time) - begin) for k, (begin, end) in spans if begin < time]

    def law(time):
        cycles, phase = divmod(time, period) if period else (0, time)
        vector, cycle = np.eye(top + 1)[start], np.eye(top + 1)
        for matrix in within(length) if cycles else []:
            cycle = cycle @ matrix
        while cycles:
            vector = vector @ cycle if cycles % 2 else vector
            cycle, cycles = _stochastic(cycle @ cycle), cycles // 2
        for matrix in within(phase):
            vector = vector @ matrix
        return Law(dict(enumerate(vector.tolist())), vector @ np.arange(top + 1))

    def column(k):
        return steps([(time, own[k]) for time, own in zip(starts, rows, strict=True)], period)

    start, cycles = min(rng.choice([0, 0, 3, 40]), top), rng.choice([1, 1, 3, 20, 300, 10**4])
    breaks = [time + shift * length for time in starts for shift in (0, cycles - 1)]
    soon = [time + Fraction(rng.randint(1, 99), speed) for time in breaks]
    return Model(queue(column), start, law, cycles * length, breaks + soon)


def _tenths(rng, low, high):
    return Fraction(rng.randint(low, high), 10)


def _keys(kind, *keys, **fixed):
    return lambda column: {"kind": kind} | fixed | {key: column(i) for i, key in enumerate(keys)}


def desks(rng):
    """With a capacity or abandonment there may be overload, and a shift without servers."""
    top, patience = rng.choice([None, None, 5, 60]), rng.choice([0, 1])
    held = top or patience

    def row():
        servers, service = rng.randint(0 if held else 1, 8), _tenths(rng, 10, 20)
        load = _tenths(rng, 0, 12) * 8 if held else _tenths(rng, 0, 6) * servers
        return load * service, service, patience * _tenths(rng, 5, 20), servers

    def jumps(n, arrival, service, leaving, servers):
        return (n + 1, arrival), (n - 1, service * min(n, servers) + leaving * max(n - servers, 0))

    queue = _keys(
        "multiserver", "arrival", "service", "abandonment", "servers", capacity=top or "inf"
    )
    return _stepping(rng, queue, row, jumps, top or _SIZE - 1)


def _halves(size):
    return 0.5**size


def _rates(rng, *highest):
    """The first is that of service, which is at least a half of its highest."""
    return lambda: [_tenths(rng, (i == 0) * x // 2, x) for i, x in enumerate(highest)]


def catastrophes(rng):
    def jumps(n, service, arrival, catastrophe, bulk):
        yield from ((n + 1, arrival * (n > 0)), (n - 1, service * min(n, 3)), (0, catastrophe))
        yield from ((size, bulk * _halves(size)) for size in range(1, 70) if n == 0)

    keys = ("service", "arrival", "catastrophe", "bulk")
    queue = _keys("catastrophe", *keys, servers=3, batch={"geometric": 0.5})
    return _stepping(rng, queue, _rates(rng, 20, 18, rng.choice([1, 30]), 50), jumps)


def skipping(rng):
    def jumps(n, service, arrival):
        return (n - 1, service), *((size, arrival * _halves(size)) for size in range(n + 1, 80))

    queue = _keys("skipping", "service", "arrival", batch={"geometric": 0.5})
    return _stepping(rng, queue, _rates(rng, 20, 40), jumps)


def groups(rng):
    most = rng.choice([2, 5, 30])

    def jumps(n, service, arrival):
        return (n + 1, arrival), *((n - k, service / k) for k in range(1, min(n, most) + 1))

    queue = _keys("group-service", "service", "arrival", servers=most)
    return _stepping(rng, queue, _rates(rng, 20, 10), jumps)


def jumping(rng):
    """Jumps that pass each other, so that many of these chains have no norm that shrinks."""
    rise, fall = rng.choice([1, 2]), rng.choice(["n - 1", "n - 2", "n // 2", "n - 1 - n % 2"])
    target = {
        "n - 1": lambda n: n - 1,
        "n - 2": lambda n: n - 2,
        "n // 2": lambda n: n // 2,
        "n - 1 - n % 2": lambda n: n - 1 - n % 2,
    }[fall]

    def queue(column):
        down = f"max(0, {fall.replace('n // 2', 'floor(n/2)')})"
        return custom((down, "min(n, 4)", column(0)), (f"n + {rise}", "1", column(1)))

    def jumps(n, service, arrival):
        return (target(n), service * min(n, 4)), (n + rise, arrival)

    return _stepping(rng, queue, _rates(rng, 20, 8), jumps)


KINDS = (waves, desks, catastrophes, skipping, groups, jumping, desks, waves, desks, branching)


def trial(seed):
    """Every other round empties the queue at each fresh mark, so that all rests on forgetting."""
    opening = recall._OPENING if seed // len(KINDS) % 2 else 1e300
    with patch.object(recall, "_OPENING", opening):
        return models.check(seed, *models.drawn(seed, KINDS, 40), _JUDGE_ERROR)
