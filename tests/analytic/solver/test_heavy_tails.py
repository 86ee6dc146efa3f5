"""No sd is printed where rare, high states may hold an infinite variance."""

import math

import pytest
from small_queues import custom

from queuebounds import solve, sweep


def test_squaring_has_a_mean_but_no_sd():
    """From 2, the state 2^(2^k) has a chance of about 2^-(2^k) / k!, times a power."""
    case = custom(("n^2", 0.01, "1 / max(n, 1)"), horizon=1).replace(start=2)
    result = solve(case)
    assert result.table.sd[0] == 0 and result.table.sd[1:].isna().all()
    assert result.table.mean_error.max() < 1e-3 and "No sd is given" in result.notes[0]
    swept = sweep(case, vary={"start": [2]}).table
    assert swept.sd[swept.t > 0].isna().all()


def test_linear_births_keep_their_sd():
    """A Yule process is geometric."""
    table = solve(custom(("n + 1", 1, "n"), horizon=1).replace(start=1)).table
    assert table.sd.iloc[-1] == pytest.approx(math.sqrt(math.e**2 - math.e), rel=1e-4)
