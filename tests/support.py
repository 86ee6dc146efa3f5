"""What tests in several folders share."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

ROOT = Path(__file__).resolve().parent.parent


def mostly_long(cases, quick=1):
    """Parameters of which `make test` runs only the first few, and `make long` the rest."""
    cases = list(cases)
    return cases[:quick] + [pytest.param(case, marks=pytest.mark.long) for case in cases[quick:]]


def shared(name):
    """A file of ../shared, which is not part of the project; skips the test where it is absent."""
    path = ROOT.parent / "shared" / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is absent: it is outside data that the project omits")
    return path


def _kinks(chain, end):
    """Where a formula has a kink or jump. DOP853 errs by up to 1e-8 if it steps over one."""
    pieces = chain.pieces(end)
    kinks = pieces.edges[:-1][np.diff(pieces.edges) < 1e-6 * pieces.edges[-1]]
    if pieces.period:
        kinks = np.add.outer(np.arange(0, end, pieces.period), kinks).ravel()
    return kinks[kinks < end]


def reference_laws(chain, start, times, size):
    """The laws [time, state] by SciPy's DOP853 on dense matrices, sharing no solver code."""
    modes = [
        np.array([(p.dense(size) - np.diag(p.outflow(size))).T for p in mode])
        for mode in chain.modes
    ]
    rates = [rate.scalar() for rate in chain.rates]
    breaks = [rate.breaks(times[-1]) for rate in (*chain.rates, chain.schedule) if rate.guaranteed]
    edges = np.unique(np.concatenate([[0.0], times, _kinks(chain, times[-1]), *breaks]))
    law = np.eye(size)[start]
    laws = {0.0: law}
    for left, right in pairwise(edges):
        matrices, inset = modes[chain.mode_at((left + right) / 2)], 1e-13 * (right - left)

        def slope(t, p, matrices=matrices, low=left + inset, high=right - inset):
            return np.array([rate(min(max(t, low), high)) for rate in rates]) @ (matrices @ p)

        law = solve_ivp(slope, (left, right), law, "DOP853", rtol=1e-12, atol=1e-15).y[:, -1]
        laws[right] = law
    return np.array([laws[time] for time in times])
