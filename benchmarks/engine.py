"""The engines' changes of state per second, beside rebop and Ciw, in one run.

Only real changes of state count, never candidates. Each figure is the best of several runs on one
core, after compiling; ours include counting the paths by time and state. rebop and Ciw get the
mean rates, since neither follows a varying service rate. rebop also gets one long path, and the
better of its dense and sparse forms. Name some cases to run only those.
"""

import argparse
import math
import random
import time
from collections.abc import Callable, Sequence

import ciw
import numpy as np
import rebop

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.queues.custom import Custom
from queuebounds.models.queues.network import Network
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.runs.replicate import Run, tally
from queuebounds.sim.runs.workers import cores

PAPERS = (
    *(f"catastrophe-{number}" for number in range(1, 9)),
    *("skipping-1", "skipping-2", "group-service", "ordinary"),
)
ARRIVAL, SERVICE = 10, 1
QUICK = 0.05  # seconds a run
# The chances [from, to] of each next station. The first has the standard workload's rates.
Routes = Sequence[Sequence[float]]
ALONE, THREE = [[0.0]], [[0, 0.6, 0.4], [0, 0, 0.7], [0.2, 0, 0]]

# Does work of about the given size, and returns the changes of state.
Workload = Callable[[int], float]


def _timed(workload: Workload, size: int) -> tuple[float, float]:
    began = time.perf_counter()
    return workload(size), time.perf_counter() - began


def _size(workload: Workload, seconds: float) -> int:
    """One that takes about so long."""
    size = 1
    workload(size)
    while (taken := _timed(workload, size)[1]) < seconds / 4:
        size *= 4
    return math.ceil(size * seconds / taken)


def speeds(workloads: Sequence[Workload], seconds: float, rounds: int = 3) -> list[float]:
    """The best changes of state per second of each. They take turns, as machines drift."""
    sized = [(workload, _size(workload, seconds)) for workload in workloads]
    runs = np.array([[_timed(*each) for each in sized] for _ in range(rounds)])
    return (runs[..., 0] / runs[..., 1]).max(axis=0).tolist()


def ours(scenario: Scenario, engine: str, workers: int = 1) -> Workload:
    return lambda size: (
        tally(scenario, Run.of(engine=engine, replications=size, workers=workers)).events
    )


def network(routes: Routes) -> Scenario:
    standard = load("standard")
    stations = [
        {"name": f"n{i}", "servers": math.inf, "service": SERVICE}
        | {"routes": {f"n{j}": chance for j, chance in enumerate(chances) if chance}}
        for i, chances in enumerate(routes)
    ]
    stations[0] |= {"arrival": standard.queue.arrival, "service": standard.queue.service}
    return standard.replace(queue=Network(stations=stations))


def with_rebop(routes: Routes, sparse: bool, shares: int = 1) -> Workload:
    """Each jump out of a station is split into so many `shares`."""
    model, names = rebop.Gillespie(), [f"n{i}" for i in range(len(routes))]
    model.add_reaction(ARRIVAL, [], names[:1])
    for name, chances in zip(names, routes, strict=True):
        ways = [*([onward] for onward in names), []]
        for way, chance in zip(ways, [*chances, 1 - sum(chances)], strict=True):
            for _ in range(shares if chance else 0):
                model.add_reaction(SERVICE * chance / shares, [name], way)
    visits = np.linalg.inv(np.eye(len(routes)) - routes)[0].sum()

    def run(size: int) -> float:
        start, horizon = dict.fromkeys(names, 0), 100.0 * size
        model.run(start, tmax=horizon, nb_steps=100, rng=random.randrange(99), sparse=sparse)
        return ARRIVAL * (1 + visits) * horizon  # rebop does not count; this is the mean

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


def beside_rebop(
    name: str, scenario: Scenario, routes: Routes, seconds: float, shares: int = 1
) -> None:
    peers = (with_rebop(routes, sparse, shares) for sparse in (False, True))
    own, *others = speeds([ours(scenario, "compiled"), *peers], seconds / 2, rounds=9)
    row(name, own, max(others))


def against_rebop(name: str, scenario: Scenario, routes: Routes, seconds: float) -> None:
    header("Against rebop", "workload", "compiled, rates varying", "rebop, constant", "ratio")
    beside_rebop(name, scenario, routes, seconds)


def lines(seconds: float) -> None:
    """Here a state is seldom met twice."""
    for stations in (20, 100):
        routes = np.eye(stations, k=1).tolist()
        against_rebop(f"{stations} stations in a line", network(routes), routes, seconds)


def many_jumps(seconds: float) -> None:
    """The standard workload, with its departures shared among some equal jumps."""
    header(
        "Many jumps of one count", "jumps", "compiled, rates varying", "rebop, constant", "ratio"
    )
    standard = load("standard")
    for count in (2, 4, 5, 8, 12, 20):
        jumps = [{"to": "n + 1", "rate": standard.queue.arrival}]
        jumps += [{"to": "n - 1", "rate": standard.queue.service, "weight": f"n / {count - 1}"}] * (
            count - 1
        )
        scenario = standard.replace(queue=Custom(jumps=jumps))
        beside_rebop(str(count), scenario, ALONE, seconds / 2, count - 1)


def papers(seconds: float) -> None:
    header("Against our SimPy models", "scenario", "compiled", "SimPy", "ratio")
    for name in PAPERS[::4] if seconds == QUICK else PAPERS:
        row(name, *speeds([ours(load(name), engine) for engine in ("compiled", "simpy")], seconds))


def against_ciw(seconds: float) -> None:
    header("Against Ciw", "queue", "our SimPy model", "Ciw, constant rates", "ratio")
    standard = load("standard")
    for servers in (math.inf, 12):
        for rates, keys in [
            ("constant", {"arrival": ARRIVAL, "service": SERVICE}),
            ("varying", {}),
        ]:
            scenario = standard.replace(queue=standard.queue.replace(servers=servers, **keys))
            both = speeds([ours(scenario, "simpy"), with_ciw(servers)], seconds)
            row(f"{servers} servers, ours {rates}", *both)


def workers(seconds: float) -> None:
    header(f"Two workers, on {cores()} cores", "standard workload", "two", "one", "gain")
    for engine, long in [("compiled", 4 * seconds), ("simpy", 10 * seconds)]:
        row(engine, *speeds([ours(load("standard"), engine, count) for count in (2, 1)], long, 2))


CASES: dict[str, Callable[[float], None]] = {
    "standard": lambda seconds: against_rebop("standard", load("standard"), ALONE, seconds),
    "network": lambda seconds: against_rebop("three stations", network(THREE), THREE, seconds),
    "lines": lines,
    "jumps": many_jumps,
    "papers": papers,
    "ciw": against_ciw,
    "workers": workers,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}")
    parser.add_argument("--quick", action="store_true", help="short runs, to try the script")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"unknown case {min(unknown)}; choose from {', '.join(CASES)}")
    for name in options.cases or CASES:
        CASES[name](QUICK if options.quick else 1.0)


if __name__ == "__main__":
    main()
