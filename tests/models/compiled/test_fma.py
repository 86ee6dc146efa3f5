import os
import platform
import subprocess
import sys

import pytest

from queuebounds.models.compiled.fma import has_fma

pytestmark = pytest.mark.skipif(
    platform.machine() not in ("x86_64", "AMD64"), reason="imitates an older x86-64"
)

PARTS = """
import math, random
from fractions import Fraction as F
from numba import njit
from queuebounds.models.compiled import multiply_add, remainder

both = njit(lambda x, y, z: (multiply_add(x, y, -z), remainder(x, y, z)))
random.seed(0)

def number():
    spread = random.choice([3, 60, 1023])
    digits = random.choice([random.uniform(-1, 1), random.randint(-9, 9) / 10, 1 - 2**-53, 0.0])
    return math.ldexp(digits, random.randint(-spread - 50, spread))

for _ in range(5000):
    x, y = number(), number()
    root = math.sqrt(abs(x))
    for case in [(x, y, x * y), (x / (y or 1), y or 1.0, x), (root, root, abs(x))]:
        if all(map(math.isfinite, case)):
            a, b, c = case
            assert both(*case) == (a * b - c, float(F(a) * F(b) - F(c))), case
"""
# Unlimited servers, alone and before a second count: the law is Poisson.
WHOLE = """
import numpy as np
from scipy.stats import poisson
import queuebounds as qb
from queuebounds.analytic.solver.forward import solve_scenario

arrival = "10 + 10*sin(t)"
alone = [{"to": "n + 1", "rate": arrival}, {"to": "n - 1", "rate": 1, "weight": "n"}]
first = {"name": "a", "servers": np.inf, "arrival": arrival, "service": 1, "routes": {"b": 1}}
second = {"name": "b", "servers": 10, "service": 2}
for queue in (qb.Custom(jumps=alone), qb.Network(stations=[first, second])):
    scenario = qb.Scenario(queue, horizon=5, points=11, tolerance=1e-9)
    solution, t = solve_scenario(scenario), scenario.times
    part = solution.parts.get("a", solution)
    mean = 10 + 5 * (np.sin(t) - np.cos(t) - np.exp(-t))
    truth = poisson.pmf(np.arange(part.probabilities.shape[1]), mean[:, None])
    assert (np.abs(part.probabilities - truth).sum(axis=1) <= part.l1_error).all()
    print(qb.simulate(scenario, replications=2000, workers=1).table["mean"].tolist())
"""


def run(script, **settings):
    command = [sys.executable, "-c", script]
    return subprocess.check_output(command, env=os.environ | settings, text=True)


@pytest.mark.parametrize(
    ("processor", "features", "fuses"),
    [
        ("generic", "", False),
        ("sandybridge", "", False),
        ("haswell", "", True),
        ("haswell", "-fma", False),
        ("haswell", "+fma,-avx", False),
        ("nehalem", "+fma", True),
    ],
)
def test_fma_is_found_by_name_or_by_feature(processor, features, fuses):
    assert has_fma("x86_64-unknown-linux-gnu", processor, features) == fuses


def test_without_fma_a_sum_rounds_twice_and_a_remainder_once():
    assert run(PARTS, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="") == ""


@pytest.mark.long
def test_without_fma_the_guarantee_holds_and_the_paths_are_the_same(tmp_path):
    older = {"NUMBA_CPU_NAME": "nehalem", "NUMBA_CPU_FEATURES": "-fma"}
    assert run(WHOLE, **older, NUMBA_CACHE_DIR=str(tmp_path)) == run(WHOLE)
