"""No command: tiny pieces of `validate`, which a first one runs beside itself for their kernels.

That one begins with the solver's kernel, so these are the slowest of the rest, in order of need.
"""

import sys
from importlib import import_module

import numpy as np

from ..models.queues.multiserver import Multiserver
from ..models.scenarios.scenario import Scenario
from ..sim.runs.replicate import Run, tally


def rehearse(splitting: bool) -> None:
    """Only one count needs `splitting`, and to compile it in vain would slow the other process."""
    scenario, other = (
        Scenario(Multiserver(arrival=rate, service=2, servers=1, capacity=4), horizon=2, points=5)
        for rate in (1, 1.5)
    )
    run = Run.of(replications=100, workers=1)
    tally(scenario, run)
    # These take a second to import, and the engine is needed first.
    from ..sim.runs.splitting import split_all
    from ..sim.splitting.squad import Contrast
    from ..validation.statistics.customers.waits import compare_customers
    from ..validation.statistics.moves.outcomes import Index, look_up
    from ..validation.statistics.moves.scores import tilted_log_mgf

    zero = np.zeros(1, np.int64)
    tilted_log_mgf(np.arange(2), np.ones(1), np.zeros(1), np.zeros((1, 1)))
    look_up(Index(*[zero] * len(Index._fields)), zero[None], 0, zero)
    if splitting:
        split_all([Contrast(scenario.chain, 1, other.chain, 0)], scenario.times, run, effort=0.01)
    compare_customers(scenario, replications=2, seed=0, alpha=0.01)
    import_module("matplotlib.font_manager")  # which lists the fonts, once


if __name__ == "__main__":
    rehearse("splitting" in sys.argv)
