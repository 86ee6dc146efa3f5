"""What the simulated distances decide, and how often their limits miss the truth.

Exits 1 if a rigorous limit misses too often for alpha, or an approximate one in over 5% of runs.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import binom
from trials import ALPHA, each, options, print_table

from queuebounds import validate

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from small_distances import SUBJECTS, chains, simulated, true_distances

SLACK = 1e-6  # for SciPy's own error
EFFORT = 0.1  # the default would take hours
EXAMPLES = [*(f"catastrophe-{k}" for k in range(1, 5)), "skipping-1", "group-service"]


def trial(name: str, subjects: tuple[str, ...], effort: float, seeds: int) -> list[int]:
    """The runs in which some limit, of l1 or the mean, at some time, is on the wrong side.

    For each subject the approximate limits are counted, and last the rigorous ones of them all.
    """
    scenario, top = chains()[name]
    true = {subject: true_distances(scenario, subject, top) for subject in subjects}
    misses = np.zeros((seeds, len(subjects) + 1), bool)
    for seed in range(seeds):
        for (subject, measure), check in simulated(scenario, subjects, effort, seed, top).items():
            value = true[subject][measure]
            for place, method in (subjects.index(subject), check.simulated), (-1, check.rigorous):
                _, low, high = method.distance
                misses[seed, place] |= (np.maximum(low - value, value - high) > SLACK * value).any()
    return misses.sum(axis=0).tolist()


def decided(name: str) -> tuple[str, int, str, str]:
    """A default `validate`: the points that are within reach, and how close the limits come."""
    table = validate(name, workers=1).tables["distances"]
    points = table.query("1e-9 <= value <= 1 and value >= 2 * distance")
    own = table.query(
        "subject == 'convergence' and measure == 'l1' and simulated_distance >= 1e-10"
    )
    share, ratio = (
        (points.simulated_verdict == "holds").mean(),
        own.simulated_high / own.simulated_low,
    )
    return name, len(points), f"{share:.1%}", f"{ratio.max():.2f}"


def main() -> int:
    given = options(__doc__, seeds=200)
    header = ["scenario", "points", "confirmed by simulation", "widest high / low"]
    print_table(header, each(decided, [(name,) for name in EXAMPLES], given.workers))
    counts = each(
        trial, [(name, SUBJECTS, EFFORT, given.seeds) for name in chains()], given.workers
    )
    print(f"Runs of {given.seeds} with a miss, at {EFFORT:g} of the default work:\n")
    rows = [[name, *row] for name, row in zip(chains(), counts, strict=True)]
    print_table(["chain", *SUBJECTS, "rigorous"], rows)
    rough = any(max(row) > max(0.05 * given.seeds, 1) for row in counts)
    rigorous = any(binom.sf(row[-1] - 1, given.seeds, ALPHA / 10) < 1e-3 for row in counts)
    return int(rough or rigorous)


if __name__ == "__main__":
    sys.exit(main())
