"""The servers and the law of service that a scenario gets, and why."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.arrays import Floats
from ...models.errors import located
from ...models.laws import as_service_laws
from ...models.queue import ServersLike, as_servers
from ...models.rounding import significant
from ..tables.durations import spoken, unit_seconds
from .arrivals import Arrivals
from .folding import Folded
from .lengths import gamma_law, law_of
from .servers import duty_of
from .stays import Stays

LONG = 1800.0  # seconds of service, from which the number present lags well behind the arrivals
# States times events in a cycle, for a chain of stages. A law is worth more where stays are long.
_MOST_WORK, _MOST_WORK_IF_LONG = 2e6, 2e8


class Staffing(NamedTuple):
    """Servers as a scenario writes them, the `most` at any time, and where they come from."""

    servers: Any
    most: float
    source: str
    notes: list[str]


def _steps(starts: Floats, values: list[Any], period: float, size: float) -> Any:
    """Steps that repeat, without those that change nothing."""
    changes = [k for k, value in enumerate(values) if k == 0 or value != values[k - 1]]
    steps = [[significant(starts[k] / size, 15), values[k]] for k in changes]
    return {"steps": steps, "period": period / size} if len(steps) > 1 else values[0]


def shows_no_waiting(arrivals: Arrivals) -> bool:
    """Whether the data is a log of stays, with no sign of a queue."""
    log = arrivals.log
    return log is not None and log.service is not None and not log.customers.waiting


def staffing_of(
    arrivals: Arrivals, given: ServersLike | None, service: float, factors: Sequence[float]
) -> Staffing:
    """The servers that were given; or unlimited ones, those that the log shows, or enough."""
    folded, log = arrivals.folded, arrivals.log
    if given is not None:
        with located("servers"):
            return Staffing(given, max(as_servers(given, {}).values), "given", [])
    if shows_no_waiting(arrivals):
        note = (
            "The log shows stays and no waiting, so the servers are unlimited and the model is "
            "solved exactly. Give --servers, or let `staff` find how many are needed."
        )
        return Staffing("inf", math.inf, "unlimited", [note])
    if log is not None and folded.period and (duty := duty_of(log, folded, factors)):
        size, least, most = unit_seconds(arrivals.unit), duty.servers.min(), duty.servers.max()
        starts = np.r_[0.0, folded.starts[1:]]
        number = f"{least:,} to {most:,}, by time" if least < most else f"{most:,} throughout"
        note = (
            "The servers on duty were estimated from the services that overlap while somebody "
            f"waits: {number}. They count only those who are serving, not those on a break."
        )
        if duty.shift:
            note += (
                f" Their number was seldom steady, so it was moved by {duty.shift:+.2g} before "
                "rounding, to make as many give up as in the log."
            )
        if duty.gap >= 0.01 * service:
            note += (
                f" Each also takes about {spoken(significant(duty.gap, 2), arrivals.unit)} between "
                f"customers, so add {duty.gap / (duty.gap + service):.0%} to `staff --shrinkage`."
            )
        servers = _steps(starts, duty.servers.tolist(), folded.period, size)
        return Staffing(servers, float(most), "estimated", [note])
    load = folded.peak_load(service)
    count = math.ceil(load + math.sqrt(load))
    note = (
        f"No staffing was given, so {count:,} servers were assumed throughout: the peak load "
        f"of {load:,.1f} plus its square root. Give --servers, or let `staff` find a schedule."
    )
    return Staffing(count, count, "assumed", [note])


class Service(NamedTuple):
    """A `service_time` as a scenario writes it, or None for a plain exponential one."""

    law: dict[str, Any] | None
    notes: list[str]


def _affordable(law: dict[str, Any], folded: Folded, servers: float, mean: float) -> bool:
    if math.isinf(servers):
        return True
    stages = len(as_service_laws(law, {}).stages(servers))
    load = folded.peak_load(mean)
    busy = int(min(servers, 2 * load + 10))
    states = math.comb(busy + stages - 1, stages - 1) * (2 * busy + 10)
    most = _MOST_WORK_IF_LONG if mean >= LONG else _MOST_WORK
    return bool(states * (stages + 1) * folded.means.sum() <= most)


def _is_vast(folded: Folded, mean: float) -> bool:
    """Whether even the chain of one count is slow, which a law with unlimited servers avoids."""
    return bool(folded.peak_load(mean) * folded.means.sum() > _MOST_WORK)


def _by_arrival(stays: Stays, folded: Folded, size: float) -> tuple[dict[str, Any], str]:
    """Steps of laws from the scenario's t = 0, and their families in words."""
    assert folded.period is not None
    laws = [law_of(sample, size) for sample in stays.samples]
    offset = folded.origins[0] % stays.step
    starts = np.r_[0.0, np.arange(1, len(stays.places) + (offset > 1e-6)) * stays.step - offset]
    places = stays.places_at(folded.origins[0] + starts + 1e-6 * stays.step)
    families = Counter(law["law"] for law in laws).most_common()
    words = ", ".join(f"{count} {family}" for family, count in families)
    return _steps(starts, [laws[place] for place in places], folded.period, size), words


def service_of(stays: Stays, arrivals: Arrivals, servers: float, exponential: bool) -> Service:
    """The law that the log supports and the servers allow. `exponential` is its test's verdict."""
    folded, unit, overall = arrivals.folded, arrivals.unit, stays.overall
    size, notes = unit_seconds(unit), list[str]()
    staged = "" if math.isinf(servers) else " With limited servers, exponential stages stand in."
    if len(stays.samples) > 1:
        means = [sample.mean for sample in stays.samples]
        differ = (
            "Service times depend on the time of arrival, with means from "
            f"{spoken(min(means), unit)} to {spoken(max(means), unit)}"
        )
        laws, families = _by_arrival(stays, folded, size)
        worth = math.isinf(servers) or overall.mean >= LONG
        if worth and _affordable(laws, folded, servers, overall.mean):
            note = f"{differ}, so the scenario has a law for each run of like hours: {families}."
            return Service(laws, [note + staged])
        notes.append(f"{differ}. With limited servers that was left out; --servers inf keeps it.")
    law = law_of(overall, size, exponential)
    if law["law"] == "exponential" and math.isinf(servers) and _is_vast(folded, overall.mean):
        note = "Service is about exponential. It is given a gamma law, which is solved faster here."
        return Service(gamma_law(overall, size), [note])
    if law["law"] == "exponential":
        why = f"{overall.size:,} service times show no departure that matters"
        return Service(None, [*notes, f"The law of service is exponential: {why}."])
    shape = f"their standard deviation is {overall.sd / overall.mean:.2f} times their mean"
    if not _affordable(law, folded, servers, overall.mean):
        note = (
            f"Service is exponential here. The {law['law']} law that suits the times was left out, "
            f"as its stages cost too much at this volume with {servers:,.0f} servers."
        )
        return Service(None, [*notes, note])
    why = "no exponential, lognormal or gamma law" if law["law"] == "empirical" else "it best"
    note = f"The law of service is {law['law']}, since {why} suits the times: {shape}."
    return Service(law, [*notes, note + staged])
