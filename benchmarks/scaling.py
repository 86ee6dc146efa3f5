"""What ten times the replications, horizon or states costs, and the memory of many short paths.

Times are the best of three on one core, after compiling. The states grow at equal rates: a
single-server queue with catastrophes starts ten times as high.
"""

import argparse
import subprocess
import sys
import timeit
from collections.abc import Callable

from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.runs.replicate import Run, tally

# VmHWM is this process's own peak; getrusage would also count that of its parent.
MANY_PATHS = """
import pathlib, re, sys, time
import queuebounds
from queuebounds.inputs.scenarios.files import load
short = load("standard").replace(horizon=0.1, points=11)
began = time.perf_counter()
queuebounds.simulate(short, replications=int(sys.argv[1]))
peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
print(f"{time.perf_counter() - began:.3g} | {int(peak) * 1024 / 1e6:.0f}")
"""


def longer(factor: int) -> Scenario:
    return load("standard").replace(horizon=100 * factor)


def higher(factor: int) -> Scenario:
    small = load("catastrophe-1")
    return small.replace(queue=small.queue.replace(servers=1), start=1000 * factor)


def row(method: str, grown: str, work: Callable[[int], object]) -> None:
    work(1)
    small, large = (min(timeit.repeat(lambda k=k: work(k), number=1, repeat=3)) for k in (1, 10))
    print(f"| {method} | {grown} | {small:.3g} | {large:.3g} | {large / small:.1f} |", flush=True)


def engine_rows(engine: str, paths: int) -> None:
    def run(scenario: Scenario, replications: int) -> object:
        return tally(scenario, Run.of(engine=engine, replications=replications, workers=1))

    row(engine, "replications", lambda factor: run(longer(1), paths * factor))
    row(engine, "horizon", lambda factor: run(longer(factor), paths))
    row(engine, "states", lambda factor: run(higher(factor), 10 * paths))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    quick = parser.parse_args().quick
    print("| method | ten times the | before (s) | after (s) | ratio |\n" + "| --- " * 5 + "|")
    engine_rows("compiled", 1000 if quick else 20_000)
    engine_rows("simpy", 1 if quick else 20)
    row("solver", "horizon", lambda factor: solve_scenario(longer(factor)))
    row("solver", "states", lambda factor: solve_scenario(higher(factor)))
    print("\n| short paths, all cores | seconds | peak memory (MB) |\n" + "| --- " * 3 + "|")
    for paths in (10**4, 10**6) if quick else (10**6, 10**8):
        figures = subprocess.check_output([sys.executable, "-c", MANY_PATHS, str(paths)], text=True)
        print(f"| {paths:,} | {figures.strip()} |", flush=True)


if __name__ == "__main__":
    main()
