"""A start in the limit, on unlimited servers, whose regime has the mean 3 + sin t - cos t."""

import numpy as np
import pytest

import queuebounds as qb

WARD = qb.Scenario(
    qb.Multiserver(arrival="3 + 2*sin(t)", service=1, servers="inf"),
    start="limit",
    times=[0, 0.5, 1, 2],
)


def test_validate_shows_the_regime_on_the_given_times():
    result = qb.validate(WARD, replications=200, workers=1)
    solved, simulated = result.tables["solution"], result.tables["simulation"]
    assert result.passed
    assert solved.t.tolist() * 2 == simulated.t.tolist() == [0, 0.5, 1, 2] * 2
    np.testing.assert_allclose(solved["mean"], 3 + np.sin(solved.t) - np.cos(solved.t), atol=1e-7)
    assert (simulated.mean_low < simulated.mean_high).all()


@pytest.mark.parametrize("start", ["limit", 0])
def test_check_tells_the_regime_from_an_empty_start(start):
    records = qb.simulate(WARD, start=start, replications=200, records=True, workers=1)
    result = qb.check(WARD, records.tables["customers"])
    assert result.tables["estimates"].t.tolist() == [0, 0.5, 1, 2]
    assert result.passed == (start == "limit")
    assert result.passed or "t = 0" in result.headline
