from itertools import product

import numpy as np
import pytest
from numba import njit

from queuebounds.models.compiled.pipeline import QuickCompiler, RolledCompiler


def compiled(function, compiler=QuickCompiler):
    return njit(function, pipeline_class=compiler, _nrt=False)


def was_short(function):
    [result] = function.overloads.values()
    [passes] = result.metadata["pipeline_times"].values()
    return any("queuebounds_lowering" in name for name in passes)


def views(x, i, a, b, out):
    rows, row, last = x[i, a:b], x[i, -1, a:b], x[np.uint64(1), i]
    out[0], out[1], out[2] = len(rows), rows.size, len(row)
    out[3] = len(x[a:]) + 10 * len(x[:b]) + 100 * rows.strides[0] + 10_000 * last.strides[0]
    out[4] = last[-2] + x[i, i, i] + len(x[i, ::2]) + x[:, 1][i, 2]
    for k in range(len(rows)):
        out[5] = 3 * out[5] + rows[k, -1]
        rows[k, i] = -k
    for k in range(len(row)):
        out[6] = 3 * out[6] + row[-1 - k]
    last[a:b] = 7


def test_indices_and_slices_select_what_numpy_selects():
    ours, bounds = compiled(views), [-(2**62), *range(-6, 7), 2**62]
    for case in product(range(-3, 3), bounds, bounds):
        found, expected = ([np.arange(60.0).reshape(3, 4, 5), np.zeros(7)] for _ in range(2))
        ours(found[0], *case, found[1])
        views(expected[0], *case, expected[1])
        assert all(map(np.array_equal, found, expected)), case
    assert was_short(ours)


def tangled(x, y):
    total, row, earlier = 0, x, 0
    for n in range(len(x)):
        if n % 3 == 0:
            kept = x[n] + n  # its one assignment does not lie on every way to its use
        if n > 0:
            total += earlier
        earlier = kept * row[n]
        row, y = y, row
        while total > 50:
            part = total // 2
            if part % 5 == 0:
                break
            total -= part
    return total


@pytest.mark.parametrize("compiler", [QuickCompiler, RolledCompiler])
def test_variables_keep_their_values_across_branches_and_turns_of_a_loop(compiler):
    ours, random = compiled(tangled, compiler), np.random.default_rng(0)
    for size in range(12):
        x, y = random.integers(1, 9, (2, size))
        assert ours(x, y) == tangled(x, y)
    assert was_short(ours)
