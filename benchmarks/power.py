"""How often a wrong rate is caught: at 1.5 times the information limit, and at the size quoted.

Exits 1 if either share is too low for 95%, or if the size quoted is over 1.3 times what is needed.
"""

import math
import sys

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import binom
from trials import ALPHA, each, options, print_table, scenario

from queuebounds import Scenario, load
from queuebounds.analytic.solver.forward import evolve
from queuebounds.models.arrays import padded
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.sim.tally import Tally
from queuebounds.validation.statistics.agreement import Reference, compare_counts
from queuebounds.validation.statistics.finding import POWER, percent
from queuebounds.validation.statistics.levels import level_of
from queuebounds.validation.statistics.wording import stated_error

# The scenario, the paths, and the share of alpha: 0.4 is what `validate` gives an engine.
CASES = (
    ("unlimited servers", 30, 1.0),
    ("catastrophe-1", 10_000, 0.4),
    ("catastrophe-1", 1_000, 1.0),
    ("skipping-1", 1_000, 1.0),
    ("skipping-1", 100, 1.0),
    ("group-service", 300, 1.0),
    ("DSMTS 00003", 30, 1.0),
    ("100 servers", 100, 1.0),
    ("thousands", 100, 1.0),
)
SLOW = {"100 servers": 2, "thousands": 2}  # these get so many times fewer seeds
LARGE = ("call-centre", "catastrophe-5", "catastrophe-7")  # as bundled; too slow for many seeds
SHIFTED = (("unlimited servers", 30), ("catastrophe-1", 1_000), ("skipping-1", 10_000))
MULTIPLE, SLACK = 1.5, 1.3
LIMIT = ndtri(1 - ALPHA / 2) + ndtri(POWER)
SAMPLED_STEPS = 400


def with_error(model: Scenario, rate: str, error: float) -> Scenario:
    """The scenario with one rate off by a relative error."""
    return model.replace(queue=model.queue.scaled(rate, 1 + error))


def information(exact: Reference) -> dict[str, float]:
    """Fisher's information in one path, from a sample of steps that are solved one by one."""
    model, change = exact.scenario, 1e-3
    visits = exact.solution.probabilities[:-1]
    weights = np.sqrt(visits) * (visits > 1e-9)
    chances = SAMPLED_STEPS * weights / weights.sum()
    chances = np.where(visits > 0.2, 1, np.minimum(chances, 1)).ravel()
    picked = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    chains = [model.chain, *(with_error(model, name, change).chain for name in model.chain.names)]
    total = np.zeros(len(chains) - 1)
    for place in picked.tolist():
        row, state = divmod(place, visits.shape[1])
        when = {"begin": model.times[row], "horizon": model.horizon}
        laws = [
            evolve(c, state, model.times[row + 1], 1e-9, **when).probabilities[0] for c in chains
        ]
        roots = np.sqrt([padded(law, max(map(len, laws))) for law in laws])
        slopes = 2 * (roots[1:] - roots[0]) / change * (roots[0] > 1e-4)
        total += visits[row, state] / chances[place] * (slopes**2).sum(axis=1)
    return dict(zip(model.chain.names, total.tolist(), strict=True))


def trial(name: str, paths: int, share: float, seeds: int) -> list[tuple]:
    """For each rate: the limit and the quote, and the catches in the harder direction."""
    exact, alpha = Reference(scenario(name)), share * ALPHA
    seeds = math.ceil(seeds / SLOW.get(name, 1))

    def judged(model: Scenario, seed: int):
        return exact.compare(sample_paths(model, Run.of("compiled", paths, seed, 0, 1)), alpha)

    def caught(rate: str, error: float) -> int:
        wrong = [with_error(exact.scenario, rate, sign * error) for sign in (1, -1)]
        return min(sum(not judged(each, 1 + k).passed for k in range(seeds)) for each in wrong)

    rows, quotes = [], judged(exact.scenario, 0).rate_errors
    for rate, each_path in information(exact).items():
        limit = LIMIT / math.sqrt(paths * each_path)
        if quote := stated_error(quotes[rate]):
            counts = [caught(rate, error) for error in (MULTIPLE * limit, quote, quote / SLACK)]
            rows.append((name, paths, rate, percent(limit), percent(quote), seeds, *counts))
    return rows


def large(name: str) -> tuple[str, str]:
    """The error quoted for 10,000 paths, as a multiple of the limit."""
    exact = Reference(load(name))
    multiples = [
        f"{rate} {error * math.sqrt(10_000 * each_path) / LIMIT:.2f}"
        for rate, each_path in information(exact).items()
        for error in [exact.bets.caught(rate, 10_000, level_of("rates", ALPHA), POWER)]
    ]
    return name, ", ".join(multiples)


def shifted(name: str, paths: int, seeds: int) -> tuple:
    """Tilt the law at the time of largest spread, until its mean has moved by the shift quoted."""
    exact, rng = Reference(scenario(name)), np.random.default_rng(0)
    solution, correct = exact.solution, sample_paths(exact.scenario, Run.of("compiled", paths))
    quote, row = exact.compare(correct, ALPHA).mean_shift, int(solution.sd.argmax())
    laws = solution.probabilities / solution.probabilities.sum(axis=1, keepdims=True)
    states = np.arange(laws.shape[1])
    alpha = sum(
        level_of(test, ALPHA) for test in ("mean", "spread", "p0", "distribution", "states")
    )

    def tilted(tilt: float) -> np.ndarray:
        return (weights := laws[row] * np.exp(tilt * states)) / weights.sum()

    def fails(wrong: np.ndarray) -> bool:
        table = rng.multinomial(paths, wrong)
        tally = Tally(solution.times, *np.nonzero(table), table[table > 0])
        return not compare_counts(solution, tally, alpha=alpha).passed

    def caught(shift: float) -> int:
        wrong = laws.copy()
        wrong[row] = tilted(brentq(lambda x: (tilted(x) - laws[row]) @ states - shift, -2, 2))
        return sum(fails(wrong) for _ in range(seeds))

    counts = [min(caught(size), caught(-size)) for size in (quote, quote / SLACK)]
    return name, paths, f"{quote:.2g}", seeds, *counts


def main() -> int:
    given = options(__doc__, seeds=100)
    parts = each(trial, [(*case, given.seeds) for case in CASES], given.workers)
    rows = [row for part in parts for row in part]
    tried = [f"caught at {size}" for size in (f"{MULTIPLE} limits", "quoted", f"quoted / {SLACK}")]
    print("Catches are those of the harder direction.\n")
    print_table(["scenario", "paths", "rate", "limit", "quoted", "seeds", *tried], rows)
    shifts = each(shifted, [(*case, given.seeds) for case in SHIFTED], given.workers)
    print_table(["scenario", "paths", "shift quoted", "seeds", *tried[1:]], shifts)
    multiples = each(large, [(name,) for name in LARGE], given.workers)
    print_table(["scenario", "error quoted, in limits"], multiples)
    tails = [binom.cdf(min(row[6:8]), row[5], POWER) for row in rows]
    tails += [binom.sf(row[8] - 1, row[5], POWER) for row in rows]
    tails += [binom.cdf(row[4], row[3], POWER) for row in shifts]
    return int(min(tails) < 0.01 / len(tails))


if __name__ == "__main__":
    sys.exit(main())
