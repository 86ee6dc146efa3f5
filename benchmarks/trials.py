"""What the statistical benchmarks share: their scenarios, their options and their tables."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

from queuebounds import Custom, Multiserver, Network, Scenario, load

ALPHA = 0.01


def scenario(name: str) -> Scenario:
    """A scenario of the trials. Horizons are short, so that ten million paths stay affordable."""
    if name == "unlimited servers":
        return Scenario(Multiserver(arrival=10, service=1, servers="inf"), horizon=100)
    if name == "100 servers":
        queue = Multiserver(arrival="90 + 30*sin(t)", service=1, servers=100, abandonment=0.5)
        return Scenario(queue, start=90, horizon=10, points=41)
    if name == "thousands":
        queue = Multiserver(arrival="2000 + 900*sin(t)", service=1, servers="inf")
        return Scenario(queue, horizon=2, points=9)
    if name == "DSMTS 00003":
        births, deaths = {"to": "n + 1", "rate": 1.0}, {"to": "n - 1", "rate": 1.1}
        jumps = [jump | {"weight": "n"} for jump in (births, deaths)]
        return Scenario(Custom(jumps=jumps), start=100, horizon=50, points=26)
    if name in ("two stations", "two stations, losing"):
        first = {"name": "a", "servers": 2, "arrival": 3, "service": 2, "routes": {"b": 0.5}}
        second = {"name": "b", "servers": 1, "service": 1.5, "capacity": 4}
        second["when_full"] = "block" if name == "two stations" else "lose"
        return Scenario(Network(stations=[first, second]), horizon=10, points=21)
    if name in ("Erlang", "lognormal"):
        shape = {"stages": 3} if name == "Erlang" else {"sd": 2}
        law = {"law": name.lower(), "mean": 1} | shape
        return Scenario(Multiserver(arrival=1.5, servers=2, service_time=law), horizon=5, points=11)
    if name == "unreliable-server":
        return load(name).replace(horizon=10, points=21, of="jobs / 3 - broken", until="jobs >= 6")
    horizon, points = {"catastrophe-1": (4, 21), "catastrophe-5": (2, 11)}.get(name, (10, 41))
    return load(name).replace(horizon=horizon, points=points)


def options(description: str | None, seeds: int) -> argparse.Namespace:
    """The command line: `seeds` is the full size, and --quick a small one."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="a few seeds, to try the script")
    parser.add_argument("--seeds", type=int, default=seeds)
    parser.add_argument("--workers", type=int, help="processes; one a core by default")
    given = parser.parse_args()
    given.seeds = 5 if given.quick else given.seeds
    return given


def each(job: Callable[..., Any], cases: Iterable[Sequence[Any]], workers: int | None) -> list[Any]:
    """The result of `job(*case)` for every case."""
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        return [future.result() for future in [pool.submit(job, *case) for case in cases]]


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table."""
    for row in (header, ["---"] * len(header), *rows):
        cells = (f"{cell:,}" if isinstance(cell, int) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |")
    print(flush=True)
