"""How an expression in n behaves on the infinite tail n >= start."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .expression import VARIABLE, Tree, fold
from .intervals import ON_INTERVALS

Range = tuple[float, float]
_ANY: Range = (-math.inf, math.inf)
_MOST_TERMS = 12


def _interval(name: str, *operands: Range) -> Range:
    """Exact operands stay exact, so that n - n cancels; the last bit is left to rounding."""
    with np.errstate(all="ignore"):
        if name in "+-*" and all(low == high for low, high in operands):
            x, y = operands[0][0], operands[1][0]
            value = x + y if name == "+" else x - y if name == "-" else x * y
            return (value, value) if math.isfinite(value) else _ANY
        low, high = ON_INTERVALS[name](*operands)
    return float(low), float(high)


@dataclass(frozen=True)
class Growth:
    """For each n >= start, the value is a sum of c * n**p, with each c in the range `terms[p]`."""

    start: float
    terms: dict[float, Range]

    @property
    def power(self) -> float:
        """The highest power of n that may be present."""
        return max(self.terms, default=0.0)

    @property
    def exact(self) -> bool:
        """Whether every coefficient is known, so that the value is a plain sum of powers."""
        return all(low == high for low, high in self.terms.values())

    def range(self, power: float = 0.0) -> Range:
        """Bounds on value / n**power over the whole tail."""
        top, total = self.power, (0.0, 0.0)
        for p, coefficient in self.terms.items():
            share = (1.0, 1.0) if p == top else (0.0, self.start ** (p - top))
            total = _interval("+", total, _interval("*", coefficient, share))
        if top == power or total == (0.0, 0.0):
            return total
        _, first = _interval("^", (self.start, self.start), (top - power, top - power))
        scale = (first * (1 - 1e-14), math.inf) if top > power else (0.0, first)
        return _interval("*", total, scale)

    def like(self, *terms: tuple[float, Range]) -> "Growth":
        """The sum of `terms`, on the same tail."""
        merged: dict[float, Range] = {}
        for power, coefficient in terms:
            merged[power] = _interval("+", merged.get(power, (0.0, 0.0)), coefficient)
        if not all(map(math.isfinite, merged)):
            return Growth(self.start, {0.0: _ANY})
        result = Growth(self.start, {p: c for p, c in merged.items() if c != (0.0, 0.0)})
        if len(result.terms) > _MOST_TERMS:
            return Growth(self.start, {result.power: result.range(result.power)})
        return result


def _add(f: Growth, g: Growth, sign: float = 1.0) -> Growth:
    signed = [(p, (c if sign > 0 else (-c[1], -c[0]))) for p, c in g.terms.items()]
    return f.like(*f.terms.items(), *signed)


def _multiply(f: Growth, g: Growth) -> Growth:
    pairs = [(p + q, _interval("*", c, d)) for p, c in f.terms.items() for q, d in g.terms.items()]
    return f.like(*pairs)


def _fixed_power(f: Growth, power: float) -> Growth:
    if power.is_integer() and 1 <= power <= 8:
        return f if power == 1 else _multiply(f, _fixed_power(f, power - 1))
    low, high = f.range(f.power)
    if low == high > 0 and abs(power * math.log(low)) < 700:
        return f.like((f.power * power, (low**power, low**power)))
    return f.like((f.power * power, _interval("^", (low, high), (power, power))))


def _power(f: Growth, g: Growth) -> Growth:
    low, high = g.range()
    if low == high:
        return _fixed_power(f, low)
    return f.like((0.0, _interval("^", f.range(), (low, high))))


def _log(f: Growth) -> Growth:
    """Uses 0 <= log(n / start) <= 3 (n / start)^(1/8)."""
    rest = _interval("log", f.range(f.power))
    first = math.log(f.start)
    log_n = f.like((0.0, (first, first)), (0.125, (0.0, 3 * f.start**-0.125)))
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
}


def growth(tree: Tree, start: float) -> Growth:
    """Enclose an expression's tree on all n >= start, where start >= 1."""
    n = Growth(float(start), {1.0: (1.0, 1.0)})

    def lift(value: Growth | float) -> Growth:
        return value if isinstance(value, Growth) else n.like((0.0, (value, value)))

    def operation(name: str) -> Callable[..., Growth]:
        return lambda *operands: _ON_GROWTH[name](*map(lift, operands))

    return lift(fold(tree, n, {name: operation(name) for name in _ON_GROWTH}))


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
    if name == "floor":
        return float(np.floor(steps[0][0])), float(np.ceil(steps[0][1]))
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
