"""What a formula is worth, by Python's own parser, fractions and mpmath's intervals.

Nothing here comes from the product. A value is a Fraction for as long as it is seen to be rational,
and else an interval that contains it, so a verdict is never a matter of rounding.
"""

import ast
import operator
import re
from fractions import Fraction
from functools import lru_cache, partial, reduce
from math import floor, isqrt

from mpmath import ctx_iv, libmp

BITS = (200, 1400, 5000)
iv = ctx_iv.MPIntervalContext()
_HUGE = 10**30  # the largest argument of exp
_FAR = 20_000  # bits; a value of more is not written out
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")


class Unsettled(Exception):
    """The precision does not suffice to tell."""


class Undefined(Exception):
    """The formula certainly has no value there."""


def interval(x):
    return iv.mpf(x.numerator) / x.denominator if isinstance(x, Fraction | int) else x


def _fraction(end, upper):
    """An end of an interval, moved if it is too small or large to write out."""
    negative, digits, exponent, length = end
    outer = upper != negative
    if not digits and exponent:
        raise Unsettled
    if abs(exponent + length) > _FAR:
        return (-1) ** negative * Fraction(2) ** (_FAR * (outer + (1 if exponent > 0 else -2)))
    return Fraction(*map(int, libmp.to_rational(end)))


def ends(x):
    """Fractions around a value. Sizes past 2^20000 either way are cut: no float tells them."""
    if isinstance(x, Fraction):
        return x, x
    return _fraction(x._mpi_[0], False), _fraction(x._mpi_[1], True)


def _sign(x):
    if isinstance(x, Fraction):
        return (x > 0) - (x < 0)
    low, high = map(libmp.mpf_sign, x._mpi_)
    if low != high:
        raise Unsettled
    return low


def _arithmetic(apply):
    def value(x, y):
        if isinstance(x, Fraction) and isinstance(y, Fraction):
            return apply(x, y)
        return apply(interval(x), interval(y))

    return value


_add, _sub, _mul = map(_arithmetic, (operator.add, operator.sub, operator.mul))


def _div(x, y):
    if not _sign(y):
        raise Undefined
    return _arithmetic(operator.truediv)(x, y)


def _floor(x):
    low, high = map(floor, ends(x))
    if low != high:
        raise Unsettled
    return Fraction(low)


def _mod(x, y):
    return _sub(x, _mul(y, _floor(_div(x, y))))


def _exp(x):
    if not interval(x).a > -_HUGE or not interval(x).b < _HUGE:
        raise Unsettled
    return iv.exp(interval(x))


def _log(x):
    if _sign(x) <= 0:
        raise Undefined
    return iv.log(interval(x))


def _power(x, y):
    low, high = ends(y)
    if low == high and low.denominator == 1 and abs(low) <= 10**7:
        small = isinstance(x, Fraction) and abs(low) * (x.numerator * x.denominator).bit_length()
        size = (x if 0 < small < _FAR else interval(x)) ** abs(int(low))
        return size if low >= 0 else _div(Fraction(1), size)
    if not _sign(x) and _sign(y) > 0:
        return Fraction(0)
    if _sign(x) < 0 and floor(high) >= low:
        if low != high:
            raise Unsettled
        return _mul(Fraction(1 - 2 * (low % 2)), _power(-x, y))
    return _exp(_mul(y, _log(x)))


def _sqrt(x):
    if _sign(x) < 0:
        raise Undefined
    if isinstance(x, Fraction) and (root := Fraction(*map(isqrt, x.as_integer_ratio()))) ** 2 == x:
        return root
    return iv.sqrt(interval(x))


def _log_to(base, x):
    value = _log(x) / iv.log(base)
    whole = round(ends(value)[0])
    return Fraction(whole) if isinstance(x, Fraction) and x == Fraction(base) ** whole else value


def _larger(x, y):
    try:
        return x if _sign(_sub(x, y)) >= 0 else y
    except Unsettled:
        x, y = interval(x), interval(y)
        return iv.mpf([max(x.a, y.a), max(x.b, y.b)])


def _wave(apply):
    def value(x):
        if max(map(abs, ends(x))) > 2**iv.prec:
            raise Unsettled
        return apply(interval(x))

    return value


def _tanh(x):
    small = _exp(_mul(Fraction(-2), x))
    return (1 - small) / (1 + small)


_OPERATIONS = {
    **{ast.Add: _add, ast.Sub: _sub, ast.Mult: _mul, ast.Div: _div, ast.Mod: _mod, ast.Pow: _power},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.And: all, ast.Or: any},
    **{ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: lambda x: Fraction(not _sign(x))},
    **{"exp": _exp, "log": _log, "ln": _log, "sqrt": _sqrt, "tanh": _tanh, "abs": abs},
    **{"sin": _wave(iv.sin), "cos": _wave(iv.cos), "floor": _floor, "mod": _mod},
    "log10": partial(_log_to, 10),
    "log2": partial(_log_to, 2),
    "ceil": lambda x: -_floor(-x),
    "round": lambda x: _floor(_add(x, Fraction(1, 2))),
    "sign": lambda x: Fraction(_sign(x)),
    "max": lambda *values: reduce(_larger, values),
    "min": lambda *values: -reduce(_larger, (-x for x in values)),
}


@lru_cache(maxsize=64)
def _tree(text):
    """Numbers become strings, so that Python does not round them."""
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", lambda power: f"^({power[0].translate(_RAISED)})", text)
    text = re.sub(r"(?<![\w.])[\d.]+(e[-+]?\d+)?", r"'\g<0>'", text)
    return ast.parse(text.replace("^", "**").replace("if(", "choose("), mode="eval").body


_number = lru_cache(maxsize=1024)(Fraction)


def _value(node, names):
    match node:
        case ast.Constant(value=digits):
            return _number(digits)
        case ast.Name(id=name) if name in names:
            given = names[name]
            return _value(_tree(given), names) if isinstance(given, str) else Fraction(given)
        case ast.Name(id=name):
            return +{"pi": iv.pi, "e": iv.e}[name]
        case ast.UnaryOp(op=sign, operand=x):
            return _OPERATIONS[type(sign)](_value(x, names))
        case ast.BinOp(left=x, op=sign, right=y):
            return _OPERATIONS[type(sign)](_value(x, names), _value(y, names))
        case ast.BoolOp(op=word, values=parts):
            return Fraction(_OPERATIONS[type(word)](_sign(_value(x, names)) for x in parts))
        case ast.Compare(left=first, ops=signs, comparators=others):
            values = [_value(x, names) for x in (first, *others)]
            links = zip(signs, values, values[1:], strict=False)
            return Fraction(all(_OPERATIONS[type(s)](_sign(_sub(x, y)), 0) for s, x, y in links))
        case ast.Call(func=ast.Name(id="choose"), args=[condition, yes, no]):
            return _value(yes if _sign(_value(condition, names)) else no, names)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _OPERATIONS[name](*(_value(x, names) for x in arguments))
    raise SyntaxError(ast.unparse(node))


def enclosures(text, names):
    """Ever closer Fractions around the value. `names` gives numbers, or texts for parameters."""
    for iv.prec in BITS:
        try:
            yield ends(_value(_tree(text), names))
        except Unsettled:
            continue


def worth(text, **names):
    """The value, to within 2^-150 of itself or 2^-400."""
    for low, high in enclosures(text, names):
        if high - low <= abs(low) / 2**150 + Fraction(1, 2**400):
            return (low + high) / 2
    raise Unsettled
