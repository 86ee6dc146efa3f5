"""Unlimited servers with random laws and rates, against mpmath's functions and quadrature."""

import random
from fractions import Fraction
from itertools import pairwise

import mpmath as mp
import numpy as np

import queuebounds as qb
from queuebounds.analytic.solver.unlimited.counts import solve_unlimited
from queuebounds.analytic.solver.unlimited.routes import station_means, unlimited_stations

from .tally import Tally

DIGITS = 30


def real(number):
    """What a decimal means."""
    return mp.mpf(repr(float(number)))


def _gaps(law):
    times = [real(time) for time in law.get("quantiles") or [law["mean"]] * 2]
    even = [mp.mpf(k) / (len(times) - 1) for k in range(len(times))]
    chances = map(real, law["chances"]) if "chances" in law else even
    return [(a, b, q - p) for (a, p), (b, q) in pairwise(zip(times, chances, strict=True))]


def tail(law, x, power=0):
    """P(S > x), or for the power 1 its integral from x on."""
    if law["law"] in ("fixed", "empirical"):

        def ramp(end, degree):
            return (end - x) ** degree / mp.factorial(degree) if end > x else 0

        return mp.fsum(
            p * (ramp(a, power) if a == b else (ramp(b, power + 1) - ramp(a, power + 1)) / (b - a))
            for a, b, p in _gaps(law)
        )
    mean = real(law["mean"])
    v = 1 / mp.mpf(law["stages"]) if "stages" in law else (real(law["sd"]) / mean) ** 2
    if x <= 0:
        return mean**power
    if law["law"] == "hyperexponential":
        p = (1 + mp.sqrt((v - 1) / (v + 1))) / 2
        return sum(q * (mean / 2 / q) ** power * mp.exp(-2 * q * x / mean) for q in (p, 1 - p))

    def biased(k):
        if law["law"] == "lognormal":
            spread = mp.log(1 + v)
            return mp.ncdf((mp.log(mean / x) + (k - 0.5) * spread) / mp.sqrt(spread))
        return mp.gammainc(1 / v + k, x / (mean * v), regularized=True)

    return mean * biased(1) - x * biased(0) if power else biased(0)


def _spans(steps, time):
    """The start, end and value of each step up to the time."""
    rows, period = steps["steps"], steps.get("period")
    cycles = range(int(time / real(period)) + 1) if period else [0]
    starts = [(k * real(period or 0) + real(t), value) for k in cycles for t, value in rows]
    starts = [row for row in starts if row[0] < time]
    return [(a, b, value) for (a, value), (b, _) in pairwise([*starts, (time, None)])]


def true_mean(arrival, laws, time):
    """`laws` are steps. `arrival` is steps, or a function."""
    total = 0
    for first, last, law in _spans(laws, time):
        if callable(arrival):
            ages = {mp.mpf(0), real(law.get("mean", 0)), *map(real, law.get("quantiles", ()))}
            inner = {time - age for age in ages} | set(mp.linspace(first, last, 3)[1:-1])
            points = [first, *sorted(s for s in inner if first < s < last), last]
            total += mp.quad(lambda s, law=law: arrival(s) * tail(law, time - s), points)
            continue
        for a, b, rate in _spans(arrival, last):
            if b > first and rate:
                ages = time - b, time - max(a, first)
                total += real(rate) * (tail(law, ages[0], 1) - tail(law, ages[1], 1))
    return total


def true_law(mean, start, p, size):
    poisson = [mp.exp(-mean)]
    for n in range(1, size):
        poisson.append(poisson[-1] * mean / n)
    old = [mp.binomial(start, k) * p**k * (1 - p) ** (start - k) for k in range(start + 1)]
    return [mp.fdot(old[: n + 1], poisson[n::-1]) for n in range(size)]


def _decimal(rng, low, high):
    return float(f"{10 ** rng.uniform(low, high):.2g}")


def random_law(rng, narrowest=-2):
    family = rng.choice(["lognormal", "gamma", "empirical"] * 2 + ["fixed", "erlang", "hyper"])
    mean = _decimal(rng, -1.5, 1.5)
    if family == "empirical":
        times = [rng.choice([0, mean, _decimal(rng, -2, 2)]) for _ in range(rng.randint(1, 6))]
        chances = [0, *sorted(k / 1000 for k in rng.sample(range(1, 1000), len(times) - 1)), 1]
        return {"law": family, "quantiles": sorted([*times, mean]), "chances": chances}
    if family == "hyper":
        return {"law": "hyperexponential", "mean": mean, "sd": mean * _decimal(rng, 0.05, 2)}
    if family == "gamma":  # mpmath's series fail for shapes in the thousands
        narrowest = max(narrowest, -1.2)
    sd = mean * _decimal(rng, narrowest, 2)
    keys = {"fixed": {}, "erlang": {"stages": rng.randint(2, 30)}}.get(family, {"sd": sd})
    return {"law": family, "mean": mean} | keys


def _steps(rng, period, value):
    starts = [0, *sorted(rng.sample(range(1, 100), rng.randint(0, 3)))]
    rows = [[float(period * k / 100), value()] for k in starts]
    return {"steps": rows} | ({"period": float(period)} if rng.random() < 0.8 else {})


def trial(seed):
    rng, tally = random.Random(seed), Tally()
    period, wavy = Fraction(repr(_decimal(rng, -1, 1))), rng.random() < 0.15
    horizon = period * rng.choice([1, 2] if wavy else [1, 3, 10, 40])
    laws = _steps(rng, period, lambda: random_law(rng, -0.7 if wavy else -2))
    given = arrival = _steps(rng, period, lambda: rng.choice([0, 1, 1]) * _decimal(rng, -1, 1.3))
    if wavy:
        given = f"3 + 2*sin(2*pi*t/{float(period)})"
        arrival = lambda s: 3 + 2 * mp.sin(2 * mp.pi * s / real(period))  # noqa: E731
    first, start = laws["steps"][0][1], rng.choice([0, 0, 1, 7])
    own = first.get("mean") or first["quantiles"][-1]
    times = sorted(
        {0, min(own, float(horizon)), float(horizon * rng.randint(1, 99) / 100), float(horizon)}
    )
    with tally.refusals(seed, "unlimited"), mp.workdps(DIGITS):
        queue = qb.Multiserver(arrival=given, servers="inf", service_time=laws)
        scenario = qb.Scenario(queue, times=times, start=start)
        if not (stations := unlimited_stations(scenario)):  # the law is exponential
            return tally
        [found], solution = (
            station_means(stations, scenario.times, times[-1]),
            solve_unlimited(scenario),
        )
        for row, time in enumerate(map(real, times)):
            mean, law = true_mean(arrival, laws, time), solution.probabilities[row]
            truth = true_law(mean, start, tail(first, time), len(law) + 20)
            gaps = np.array(
                [float(abs(a - b)) for a, b in zip(truth, [*law, *[0] * 20], strict=True)]
            )
            for name, gap, bound in (
                ("the Poisson mean's error", float(abs(mean - found.value[row])), found.error),
                ("l1_error", gaps.sum(), solution.l1_error),
                ("mean_error", gaps @ np.arange(len(gaps)), solution.mean_error),
            ):
                tally.hold(seed, f"unlimited: {name}", gap - 1e-22, bound[row], 1e-18)
        repeats = "period" in laws and (wavy or "period" in given)
        if repeats and all(tail(law, time, 1) < 1e-25 for _, law in laws["steps"]):
            [limit] = station_means(stations, scenario.times[-1:], times[-1], in_limit=True)
            gap = float(abs(mean - limit.value[0])) - 1e-22
            tally.hold(seed, "unlimited: the limit's error", gap, limit.error, 1e-18)
    return tally
