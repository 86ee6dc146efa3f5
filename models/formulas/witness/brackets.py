"""A tree's value in fractions as far as it is rational, and in mpmath's intervals beyond.

A folded constant is worked out anew from its `source`, so the folding has a witness too.
"""

import math
import operator
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

from ..trees import Tree, place_of

BITS = (128, 512, 2304)  # the precisions that are tried in turn
UNIT = 2.0**-52  # twice a rounding, which also covers that of the error itself
UNDERFLOW = 1e-307
_MOST_BITS = 8192  # of a fraction

Point = float | tuple[int, ...]  # the only variable, or a value for each count
Span = Any  # an interval of mpmath's, which has no types


class Bracket(NamedTuple):
    """Limits on a value, each to the nearest float. Where it is undefined, they are infinite."""

    low: float
    high: float

    @property
    def settled(self) -> bool:
        """False at a tie that the precision could not settle, and where there is no value."""
        return self.high - self.low <= 4 * UNIT * abs(self.low) + UNDERFLOW < math.inf

    def misses(self, least: float, most: float) -> bool:
        """Whether the value is shown not to lie between these."""
        return not (self.low <= most and least <= self.high)

    def __str__(self) -> str:
        low, high = (f"{end:.15g}" for end in self)
        return low if self.settled else f"between {low} and {high}"


class _Intervals:
    """The operations of a tree on intervals of so many bits."""

    def __init__(self, bits: int) -> None:
        from mpmath.ctx_iv import MPIntervalContext  # slow to import, and seldom needed

        self.iv = iv = MPIntervalContext()
        iv.prec = bits
        self.any = iv.mpf([-math.inf, math.inf])
        # As in floating point, a pole is past all numbers, so that exp(-1/0) is 0.
        self.pole = iv.mpf([iv.mpf(2) ** 2**40, math.inf])
        self.large, self.whole = iv.mpf(2) ** 1200, iv.mpf(2) ** bits
        # mpmath rounds its functions outwards from a value that is itself rounded.
        self.blur = 1 + iv.mpf([-4, 4]) / self.whole

    def lifted(self, x: Fraction | Span) -> Span:
        return self.iv.mpf(x.numerator) / x.denominator if isinstance(x, Fraction) else x

    def apply(self, name: str, *operands: Fraction | Span) -> Fraction | Span:
        if name == "pi":
            return +self.iv.pi
        if name == "^":
            return self.power(self.lifted(operands[0]), operands[1])
        x, y = self.lifted(operands[0]), self.lifted(operands[-1])
        match name:
            case "if" if x.a >= 0 or x.b < 0:
                return operands[1 if x.a >= 0 else 2]
            case "if":
                yes = self.lifted(operands[1])
                return self.iv.mpf([min(yes.a, y.a), max(yes.b, y.b)])
            case "min" | "max" if x.b <= y.a or y.b <= x.a:
                return operands[bool(x.b <= y.a) == (name == "max")]
            case "min" | "max":
                return self.iv.mpf([_PLAIN[name](x.a, y.a), _PLAIN[name](x.b, y.b)])
            case "/" if y.a == 0 == y.b:
                return self.any if 0 in x else x * self.pole
            case "floor" if abs(x).b < self.whole:
                low, high = (int(end) - bool(end < int(end)) for end in (x.a, x.b))
                return Fraction(low) if low == high else self.iv.mpf([low, high])
            case "floor":
                return x - self.iv.mpf([0, 1])
            case "sin" | "cos":
                wave = getattr(self.iv, name)(x) if abs(x).b < self.whole else self.any
                wave *= self.blur
                return self.iv.mpf([max(wave.a, -1), min(wave.b, 1)])
            case "exp":
                return self.exp(x)
            case "log":
                return self.log(x)
            case "sqrt":
                return self.any if x.b < 0 else self.iv.sqrt(self.iv.mpf([max(x.a, 0), x.b]))
        return abs(x) if name == "abs" else _PLAIN[name](x, y)

    def exp(self, x: Span) -> Span:
        """The exponent of the result must itself fit in memory."""
        low = -math.inf if x.a < -self.large else min(x.a, self.large)
        high = math.inf if x.b > self.large else max(x.b, -self.large)
        return self.iv.exp(self.iv.mpf([low, high])) * self.blur

    def log(self, x: Span) -> Span:
        if x.b <= 0:
            return -self.pole if x.a == 0 else self.any
        return self.iv.log(self.iv.mpf([max(x.a, 0), x.b])) * self.blur

    def power(self, x: Span, y: Fraction | Span) -> Fraction | Span:
        if x.a == x.b and (x.a == 1 or (x.a == 0 and self.lifted(y).a > 0)):
            return Fraction(int(x.a))
        if isinstance(y, Fraction) and y.denominator == 1:
            if abs(y) <= 2**20:
                return x ** int(y) if y >= 0 else self.apply("/", Fraction(1), x ** int(-y))
            size = self.exp(self.lifted(y) * self.log(abs(x)))
            return size if y % 2 == 0 or x.a >= 0 else -size if x.b <= 0 else self.any
        if x.a < 0 and not isinstance(y, Fraction):  # the exponent may be whole
            return self.any
        return self.exp(self.lifted(y) * self.log(x))


_intervals = cache(_Intervals)
_PLAIN: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "abs": abs,
    "floor": math.floor,
    "min": min,
    "max": max,
}
_RATIONAL_AT = {"sin": (0, 0), "cos": (0, 1), "exp": (0, 1), "log": (1, 0)}


def _bits(x: Fraction) -> int:
    return x.numerator.bit_length() + x.denominator.bit_length()


def _rational(name: str, *operands: Fraction) -> Fraction | None:
    """The result, where it is plain to see that it is a fraction of moderate length."""
    x, y = operands[0], operands[-1]
    if _bits(x) + _bits(y) > _MOST_BITS:
        return None
    if name in _PLAIN:
        return None if name == "/" and not y else Fraction(_PLAIN[name](*operands))
    if name in _RATIONAL_AT:
        return Fraction(_RATIONAL_AT[name][1]) if x == _RATIONAL_AT[name][0] else None
    if name == "sqrt" and x >= 0:
        root = Fraction(math.isqrt(x.numerator), math.isqrt(x.denominator))
        return root if root * root == x else None
    short = abs(x) in (0, 1) or _bits(x) * abs(y) <= _MOST_BITS
    return x ** int(y) if name == "^" and y.denominator == 1 and short and (x or y >= 0) else None


def _parts(tree: Tree) -> tuple[Tree, ...]:
    source = getattr(tree, "source", None)
    return tree[1:] if isinstance(tree, tuple) else () if source is None else (source,)


def _ordered(tree: Tree) -> list[Tree]:
    """Each node once, after its parts. The sources of constants may be too deep for recursion."""
    order: dict[int, Tree] = {}
    stack = [tree]
    while stack:
        if waiting := [part for part in _parts(stack[-1]) if id(part) not in order]:
            stack += waiting
        else:
            node = stack.pop()
            order.setdefault(id(node), node)
    return list(order.values())


def _literal(number: float, bits: int) -> Fraction | Span:
    """A float means its shortest decimal. A literal that is longer keeps its own digits."""
    if math.isfinite(number) and not hasattr(number, "exact"):
        return Fraction(repr(float(number)))
    digits = getattr(getattr(number, "exact", None), "rational", None)
    if digits is not None:
        return digits
    return _intervals(bits).iv.mpf([math.nextafter(number, side) for side in (-math.inf, math.inf)])


def _result(name: str, operands: list[Fraction | Span], bits: int) -> Fraction | Span:
    if name == "if" and isinstance(operands[0], Fraction):
        return operands[1 if operands[0] >= 0 else 2]
    rational = operands and all(isinstance(operand, Fraction) for operand in operands)
    exact = _rational(name, *operands) if rational else None
    if exact is not None:
        return exact
    value = _intervals(bits).apply(name, *operands)
    return value if isinstance(value, Fraction) or not value.a == 0 == value.b else Fraction(0)


def _bracket(value: Fraction | Span, bits: int) -> Bracket:
    if isinstance(value, Fraction) and abs(value) < 2**1023:
        return Bracket(float(value), float(value))
    span = _intervals(bits).lifted(value)
    return Bracket(float(span.a), float(span.b))


class Bracketing:
    """The values of one tree in high precision. A point means its shortest decimal."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._nodes = tree, _ordered(tree)
        self._constants: dict[int, dict[int, Fraction | Span]] = {}  # by precision and node

    def __reduce__(self) -> tuple[type, tuple[Tree]]:
        return type(self), (self._tree,)  # what it remembers goes by addresses

    def __len__(self) -> int:
        """The nodes of the tree, as a measure of what a value costs."""
        return len(self._nodes)

    def brackets(self, x: Point) -> Iterator[Bracket]:
        """Limits at rising precision, until they are settled or the highest has been tried."""
        for bits in BITS:
            bracket = _bracket(self._value(x, bits), bits)
            yield bracket
            if bracket.settled:
                return

    def bracket(self, x: Point) -> Bracket:
        """The closest of those limits."""
        *_, last = self.brackets(x)
        return last

    def _value(self, x: Point, bits: int) -> Fraction | Span:
        constants, values = self._constants.setdefault(bits, {}), dict[int, Any]()
        for node in self._nodes:
            if id(node) in constants:
                values[id(node)] = constants[id(node)]
                continue
            operands = [values[id(part)] for part in _parts(node)]
            if not isinstance(node, tuple):
                value = operands[0] if operands else _literal(node, bits)
            elif node[0].startswith("variable"):
                own = Fraction(x[place_of(node)]) if isinstance(x, tuple) else _literal(x, bits)
                values[id(node)] = own
                continue
            else:
                value = _result(node[0], operands, bits)
            values[id(node)] = value
            if all(id(part) in constants for part in _parts(node)):
                constants[id(node)] = value
        return values[id(self._tree)]
