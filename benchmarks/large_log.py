"""Time and peak memory of `queuebounds fit` on large logs, with the backtest, as a process."""

import argparse
import heapq
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

BLOCK = 100_000
SERVICE, PATIENCE = 180.0, 300.0
WEEK = np.array([1.2, 1, 1, 1, 0.9, 0.5, 0.4])
TARGETS = {1_000_000: (30, 1.5e9), 5_000_000: (60, 2e9)}  # seconds and bytes, by rows


def arrivals(random: np.random.Generator, first: int, rows: int, opening: tuple) -> np.ndarray:
    """Rising seconds. A million rows last 280 days, which differ by weekday and by 15% more."""
    levels = np.resize(WEEK, 28) * random.lognormal(0, 0.15, 28)
    days = first // BLOCK * 28 + random.choice(28, rows, p=levels / levels.sum())
    return np.sort(86400 * days + 3600 * random.triangular(*opening, rows))


def stamps(seconds: np.ndarray) -> np.ndarray:
    return (np.datetime64("2024-01-01") + (1000 * seconds).astype("m8[ms]")).astype(str)


def calls(first: int, rows: int) -> pd.DataFrame:
    """Unsorted calls to 26 servers from 07:00 to 21:00, with three times to the millisecond."""
    random = np.random.default_rng(first)
    arrival = arrivals(random, first, rows, (7, 11, 21))
    service, start = random.exponential(SERVICE, rows), np.empty(rows)
    limit, free = arrival + random.exponential(PATIENCE, rows), [0.0] * 26
    for row in range(rows):
        start[row] = max(arrival[row], free[0])
        if start[row] <= limit[row]:
            heapq.heapreplace(free, start[row] + service[row])
    served = start <= limit
    log = {
        "call_id": first + np.arange(rows),
        "queue": random.choice(["sales", "support"], rows),
        "arrival": stamps(arrival),
        "service_start": np.where(served, stamps(start), ""),
        "end": stamps(np.where(served, start + service, limit)),
        "outcome": np.where(served, "answered", "abandoned"),
    }
    return pd.DataFrame(log).sample(frac=1, random_state=first)


def stays(first: int, rows: int) -> pd.DataFrame:
    """Those who come from 17:00 stay until the morning, and the others for about three hours."""
    random = np.random.default_rng(first)
    arrival = arrivals(random, first, rows, (0, 16, 24))
    hour = arrival % 86400 / 3600
    hours = np.where(hour >= 17, random.normal(31.5 - hour, 1), random.lognormal(0.9, 0.7, rows))
    return pd.DataFrame({"arrival": stamps(arrival), "exit": stamps(arrival + 3600 * hours)})


def run(make: Callable[[int, int], pd.DataFrame], rows: int) -> bool:
    """Fit such a log, and say whether that met the targets."""
    with tempfile.TemporaryDirectory() as folder:
        log, said = Path(folder, "log.csv"), Path(folder, "said.txt")
        for first in range(0, rows, BLOCK):
            make(first, BLOCK).to_csv(log, mode="a", header=first == 0, index=False)
        command = [sys.executable, "-m", "queuebounds", "fit", str(log), "--out", f"{log}.toml"]
        began = time.perf_counter()
        with said.open("w") as output:
            _, status, usage = os.wait4(subprocess.Popen(command, stdout=output).pid, 0)
        seconds, size = time.perf_counter() - began, log.stat().st_size
        verdict = said.read_text().partition("\n")[0]
    if status or not verdict.startswith("Backtest"):
        sys.exit("fit failed, or its backtest did")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{rows:,} {make.__name__}, {size / 1e6:.0f} MB: {seconds:.1f} s", end=" ")
    print(f"({usage.ru_utime + usage.ru_stime:.1f} s of CPU), peak memory {peak / 1e9:.2f} GB")
    print(f"  {verdict}")
    most_seconds, most_bytes = TARGETS[max(rows, 1_000_000)]
    return seconds <= most_seconds and peak <= most_bytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="200,000 rows")
    cases = [(calls, 1_000_000), (stays, 1_000_000), (calls, 5_000_000)]
    if parser.parse_args().quick:
        cases = [(calls, 200_000), (stays, 200_000)]
    met = [run(*case) for case in cases]
    if not all(met):
        sys.exit("past the target: 30 s and 1.5 GB for a million rows, 60 s and 2 GB for five")


if __name__ == "__main__":
    main()
