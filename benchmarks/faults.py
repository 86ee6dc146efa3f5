"""The paths that `check` needs to catch each faulty simulator. Exits 1 if one gets away."""

import sys
from pathlib import Path

from trials import ALPHA, each, options, print_table

from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.validation.statistics.agreement import Agreement, Reference
from queuebounds.validation.statistics.finding import POWER

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "examples"))
from faulty_simulators import FAULTS

PATHS = (2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000)


def trial(name: str, seeds: int) -> tuple[str, int | str, str]:
    """The fewest of PATHS at which POWER of the seeds fail, and the test that most often does."""
    fault = FAULTS[name]
    exact = Reference(fault.scenario)

    def judge(paths: int, seed: int) -> Agreement:
        samples = read_samples(fault.samples(paths, seed), fault.scenario)
        return exact.compare(samples.states, ALPHA, samples.stays)

    for paths in PATHS:
        misses, tests = 0, []
        for seed in range(seeds):
            agreement = judge(paths, seed)
            misses += agreement.passed
            if misses > (1 - POWER) * seeds + 1e-9:
                break
            tests += agreement.tests.query("not passed")["test"].tolist()
        else:
            return name, paths, max(sorted(set(tests)), key=tests.count)
    return name, "not caught", ""


def main() -> int:
    given = options(__doc__, seeds=40)
    rows = each(trial, [(name, given.seeds) for name in FAULTS], given.workers)
    print(f"Paths with which at least {POWER:.0%} of {given.seeds} seeds fail.\n")
    print_table(["fault", "paths", "test that fails most often"], rows)
    return int(any(row[1] == "not caught" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
