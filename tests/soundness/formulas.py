"""Random formulas in each of their roles, with all that is claimed of them put to the judge."""

import math
import random
import re
from contextlib import suppress
from fractions import Fraction
from unittest.mock import patch

import numpy as np

from queuebounds.models.arrays import EPS
from queuebounds.models.formulas.balls import precision
from queuebounds.models.formulas.exact import error_of, exact_of
from queuebounds.models.formulas.expression import TINY
from queuebounds.models.formulas.growth import growth, increments
from queuebounds.models.formulas.numbers import as_number, as_parameters
from queuebounds.models.formulas.parser import parse
from queuebounds.models.formulas.periods import period_of
from queuebounds.models.formulas.precise import fit_precisely
from queuebounds.models.formulas.taylor import fit_tree
from queuebounds.models.rates import admissible, pieces
from queuebounds.models.rates.forms import RELATIVE_ERROR, as_rate

from .grammar import PARAMETERS, decimal, formula
from .judge import Undefined, Unsettled, enclosures, worth
from .tally import Tally

MOST_CELLS = 3_000  # the product's own limits take seconds to reach
_NUMBERS = as_parameters(PARAMETERS)
_HAIR = Fraction(1, 2**1200)  # far below any float; it lets intervals settle a value at a limit
_INSIDE = Fraction(1, 3 * 2**70)  # of a cell: an enclosure need not hold at isolated times


class Case:
    """A formula in one role, and the tally of what is claimed of it."""

    def __init__(self, seed, role, text):
        self.role, self.text, self.tally = role, text, Tally()
        self.name = f"{seed} ({text})"

    def hold(self, claim, point, *limits, text=None):
        """The value at `point` must lie within each (low, high) of `limits`."""
        name, names = f"{self.role}: {claim}", PARAMETERS | {"t": point, "n": point}
        least, most = max(low for low, _ in limits), min(high for _, high in limits)
        try:
            for low, high in enclosures(text or self.text, names):
                true = least <= low + _HAIR and high - _HAIR <= most
                if true or high + _HAIR < least or low - _HAIR > most or any(map(_nan, limits)):
                    stated = " and ".join(f"[{_shown(a)}, {_shown(b)}]" for a, b in limits)
                    found = f"{stated} at {_shown(point)}, where the truth is {_shown(low)}"
                    true = true and not any(map(_nan, limits))
                    self.tally.expect(self.name, name, true, found)
                    self._note_share(name, *limits[0], low, high)
                    return low, high
            self.tally.counts[f"{self.role}: not settled by the judge"] += 1
        except Undefined:
            self.tally.counts[f"{self.role}: has no value there"] += 1
        return None

    def _note_share(self, name, least, most, low, high):
        finite = isinstance(least, Fraction) and isinstance(most, Fraction)
        if finite and 1000 * (high - low + _HAIR) < most - least:
            share = float(min(abs(low + high - least - most) / (most - least), 1e300))
            self.tally.closest[name] = max(self.tally.closest.get(name, 0.0), share)


def _nan(pair):
    return any(end != end for end in pair)


def _shown(x):
    return repr(float(x)) if not abs(x) > 1e308 else "inf" if x > 0 else "-inf"


def _near(centre, error):
    if not math.isfinite(error):
        return -error, error
    return Fraction(centre) - Fraction(error), Fraction(centre) + Fraction(error)


def _meaning(period):
    """The exact period that is claimed, to enough bits for formulas that magnify 1e300 times."""
    with precision(4000):
        digits, exponent = exact_of(period).ball().mid().man_exp()
    return int(digits) * Fraction(2) ** int(exponent)


def _hold_cell(case, claim, rng, edges, coefficients, error, limits, shift=0):
    """One point of a cell: just inside an end, or anywhere."""
    share = rng.choice([_INSIDE, 1 - _INSIDE, Fraction(rng.random()) + _INSIDE])
    left, right = map(Fraction, edges)
    value, x = Fraction(0), 2 * share - 1
    for coefficient in np.trim_zeros(coefficients, "b")[::-1].tolist():
        value = value * x + Fraction(coefficient)
    # The error is itself a rounded sum, which the solver allows for.
    error = float(error) * (1 + 64 * EPS) + RELATIVE_ERROR * abs(float(coefficients[0]))
    point = left + share * (right - left) + shift
    case.hold(claim, point, _near(value, error), tuple(map(float, limits)))


def _constant(case, rng):
    value = as_number(case.text, _NUMBERS)
    case.hold("within error_of", 0, _near(float(value), error_of(value)))


def _weight(case, rng):
    """Targets are read in the same way."""
    states = [0, 1, rng.randrange(2, 10), rng.randrange(10, 200), 10 * rng.randrange(1, 100)]
    states += [rng.choice([8, 10, 27]) ** rng.randint(1, 5), rng.randrange(1000, 10**7)]
    values = parse(case.text, "n", _NUMBERS).at_states(np.array(states, dtype=float))
    for n, value in zip(states, values.tolist(), strict=True):
        if math.isnan(value):
            limits = (math.inf, -math.inf)  # any value at all contradicts it
        elif math.isinf(value):
            limits = tuple(sorted((math.copysign(1.79e308, value), value)))
        elif 0 < abs(value) <= TINY:
            limits = tuple(sorted((0.0, math.copysign(TINY * (1 + 2 * EPS), value))))
        else:
            limits = _near(value, 2 * EPS * abs(value))
        case.hold("at_states", n, limits)


def _far_limits(tail, n):
    """What a Growth says of the state n, term by term."""
    total = [Fraction(0), Fraction(0)]
    for power, coefficient in tail.terms.items():
        size = next(enclosures("n^p", {"n": n, "p": power}))
        for side, pick in enumerate((min, max)):
            end = coefficient[side]
            if not abs(end) < math.inf or not abs(total[side]) < math.inf:
                total[side] = math.inf if side else -math.inf
            else:
                total[side] += pick(Fraction(end) * x for x in size)
    return tuple(total)


def _tail(case, rng):
    tree, start = parse(case.text, "n", _NUMBERS).tree, rng.choice([1, 7, 64, 256, 4096, 10**6])
    values, steps = growth(tree, start), increments(tree, start)
    earlier = re.sub(r"\bn\b", "(n - 1)", case.text)
    step = f"({case.text}) - ({earlier})"
    for n in (start + 1, start + rng.randrange(2, 50), start * rng.randrange(2, 10**4)):
        for claim, tail, text in (("growth", values, None), ("increments", steps, step)):
            with suppress(StopIteration):
                case.hold(claim, n, _far_limits(tail, n), tail.range(), text=text)


def _cells(case, rng):
    """Enclosures of any sign on cells of any width, and the period."""
    expression = parse(case.text, "t", _NUMBERS)
    centres = [float(decimal(rng, -1, rng.choice([1, 1, 2, 6]))) for _ in range(5)]
    widths = np.array([10 ** -rng.choice([0, 1, 1, 2, 3, 6, 10, 15]) for _ in centres])
    left = np.maximum(centres - widths * [rng.choice([0, 0.4, 1]) for _ in centres], 0)
    right, degree = np.nextafter(left + widths, np.inf), rng.choice([1, 3, 12, 12])
    for claim, fitter, count in (("taylor", fit_tree, 5), ("balls", fit_precisely, 2)):
        fit = fitter(expression.tree, left[:count], right[:count], degree)
        for k in range(count):
            edges, limits = (left[k], right[k]), (fit.low[k], fit.high[k])
            _hold_cell(case, claim, rng, edges, fit.coefficients[:, k], fit.error[k], limits)
    if (period := period_of(expression)) is not None:
        time = Fraction(rng.uniform(0, 10)) + _INSIDE
        shift = _meaning(period or 1.2345) * rng.choice([1, 7, 10**9])
        with suppress(Undefined, Unsettled):
            value = worth(case.text, t=time, **PARAMETERS)
            slack = (1 + abs(value)) / 10**30
            case.hold("period", time + shift, (value - slack, value + slack))


def _rate(case, rng):
    rate, end = as_rate(case.text, _NUMBERS), float(decimal(rng, -1, rng.choice([1, 1, 1, 2, 4])))
    case.name += f" to t = {end}"
    with patch.object(admissible, "_MAX_OPEN_CELLS", MOST_CELLS):
        admissible.check_rate(rate, end)
    with patch.object(pieces, "MAX_CELLS", MOST_CELLS):
        found = pieces.piecewise([rate], end)
    count, period = len(found.edges) - 1, found.period and _meaning(found.period)
    narrowest = int(np.diff(found.edges).argmin())
    near = [0, count - 1, narrowest - 1, narrowest, narrowest + 1]
    for cell in [k % count for k in near] + [rng.randrange(count) for _ in range(7)]:
        cycles = rng.choice([0, 1, 10**9]) if period else 0
        edges, slack = found.edges[cell : cell + 2], RELATIVE_ERROR * (rate.constant or 0)
        limits = found.low[cell, 0] - slack, found.high[cell, 0] + slack
        model = found.coefficients[cell, 0], found.error[cell, 0], limits
        claim = "later periods" if cycles else "pieces"
        _hold_cell(case, claim, rng, edges, *model, cycles and cycles * period)


def _rate_text(rng):
    """A formula that the judge finds to be a rate, at a few times."""
    while True:
        shape = rng.choice(["{}", "{}", "abs({})", "max(0, {})", "({})^2", "2 + ({})"])
        text = shape.format(formula(rng, "t", rng.choice([1, 1, 2])))
        with suppress(Undefined, Unsettled):
            if all(0 <= worth(text, t=time, **PARAMETERS) < 1e9 for time in (0, 0.77, 9.1)):
                return text


ROLES = {"constant": _constant, "weight": _weight, "tail": _tail, "cells": _cells, "rate": _rate}
_TURNS = ["rate"] + ["constant"] * 5 + ["weight"] * 6 + ["tail"] * 3 + ["cells"] * 5


def check(role, text, seed=0):
    case = Case(seed, role, text)
    case.tally.counts[f"{role}: formulas"] += 1
    with case.tally.refusals(case.name, role):
        ROLES[role](case, random.Random(seed))
    return case.tally


def drawn(seed):
    """A role, and a formula for it."""
    rng, role = random.Random(f"formula {seed}"), _TURNS[seed % len(_TURNS)]
    if role == "rate":
        return role, _rate_text(rng)
    variable = {"constant": decimal(rng, -1, 2), "cells": "t"}.get(role, "n")
    return role, formula(rng, variable, rng.choice([1, 1, 2, 2, 3]))


def trial(seed):
    return check(*drawn(seed), seed)
