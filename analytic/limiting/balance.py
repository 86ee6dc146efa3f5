"""The balance equations of the chain with its mean rates, which are exact for constant rates."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
from scipy.sparse.linalg import splu

from ...models.arrays import EPS, Floats, padded
from ...models.errors import LimitError
from ...models.patterns import Pattern
from ...models.rates.forms import RELATIVE_ERROR
from ..bounds.crossings import combined, spread
from .forgetting import Residual

MAX_BALANCE_STATES = 2**20
_MOST_SPREAD = 5_000_000


def as_law(vector: Floats, negligible: float = 0.0) -> Floats:
    """The vector without negative entries or a negligible tail, and with the sum 1."""
    law = np.maximum(vector, 0.0)
    law = law[: max(int((np.cumsum(law[::-1]) > negligible).sum()), 1)]
    return law / law.sum()


class Balance:
    """The equations of the chain held at the state `size`, factorised in tail coordinates.

    Raises LimitError if they are too many or have no single solution.
    """

    def __init__(self, rates: Mapping[Pattern, float], size: int) -> None:
        matrix = combined(rates, size)
        self.size, self._inflow = size, matrix[1:, [0]].toarray()[:, 0]
        if spread(matrix) > _MOST_SPREAD:
            raise LimitError(f"the balance equations pass the limit of {_MOST_SPREAD:,} entries")
        try:
            self._factors = splu(matrix[1:, 1:])
        except RuntimeError:
            raise LimitError("the balance equations have no single solution") from None

    @classmethod
    def wide_enough(cls, rates: Mapping[Pattern, float], most: int, mass: float) -> "Balance":
        """With at most `mass` in the upper half of the states, or as many as the limits allow."""
        balance = cls(rates, min(32, most))
        with suppress(LimitError):
            while balance.size < most and not abs(balance.law()[balance.size // 2 :].sum()) <= mass:
                balance = cls(rates, min(2 * balance.size, most))
        return balance

    def _undo(self, tails: Floats, total: float) -> Floats:
        return -np.diff(np.r_[total, self._factors.solve(-tails), 0.0])

    def law(self) -> Floats:
        """The stationary law, with the errors of rounding."""
        return self._undo(self._inflow, 1.0)

    def correction(self, change: Floats) -> Floats:
        """What to add to a law to cancel its `change` per unit of time."""
        tails = np.cumsum(padded(change, self.size + 1)[::-1])[::-1]
        return self._undo(tails[1 : self.size + 1], 0.0)


def constant_change(rates: Mapping[Pattern, float], law: Floats) -> tuple[Floats, Residual]:
    """A law's derivative, with the flow past it as one more state, and bounds on the true one."""
    change, rounding, lost = np.zeros(len(law)), np.zeros(len(law)), np.zeros(2)
    for pattern, rate in rates.items():
        inflows, additions, *outside = pattern.inflows(law)
        outflows = pattern.outflow(len(law)) * law
        change += rate * (inflows - outflows)
        rounding += EPS * rate * (additions * inflows + (2 + len(rates) / 2) * (inflows + outflows))
        rounding += rate * (pattern.rounding + RELATIVE_ERROR) * (inflows + outflows)
        lost += rate * np.array(outside)
    sizes = np.abs(change) + rounding
    residual = Residual(float(sizes.sum() + lost[0]), float(sizes @ np.arange(len(law)) + lost[1]))
    return np.r_[change, lost[0]], residual
