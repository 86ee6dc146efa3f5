"""Proof that a periodic chain has one limiting regime, or the reason why there is no proof."""

import math

import numpy as np

from ...models.errors import GuaranteeError
from ...models.patterns.weights import Weights
from ..bounds.coupling import Coupling
from ..bounds.lognorm import Engine
from ..bounds.norm_search import best_norms
from ..bounds.timeline import Course
from .forgetting import Forgetting
from .harris import MAX_OVERLAP_STATES, add_overlap, settling_drifts

_FAR = np.array([2.0**50, 2.0**51])
_REFUSAL = "no limiting regime can be given"


def _overload(course: Course) -> str | None:
    """The terms that add and remove customers in a long queue, if those that add prevail."""
    flows = sum(
        shares[:, None] * [pattern.mean_jump(_FAR) for pattern in course.chain.modes[mode]]
        for mode, shares in course.shares.items()
    )
    near, far = np.nan_to_num(flows).T
    added, removed = near[near > 0].sum(), -near[near < 0].sum()
    if course.chain.top is not None or added == 0 or added < removed * (1 - 1e-9):
        return None
    steepness = far[far > 0].sum() / added
    if steepness > 2.001:
        return "the chain may be explosive: its upward drift grows faster than n"
    unit = "unit of time and customer present" if steepness > 1.999 else "unit of time"
    near = near / _FAR[0] if steepness > 1.999 else near

    def listed(sign: int) -> str:
        pairs = zip(course.chain.names, (sign * near).tolist(), strict=True)
        return " + ".join(
            f"{flow:.6g} ({name})" for name, flow in pairs if flow > 1e-9 * abs(near).max()
        )

    return (
        f"the queue is overloaded, and so unstable: per {unit}, a long queue gains a mean of "
        f"{listed(1)} and loses {listed(-1) or 0}; make the first less than the second, or limit "
        "the capacity"
    )


def _reason(course: Course) -> str:
    if (overload := _overload(course)) is not None:
        return overload
    rates = course.mean_rates
    if any(p.size_law and p.size_law.mean == math.inf for p in rates):
        return "the mean batch is infinite, so the queue may grow without end; use a lighter law"
    if not any((pattern.mean_jump(np.r_[1.0, _FAR]) < 0).any() for pattern in rates):
        return "no customer ever leaves, so the queue never forgets its start; give it some service"
    return (
        "stability could not be proved: no weighted logarithmic norm is negative, and no drift "
        f"leads to states that mix, within the limit of {MAX_OVERLAP_STATES:,} states. The long "
        "run may depend on the start; solve over a long horizon instead"
    )


class Stability:
    """The certificates of a course over one period. Raises GuaranteeError if there is none."""

    def __init__(self, course: Course) -> None:
        self.engine, self.forgetting = Engine(course), Forgetting(course.chain.period or 0.0)
        self._overlap_tried = False
        self.norms = best_norms(self.engine, course.timeline.span)
        for norm in self.norms:
            self.forgetting.add_norm(norm)
        self._drifts = settling_drifts(self.engine)
        for drift in self._drifts:
            self.forgetting.add_drift(drift)
        self.forgetting.add_coupling(Coupling.of(course))
        if (top := course.chain.top) is not None:
            self.forgetting.tails.append(lambda states: np.where(states >= top, 0.0, np.inf))
        if not self.forgetting.l1:
            self.add_overlap()
        if not self.forgetting.l1:
            raise GuaranteeError(f"{_REFUSAL}: {_reason(course)}")

    @property
    def fastest_weights(self) -> Weights:
        """The weights of the tail norm with the best rate, or flat ones if none contracts."""
        norms = [norm for norm in self.norms if norm.scale is None and norm.damping.mean > 0]
        best = max(norms, key=lambda norm: norm.damping.mean, default=None)
        return Weights.geometric(1.0) if best is None else best.weights

    def add_overlap(self) -> bool:
        """Add the computed certificate, which costs more. Returns whether that is anything new."""
        if self._overlap_tried:
            return False
        self._overlap_tried, before = True, len(self.forgetting.l1)
        add_overlap(self.forgetting, self.engine, self._drifts)
        return len(self.forgetting.l1) > before
