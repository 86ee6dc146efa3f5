"""Rows that bias the stays: at the ends of a log chosen by its exits, or with a wrong date."""

import numpy as np

from ...models.arrays import Bools, Floats
from ..tables.moments import DAY, WEEK
from .customers import Customers

_UNLIKELY = 15.0  # customers expected where none is seen
_WEEKS = 8  # that are compared with the first or the last


def _in_other_weeks(come: Floats, exits: Floats, span: float) -> float:
    """The most who came by the last arrival and outstayed the last exit, had both been whole weeks
    earlier within the `span`. With the times negated, it is the same for the log's beginning."""
    shifts = WEEK * np.arange(1, min(span // WEEK, _WEEKS) + 1)
    found = (((come <= come.max() - x) & (exits > exits.max() - x)).sum() for x in shifts)
    return float(max(found, default=np.inf))


def selected_by_exit(arrivals: Floats, customers: Customers, kept: Bools) -> tuple[Bools, Bools]:
    """The rows at the start that hold only long stays, and those at the end with only short ones.

    The first came on days before anyone left, though many should have. The second came shortly
    before the last exit, though many should have stayed past it. Stays that end by the clock
    look like that too, so another week must show such customers as well.
    """
    assert customers.service is not None
    come, stays = arrivals[kept], customers.stays()[kept]
    exits, nobody = come + stays, np.zeros(len(kept), bool)
    sample = np.sort(stays[:: len(stays) // 20_000 + 1])
    first, last, long = exits.min(), exits.max(), sample[int(0.95 * len(sample))]
    gone = np.searchsorted(sample, first - come[come < first]).sum() / len(sample)
    span = come.max() - first
    if gone >= _UNLIKELY:
        gone = _in_other_weeks(-come, -exits, span)
    early = kept & (arrivals < first)
    if gone < _UNLIKELY or come.min() >= first // DAY * DAY or early.sum() > len(come) / 2:
        early = nobody
    ages = last - come[come > last - sample[-1]]
    staying = (1 - np.searchsorted(sample, ages, "right") / len(sample)).sum()
    if staying >= _UNLIKELY:
        staying = _in_other_weeks(come, exits, span)
    censored = (customers.served & ~customers.service.ended)[kept].any()
    late = kept & (arrivals > last - long)
    if staying < _UNLIKELY or censored or long < DAY or (early | late).sum() > len(come) / 2:
        late = nobody
    return early, late


def mistyped(arrivals: Floats, lengths: Floats) -> Bools:
    """The lengths that outlast the whole log, and are 20 times what 99 in 100 reach."""
    some = lengths[lengths > 0]
    if len(some) < 200:
        return np.zeros(len(lengths), bool)
    span = np.nanmax(arrivals) - np.nanmin(arrivals)
    return np.asarray(lengths > max(span, 20 * np.quantile(some, 0.99)))
