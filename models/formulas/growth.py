"""How an expression in n behaves on the infinite tail n >= start."""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np

from .exact import exact_of
from .intervals import ON_INTERVALS, around
from .rewriting import tamed
from .trees import VARIABLE, Tree, fold

# The ends are Fractions where a number is known exactly, so that 0.3 n - 0.1 n - 0.2 n cancels.
Range = tuple[Any, Any]
Power = Any  # exact: a float where one holds it, and else a Fraction
_ANY: Range = (-math.inf, math.inf)
_MOST_TERMS, _MOST_BITS = 12, 900
_NARROW = 1e-9  # an exponent known to within this, such as pi, still gives powers of n
_NEUTRAL = {"+": (0.0, 0.0), "*": (1.0, 1.0)}
_RATIONAL = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


def _floats(ends: Range) -> tuple[float, float]:
    low, high = map(float, ends)
    return (
        low if low <= ends[0] else math.nextafter(low, -math.inf),
        high if high >= ends[1] else math.nextafter(high, math.inf),
    )


def _exactly(x: Any, y: Any) -> Range:
    """Two numbers as fractions. Beside an infinite one, only a number's sign counts."""
    if math.isinf(x) or math.isinf(y):
        first, second = (z if math.isinf(z) else float((z > 0) - (z < 0)) for z in (x, y))
        return first, second
    return Fraction(x), Fraction(y)


@lru_cache(maxsize=4096)
def _interval(name: str, *operands: Range) -> Range:
    if name in _NEUTRAL and _NEUTRAL[name] in operands:
        return operands[operands[0] == _NEUTRAL[name]]
    if name in _RATIONAL and all(low == high and abs(low) < math.inf for low, high in operands):
        with suppress(ZeroDivisionError):
            value = _RATIONAL[name](*(Fraction(low) for low, _ in operands))
            if max(map(abs, value.as_integer_ratio())).bit_length() < _MOST_BITS:
                return value, value
    if name in _NEUTRAL:  # on single numbers, this is many times faster than NumPy
        with suppress(OverflowError, ValueError):
            pairs = zip(*operands, strict=True) if name == "+" else product(*operands)
            ends = [_RATIONAL[name](*_exactly(x, y)) for x, y in pairs]
            if all(end == end for end in ends):
                return _floats((min(ends), max(ends)))
    with np.errstate(all="ignore"):
        low, high = ON_INTERVALS[name](*map(_floats, operands))
    return float(low), float(high)


@lru_cache(maxsize=4096)
def _scale(start: float, above: Power, below: Power) -> Range:
    """The range of n**above / n**below over n >= start."""
    if above == below:
        return 1.0, 1.0
    power = Fraction(above) - Fraction(below)
    low, high = _interval("^", (start, start), (power, power))
    return (low, math.inf) if power > 0 else (0.0, high)


@dataclass(frozen=True)
class Growth:
    """For each n >= start, the value is a sum of c * n**p, with each c in the range `terms[p]`."""

    start: float
    terms: dict[Power, Range]

    @property
    def power(self) -> Power:
        """The highest power of n that may be present."""
        return max(self.terms, default=0.0)

    @property
    def exact(self) -> bool:
        """Whether every coefficient is known, so that the value is a plain sum of powers."""
        return all(low == high for low, high in self.terms.values())

    def range(self, power: Power = 0.0) -> tuple[float, float]:
        """Bounds on value / n**power over the whole tail."""
        return _floats(self.limits(power))

    def limits(self, power: Power = 0.0) -> Range:
        """The same, exact where they are one number."""
        top, total = self.power, self._by_terms(self.power)
        if top == power or total == (0.0, 0.0):
            return total
        low, high = _interval("*", total, _scale(self.start, top, power))
        if 0 in total:  # the highest term may be absent, and then the next one counts
            least, most = self._by_terms(power)
            return max(low, least), min(high, most)
        return low, high

    def _by_terms(self, power: Power) -> Range:
        total: Range = (0.0, 0.0)
        for p, coefficient in self.terms.items():
            share = _scale(self.start, p, power)
            total = _interval("+", total, _interval("*", coefficient, share))
        return total

    def like(self, *terms: tuple[Power, Range]) -> "Growth":
        """The sum of `terms`, on the same tail."""
        merged: dict[Power, Range] = {}
        for power, coefficient in terms:
            if max(map(abs, power.as_integer_ratio())).bit_length() > _MOST_BITS:
                return Growth(self.start, {0.0: _ANY})
            key = float(power) if float(power) == power else power
            merged[key] = _interval("+", merged.get(key, (0.0, 0.0)), coefficient)
        result = Growth(self.start, {p: c for p, c in merged.items() if c != (0.0, 0.0)})
        if len(result.terms) > _MOST_TERMS:
            return Growth(self.start, {result.power: result.range(result.power)})
        return result


def _add(f: Growth, g: Growth, sign: float = 1.0) -> Growth:
    signed = [(p, (c if sign > 0 else (-c[1], -c[0]))) for p, c in g.terms.items()]
    return f.like(*f.terms.items(), *signed)


def _multiply(f: Growth, g: Growth) -> Growth:
    pairs = product(f.terms.items(), g.terms.items())
    return f.like(*((Fraction(p) + Fraction(q), _interval("*", c, d)) for (p, c), (q, d) in pairs))


def _fixed_power(f: Growth, power: Power) -> Growth:
    if power % 1 == 0 and 1 <= power <= 8:
        return f if power == 1 else _multiply(f, _fixed_power(f, power - 1))
    lead = f.power
    if power < 0:  # divide by a power of n that is sure to be there
        lead = next((p for p in sorted(f.terms, reverse=True) if 0 not in f.limits(p)), lead)
    if power == -1:
        return f.like((-lead, _interval("/", (1.0, 1.0), f.limits(lead))))
    return f.like((Fraction(lead) * Fraction(power), _interval("^", f.range(lead), (power, power))))


def _power(f: Growth, g: Growth) -> Growth:
    low, high = g.limits()
    if low == high:
        return _fixed_power(f, low)
    if f.power and math.isfinite(high - low):
        # For p from a to b, n^p is n^a plus at most n^b.
        a, b = sorted(Fraction(f.power) * Fraction(end) for end in (low, high))
        if b - a < _NARROW:
            factor = f.like((0.0, _interval("^", f.range(f.power), (low, high))))
            return _multiply(factor, f.like((a, (1.0, 1.0)), (b, (0.0, 1.0))))
    return f.like((0.0, _interval("^", f.range(), (low, high))))


def _log(f: Growth) -> Growth:
    """Uses 0 <= log(n / start) <= 3 (n / start)^(1/8)."""
    rest = _interval("log", f.range(f.power))
    log_n = f.like((0.0, _interval("log", (f.start, f.start))), (0.125, (0.0, 3 * f.start**-0.125)))
    return _add(f.like((0.0, rest)), _multiply(f.like((0.0, (f.power, f.power))), log_n))


def _extreme(name: str, f: Growth, g: Growth) -> Growth:
    low, high = _add(f, g, -1.0).range()
    if low >= 0 or high <= 0:
        return f if (low >= 0) == (name == "max") else g
    powers = sorted((f.power, g.power))
    for power in powers:
        both = _interval(name, f.range(power), g.range(power))
        if math.isfinite(both[1] - both[0]):
            break
    return f.like((power, both))


def _floor(f: Growth) -> Growth:
    low, high = _interval("floor", f.range())
    if math.isfinite(high - low):
        return f.like((0.0, (low, high)))
    return f.like(*f.terms.items(), (0.0, (-1.0, 0.0)))


def _choice(x: Growth, yes: Growth, no: Growth) -> Growth:
    low, high = x.range()
    if low >= 0 or high < 0:
        return yes if low >= 0 else no
    pairs = {p: [side.terms.get(p, (0, 0)) for side in (yes, no)] for p in yes.terms | no.terms}
    return x.like(*((p, (min(a[0], b[0]), max(a[1], b[1]))) for p, (a, b) in pairs.items()))


_ON_GROWTH: dict[str, Callable[..., Growth]] = {
    "+": _add,
    "-": lambda f, g: _add(f, g, -1.0),
    "*": _multiply,
    "/": lambda f, g: _multiply(f, _fixed_power(g, -1.0)),
    "^": _power,
    "sin": lambda f: f.like((0.0, _interval("sin", f.range()))),
    "cos": lambda f: f.like((0.0, _interval("cos", f.range()))),
    "exp": lambda f: f.like((0.0, _interval("exp", f.range()))),
    "log": _log,
    "sqrt": lambda f: _fixed_power(f, 0.5),
    "abs": lambda f: _extreme("max", f, _add(f.like(), f, -1.0)),
    "floor": _floor,
    "min": lambda f, g: _extreme("min", f, g),
    "max": lambda f, g: _extreme("max", f, g),
    "if": _choice,
    "either": lambda f, g: f if math.isfinite(np.ptp(f.range(f.power))) else g,
}


@lru_cache(maxsize=4096)
def growth(tree: Tree, start: float) -> Growth:
    """Enclose an expression's tree on all n >= start, where start >= 1."""
    n = Growth(float(start), {1.0: (1.0, 1.0)})

    def number(value: float) -> Growth:
        rational = exact_of(value).rational if math.isfinite(value) else None
        known = rational is not None and 1e-200 < abs(value) < 1e200
        return n.like((0.0, (rational, rational) if known else around(value)))

    return fold(tamed(tree), n, number, _ON_GROWTH)


def _one_earlier(tree: Tree) -> Tree:
    if tree == VARIABLE:
        return ("-", VARIABLE, 1.0)
    return (tree[0], *map(_one_earlier, tree[1:])) if isinstance(tree, tuple) else tree


def _slope(name: str, values: list[Range]) -> Range:
    """The derivative of a smooth function in its first operand, given the operands' ranges."""
    match name:
        case "exp":
            return _interval("exp", values[0])
        case "log":
            return _interval("/", (1.0, 1.0), values[0])
        case "sqrt":
            return _slope("^", [values[0], (0.5, 0.5)])
        case "^":
            lowered = _interval("^", values[0], _interval("-", values[1], (1.0, 1.0)))
            return _interval("*", values[1], lowered)
    return -1.0, 1.0  # sin, cos and abs


def _step_range(tree: Tree, start: float) -> Range:
    """The range of f(n) - f(n - 1) over n > start, by the rules of differences."""
    if not isinstance(tree, tuple) or tree == VARIABLE:
        return (1.0, 1.0) if tree == VARIABLE else (0.0, 0.0)
    name, operands = tree[0], tree[1:]
    steps = [_step_range(operand, start) for operand in operands]
    if name in ("+", "-"):
        return _interval(name, *steps)
    if name in ("min", "max"):
        return min(step[0] for step in steps), max(step[1] for step in steps)
    if name == "if":
        low, high = growth(operands[0], start).range()
        return steps[1] if low >= 0 else steps[2] if high < 0 else _ANY
    if name == "floor":
        return float(np.floor(_floats(steps[0])[0])), float(np.ceil(_floats(steps[0])[1]))
    values = [growth(operand, start).range() for operand in operands]
    if name == "*":
        left, right = _interval("*", values[0], steps[1]), _interval("*", values[1], steps[0])
        return _interval("+", left, right)
    if name == "/":
        lost = _interval("*", growth(tree, start).range(), steps[1])
        return _interval("/", _interval("-", steps[0], lost), values[1])
    if name == "^" and steps[1] != (0.0, 0.0):
        return _ANY
    return _interval("*", _slope(name, values), steps[0])


def increments(tree: Tree, start: float) -> Growth:
    """Enclose f(n) - f(n - 1) on all whole n > start, where start >= 1."""
    plain = growth(("-", tree, _one_earlier(tree)), start + 1)
    if plain.exact:
        return plain
    (low, high), (least, most) = _step_range(tree, start), plain.range()
    low, high = max(low, least), min(high, most)
    return plain.like((0.0, (low, high))) if math.isfinite(high - low) else plain
