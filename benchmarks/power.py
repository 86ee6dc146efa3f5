"""How often `check` catches a wrong rate, and whether the sizes that a pass quotes are caught.

Exits 1 if a share is too low for 95%.
"""

import sys

from scipy.stats import binom
from trials import ALPHA, each, options, print_table, scenario

from queuebounds import Scenario
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.validation.statistics.agreement import Reference
from queuebounds.validation.statistics.finding import POWER, percent
from queuebounds.validation.statistics.wording import stated_error

QUOTED = (
    ("unlimited servers", 30),
    ("unlimited servers", 1_000),
    ("skipping-1", 1_000),
    ("group-service", 1_000),
    ("DSMTS 00003", 30),
    ("DSMTS 00003", 1_000),
    ("catastrophe-5", 1_000),
)


def with_error(model: Scenario, rate: str, error: float) -> Scenario:
    """The scenario with one rate off by a relative error."""
    wrong = model.queue.rates()[rate].scaled(1 + error)
    if hasattr(model.queue, rate):
        return model.replace(queue=model.queue.replace(**{rate: wrong}))
    jumps = model.queue.spec()["jumps"]
    jumps[model.chain.names.index(rate)]["rate"] = wrong
    return model.replace(queue=model.queue.replace(jumps=jumps))


def caught(exact: Reference, paths: int, rate: str, error: float, seeds: int) -> int:
    wrong = with_error(exact.scenario, rate, error)
    runs = (
        sample_paths(wrong, Run.of(replications=paths, seed=1 + k, workers=1)) for k in range(seeds)
    )
    return sum(not exact.compare(states, ALPHA).passed for states in runs)


def trial(name: str, paths: int, errors: dict[str, float] | None, seeds: int) -> list[tuple]:
    """Try each error in both directions; without any, those that a pass quotes."""
    exact = Reference(scenario(name))
    if errors is None:
        correct = exact.compare(
            sample_paths(exact.scenario, Run.of(replications=paths, workers=1)), ALPHA
        )
        errors = {rate: stated_error(error) or 0.0 for rate, error in correct.rate_errors.items()}

    def both_ways(rate: str, error: float) -> list[int]:
        return [caught(exact, paths, rate, sign * error, seeds) for sign in (1, -1)]

    return [
        (name, paths, rate, percent(error), seeds, *both_ways(rate, error))
        for rate, error in errors.items()
        if error
    ]


def main() -> int:
    given = options(__doc__, seeds=100)
    cases = [("unlimited servers", 1_000, {"arrival": 0.01}, 5 * given.seeds)]
    cases += [(*case, None, given.seeds) for case in reversed(QUOTED)]
    first, *quoted = each(trial, cases, given.workers)
    rows = [row for part in reversed(quoted) for row in part]
    header = ["scenario", "paths", "rate", "error", "seeds", "caught if high", "caught if low"]
    print_table(header, first)
    print_table(header, rows)
    tails = [binom.cdf(min(row[5:]), row[4], POWER) for row in first + rows]
    return int(min(tails) < 0.001 / len(tails))


if __name__ == "__main__":
    sys.exit(main())
