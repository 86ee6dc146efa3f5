"""Reading laws of service, and the stages that stand in for them."""

import math
import tomllib

import numpy as np
import pytest

import queuebounds as qb


def desk(law, servers=1):
    return qb.Multiserver(arrival=0.1, servers=servers, service_time=law)


def test_an_empirical_law_may_have_unequal_gaps():
    given = {"law": "empirical", "quantiles": np.array([0, 2, 12]), "chances": [0, 0.9, 1]}
    [law] = desk(given).law.laws
    assert law.mean == pytest.approx(0.9 * 1 + 0.1 * 7)
    assert law.sd == pytest.approx(math.sqrt(0.9 * 4 / 3 + 0.1 * (49 + 100 / 12) - 1.6**2))
    model = qb.Scenario(desk(given).scaled("service", 2), horizon=1)
    [law] = qb.load(tomllib.loads(qb.dumps(model))).queue.law.laws
    assert (law.quantiles, law.chances) == ((0, 1, 6), (0, 0.9, 1))
    assert desk({"law": "empirical", "quantiles": [0, 2, 12]}).law.laws[0].chances == (0, 0.5, 1)
