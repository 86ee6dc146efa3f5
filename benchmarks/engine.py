"""The engines' changes of state per second, beside rebop and Ciw, in one run.

Only real changes of state count, never candidates. Each figure is the best of several runs on one
core, after compiling; ours include counting the paths by time and state. rebop and Ciw get the
standard workload's mean rates, since neither follows a varying service rate. rebop also gets one
long path, and the better of its dense and sparse forms.
"""

import argparse
import math
import random
import time
from collections.abc import Callable

import ciw
import rebop

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.runs.replicate import Run, tally
from queuebounds.sim.runs.workers import cores

PAPERS = (
    *(f"catastrophe-{number}" for number in range(1, 9)),
    *("skipping-1", "skipping-2", "group-service", "ordinary"),
)
ARRIVAL, SERVICE = 10, 1

# Does work of about the given size, and returns the changes of state.
Workload = Callable[[int], float]


def speed(workload: Workload, seconds: float, repeats: int = 3) -> float:
    """Changes of state per second, at a size that takes about `seconds`."""

    def timed(size: int) -> tuple[float, float]:
        began = time.perf_counter()
        return workload(size), time.perf_counter() - began

    size = 1
    workload(size)
    while (taken := timed(size)[1]) < seconds / 4:
        size *= 4
    size = math.ceil(size * seconds / taken)
    return max(events / taken for events, taken in map(timed, [size] * repeats))


def ours(scenario: Scenario, engine: str, workers: int = 1) -> Workload:
    return lambda size: (
        tally(scenario, Run.of(engine=engine, replications=size, workers=workers)).events
    )


def with_rebop(sparse: bool) -> Workload:
    model = rebop.Gillespie()
    model.add_reaction(ARRIVAL, [], ["n"])
    model.add_reaction(SERVICE, ["n"], [])

    def run(size: int) -> float:
        model.run(
            {"n": 0}, tmax=100.0 * size, nb_steps=100, rng=random.randrange(99), sparse=sparse
        )
        return 2 * ARRIVAL * 100 * size  # rebop does not count; this is the mean, within 0.1%

    return run


def with_ciw(servers: float) -> Workload:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(ARRIVAL)],
        service_distributions=[ciw.dists.Exponential(SERVICE)],
        number_of_servers=[servers],
    )

    def path() -> int:
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(100)
        return simulation.nodes[0].number_of_individuals + len(simulation.nodes[-1].all_individuals)

    return lambda size: sum(path() for _ in range(size))


def header(title: str, *columns: str) -> None:
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")


def row(name: str, first: float, second: float) -> None:
    ratio = first / second
    print(
        f"| {name} | {first:.2e} | {second:.2e} | {ratio:.{0 if ratio > 99 else 2}f} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="short runs, to try the script")
    quick = parser.parse_args().quick
    seconds, standard = 0.05 if quick else 1.0, load("standard")

    header("Against rebop", "workload", "compiled, rates varying", "rebop, constant", "ratio")
    peer = max(speed(with_rebop(sparse), seconds) for sparse in (False, True))
    row("standard", speed(ours(standard, "compiled"), 2 * seconds), peer)

    header("Against our SimPy models", "scenario", "compiled", "SimPy", "ratio")
    for name in PAPERS[::4] if quick else PAPERS:
        row(name, *(speed(ours(load(name), engine), seconds) for engine in ("compiled", "simpy")))

    header("Against Ciw", "queue", "our SimPy model", "Ciw, constant rates", "ratio")
    for servers in (math.inf, 12):
        peer = speed(with_ciw(servers), seconds)
        for rates, keys in [
            ("constant", {"arrival": ARRIVAL, "service": SERVICE}),
            ("varying", {}),
        ]:
            scenario = standard.replace(queue=standard.queue.replace(servers=servers, **keys))
            row(f"{servers} servers, ours {rates}", speed(ours(scenario, "simpy"), seconds), peer)

    header(f"Two workers, on {cores()} cores", "standard workload", "two", "one", "gain")
    for engine, long in [("compiled", 4 * seconds), ("simpy", 20 * seconds)]:
        row(engine, *(speed(ours(standard, engine, count), long, 1) for count in (2, 1)))


if __name__ == "__main__":
    main()
