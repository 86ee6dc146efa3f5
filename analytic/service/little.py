"""Little's law: the mean stay, from averages over time of entries and of the number present."""

from collections.abc import Sequence

import numpy as np

from ...models.arrays import Floats
from ...models.queues.multiserver import Multiserver
from ...models.queues.network import Network
from ...models.rates.forms import constant
from ...models.scenarios.scenario import Scenario
from ...models.stations import Station
from ..limiting.regime import late_rates, limiting_regime
from ..limiting.unlimited import late_stations
from ..solver.forward import solve_scenario
from ..solver.solution import Solution
from ..solver.unlimited.routes import is_unlimited
from .days import Days, Start, first_law, in_blocks, listed
from .factors import Mix
from .occupancy import averaging_tolerance, busy, cuts_of, ratio, servers_of
from .quadrature import integrate


def _station_flows(stations: Sequence[Station], solution: Solution) -> Floats:
    """As `_flows`, for all the stations together. Only arrivals from outside enter."""
    times = solution.times
    entry, used, offered = np.zeros((3, len(times)))
    for station in stations:
        part, room = solution.parts.get(station.name, solution), station.capacity
        if station.arrival is not None:
            admitted = 1.0 if room is None else listed(part)[:, :room].sum(axis=1)
            entry += station.arrival(times) * admitted
        if (levels := _limited(station.servers(times))).any():
            used, offered = used + busy(listed(part), levels), offered + levels
    return np.column_stack([entry, solution.mean, used, offered])


def _limited(levels: Floats) -> Floats:
    """Utilisation speaks of the times with a finite number of servers."""
    return np.where(np.isinf(levels), 0.0, levels)


def _flows(scenario: Scenario, solution: Solution) -> Floats:
    """[time, (rate of entry, number present, busy servers, servers)]."""
    if isinstance(scenario.queue, Multiserver | Network):
        return _station_flows(scenario.queue.stations, solution)
    chain, laws, times = scenario.chain, listed(solution), solution.times
    modes, entry = chain.mode_at(times), np.zeros(len(times))
    with np.errstate(invalid="ignore"):
        for mode in np.unique(modes):
            rows = modes == mode
            for rate, pattern in zip(chain.rates, chain.modes[mode], strict=True):
                entry[rows] += rate(times[rows]) * (laws[rows] @ pattern.entering(laws.shape[1]))
    levels = _limited((servers_of(scenario) or constant(0))(times))
    return np.column_stack([entry, solution.mean, busy(laws, levels), levels])


def _little(totals: Floats, length: float, start: int) -> dict[str, float]:
    entered, present, used, offered = totals
    return {
        "entry_rate": entered / length,
        "mean": present / length,
        "mean_sojourn": float(ratio(present, start + entered)),
        "utilisation": float(ratio(used, offered)),
    }


def _totals(scenario: Scenario, law: Start, begin: float, end: float) -> Floats:
    """From a law at `begin`. Real laws of service need none, and are in the limit without one."""
    chain, tolerance = scenario.chain, averaging_tolerance(scenario)

    def integrand(times: Floats) -> Floats:
        if is_unlimited(scenario):
            own = scenario.replace(times=times, tolerance=max(tolerance, 1e-6))
            return _flows(
                scenario, limiting_regime(own, times) if law is None else solve_scenario(own)
            )
        blocks = in_blocks([chain], [law], begin, times, tolerance, end)
        return np.vstack([_flows(scenario, x) for _, [x] in blocks if x is not None])

    return integrate(integrand, np.array([begin, end]), cuts_of(chain, begin, end, end))[0]


def _linear(days: Days) -> Days:
    """Where the number present grows in step with demand, the mean day has the mean totals."""
    return Days(days.scenario, Mix.of(days.given.mean)) if days.poisson and days.several else days


def little(days: Days) -> dict[str, float]:
    """Averages from a fixed start to the horizon: entry_rate, mean, mean_sojourn and utilisation.

    `mean_sojourn` is the expected time that all spend in the system up to the horizon, over the
    expected number who are there at first or enter. Lost customers never enter.
    """
    days, start, end = _linear(days), days.scenario.start, days.scenario.horizon
    totals = [_totals(day, day.origin, 0.0, end) for day in days.each]
    return _little(days.mix.weights @ totals, end, start)


def _one_period(scenario: Scenario, limit: Solution | None) -> Floats:
    """Totals per unit of time. `limit` is the regime from t = 0 on, if that is at hand."""
    if unlimited := is_unlimited(scenario):
        _, period, since, _ = late_stations(scenario)
    else:
        chain, since, _ = late_rates(scenario)
        period = chain.period or 0.0
    if limit is None or limit.times[0] > 0:
        loose = scenario.replace(tolerance=max(scenario.tolerance, 1e-7))
        limit = limiting_regime(loose, [since])
    if period:
        law = None if unlimited else first_law(limit, scenario.chain)
        totals = _totals(scenario, law, since, since + period) / period
    else:
        totals = _flows(scenario, limit)[0]
    if np.isinf(limit.mean_error[0]) and not np.isfinite(limit.sd[0]):
        totals[1] = np.inf if np.isinf(limit.mean[0]) else np.nan
    return totals


def little_in_the_limit(days: Days) -> dict[str, float]:
    """The same over one period of the limiting regime, where every stay counts in full.

    The mean and the sojourn are inf if they are infinite, and NaN if they may be.
    """
    days = _linear(days)
    limits = days.solutions if days.scenario.starts_in_limit else [None] * len(days.each)
    totals = [_one_period(day, limit) for day, limit in zip(days.each, limits, strict=True)]
    return _little(days.mix.weights @ totals, 1.0, 0)
