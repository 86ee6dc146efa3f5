import numpy as np
import pytest
from scipy import stats

from queuebounds.validation.bounds.sampled_distances import sampled_distance

TIMES = np.array([1.0, 2.0])


@pytest.mark.parametrize("coupled", [False, True])
@pytest.mark.parametrize("measure", ["l1", "mean"])
def test_limits_enclose_the_distance_of_two_poisson_laws(measure, coupled):
    rng, n = np.random.default_rng(0), np.arange(100)
    second = rng.poisson(20, (20_000, 2))
    first = (second if coupled else rng.poisson(20, second.shape)) + rng.poisson(
        [0, 3], second.shape
    )
    l1 = np.abs(stats.poisson.pmf(n, 23) - stats.poisson.pmf(n, 20)).sum()
    truth = l1 if measure == "l1" else 3
    _, low, high = sampled_distance(TIMES, first, second, measure, 0.01)
    assert low[0] == 0 < high[0] < truth / 3
    assert 0.7 * truth < low[1] <= truth <= high[1] < 1.3 * truth


def test_with_a_top_state_the_limits_cover_a_jump_that_no_path_made():
    """One path in 100,000 is at the state 100,000, so the mean is 1. None of these is."""
    paths = np.zeros((1000, 2), dtype=np.int64)
    assert (sampled_distance(TIMES, paths, paths, "mean", 0.01).high < 1).all()
    assert (sampled_distance(TIMES, paths, paths, "mean", 0.01, top=100_000).high > 1).all()
