"""The solver beside SciPy's integrators, on the same truncation and at equal accuracy.

SciPy gets sparse matrices, exact Jacobians (a banded one for LSODA, which takes no sparse one), a
restart at each break of a rate, and the loosest of several tolerances at which its true l1 error
is within the tolerance that we guarantee. Finding that tolerance is not timed.
"""

import argparse
import time
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from queuebounds.analytic.solver import operators
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.rates import pieces
from queuebounds.models.scenarios.scenario import Scenario

TOLERANCE = 1e-6
METHODS = ("RK45", "DOP853", "BDF", "LSODA")
CASES = ("catastrophe-5", "catastrophe-1", "skipping-1", "group-service", "call-centre")


class TooSlow(Exception):
    """A method has used up its time."""


class Equations:
    """The truncated forward equations as SciPy wants them."""

    def __init__(self, scenario: Scenario, size: int) -> None:
        self.scenario, self.size, chain = scenario, size, scenario.chain
        self.rates = [rate.scalar() for rate in chain.rates]
        self.terms = [
            [sparse.csr_array((p.dense(size) - np.diag(p.outflow(size))).T) for p in mode]
            for mode in chain.modes
        ]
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


def best_time(work, repeats: int) -> float:
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - started)
    return min(seconds)


def ours(scenario: Scenario):
    """Solve with nothing remembered from earlier calls but the compiled code."""
    pieces._remembered.cache_clear()
    operators._remembered_row.cache_clear()
    return solve_scenario(scenario)


def peer_time(equations: Equations, truth: np.ndarray, method: str, seconds: float) -> float:
    for rtol in 10 ** -np.arange(4, 11.1, 0.5):
        started = time.perf_counter()
        try:
            laws = equations.solve(method, rtol, seconds)
        except TooSlow:
            break
        taken = time.perf_counter() - started
        if np.abs(laws - truth[:, : equations.size]).sum(axis=1).max() <= TOLERANCE:
            again = best_time(lambda rtol=rtol: equations.solve(method, rtol, np.inf), 1)
            return min(taken, again)
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES)
    parser.add_argument("--seconds", type=float, default=30, help="give up on a peer after this")
    arguments = parser.parse_args()
    print(f"| scenario | states | ours (s) | {' | '.join(METHODS)} | best peer / ours |")
    print("| --- " * 8 + "|")
    for name in arguments.cases:
        scenario = load(name).replace(tolerance=TOLERANCE)
        size = ours(scenario).states
        seconds = best_time(lambda scenario=scenario: ours(scenario), 5)
        truth = solve_scenario(scenario.replace(tolerance=2e-8)).probabilities
        equations = Equations(scenario, size)
        peers = [peer_time(equations, truth, method, arguments.seconds) for method in METHODS]
        cells = [f"{x:.3g}" if np.isfinite(x) else f"over {arguments.seconds:g}" for x in peers]
        ratio = min(peers) / seconds
        print(
            f"| {name} | {size} | {seconds:.3g} | {' | '.join(cells)} | {ratio:.1f} |", flush=True
        )


if __name__ == "__main__":
    main()
