"""The solver beside SciPy's integrators, on the same truncation and at equal accuracy.

SciPy gets sparse matrices, exact Jacobians (a banded one for LSODA, which takes no sparse one), a
restart at each break of a rate, and the loosest of several tolerances at which its true l1 error
is within the tolerance that we guarantee. Finding that tolerance is not timed.
Our side starts from a new scenario, with nothing remembered but the compiled code.
"""

import argparse
import gc
import time
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from queuebounds import Custom, Multiserver
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.arrays import padded
from queuebounds.models.scenarios.scenario import Scenario

TOLERANCE = 1e-6
METHODS = ("RK45", "DOP853", "BDF", "LSODA")
BUNDLED = ("catastrophe-5", "catastrophe-1", "skipping-1", "group-service", "call-centre")


def waving(arrival: int, service: str, servers: int, period: int, horizon: int, speed: int):
    """A queue at the default tolerance, with all its rates multiplied by `speed`."""
    wave = f"{speed * arrival}*(1+0.6*sin(2*pi*t/{period}))"
    queue = Multiserver(arrival=wave, service=f"{speed}*{service}", servers=servers)
    return Scenario(queue, horizon=horizon)


def branching() -> Scenario:
    jumps = [{"to": "n + 1", "rate": "2*n"}, {"to": "n - 1", "rate": "n"}]
    return Scenario(Custom(jumps=jumps), start=1, horizon=8)


CASES = {name: lambda name=name: load(name).replace(tolerance=TOLERANCE) for name in BUNDLED} | {
    "day": lambda: waving(100, "10", 20, 86400, 86400, 1),
    "day-x100": lambda: waving(100, "10", 20, 86400, 86400, 100),
    "month": lambda: waving(6, "1/3", 35, 1440, 43200, 1),
    "month-x100": lambda: waving(6, "1/3", 35, 1440, 43200, 100),
    "branching": branching,
}


class TooSlow(Exception):
    """A method has used up its time."""


def matrix(pattern, size: int) -> sparse.csr_array:
    """One term of the generator, as [to, from]."""
    jumps = pattern.listing(size)
    kept = jumps.targets < size
    entries = jumps.weights[kept], (jumps.targets[kept], jumps.sources[kept])
    return sparse.csr_array(entries, shape=(size, size)) - sparse.diags_array(jumps.outflow)


class Equations:
    """The truncated forward equations as SciPy wants them."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.scenario, self.size, chain = scenario, size, scenario.chain
        self.rates = [rate.scalar() for rate in chain.rates]
        self.terms = [[matrix(pattern, size) for pattern in mode] for mode in chain.modes]
        self.stacks = [sparse.vstack(terms, format="csr") for terms in self.terms]
        breaks = [rate.breaks(scenario.horizon) for rate in (*chain.rates, chain.schedule)]
        self.edges = np.unique(np.concatenate([[0, scenario.horizon], *breaks]))

    def stretch(self, law, left, right, times, method, rtol, deadline) -> np.ndarray:
        mode = self.scenario.chain.mode_at((left + right) / 2)
        terms, stack, inside = self.terms[mode], self.stacks[mode], right - 1e-12 * (right - left)
        bands = np.array(
            [[np.r_[0, a.diagonal(1)], a.diagonal(), np.r_[a.diagonal(-1), 0]] for a in terms]
        )

        def weights(t):
            return np.array([rate(min(t, inside)) for rate in self.rates])

        def slope(t, p):
            if time.perf_counter() > deadline:
                raise TooSlow
            return weights(t) @ (stack @ p).reshape(len(terms), -1)

        options = {
            "BDF": {"jac": lambda t, p: sum(w * a for w, a in zip(weights(t), terms, strict=True))},
            "LSODA": {
                "jac": lambda t, p: np.tensordot(weights(t), bands, 1),
                "lband": 1,
                "uband": 1,
            },
        }.get(method, {})
        stops = np.union1d(times, right)
        return solve_ivp(
            slope, (left, right), law, method, stops, rtol=rtol, atol=rtol / self.size, **options
        ).y.T

    def solve(self, method: str, rtol: float, seconds: float) -> np.ndarray:
        times, deadline = self.scenario.times, time.perf_counter() + seconds
        law = np.eye(1, self.size, self.scenario.start)[0]
        laws = [law[None]] if times[0] == 0 else []
        for left, right in pairwise(self.edges):
            inside = times[(times > left) & (times <= right)]
            found = self.stretch(law, left, right, inside, method, rtol, deadline)
            laws.append(found[: len(inside)])
            law = found[-1]
        return np.concatenate(laws)


def forget() -> None:
    cached = type(lru_cache(len))
    for thing in gc.get_objects():
        if isinstance(thing, cached) and thing.__module__.startswith("queuebounds"):
            thing.cache_clear()
    gc.collect()


def our_time(make) -> float:
    """The best of seven runs, or of as many as five seconds allow."""
    seconds = []
    while len(seconds) < 7 and sum(seconds) < 5:
        forget()
        scenario, started = make(), time.perf_counter()
        solve_scenario(scenario)
        seconds.append(time.perf_counter() - started)
        del scenario
    return min(seconds)


def peer_time(equations: Equations, truth: np.ndarray, method: str, seconds: float) -> float:
    """The best of up to seven runs too, at the loosest tolerance in half decades that will do."""

    def timed(rtol: float) -> tuple[float, float]:
        started = time.perf_counter()
        laws = equations.solve(method, rtol, seconds)
        taken = time.perf_counter() - started
        return taken, np.abs(laws - truth).sum(axis=1).max() / equations.scenario.tolerance

    rtol = 100 * equations.scenario.tolerance
    with suppress(TooSlow):
        while rtol > 1e-13:
            taken, miss = timed(rtol)
            if miss <= 1:
                return min([taken, *(timed(rtol)[0] for _ in range(min(int(3 / taken), 6)))])
            rtol /= 10 ** (max(int(2 * np.log10(miss)), 1) / 2)
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seconds", type=float, default=10, help="give up on a peer after this")
    arguments = parser.parse_args()
    print(f"| scenario | states | mean_error | ours (s) | {' | '.join(METHODS)} | best / ours |")
    print("| --- " * 9 + "|")
    for name in arguments.cases:
        make = CASES[name]
        solution = solve_scenario(make())
        size, mean_error, seconds = solution.states, solution.mean_error.max(), our_time(make)
        scenario = make()
        if solution.l1_error.max() > scenario.tolerance / 20:
            solution = solve_scenario(scenario.replace(tolerance=scenario.tolerance / 20))
        truth, equations = padded(solution.probabilities, size)[:, :size], Equations(scenario, size)
        # Only the implicit methods have a chance where ours takes long.
        limits = [
            max(arguments.seconds, 40 * seconds * (method in ("BDF", "LSODA")))
            for method in METHODS
        ]
        peers = [peer_time(equations, truth, *pair) for pair in zip(METHODS, limits, strict=True)]
        pairs = zip(peers, limits, strict=True)
        cells = [f"{x:.3g}" if np.isfinite(x) else f"over {limit:.0f}" for x, limit in pairs]
        row = [
            name,
            size,
            f"{mean_error:.1e}",
            f"{seconds:.3g}",
            *cells,
            f"{min(peers) / seconds:.1f}",
        ]
        print(f"| {' | '.join(map(str, row))} |", flush=True)


if __name__ == "__main__":
    main()
