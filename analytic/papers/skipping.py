"""Zeifman, Razumchik, Satin and Kovalev on queue skipping: the Theorem and Corollaries 1 to 3.

The tail u_k = P(X >= k) obeys u_k' = arrival B_k (1 - u_k) - service (u_k - u_(k+1)), where
B_k = P(batch >= k). So the matrix B* is bidiagonal, unlike the printed one, and the rate of decay
is (1 - delta) service - epsilon arrival for any epsilon >= 0 and any batch law.
"""

from ...models.queues.skipping import Skipping
from ...models.rounding import UPWARD
from ..bounds.bound import MEASURES, Bound
from .setting import Setting
from .tail_weights import TailWeights, log_inflow

CONSTANTS = ("delta", "epsilon", "M", "a")
_PAPER = "Zeifman et al., queue skipping"


def skipping_bounds(setting: Setting) -> list[Bound]:
    """Bounds on convergence from the Theorem, and on the distance to the limiting regime."""
    queue = setting.scenario.queue
    assert isinstance(queue, Skipping)
    epsilon = setting.fixed.get("epsilon", 0.0)
    method = TailWeights(
        setting,
        shares=lambda delta: setting.shares(service=(1 - delta) / UPWARD, arrival=-epsilon),
        mean_factor=4,
        log_inflow=log_inflow(queue.batch),
        constants={"epsilon": epsilon},
    )
    equations = {"l1": "(12)", "mean": "(13)"}
    corollary = 2 if setting.period == 0 else 3
    return [
        *(
            method.convergence(
                measure,
                f"skipping/corollary-1-{measure}",
                f"{_PAPER}, Theorem and Corollary 1, {equations[measure]}, with B* corrected",
            )
            for measure in MEASURES
        ),
        *(
            method.limit(
                measure,
                f"skipping/corollary-{corollary}-{measure}",
                f"{_PAPER}, Corollary {corollary} and (9), with K and the start's norm corrected",
            )
            for measure in MEASURES
        ),
    ]
