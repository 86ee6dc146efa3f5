"""A proven bound on the residual of an implicit step (docs/theory.md derives it).

The residual is a polynomial in y whose values are vectors. By Ehlich and Zeller's inequality, its
norm is nowhere more than a known factor above its largest at some Chebyshev points.
"""

import math
from typing import NamedTuple

from ....models.arrays import EPS, Floats
from ....models.compiled import inner, kernel
from ....models.rates.pieces import DEGREE
from ..equation import NEGLIGIBLE
from ..flows import additions, apply, folded_sum, updates
from ..local_rates import value_at
from ..mixing import mix, scale
from ..operators import GROUP, REPLACE, Operators
from ..series import largest
from ..space import Space
from .collocation import FEW, LARGEST_SLOPE, LARGEST_VALUE, MANY, SAMPLES, SLOPES, STAGES, VALUES

_SLACK = 1 + 1e-6  # for the rounding of the norms themselves, and of the points
_FEW_DEGREES = 11  # of a residual for which FEW samples do


class Residual(NamedTuple):
    """What a step adds to the l1 error, by cause."""

    inside: float  # as computed, within the window
    allowance: float  # for rounding, and for the misfit of the rates
    above: float  # flow that left the window
    below: float
    unkept: float
    outside_mean: float  # all that lands outside it, each part times its state
    work: float


@inner
def _applied(table: Operators, space: Space, law: Floats, low: int, high: int) -> float:
    """Add to `total` the terms, at the rates in `factors`, applied to a law. Returns its norm."""
    spill = space.spill
    spill.above = spill.below = spill.unkept = spill.weighted = 0.0
    for m in range(len(table.terms)):
        if space.factors[m] != 0 and updates(table, m, low, high) > 0:
            scale(space.flows[m, low:high], space.factors[m], law[low:high])
            apply(table, m, space.flows[m], space.total, low, high, spill, space.spare)
    sizes, values = space.spare[low:high], space.total[low:high]
    for n in range(len(sizes)):
        sizes[n] = abs(values[n])
    return folded_sum(sizes)


@inner
def _allowance(table: Operators, space: Space, low: int, high: int) -> tuple[float, float, float]:
    """The rounding of one sample, the misfit, and what both add to the mean past the window."""
    rates, count, ring, spill = space.rates, len(table.terms), space.ring, space.spill
    law, steps = space.law[low:high], ring[STAGES, low:high]  # each state's largest increment
    for j in range(STAGES):
        row = ring[j, low:high]
        for n in range(len(steps)):
            steps[n] = max(abs(row[n]), steps[n] if j else 0.0)
    mass = moved = 0.0
    for n in range(len(steps)):
        mass += abs(law[n])
        moved += steps[n]
    rounding = EPS * (5 + count) * LARGEST_SLOPE * moved + NEGLIGIBLE * (high - low)
    moved *= LARGEST_VALUE
    misfit = overshoot = 0.0
    for m in range(count):
        term, outflow = table.terms[m], table.outflow[m, low:high]
        flow = moved_flow = size = horner = 0.0
        for n in range(len(steps)):
            flow += outflow[n] * abs(law[n])
            moved_flow += outflow[n] * steps[n] * LARGEST_VALUE
        for k in range(DEGREE + 1):
            size += abs(rates.c[m, k])
            horner += (k + 1) * abs(rates.c[m, k])
        heaviest = largest(outflow)
        # These two kinds know their rounding only as a share of the heaviest outflow.
        whole = term.kind == REPLACE or term.kind == GROUP
        rounded = heaviest * (mass + moved) if whole else flow + moved_flow
        share = EPS * (2 * count + 6 + additions(term, high - low, max(heaviest, 1.0)))
        share += 2 * term.rounding
        rounding += size * (share * rounded + 10 * EPS * moved_flow)
        rounding += 2 * EPS * horner * (flow + moved_flow)
        if rates.error[m] > 0:  # a wide law is changed by far less than twice the flow
            for n in range(low, high):
                space.total[n] = 0.0
            for other in range(count):
                space.factors[other] = other == m
            change = _applied(table, space, space.law, low, high) + spill.above + spill.below
            misfit += rates.error[m] * (change + spill.unkept + share * rounded + 2 * moved_flow)
            overshoot += rates.error[m] * spill.weighted
        doubt = rates.error[m] + (share + 10 * EPS) * horner
        if doubt > 0:
            overshoot += (term.level + max(term.slope, 0.0) * high) * doubt * (mass + moved)
    return rounding, misfit + EPS * (mass + moved), overshoot


@inner
def residual(
    table: Operators, space: Space, increments: Floats, low: int, high: int, proven: bool
) -> Residual:
    """Bound the residual of a step from `law`, and leave the step's result in `total`.

    Unless it need be `proven`, only the end of the step is looked at.
    """
    rates, ring, spill, degree = space.rates, space.ring, space.spill, STAGES
    for j in range(STAGES):
        space.order[j] = j
        for n in range(low, high):
            ring[j, n] = increments[STAGES * n + j]
    work = 0.0
    for m in range(len(rates.degree)):
        degree = max(degree, STAGES + rates.degree[m])
        work += updates(table, m, low, high) + 200
    first, count = (0, FEW) if degree <= _FEW_DEGREES else (FEW, MANY)
    factor = _SLACK / math.cos(math.pi * degree / (2 * count))
    inside = above = below = unkept = weighted = 0.0
    law, sample, total = space.law[low:high], ring[STAGES, low:high], space.total[low:high]
    for i in range(first if proven else first + count - 1, first + count):
        mix(sample, ring, space.order, VALUES[i], STAGES - 1, low)
        mix(total, ring, space.order, SLOPES[i], STAGES - 1, low)
        for n in range(len(law)):
            sample[n] += law[n]
        for m in range(len(rates.degree)):
            space.factors[m] = -value_at(rates.c[m], SAMPLES[i])
        norm = _applied(table, space, ring[STAGES], low, high)
        inside = max(inside, norm) if norm < math.inf else math.inf
        above, below = max(above, spill.above), max(below, spill.below)
        unkept, weighted = max(unkept, spill.unkept), max(weighted, spill.weighted)
    rounding, misfit, overshoot = _allowance(table, space, low, high)
    last = ring[STAGES - 1, low:high]
    for n in range(len(law)):
        total[n] = law[n] + last[n]
    return Residual(
        factor * inside,
        factor * rounding + _SLACK * misfit,
        factor * above,
        factor * below,
        factor * unkept,
        factor * (weighted + overshoot),
        (count if proven else 1) * (work + 4.0 * (high - low)),
    )


@kernel(_nrt=False)
def speeds(table: Operators, space: Space, rates: Floats, laws: Floats, found: Floats) -> None:
    """How fast each law changes at its row of rates: in l1, and with state n weighted by n."""
    spill, size = space.spill, laws.shape[1]
    for row in range(len(laws)):
        for n in range(size):
            space.total[n] = 0.0
        for m in range(len(table.terms)):
            space.factors[m] = rates[row, m]
        norm, weighted = _applied(table, space, laws[row], 0, size), 0.0
        for n in range(size):
            weighted += n * abs(space.total[n])
        found[row, 0] = _SLACK * (norm + spill.above + spill.unkept)
        found[row, 1] = _SLACK * (weighted + spill.weighted)
