"""False alarms of `check` on a correct simulator. Exits 1 if they are too many for alpha."""

import sys
from functools import cache

import numpy as np
from scipy.stats import binom
from trials import ALPHA, each, options, print_table, scenario

from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.validation.statistics.agreement import Reference

NAMES = ("catastrophe-5", "DSMTS 00003", "catastrophe-1")
PATHS = (30, 1_000, 10_000)
ALPHAS = (ALPHA, 0.1, 0.5)
PARTS = 4


@cache
def reference(name: str) -> Reference:
    return Reference(scenario(name))


def p_values(name: str, paths: int, seeds: range) -> list[float]:
    """For each seed, the least alpha at which the compiled engine's paths would fail."""
    exact = reference(name)
    runs = (
        sample_paths(exact.scenario, Run.of(replications=paths, seed=seed, first=paths, workers=1))
        for seed in seeds
    )
    return [exact.compare(states, ALPHA).p_value for states in runs]


def main() -> int:
    given = options(__doc__, seeds=1_000)
    cases = [(name, paths) for name in NAMES for paths in PATHS]
    parts = [(*case, range(k, given.seeds, PARTS)) for case in cases for k in range(PARTS)]
    found = np.concatenate(each(p_values, parts, given.workers)).reshape(len(cases), -1)
    alarms = (found[:, :, None] <= ALPHAS).sum(axis=1)
    print(f"False alarms in {given.seeds:,} seeds.\n")
    print_table(
        ["scenario", "paths", *(f"alpha = {alpha}" for alpha in ALPHAS)],
        [(*case, *counts) for case, counts in zip(cases, alarms.tolist(), strict=True)],
    )
    return int((binom.sf(alarms - 1, given.seeds, ALPHAS) < 0.001 / alarms.size).any())


if __name__ == "__main__":
    sys.exit(main())
