"""False alarms and power of the tests of SimPy's events, and whether a pass quotes the truth.

Exits 1 if false alarms are too many for alpha, if a quoted error is caught too rarely for 95%, or
if an error 1.3 times smaller is always caught as well.
"""

import sys
from collections.abc import Iterator

import numpy as np
from scipy.stats import binom
from trials import each, options, print_table, scenario

from queuebounds import Custom, Multiserver, Scenario, load
from queuebounds.sim.stories.kinds import run_paths
from queuebounds.validation.statistics.events.comparison import EventCheck, compare_events
from queuebounds.validation.statistics.events.sums import EventJob

ALPHA = 0.0025  # about what `validate` gives them
ALPHAS = (ALPHA, 0.1, 0.5)
QUOTED = (
    ("catastrophe-1", 1_000),
    ("skipping-1", 100),
    ("group-service", 200),
    ("shifts", 50),
    ("batches", 50),
    ("DSMTS 00003", 10),
)
FAULTS = {
    **{
        f"{rate} 15% {way}": {rate: load("catastrophe-1").queue.rates()[rate].scaled(factor)}
        for rate in ("service", "catastrophe", "bulk")
        for way, factor in (("high", 1.15), ("low", 0.85))
    },
    "catastrophe 40% high in a sixth of the period": {
        "catastrophe": "(2 + cos(2*pi*t)) * if(t % 1 < 1/6, 1.4, 1)"
    },
    "catastrophe a twentieth of a period late": {"catastrophe": "2 + cos(2*pi*(t - 0.05))"},
    "batch sizes with q = 0.29 for 0.25": {"batch": {"geometric": 0.29}},
    "batch sizes of 1 or 2, with the right mean": {"batch": {"pmf": [2 / 3, 1 / 3]}},
    "two servers for three": {"servers": 2},
}


def model_of(name: str) -> Scenario:
    if name == "shifts":
        servers = {"steps": [[0, 3], [0.6, 1]], "period": 1}
        rates = {"arrival": "6 + 4*sin(2*pi*t)", "service": 2, "abandonment": 1}
        return Scenario(Multiserver(**rates, servers=servers, capacity=8), horizon=8, points=2)
    if name == "batches":
        comes = {"to": "n + k", "rate": lambda t: 2 + np.sin(t), "batch": {"geometric": 0.5}}
        goes = {"to": "n - 1", "rate": 1, "weight": "n"}
        return Scenario(Custom(jumps=[comes, goes]), horizon=8, points=2)
    return (scenario if name == "DSMTS 00003" else load)(name).replace(points=2)


def checks(model: Scenario, told: Scenario, paths: int, seeds: range) -> Iterator[EventCheck]:
    """The stories of `told` against the chain of `model`."""
    for seed in seeds:
        job, histories = EventJob(model, seed), []
        run_paths(told, seed, 0, paths, histories.append)
        first, *others = map(job.sums, histories)
        yield compare_events(model, sum(others, first), ALPHA)


def alarms(name: str, paths: int, seeds: int) -> tuple:
    model = model_of(name)
    p_values = np.array([check.p_value for check in checks(model, model, paths, range(seeds))])
    return name, paths, seeds, *(p_values[:, None] <= ALPHAS).sum(axis=0).tolist()


def quoted(name: str, paths: int, seeds: int) -> list[tuple]:
    """The error that a pass quotes for each rate, tried both ways; and one 1.3 times smaller."""
    model, rows = model_of(name), []

    def caught(rate: str, error: float, seeds: int) -> list[int]:
        wrong = (model.replace(queue=model.queue.scaled(rate, 1 + x)) for x in (error, -error))
        runs = (checks(model, told, paths, range(1, seeds + 1)) for told in wrong)
        return [sum(not check.passed for check in run) for run in runs]

    # With few paths the quote varies from seed to seed, so its median is tried and its range shown.
    passes = list(checks(model, model, paths, range(11 if paths < 30 else 1)))
    for rate in passes[0].rate_errors:
        low, error, high = np.quantile([check.rate_errors[rate] for check in passes], [0, 0.5, 1])
        quote = f"{100 * error:.3g}%"
        quote += f" ({100 * low:.3g} to {100 * high:.3g})" if low < high else ""
        full, smaller = caught(rate, error, seeds), caught(rate, error / 1.3, max(seeds // 5, 1))
        rows.append((name, paths, rate, quote, *full, min(smaller)))
    return rows


def fault(name: str, seeds: int) -> tuple:
    model = model_of("catastrophe-1")
    told = model.replace(queue=model.queue.replace(**FAULTS[name]))
    failures = [c for c in checks(model, told, 1_000, range(1, seeds + 1)) if not c.passed]
    return name, len(failures), failures[0].diagnosis.partition(": ")[2] if failures else ""


def main() -> int:
    given = options(__doc__, seeds=100)
    seeds, few = given.seeds, max(given.seeds // 5, 1)
    cases = [(name, 10, 5 * seeds) for name, _ in QUOTED[:-1]] + [("catastrophe-1", 1_000, seeds)]
    false = each(alarms, cases, given.workers)
    print_table(["scenario", "paths", "seeds", *(f"alpha = {alpha}" for alpha in ALPHAS)], false)
    parts = each(quoted, [(*case, seeds) for case in QUOTED], given.workers)
    rows = [row for part in parts for row in part]
    caught = [f"caught if high, of {seeds}", "if low", f"1.3 times smaller, of {few}"]
    print_table(["scenario", "paths", "rate", "quoted", *caught], rows)
    faults = each(fault, [(name, few) for name in FAULTS], given.workers)
    print_table(["fault in catastrophe-1", f"caught, of {few}", "first diagnosis"], faults)
    tails = [binom.sf(np.array(row[3:]) - 1, row[2], ALPHAS).min() for row in false]
    tails += [binom.cdf(min(row[4:6]), seeds, 0.95) for row in rows]
    timid = few >= 20 and any(row[6] == few for row in rows)
    return int(min(tails) < 0.001 / len(tails) or timid)


if __name__ == "__main__":
    sys.exit(main())
