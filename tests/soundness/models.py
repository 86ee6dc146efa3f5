"""Random models whose true law is known, through `solve`: the stated errors must cover the truth.

Only the public surface is used, so these trials also run against an earlier release.
"""

import random
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

import queuebounds as qb

from . import laws
from .grammar import decimal, filled
from .integrals import meant, random_rate, steps, written
from .judge import Unsettled, worth
from .laws import Law, mp, real
from .tally import Tally

_JUDGE_ERROR = 1e-24
TARGETS = ("n + 1", "n + 1", "n + K", "n - 1", "0", "floor(0.7*n)", "(3*n + K) % 7", "ceil(n/0.6)")
WEIGHTS = (
    *(
        "1",
        "n",
        "A",
        "sqrt(n)",
        "H*(1 - exp(-n/H))",
        "H*log(1 + n/H)",
        "(H + A*n) - H",
        "exp(-9*n)",
    ),
    *("abs(sin(pi*n/3))", "0.1*n + 0.2*n >= 0.3*K", "floor(log2(n + 1))", "1 + (-1)^n", "n % 1.5"),
)


class Model(NamedTuple):
    queue: dict
    start: int
    law: Callable[[Fraction], Law]
    horizon: Fraction
    breaks: list


def _clocked(rate, queue, start, law):
    """With one rate, the law depends on time only through that rate's integral."""
    return Model(queue, start, lambda t: law(real(rate.integral(t))), rate.horizon, rate.breaks)


def custom(*jumps):
    keys = ("to", "weight", "rate")
    return {"kind": "custom", "jumps": [dict(zip(keys, jump, strict=True)) for jump in jumps]}


def unlimited(arrival, service):
    return {"kind": "multiserver", "servers": "inf", "arrival": arrival, "service": service}


def counting(rng):
    rate = random_rate(rng, rng.choice([1, 10, 100]))
    return _clocked(rate, unlimited(rate.given, 0), 0, laws.poisson)


def two_streams(rng):
    """Rates that share their cells, and a period if they have one."""
    repeating = rng.random() < 0.4
    rates = [random_rate(rng, 10, repeating) for _ in range(2)]
    queue = custom(*(("n + 1", "1", rate.given) for rate in rates))
    return Model(
        queue,
        0,
        lambda t: laws.poisson(real(sum(rate.integral(t) for rate in rates))),
        min(rate.horizon for rate in rates),
        [time for rate in rates for time in rate.breaks],
    )


def draining(rng):
    rate, start = random_rate(rng, 5), rng.choice([1, 3, 40])
    return _clocked(rate, unlimited(0, rate.given), start, lambda x: laws.survivors(start, x))


def long_jumps(rng):
    rate = random_rate(rng, rng.choice([Fraction(1, 10**9), Fraction(1, 10**4), 1]))
    stride = rng.choice([7, 1000] if rate.integral(rate.horizon) > 1e-6 else [1000, 30_000])
    queue = custom((f"n + {stride}", "1", rate.given))
    return _clocked(rate, queue, 2, lambda x: laws.poisson(x).moved(2, stride))


def births(rng):
    """An early error in the law grows with the population."""
    rate, start, extra = random_rate(rng, rng.choice([1, 2])), rng.randrange(3), decimal(rng, -9, 1)
    queue, shape = custom(("n + 1", f"n + {extra}", rate.given)), real(start + Fraction(extra))
    return _clocked(rate, queue, start, lambda x: laws.births(shape, x).moved(start, 1))


def batches(rng):
    rate = random_rate(rng, 3)
    if rng.random() < 0.5:
        q = rng.choice(["0.001", "0.3", "0.7", "0.9", "0.97", "0.99"] * 8 + ["0.999"])
        batch, ratio = {"geometric": float(q)}, real(Fraction(q))
        tails = list(accumulate([ratio] * int(-70 / mp.log(ratio)), mp.fmul, initial=mp.one))
    else:
        size = rng.choice([3, 20, 200, 2000] * 12 + [50_000])
        cuts = [0, *sorted(rng.sample(range(1, 10**6), size - 1)), 10**6]
        batch = {"pmf": [(b - a) / 10**6 for a, b in pairwise(cuts)]}
        tails = [1 - mp.mpf(cut) / 10**6 for cut in cuts]
    queue = {"kind": "skipping", "arrival": rate.given, "service": 0, "batch": batch}
    return _clocked(rate, queue, 0, lambda x: laws.largest_batch(tails, x))


def waves(rng):
    """Unlimited servers: the law is Poisson, with a mean m such that m' = arrival - service m."""
    names = {"a": decimal(rng), "s": decimal(rng, 0, 1), "w": rng.choice(["2*pi", decimal(rng)])}
    mean = "a*(1 - exp(-s*t))/s + a*(s*sin(w*t) - w*cos(w*t) + w*exp(-s*t))/(s^2 + w^2)"
    queue = unlimited("{a}*(1 + sin({w}*t))".format(**names), float(names["s"]))
    horizon = Fraction(decimal(rng, 0, 6))
    return Model(queue, 0, lambda t: laws.poisson(real(worth(mean, t=t, **names))), horizon, [])


def _stepping(rng, queue, size, generator):
    """A small chain whose rates, and perhaps servers, step together.

    `queue` takes a function from a column to its steps; `generator` takes a row of three levels
    and a number of servers, and gives (state, target, rate) for each jump.
    """
    length = Fraction(decimal(rng, -1, 2)) / rng.choice([1, 1, 3])
    starts = [
        length * k / 1000 for k in [0, *sorted(rng.sample(range(1, 1000), rng.randint(0, 3)))]
    ]
    period = rng.choice([None, length])
    rows = [
        [*(Fraction(decimal(rng)) * (rng.random() < 0.9) for _ in range(3)), rng.randrange(4)]
        for _ in starts
    ]

    @cache
    def step(k, span):
        matrix = np.zeros((size, size), dtype=object)
        for n, target, rate in generator(*rows[k]):
            matrix[n, target] += rate * span
            matrix[n, n] -= rate * span
        return laws.exponential(matrix)

    def within(time):
        total = laws.identity(size)
        for k, (begin, end) in enumerate(pairwise([*starts, time])):
            if begin < time:
                total = laws.product(total, step(k, min(end, time) - begin))
        return total

    def law(time):
        cycles, phase = divmod(time, period) if period else (0, time)
        return laws.row_law(laws.product(laws.power(within(length), cycles), within(phase)), start)

    def column(k):
        return steps([(time, row[k]) for time, row in zip(starts, rows, strict=True)], period)

    start, cycles = rng.randrange(size), rng.choice([1, 1, 1, 3, 3, 20, 300, 10**4])
    breaks = [time + shift * length for time in starts for shift in (0, cycles - 1)]
    return Model(queue(column), start, law, cycles * length, breaks)


def shifts(rng):
    top = rng.randint(3, 6)

    def queue(column):
        keys = ("arrival", "service", "abandonment", "servers")
        return {"kind": "multiserver", "capacity": top} | {k: column(i) for i, k in enumerate(keys)}

    def generator(arrival, service, abandonment, servers):
        for n in range(1, top + 1):
            yield n - 1, n, arrival
            yield n, n - 1, service * min(n, servers) + abandonment * max(n - servers, 0)

    return _stepping(rng, queue, top + 1, generator)


def small_chain(rng):
    top = rng.randint(2, 6)
    draws = {"A": lambda: decimal(rng), "K": lambda: str(rng.randint(1, 4))}
    draws["H"] = lambda: f"1e{rng.choice([3, 9, 15, 30])}"
    texts = (f"max(0, min({top}, {rng.choice(TARGETS)}));{rng.choice(WEIGHTS)}" for _ in range(3))
    jumps = [filled(text, **draws).split(";") for text in texts]
    table = [
        (k, n, int(worth(to, n=n)), worth(weight, n=n))
        for k, (to, weight) in enumerate(jumps)
        for n in range(top + 1)
    ]
    return _stepping(
        rng,
        lambda column: custom(*((*jump, column(k)) for k, jump in enumerate(jumps))),
        top + 1,
        lambda *levels: ((n, to, levels[k] * weight) for k, n, to, weight in table),
    )


KINDS = (
    counting,
    counting,
    two_streams,
    draining,
    long_jumps,
    births,
    batches,
    waves,
    shifts,
    small_chain,
)


def _times(rng, model, points):
    """What a run's keys are, and its exact times: a grid, or on, beside and between breaks."""
    if rng.random() < 0.2:
        keys = {"horizon": written(model.horizon), "points": points}
        return keys, [model.horizon * k / (points - 1) for k in range(points)]
    times = [model.horizon, model.horizon * rng.randrange(1, 1000) / 1000]
    for time in rng.sample(model.breaks, min(2, len(model.breaks))):
        times.append(time * (1 + rng.choice([0, 0, 1, -1]) * Fraction(1, 10 ** rng.randint(6, 15))))
    floats = sorted({float(time) for time in times if 0 < time <= model.horizon})
    return {"times": floats}, list(map(meant, floats))


def drawn(seed, kinds=KINDS, points=4):
    """The name of a kind of model, the true laws of one of them, and its scenario."""
    rng, kind = random.Random(f"model {seed}"), kinds[seed % len(kinds)]
    model, tolerance = kind(rng), rng.choice([1e-2, 1e-4, 1e-6, 1e-8, 1e-8, 1e-8, 1e-10])
    keys, times = _times(rng, model, points)
    scenario = {"queue": model.queue, "run": keys | {"start": model.start, "tolerance": tolerance}}
    return kind.__name__.replace("_", " "), map(model.law, times), scenario


def trial(seed):
    try:
        return check(seed, *drawn(seed))
    except Unsettled:
        return Tally(Counter(["not settled by the judge"]))


def check(seed, kind, truths, scenario, judge_error=_JUDGE_ERROR):
    tally = Tally()
    case = f"{seed} ({str(scenario)[:400]})"
    with tally.refusals(case, kind):
        tables = qb.solve(scenario, distribution=True).tables
        listed, table = tables["distribution"], tables["solution"]
        gaps = []
        for time, mean, truth in zip(table.t, table["mean"], truths, strict=True):
            rows = listed[listed.t == time]
            found = dict(zip(rows.n.tolist(), rows.probability.tolist(), strict=True))
            misses = [found.pop(n, 0) - p for n, p in truth.chances.items()]
            gaps.append(
                [mp.fsum([*misses, *found.values()], absolute=True), abs(mean - truth.mean)]
            )
        for name, gap in zip(("l1_error", "mean_error"), np.array(gaps, float).T, strict=True):
            tally.hold(case, f"{kind}: {name}", gap - judge_error, table[name].to_numpy(), least=0)
    return tally
