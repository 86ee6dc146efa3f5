"""Overload in a network of any size, by its traffic equations."""

import math
from collections.abc import Sequence

import numpy as np

from ....models.errors import GuaranteeError, quoted
from ....models.stations import Station
from ...bounds.repetition import Repetition
from ...bounds.timeline import Course

REFUSAL = "no limiting regime can be given"
_ROUNDS = 2000


def overload(names: Sequence[str], evidence: str, proven: bool) -> GuaranteeError:
    """The refusal. Unless the rates are `proven` to be the true ones, it states no fact."""
    listed = " and ".join(map(quoted, names))
    verdict = f"{listed} {'is' if len(names) == 1 else 'are'} overloaded, and so unstable"
    if not proven:
        verdict = (
            f"stability could not be proved, and samples of the rates suggest overload at {listed}"
        )
    return GuaranteeError(
        f"{REFUSAL}: {verdict}: {evidence}; lower the load, or limit the capacity"
    )


def check_traffic(stations: Sequence[Station], late: Repetition) -> None:
    """Raise GuaranteeError if some station must get more customers than it can serve.

    In a limiting regime, a station that loses nobody passes on all that it gets.
    """
    course, terms, period = (
        Course.repeating(late.chain),
        late.chain.terms_by_rate,
        late.chain.period,
    )
    line, size = course.timeline, len(stations)
    origin = period * (late.since // period + 1) if period else late.since + 1
    times, shares = origin + line.edges[:-1] + line.widths / 2, line.widths / line.span
    (outside, most), routes = np.zeros((2, size)), np.zeros((size, size))
    keeps = np.array(
        [station.capacity is None and station.abandonment is None for station in stations]
    )
    for i, station in enumerate(stations):
        prefix = f"{station.name} " * (f"{station.name} service" in terms)
        if station.arrival is not None:
            outside[i] = shares @ line.least[:, terms[f"{prefix}arrival"][0]]
        servers, speeds = station.servers(times), line.most[:, terms[f"{prefix}service"][0]]
        most[i] = math.inf if np.isinf(servers).any() else shares @ (servers * speeds)
        for to, chance in station.routes:
            routes[i, to] = chance * keeps[i]
    flows = outside
    for _ in range(_ROUNDS):  # each round is a lower bound
        flows = outside + np.minimum(flows, most) @ routes
    for i in np.flatnonzero(keeps & (flows > most * (1 + 1e-9)))[:1]:
        evidence = (
            f"per unit of time, it gets a mean of at least {flows[i]:.6g} and serves at most "
            f"{most[i]:.6g}"
        )
        raise overload([stations[i].name], evidence, late.proven)
