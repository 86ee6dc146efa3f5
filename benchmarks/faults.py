"""The paths that `check` needs to catch each faulty simulator. Exits 1 if one gets away."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from trials import ALPHA, each, options, print_table, scenario

from queuebounds import Scenario
from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.sim.runs.replicate import Run, sample_counts
from queuebounds.sim.stories.kinds import customer_records
from queuebounds.validation.statistics.agreement import Agreement, Reference
from queuebounds.validation.statistics.finding import POWER
from queuebounds.validation.statistics.several import JointReference
from queuebounds.validation.statistics.wording import route_name

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "examples"))
from faulty_simulators import FAULTS

PATHS = (2, 5, 10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000)
LINE = scenario("two stations")
QUOTED_PATHS = 1_000

Judge = Callable[[int, int], Agreement]


def changed(station: str, **keys: object) -> Scenario:
    return LINE.replace(queue=LINE.queue.with_stations({station: keys}))


def drawn(model: Scenario, paths: int, seed: int) -> np.ndarray:
    return sample_counts(model, Run.of(replications=paths, seed=seed, workers=1))


def mixed(counts: np.ndarray, axis: int) -> np.ndarray:
    """Each count (axis 0) or each time (axis 2) from other paths than the rest."""
    rng = np.random.default_rng(counts.sum())
    parts = [rng.permutation(part, axis=1) for part in np.split(counts, counts.shape[axis], axis)]
    return np.concatenate(parts, axis)


def copied(counts: np.ndarray) -> np.ndarray:
    counts[:, -3:] = counts[:, :3] if counts.shape[1] > 5 else counts[:, :1]
    return counts


ERLANG = {"service_time": {"law": "erlang", "mean": 1 / 1.5, "stages": 2}}
# The scenario, the one that is simulated, and what is done to its counts; None for its records.
JOINT_FAULTS = {
    "routing chance 0.55 for 0.5": (LINE, changed("a", routes={"b": 0.55}), np.copy),
    "routing chance 0.55 for 0.5, from records": (LINE, changed("a", routes={"b": 0.55}), None),
    "losing for blocking": (LINE, changed("b", when_full="lose"), np.copy),
    "blocking for losing": (changed("b", when_full="lose"), LINE, np.copy),
    "capacity one too large": (LINE, changed("b", capacity=5), np.copy),
    "Erlang-2 service at the second station": (LINE, changed("b", **ERLANG), np.copy),
    "each station right, but from different paths": (LINE, LINE, partial(mixed, axis=0)),
    "each time right, but from different paths": (LINE, LINE, partial(mixed, axis=2)),
    "three duplicated paths among distinct ones": (LINE, LINE, copied),
}


def one_count(name: str) -> Judge:
    fault = FAULTS[name]
    exact = Reference(fault.scenario)

    def judge(paths: int, seed: int) -> Agreement:
        samples = read_samples(fault.samples(paths, seed), fault.scenario)
        return exact.compare(samples.states, ALPHA, samples.stays)

    return judge


def several_counts(name: str) -> Judge:
    model, simulated, spoil = JOINT_FAULTS[name]
    exact = JointReference.of(model)

    def judge(paths: int, seed: int) -> Agreement:
        if spoil is not None:
            return exact.compare(spoil(drawn(simulated, paths, seed)), ALPHA)
        samples = read_samples(customer_records(simulated, replications=paths, seed=seed), model)
        return exact.compare(samples.counts, ALPHA, samples.stays)

    return judge


def trial(kind: Callable[[str], Judge], name: str, seeds: int) -> tuple[str, int | str, str]:
    """The fewest of PATHS at which POWER of the seeds fail, and the test that most often does."""
    judge = kind(name)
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


def quoted(name: str, seeds: int) -> tuple[str, str, int, int]:
    """The error that a pass on two stations quotes, and its catches when too high and too low."""
    exact, catches = JointReference.of(LINE), []
    error = exact.compare(drawn(LINE, QUOTED_PATHS, 0), ALPHA).rate_errors[name]
    for factor in 1 + error, 1 - error:
        wrong = changed("a", routes={"b": 0.5 * factor})
        if name in LINE.queue.rates():
            wrong = LINE.replace(queue=LINE.queue.scaled(name, factor))
        runs = (exact.compare(drawn(wrong, QUOTED_PATHS, seed), ALPHA) for seed in range(seeds))
        catches.append(sum(not run.passed for run in runs))
    return name, f"{error:.1%}", *catches


def main() -> int:
    given, missed = options(__doc__, seeds=40), False
    print(f"Paths with which at least {POWER:.0%} of {given.seeds} seeds fail.\n")
    for kind, faults in (one_count, FAULTS), (several_counts, JOINT_FAULTS):
        rows = each(trial, [(kind, name, given.seeds) for name in faults], given.workers)
        print_table(["fault", "paths", "test that fails most often"], rows)
        missed |= any(row[1] == "not caught" for row in rows)
    names = [*LINE.queue.rates(), route_name("a", "b")]
    rows = each(quoted, [(name, given.seeds) for name in names], given.workers)
    print_table(["error in", "quoted", f"caught if high, of {given.seeds}", "if low"], rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
