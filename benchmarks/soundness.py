"""Search seeded random formulas, models and bounds for a false guarantee. Exits 1 if one is found.

python benchmarks/soundness.py [--part PART] [--quick] [--cases N] [--first SEED] [--workers N]
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from soundness.tally import Tally, attempt

CASES = {
    "formulas": 100_000,
    "models": 5_000,
    "stiff": 2_000,
    "several": 2_000,
    "bounds": 2_000,
    "unlimited": 2_000,
    "regimes": 1_000,
}


def search(part, seeds, workers):
    """Run one part, print what it compared, and return its faults."""
    trial, total, began = import_module(f"soundness.{part}").trial, Tally(), time.monotonic()
    with ProcessPoolExecutor(workers) as pool:
        for tally in pool.map(partial(attempt, trial), seeds, chunksize=CASES[part] // 1000):
            total.add(tally)
            for fault in tally.faults:
                print(fault, flush=True)
    print(f"{part:<80}{'count':>7}  largest truth / bound, or an example")
    for name, count in sorted(total.counts.items()):
        closest = f"{total.closest[name]:.6f}" if name in total.closest else ""
        print(f"{name:<80}{count:>7}  {total.examples.get(name, closest)[:160]}")
    took = time.monotonic() - began
    print(f"{len(seeds):,} {part} in {took:.0f} s, {len(total.faults)} faults\n", flush=True)
    return total.faults


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", choices=CASES, action="append", help="all by default")
    parser.add_argument("--quick", action="store_true", help="a fiftieth of the cases")
    parser.add_argument("--cases", type=int, help="of each part")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int, default=None)
    options, faults = parser.parse_args(), []
    for part in options.part or CASES:
        count = options.cases or CASES[part] // (50 if options.quick else 1)
        faults += search(part, range(options.first, options.first + count), options.workers)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
