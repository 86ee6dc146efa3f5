"""Proof that a periodic chain has one limiting regime, or the reason why there is no proof."""

import math

import numpy as np

from ...models.errors import GuaranteeError
from ...models.patterns.trends import Gauge
from ...models.rates.admissible import MAX_RATE
from ..bounds.coupling import Coupling
from ..bounds.lognorm import Engine
from ..bounds.norm_search import best_norms
from ..bounds.timeline import Course
from .forgetting import Forgetting
from .harris import MAX_OVERLAP_STATES, add_overlap, find_overlap, settling_drifts
from .remote import Remote

_REFUSAL = "no limiting regime can be given"
_UNITS = {Gauge.COUNT: "unit of time", Gauge.LOG: "unit of time and customer present"}


def _flows(remote: Remote, gauge: Gauge) -> str:
    """The terms that add and remove customers in a long queue."""
    gains = remote.gains(gauge)

    def listed(sign: int) -> str:
        pairs = zip(remote.course.chain.names, (sign * gains).tolist(), strict=True)
        least = 1e-9 * abs(gains).max()
        return " + ".join(f"{flow:.6g} ({name})" for name, flow in pairs if flow > least) or "0"

    if gains.max() > 1e3 * MAX_RATE:
        return "the longer the queue, the faster it grows"
    return (
        f"per {_UNITS[gauge]}, a long queue gains a mean of at least {listed(1)} and loses at most "
        f"{listed(-1)}"
    )


def _overload(remote: Remote, proven: bool) -> str | None:
    """Why an unlimited queue has no limiting regime, or seems to have none."""
    remedy = "lower the load, or limit the capacity"
    for gauge in _UNITS:
        if remote.grows(gauge):
            verdict = "the queue is overloaded, and so unstable"
            if not proven:
                verdict = "stability could not be proved, and samples of the rates suggest overload"
            return f"{verdict}: {_flows(remote, gauge)}; {remedy}"
    if proven and remote.never_falls:
        return "no customer ever leaves, so the queue never forgets its start; give it some service"
    if remote.balanced(Gauge.COUNT) and remote.gains(Gauge.COUNT).max() > 0 and remote.climbs:
        return (
            "stability could not be proved, as the load is critical or very nearly so: "
            f"{_flows(remote, Gauge.COUNT)}; {remedy}"
        )
    return None


def _reason(remote: Remote, proven: bool) -> str:
    if any(p.size_law and p.size_law.mean == math.inf for p in remote.possible):
        return "stability could not be proved, as the mean batch is infinite; use a lighter law"
    if remote.course.chain.top is None and (overload := _overload(remote, proven)) is not None:
        return overload
    return (
        "stability could not be proved: no weighted logarithmic norm is negative, and no drift "
        f"leads to states that mix, within the limit of {MAX_OVERLAP_STATES:,} states. The queue "
        "may be stable all the same; solve over a long horizon instead"
    )


class Stability:
    """The certificates of a course over one period. Raises GuaranteeError if there is none.

    Unless the course is `proven` to be the true one, the refusal states nothing as a fact.
    """

    def __init__(self, course: Course, proven: bool) -> None:
        self.remote, self._coupling = Remote(course), Coupling.of(course)
        self.engine, self.forgetting = Engine(course), Forgetting(course.chain.period or 0.0)
        self._overlap_tried = False
        self.norms = best_norms(self.engine, course.timeline.span)
        for norm in self.norms:
            self.forgetting.add_norm(norm)
        self._drifts = settling_drifts(self.engine)
        for drift in self._drifts:
            self.forgetting.add_drift(drift)
        self.forgetting.add_coupling(self._coupling)
        if (top := course.chain.top) is not None:
            self.forgetting.tails.append(lambda states: np.where(states >= top, 0.0, np.inf))
        if not self.forgetting.l1:
            self.add_overlap()
        if not self.forgetting.l1:
            raise GuaranteeError(f"{_REFUSAL}: {_reason(self.remote, proven)}")

    def has_moment(self, gauge: Gauge) -> bool | None:
        """Whether the limiting regime's mean, or mean square, is finite; None if not known."""
        if self.engine.course.chain.top is not None or self.forgetting.drifts:
            return True
        if (coupling := self._coupling) is not None and coupling.service.mean > 0:
            if coupling.batch.tail_index > gauge.power + 1:
                return True
            if coupling.arrival.mean > 0:
                return False
        return self.remote.has_moment(gauge)

    def add_overlap(self) -> bool:
        """Add the computed certificate, which costs more. Returns whether that is anything new."""
        if self._overlap_tried:
            return False
        self._overlap_tried, overlap = True, find_overlap(self.engine, self._drifts)
        if overlap is not None:
            add_overlap(self.forgetting, overlap)
        return overlap is not None
