"""The polynomials of an implicit step, on y from 0 to 1.

A step's law is its first one plus the sum of increment[j] l[j](y). The polynomial l[j] is 1 at the
node j, and 0 at the other nodes and at y = 0. The nodes are Radau's, and the last is 1.
"""

import math
from collections.abc import Iterable

import numpy as np

from ....models.arrays import Floats
from ..vectors import LANES

STAGES = LANES  # so that a state's increments are one vector
FEW, MANY = 16, 32  # samples of a step
_UNIT = 2**40  # points are whole multiples of its inverse, so the tables are rounded only once


def _on_grid(points: Iterable[float]) -> list[int]:
    return [round(point * _UNIT) for point in points]


def _radau_nodes() -> list[int]:
    """Cut to so few digits that they are the same on every machine."""
    roots = np.polynomial.legendre.legroots([0] * (STAGES - 1) + [-1, 1])
    return _on_grid(np.round((np.sort(roots.real) + 1) / 2, 8))


def _product(point: int, roots: list[int]) -> tuple[int, int]:
    """The product of point - root over the roots, and its derivative."""
    value, slope = 1, 0
    for root in roots:
        value, slope = value * (point - root), slope * (point - root) + value
    return value, slope


def _basis(points: list[int], nodes: list[int]) -> tuple[Floats, Floats]:
    """The values and the derivatives of the polynomials, as [point, node]."""
    values, slopes = np.zeros((2, len(points), len(nodes)))
    for j, node in enumerate(nodes):
        roots = [0, *nodes[:j], *nodes[j + 1 :]]
        scale = _product(node, roots)[0]
        for i, point in enumerate(points):
            value, slope = _product(point, roots)
            values[i, j], slopes[i, j] = value / scale, slope * _UNIT / scale
    return values, slopes


def _chebyshev_points(count: int) -> list[int]:
    return _on_grid(math.sin((2 * i + 1) * math.pi / (4 * count)) ** 2 for i in range(count))


_nodes, _samples = _radau_nodes(), _chebyshev_points(FEW) + _chebyshev_points(MANY)
NODES = np.array(_nodes) / _UNIT
DERIVATIVE = np.ascontiguousarray(_basis(_nodes, _nodes)[1].T)  # [j, i]: that of l[j] at node i
SAMPLES = np.array(_samples) / _UNIT  # the FEW, and then the MANY
VALUES, SLOPES = _basis(_samples, _nodes)
# The most that the sum of |l[j]| is at any y, and the sum of the derivatives' sizes at a sample.
LARGEST_VALUE = float(np.abs(VALUES[FEW:]).sum(axis=1).max()) * 1.1
LARGEST_SLOPE = float(np.abs(SLOPES).sum(axis=1).max())
