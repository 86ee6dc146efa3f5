"""The limits of `simulate`, and runs that stop at a precision."""

import numpy as np
import pytest
from scipy.stats import binomtest

from queuebounds import LimitError
from queuebounds.sim.tally import Tally
from queuebounds.validation.statistics.confidence import estimates, precision_of, share_limits
from queuebounds.validation.statistics.sizing import run_to_precision

TIMES = np.array([1.0, 2.0, 3.0])


def skewed(rng, paths):
    """Empty on 97% of the paths, and Poisson(300) on the rest."""
    return Tally.of(TIMES, (rng.random((paths, 3)) < 0.03) * rng.poisson(300, (paths, 3)))


TRUTH = {"mean": 9.0, "sd": np.sqrt(0.03 * (300 + 300**2) - 81), "p0": 0.97}


def covers(table):
    return all(
        ((table[f"{name}_low"] <= true) & (true <= table[f"{name}_high"])).all()
        for name, true in TRUTH.items()
    )


@pytest.mark.parametrize("paths", [100, 3000])
def test_limits_cover_a_skewed_law(paths):
    rng = np.random.default_rng(0)
    assert sum(not covers(estimates(skewed(rng, paths), 0.05)) for _ in range(100)) <= 5


def test_limits_are_a_few_standard_errors_wide():
    table = estimates(skewed(np.random.default_rng(0), 10**6))
    errors = (table["mean_high"] - table["mean_low"]) / 2 / (TRUTH["sd"] / 1000)
    assert errors.between(3, 6).all()


def test_a_limit_is_where_the_bet_on_equal_values_wins():
    # With every value 5 and the largest stake, (0.05 + 0.95 * 5 / m)^10 must reach 16 / level.
    level = 0.6 * 0.01 / (2 * 3 * 4)
    expected = 0.95 * 5 / ((16 / level) ** 0.1 - 0.05)
    table = estimates(Tally.of(np.array([1.0]), np.full((10, 1), 5)))
    assert table["mean_low"][0] == pytest.approx(expected, rel=1e-6)
    assert 5 < table["mean_high"][0] < 8


def test_shares_have_the_limits_of_clopper_and_pearson():
    low, high = share_limits(np.array([0.0, 3.0, 20.0]), 20, 0.025)
    expected = [binomtest(k, 20).proportion_ci() for k in (0, 3, 20)]
    assert np.column_stack([low, high]) == pytest.approx(np.array(expected))


def test_the_start_is_known_and_an_empty_sample_proves_little():
    table = estimates(Tally.of(np.array([0.0, 1.0]), np.zeros((30, 2), dtype=int)))
    assert table.loc[0, ["mean_high", "sd_high", "p0_low"]].tolist() == [0, 0, 1]
    assert table["mean_low"][1] == 0 < table["mean_high"][1]
    assert table["p0_low"][1] < 0.9


def test_stopping_at_a_precision_keeps_the_coverage():
    rng = np.random.default_rng(0)
    runs = [
        run_to_precision(lambda paths: skewed(rng, len(paths)), 4, 0.1, None) for _ in range(30)
    ]
    assert all(2.5 < precision_of(tally, 0.1) <= 4 for tally, _ in runs)
    assert sum(not covers(estimates(tally, 0.1, look=look)) for tally, look in runs) <= 3


def test_a_precision_out_of_reach_is_refused_after_the_first_paths():
    asked = []

    def simulate(paths):
        asked.append(paths)
        return skewed(np.random.default_rng(0), len(paths))

    with pytest.raises(LimitError, match="limit of 1e\\+12 events"):
        run_to_precision(simulate, 1e-6, 0.01, None)
    assert len(asked) == 1
