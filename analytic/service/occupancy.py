"""Measures that need only the number in the system: its quantiles, the queue and utilisation."""

from collections.abc import Sequence

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.rates.forms import Steps, constant
from ...models.scenarios.scenario import Scenario
from .days import Blend
from .outlook import edges_within

QUANTILES = (50, 90, 95)
LOW_QUANTILE = 5


def servers_of(scenario: Scenario) -> Steps | None:
    """The schedule of servers. A kind that serves without naming a number has one."""
    return getattr(
        scenario.queue, "servers", constant(1) if "service" in scenario.chain.names else None
    )


def ratio(top: Floats, bottom: Floats) -> Floats:
    """The quotient, or NaN where the divisor is 0 or infinite."""
    sound = (bottom > 0) & np.isfinite(bottom)
    return np.divide(top, bottom, out=np.full(np.shape(top), np.nan), where=sound)


def cuts_of(chain: Chain, begin: float, end: float, horizon: float) -> Floats:
    """The times between which the chain's rates are smooth and its servers fixed."""
    return edges_within(chain.pieces(horizon), begin, end)


def busy(laws: Floats, servers: Floats) -> Floats:
    """The mean number of busy servers under each law."""
    return (laws * np.minimum(np.arange(laws.shape[1]), servers[:, None])).sum(axis=1)


def averaging_tolerance(scenario: Scenario) -> float:
    """Averages are estimates to a few digits, so they need no tight tolerance."""
    return max(scenario.tolerance, 1e-8)


def waiting(laws: Floats, servers: Floats) -> Floats:
    """The mean number waiting under each law."""
    return (laws * np.maximum(np.arange(laws.shape[1]) - servers[:, None], 0)).sum(axis=1)


def use_of(laws: Blend, servers: Floats) -> tuple[Floats, Floats]:
    """By time, the mean numbers of busy servers and of customers waiting, over all days."""
    used, queued = busy(laws.present, servers), waiting(laws.present, servers)
    return (used + laws.swamped * servers, queued + np.inf) if laws.swamped else (used, queued)


def quantiles(laws: Floats, percents: Sequence[int], endless: float = 0.0) -> dict[int, Floats]:
    """Each quantile by time, where the chance `endless` lies beyond every state."""
    below, found = np.cumsum(laws, axis=1), {}
    for q in percents:
        found[q] = (below < q / 100).sum(axis=1).astype(float)
        found[q][below[:, -1] < q / 100] = np.inf if endless else np.nan
    return found


def occupancy(laws: Blend, mean: Floats, servers: Floats | None) -> dict[str, Floats]:
    """Columns by time: the number present and, given servers, their use and the number waiting."""
    present = quantiles(laws.present, (LOW_QUANTILE, *QUANTILES), laws.swamped)
    columns = {"mean": mean} | {f"n_q{q:02}": states for q, states in present.items()}
    if servers is None:
        return columns
    used, queued = use_of(laws, servers)
    return (
        {
            "utilisation": ratio(used, servers),
            "queue_mean": np.where(np.isinf(mean) & np.isfinite(servers), np.inf, queued),
        }
        | {f"queue_q{q}": np.maximum(present[q] - servers, 0) for q in QUANTILES}
        | columns
    )
