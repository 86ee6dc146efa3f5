"""Measures that need only the number in the system: queues, utilisation, and Little's law."""

from collections.abc import Iterator

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.errors import LimitError
from ...models.rates.forms import Steps, constant
from ...models.scenarios.scenario import Scenario
from ..limiting.regime import late_rates, limiting_regime
from ..solver.forward import evolve
from ..solver.integrator import MAX_KEPT
from ..solver.solution import Solution
from .outlook import edges_within
from .quadrature import integrate

QUANTILES = (50, 90, 95)
_BLOCK = 512


def servers_of(scenario: Scenario) -> Steps | None:
    """The schedule of servers. A kind that serves without naming a number has one."""
    return getattr(
        scenario.queue, "servers", constant(1) if "service" in scenario.chain.names else None
    )


def ratio(top: Floats, bottom: Floats) -> Floats:
    """The quotient, or NaN where the divisor is 0 or infinite."""
    sound = (bottom > 0) & np.isfinite(bottom)
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=sound)


def too_many_states() -> LimitError:
    """The refusal of laws that are too large to keep."""
    return LimitError(
        f"times by states pass the limit of {MAX_KEPT:,} for measures; use fewer points"
    )


def listed(solution: Solution) -> Floats:
    """The probabilities, which must all have been kept."""
    if solution.unlisted.max() > 1e-12:
        raise too_many_states()
    return solution.probabilities


def in_blocks(
    chain: Chain, law: int | Floats, begin: float, times: Floats, tolerance: float, horizon: float
) -> Iterator[Solution]:
    """Solve a few times at a go, so that memory stays small. Each block has its own errors."""
    done, count = 0, _BLOCK
    while done < len(times):
        part = times[done : done + count]
        solution = evolve(chain, law, part, tolerance, begin=begin, horizon=horizon)
        if solution.unlisted.any() and count > 1:
            count //= 8
            continue
        yield solution
        done, law, begin = done + len(part), solution.probabilities[-1].copy(), float(part[-1])


def cuts_of(chain: Chain, begin: float, end: float, horizon: float) -> Floats:
    """The times between which the chain's rates are smooth and its servers fixed."""
    return edges_within(chain.pieces(horizon), begin, end)


def busy(laws: Floats, servers: Floats) -> Floats:
    """The mean number of busy servers under each law."""
    return (laws * np.minimum(np.arange(laws.shape[1]), servers[:, None])).sum(axis=1)


def occupancy(solution: Solution, servers: Steps | None) -> dict[str, Floats]:
    """Columns by time: the number present and, given servers, their use and the number waiting."""
    laws = listed(solution)
    below = np.cumsum(laws, axis=1)
    quantiles = {q: (below < q / 100).sum(axis=1).astype(float) for q in QUANTILES}
    for q, states in quantiles.items():
        states[below[:, -1] < q / 100] = np.nan
    columns = {"mean": solution.mean} | {f"n_q{q}": states for q, states in quantiles.items()}
    if servers is None:
        return columns
    levels = servers(solution.times)
    waiting = np.maximum(np.arange(laws.shape[1]) - levels[:, None], 0)
    endless = np.isinf(solution.mean) & np.isfinite(levels)
    return (
        {
            "utilisation": ratio(busy(laws, levels), levels),
            "queue_mean": np.where(endless, np.inf, (laws * waiting).sum(axis=1)),
        }
        | {f"queue_q{q}": np.maximum(states - levels, 0) for q, states in quantiles.items()}
        | columns
    )


def _flows(scenario: Scenario, solution: Solution) -> Floats:
    """[time, (rate of entry, number present, busy servers, servers)]."""
    chain, laws, times = scenario.chain, listed(solution), solution.times
    modes, entry = chain.mode_at(times), np.zeros(len(times))
    with np.errstate(invalid="ignore"):
        for mode in np.unique(modes):
            rows = modes == mode
            for rate, pattern in zip(chain.rates, chain.modes[mode], strict=True):
                entry[rows] += rate(times[rows]) * (laws[rows] @ pattern.entering(laws.shape[1]))
    levels = (servers_of(scenario) or constant(0))(times)
    unlimited = np.isinf(levels)
    # Utilisation speaks of the times with a finite number of servers.
    levels = np.where(unlimited, 0.0, levels)
    return np.column_stack([entry, solution.mean, busy(laws, levels), levels])


def _little(totals: Floats, length: float, start: int) -> dict[str, float]:
    entered, present, used, offered = totals
    return {
        "entry_rate": entered / length,
        "mean": present / length,
        "mean_sojourn": float(ratio(present, start + entered)),
        "utilisation": float(ratio(used, offered)),
    }


def _totals(scenario: Scenario, law: int | Floats, begin: float, end: float) -> Floats:
    chain, tolerance = scenario.chain, averaging_tolerance(scenario)

    def integrand(times: Floats) -> Floats:
        blocks = in_blocks(chain, law, begin, times, tolerance, end)
        return np.vstack([_flows(scenario, solution) for solution in blocks])

    return integrate(integrand, np.array([begin, end]), cuts_of(chain, begin, end, end))[0]


def averaging_tolerance(scenario: Scenario) -> float:
    """Averages are estimates to a few digits, so they need no tight tolerance."""
    return max(scenario.tolerance, 1e-8)


def little(scenario: Scenario) -> dict[str, float]:
    """Averages from 0 to the horizon: entry_rate, mean, mean_sojourn and utilisation.

    `mean_sojourn` is the expected time that all spend in the system up to the horizon, over the
    expected number who are there at first or enter. Lost customers never enter.
    """
    totals = _totals(scenario, scenario.start, 0.0, scenario.horizon)
    return _little(totals, scenario.horizon, scenario.start)


def little_in_the_limit(scenario: Scenario) -> dict[str, float]:
    """The same over one period of the limiting regime, where every stay counts in full.

    The mean and the sojourn are inf if they are infinite, and NaN if they may be.
    """
    late = late_rates(scenario)
    loose = scenario.replace(tolerance=max(scenario.tolerance, 1e-7))
    limit, period = limiting_regime(loose, [late.since]), late.chain.period
    if period:
        totals = _totals(scenario, listed(limit)[0], late.since, late.since + period)
    else:
        totals = _flows(scenario, limit)[0]
    if np.isinf(limit.mean_error[0]) and not np.isfinite(limit.sd[0]):
        totals[1] = np.inf if np.isinf(limit.mean[0]) else np.nan
    return _little(totals, period or 1.0, 0)
