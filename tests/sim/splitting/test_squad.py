"""The runs of splitting have no bias, whatever the jumps, and ignore the size of any table."""

import numpy as np
import pytest
from own_patterns import Survivors
from scipy.linalg import expm

from queuebounds import Custom, GroupService, Multiserver, load
from queuebounds.models.chain import Chain
from queuebounds.models.patterns import move
from queuebounds.models.rates import as_rate
from queuebounds.sim.engine import driver, rows
from queuebounds.sim.splitting import carrier
from queuebounds.sim.splitting.planning import plan_of
from queuebounds.sim.splitting.squad import Contrast, run_squad

TIMES = np.array([0.0, 0.3, 2.0, 7.0])
SIZE = 80


def custom(*jumps):
    return Custom(jumps=list(jumps)).chain(9)


def desk(**changes):
    given = {"arrival": 2, "service": 1.5, "servers": 2, "capacity": 12}
    return Multiserver(**given | changes).chain(9)


def steady(name, **rates):
    return load(name).queue.replace(**rates).chain(9)


THINNED = Chain.of({"in": (as_rate(2), move("n + 1")), "out": (as_rate(3), Survivors(0.5))})
BATCHES = {"to": "n + k", "rate": 0.3, "batch": {"geometric": 0.3}}, {"to": "floor(n/2)", "rate": 3}
RARE = {"to": "0", "rate": 3, "weight": "n < 30"}, {"to": "30", "rate": 1e-6, "weight": "n == 9"}
CATASTROPHES = steady("catastrophe-1", arrival=1, service=1, catastrophe=1, bulk=2)
CONTRASTS = {
    "catastrophes": (CATASTROPHES, None),
    "skipping": (steady("skipping-1", arrival=1, service=3), None),
    "groups": (GroupService(arrival=2, service=2, servers=3).chain(9), None),
    "own pattern": (THINNED, None),
    "batches": (custom(*BATCHES), None),
    "a rare trap": (custom(*RARE), None),
    "another rate": (desk(), desk(service=1.6)),
    "more servers": (desk(), desk(servers=3)),
    "less room": (desk(), desk(capacity=9)),
    "one more term": (desk(), desk(abandonment=0.1)),
    "another batch": (
        CATASTROPHES,
        steady(
            "catastrophe-1", arrival=1, service=1, catastrophe=1, bulk=2, batch={"geometric": 0.3}
        ),
    ),
    "another kind": (CATASTROPHES, GroupService(arrival=2, service=2, servers=3).chain(9)),
}


def contrast_of(name):
    chain, other = CONTRASTS[name]
    return Contrast(chain, 9, other or chain, 9 if other else 0)


def readings(contrast, runs=400, size=40):
    pilot, seed = np.random.SeedSequence(0).spawn(2)
    return run_squad(plan_of(contrast, TIMES, 1e4, pilot), runs, size, seed)


@pytest.mark.parametrize("name", CONTRASTS)
def test_the_mean_of_the_runs_is_the_true_difference(name):
    contrast = contrast_of(name)
    sides = (contrast.chain, contrast.start), (contrast.other, contrast.other_start)
    first, second = ([expm(c.generator(0, SIZE) * t)[n] for t in TIMES] for c, n in sides)
    gaps, found = np.subtract([*first, first[-1]], [*second, second[-1]]), readings(contrast)
    errors = found.mean.std(axis=0) / len(found.mean) ** 0.5
    assert (np.abs(found.mean.mean(axis=0) - gaps @ np.arange(SIZE)) <= 4 * errors + 1e-12).all()
    assert errors[-1] < 0.1 * abs(gaps[-1] @ np.arange(SIZE))
    errors = found.signed.std(axis=0) / len(found.signed) ** 0.5
    assert (np.abs(found.pooled[0] - np.abs(gaps).sum(axis=1)) <= 4 * errors + 1e-12).all()


@pytest.mark.parametrize("name", ["batches", "another kind"])
def test_small_tables_and_short_slices_change_no_number(name, monkeypatch):
    roomy = readings(contrast_of(name), runs=3)
    monkeypatch.setattr(carrier, "SLICE", 100)
    monkeypatch.setattr(carrier, "_FIRST_SIZES", (4, 1, 1))
    monkeypatch.setattr(rows, "_MOST_ROWS", 256)
    driver._remembered.cache_clear()
    assert np.array_equal(readings(contrast_of(name), runs=3), roomy)
