"""Many starts at once, against closed forms and against the solver of one."""

import numpy as np
import pytest
from scipy.stats import binom, poisson

from queuebounds import Multiserver, load
from queuebounds.analytic.solver.bundle import evolve_each
from queuebounds.analytic.solver.forward import evolve
from queuebounds.models.arrays import difference


def test_each_variant_is_within_its_error_of_the_closed_form():
    """Survivors are binomial and newcomers Poisson. Room has to be found on the way."""
    chain, factors = Multiserver(arrival=90, service=1, servers="inf").chain(), [[1, 1], [1.5, 2]]
    laws, errors = evolve_each(
        chain, np.eye(8)[[0, 7]], (1, 2), 1e-10, 2, np.array(factors, float), 8
    )
    states = np.arange(400)
    for (more, faster), variant, bounds in zip(factors, laws, errors, strict=True):
        stay = np.exp(-faster)
        come = poisson.pmf(states, 90 * more * (1 - stay) / faster)
        for start, law, bound in zip((0, 7), variant, bounds, strict=True):
            true = np.convolve(come, binom.pmf(states[:8], start, stay))
            assert np.abs(difference(law, true)).sum() <= bound < 1e-10


SCHEDULE = {"steps": [[0, 3], [0.3, 0], [0.5, 2]], "period": 1}


@pytest.mark.parametrize(
    "queue",
    [
        *(load(name).queue for name in ("catastrophe-1", "skipping-1", "group-service")),
        Multiserver(arrival="3 + sin(2*pi*t)", service=2, servers=SCHEDULE, abandonment=1),
    ],
)
def test_a_span_over_several_periods_and_modes_agrees_with_the_solver_of_one(queue):
    chain, starts = queue.chain(), np.array([[1, 0, 0, 0], [0, 0.25, 0, 0.75]])
    factors = np.ones((1, len(chain.rates)))
    (laws,), (errors,) = evolve_each(chain, starts, (0.4, 2.7), 1e-10, 3, factors, 4)
    for start, law, error in zip(starts, laws, errors, strict=True):
        alone = evolve(chain, start, [2.7], 1e-11, begin=0.4, horizon=3)
        gap = np.abs(difference(law, alone.probabilities[0])).sum()
        assert gap <= error + alone.law_error[0] < 2e-10
