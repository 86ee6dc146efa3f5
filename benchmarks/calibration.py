"""False alarms of `check` on a correct simulator. Exits 1 if they are too many for alpha."""

import math
import sys
from functools import cache

import numpy as np
from scipy.stats import binom
from trials import ALPHA, each, options, print_table, scenario

from queuebounds.sim.runs.replicate import Run
from queuebounds.validation.simulations import simulation_of
from queuebounds.validation.statistics.agreement import Reference

# The scenario, the paths, and how many times fewer seeds it gets.
CASES = (
    ("catastrophe-1", 2, 1),
    ("catastrophe-1", 30, 1),
    ("catastrophe-1", 1_000, 1),
    ("catastrophe-1", 20_000, 4),  # more than are kept whole
    ("DSMTS 00003", 30, 1),
    ("thousands", 30, 4),  # neighbouring states share their cells
)
ALPHAS = (ALPHA, 0.1, 0.5)
PARTS = 4


@cache
def reference(name: str) -> Reference:
    return Reference(scenario(name))


def p_values(name: str, paths: int, seeds: range) -> list[float]:
    """For each seed, the least alpha at which the compiled engine's paths would fail."""
    exact = reference(name)
    runs = (Run.of(replications=paths, seed=seed, first=paths, workers=1) for seed in seeds)
    return [simulation_of(exact, run, ALPHA).states.p_value for run in runs]


def main() -> int:
    given = options(__doc__, seeds=1_000)
    cases = [(name, paths, math.ceil(given.seeds / fewer)) for name, paths, fewer in CASES]
    parts = [(name, paths, range(k, n, PARTS)) for name, paths, n in cases for k in range(PARTS)]
    found = each(p_values, parts, given.workers)
    by_case = [np.concatenate(found[k : k + PARTS]) for k in range(0, len(found), PARTS)]
    alarms = np.array([(values[:, None] <= ALPHAS).sum(axis=0) for values in by_case])
    print_table(
        ["scenario", "paths", "seeds", *(f"alpha = {alpha}" for alpha in ALPHAS)],
        [(*case, *counts) for case, counts in zip(cases, alarms.tolist(), strict=True)],
    )
    seeds = np.array([case[2:] for case in cases])
    return int((binom.sf(alarms - 1, seeds, ALPHAS) < 0.001 / alarms.size).any())


if __name__ == "__main__":
    sys.exit(main())
