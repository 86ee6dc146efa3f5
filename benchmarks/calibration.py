"""False alarms of `check` on a correct simulator. Exits 1 if they are too many for alpha."""

import math
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from scipy.stats import binom
from trials import ALPHA, each, options, print_table, scenario

from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.sim.runs.replicate import Run, sample_counts
from queuebounds.sim.stories.kinds import customer_records
from queuebounds.validation.simulations import simulation_of
from queuebounds.validation.statistics.agreement import Reference
from queuebounds.validation.statistics.laws.margins import TOTAL
from queuebounds.validation.statistics.several import JointReference

# The scenario, the paths, and how many times fewer seeds it gets.
CASES = (
    ("catastrophe-1", 2, 1),
    ("catastrophe-1", 30, 1),
    ("catastrophe-1", 1_000, 1),
    ("catastrophe-1", 20_000, 4),  # more than are kept whole
    ("DSMTS 00003", 30, 1),
    ("thousands", 30, 4),  # neighbouring states share their cells
)
# The same for several counts, with what is tested: see `joint_p_values`.
JOINT_CASES = (
    ("two stations", "counts", 10, 3),
    ("two stations", "counts", 1_000, 3),
    ("two stations", "the total", 100, 3),
    ("two stations", "records", 50, 3),
    ("two stations, losing", "records", 50, 3),
    ("two stations", "counts, with no solver", 100, 3),
    ("unreliable-server", "counts", 100, 3),
    ("Erlang", "counts", 100, 3),
    ("lognormal", "records", 100, 5),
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


def joint_p_values(name: str, data: str, paths: int, seeds: range) -> list[float]:
    """The same for SimPy's records, or for the compiled engine's counts or their total."""
    model, found = scenario(name), []
    exact = JointReference.of(model, [TOTAL] if data == TOTAL else ())
    exact = JointReference(model, None, "compiled") if "no solver" in data else exact
    for seed in seeds:
        if data == "records":
            samples = read_samples(customer_records(model, replications=paths, seed=seed), model)
            found.append(exact.compare(samples.counts, ALPHA, samples.stays).p_value)
        else:
            counts = sample_counts(model, Run.of(replications=paths, seed=seed, workers=1))
            found.append(exact.compare(exact.sight.of(counts), ALPHA).p_value)
    return found


def too_many(job: Callable[..., list[float]], table: tuple, header: list[str], given: Any) -> bool:
    """Print the false alarms of some cases, and say whether they pass what alpha allows."""
    cases = [(*case, math.ceil(given.seeds / fewer)) for *case, fewer in table]
    parts = [(*case, range(k, n, PARTS)) for *case, n in cases for k in range(PARTS)]
    found = each(job, parts, given.workers)
    by_case = [np.concatenate(found[k : k + PARTS]) for k in range(0, len(found), PARTS)]
    alarms = np.array([(values[:, None] <= ALPHAS).sum(axis=0) for values in by_case])
    print_table(
        [*header, "seeds", *(f"alpha = {alpha}" for alpha in ALPHAS)],
        [(*case, *counts) for case, counts in zip(cases, alarms.tolist(), strict=True)],
    )
    seeds = np.array([case[-1:] for case in cases])
    return bool((binom.sf(alarms - 1, seeds, ALPHAS) < 0.001 / alarms.size).any())


def main() -> int:
    given = options(__doc__, seeds=1_000)
    one = too_many(p_values, CASES, ["scenario", "paths"], given)
    return int(too_many(joint_p_values, JOINT_CASES, ["scenario", "data", "paths"], given) or one)


if __name__ == "__main__":
    sys.exit(main())
