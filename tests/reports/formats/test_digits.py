import math

import numpy as np
import pytest

from queuebounds.reports.formats.digits import between, within


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (2.3456789, 1e-9, "2.34568"),
        (2.3456789, 3e-3, "2.346"),
        (2.2999, 0.02, "2.30"),
        (4.321e-9, 2e-10, "4.3e-09"),
        (3e-15, 1e-9, "0"),
        (-3e-15, 1e-9, "0"),
        (1234.5, 300.0, "1200"),
        (0.25, 0.0, "0.25"),
        (math.inf, 1.0, "inf"),
        (math.nan, 1.0, ""),
    ],
)
def test_a_solved_number_ends_at_its_error(value, error, shown):
    assert within(value, error) == shown


@pytest.mark.parametrize(
    ("numbers", "shown"),
    [
        ((2.38642, 2.32306, 2.45441), ("2.39", "2.32", "2.46")),
        ((1.2345e-12, 1.011e-12, 1.502e-12), ("1.2e-12", "1.0e-12", "1.6e-12")),
        ((0.0031, 0.0012, 0.4321), ("0.0031", "0.0012", "0.44")),
        ((5.0, 5.0, 5.0), ("5", "5", "5")),
        ((1.2345, 1.1, math.inf), ("1.23", "1.10", "inf")),
        ((math.nan, 0.0, 2.0), ("", "0", "2.0")),
        ((math.nan,) * 3, ("", "", "")),
    ],
)
def test_a_simulated_number_ends_at_its_limits(numbers, shown):
    assert between(*numbers) == shown


def test_rounded_limits_are_still_limits_and_little_wider():
    random = np.random.default_rng(0)
    values = random.choice([-1, 1], 2000) * 10 ** random.uniform(-200, 200, 2000)
    for value, (below, above) in zip(values, 10 ** random.uniform(-4, 1, (2000, 2)), strict=True):
        low, high = value - abs(value) * below, value + abs(value) * above
        _, least, most = map(float, between(value, low, high))
        assert least <= low < high <= most and most - least < 1.6 * (high - low)
