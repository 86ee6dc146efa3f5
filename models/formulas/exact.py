"""Real numbers held exactly, as sums of rational multiples of products of atoms.

The atoms are pi, e, primes (for roots), their logarithms, and any operation that the rules here
cannot simplify. That is enough to see the ties that formulas meet, as in 0.7 * 90, sin(pi * n) or
log(8) / log(2). All else is told apart by ball arithmetic, or raises Undecided: never a guess.
"""

import math
import operator
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

from flint import arb, ctx, fmpq, fmpz

from ..errors import LimitError
from .balls import ON_BALLS, precision

BITS = (128, 512, 2048, 8192)  # the precisions that are tried in turn
_MOST_BITS, _MOST_TERMS, _MOST_FACTORED = 4096, 12, 2**64
_SINES = {0: Fraction(0), 1: Fraction(1, 2), 3: Fraction(1), 5: Fraction(1, 2)}  # at sixths of pi

Atom = tuple[Hashable, ...]  # ("pi",), ("e",), ("prime", p), ("ln", p) or (operation, operand, ...)
Product = frozenset[tuple[Atom, Fraction]]  # atoms with their powers
_POSITIVE = ("pi", "e", "prime", "ln")
_PLAIN: Product = frozenset()


class Undefined(ArithmeticError):
    """The operation has no finite value. `limit` is what floating point gives: nan or an inf."""

    def __init__(self, limit: float = math.nan) -> None:
        self.limit = limit


class Undecided(LimitError):
    """Two numbers are too close to be told apart, and cannot be shown to be equal."""

    def __init__(self, message: str = "") -> None:
        super().__init__(
            message
            or f"a part of it cannot be told from a tie within the limit of {BITS[-1]:,} bits; "
            "simplify it"
        )


@dataclass(frozen=True)
class Exact:
    """The sum of `terms`, each a product with its rational factor, which is not 0."""

    terms: frozenset[tuple[Product, Fraction]]

    @classmethod
    def of(cls, value: Fraction | int, product: Product = _PLAIN) -> "Exact":
        return cls(frozenset({(product, Fraction(value))} if value else ()))

    @cached_property
    def rational(self) -> Fraction | None:
        """The value, if it is seen to be rational."""
        terms = dict(self.terms)
        return terms.get(_PLAIN, Fraction(0)) if terms.keys() <= {_PLAIN} else None

    def ball(self) -> arb:
        """The value at the present precision."""
        total = arb(0)
        for product, factor in self.terms:
            atoms = (_atom_ball(atom, power, ctx.prec) for atom, power in product)
            total += math.prod(atoms, start=_ball(factor))
        return total

    def _balls(self) -> Iterator[arb]:
        for bits in BITS:
            with precision(bits):
                ball = self.ball()
            yield ball

    def __float__(self) -> float:
        """The nearest float, or its neighbour; 0 below them all and inf above."""
        if self.rational is not None and abs(self.rational) < 2**1023:
            return float(self.rational)
        for ball in self._balls():
            if ball.rel_accuracy_bits() > 64 or ball.abs_upper() < arb(2) ** -1080:
                return float(ball) + 0.0
            if ball.abs_lower() > arb(2) ** 1024:
                return math.inf if ball > 0 else -math.inf
        raise Undecided

    def sign(self) -> int:
        if self.rational is not None:
            return (self.rational > 0) - (self.rational < 0)
        for ball in self._balls():
            if ball > 0 or ball < 0 or ball.is_zero():
                return (ball > 0) - (ball < 0)
        raise Undecided

    def floor(self) -> "Exact":
        if self.rational is not None:
            return Exact.of(math.floor(self.rational))
        with precision(BITS[0]):
            rough = self.ball()
            if not rough.abs_upper() < arb(2) ** _MOST_BITS:
                return _opaque("floor", self)
        for ball in self._balls():
            if ball.rad() < 0.25:
                with precision(BITS[-1]):
                    near = int((ball.mid() + 0.5).floor().unique_fmpz() or 0)
                return Exact.of(near - ((self - Exact.of(near)).sign() < 0))
        raise Undecided

    def __neg__(self) -> "Exact":
        return Exact(frozenset((product, -factor) for product, factor in self.terms))

    def __add__(self, other: "Exact") -> "Exact":
        return _collected([*self.terms, *other.terms], "+", self, other)

    def __sub__(self, other: "Exact") -> "Exact":
        return self + -other

    def __mul__(self, other: "Exact") -> "Exact":
        terms = [_term([*p, *q], c * d) for p, c in self.terms for q, d in other.terms]
        return _collected(terms, "*", self, other)

    def __truediv__(self, other: "Exact") -> "Exact":
        if not other.sign():
            raise Undefined(self.sign() * math.inf if self.terms else math.nan)
        return self * other ** Exact.of(-1) if (q := self.over(other)) is None else Exact.of(q)

    def over(self, other: "Exact") -> Fraction | None:
        """The quotient, if it is seen to be rational."""
        mine, its = dict(self.terms), dict(other.terms)
        ratios = {mine[p] / its[p] for p in its} if mine.keys() == its.keys() else set()
        return ratios.pop() if len(ratios) == 1 else None

    def __pow__(self, other: "Exact") -> "Exact":
        power = other.rational
        if power == 0 or self == ONE:
            return ONE
        if power is not None and power.denominator == 1:
            if power < 0 and not self.sign():
                raise Undefined(math.inf)
            if 0 < power <= 8:
                return math.prod([self] * int(power), start=ONE)
        elif not self.terms:
            if other.sign() < 0:
                raise Undefined(math.inf)
        elif known_sign(self) < 0:
            raise Undefined if power is not None or (other - other.floor()).sign() else Undecided
        elif not known_sign(self) and other.sign() < 0:
            raise Undecided
        if not self.terms:
            return self
        return (power and _raised(self, power)) or _opaque("^", self, other)


ONE = Exact.of(1)
PI = Exact.of(1, frozenset({(("pi",), Fraction(1))}))


def _ball(value: Fraction) -> arb:
    return arb(fmpq(value.numerator, value.denominator))


@lru_cache(maxsize=4096)
def _atom_ball(atom: Atom, power: Fraction, _bits: int) -> arb:
    name, *operands = atom
    if name == "e":
        return _ball(power).exp()
    if name == "pi":
        return arb.pi() ** _ball(power)
    if isinstance(prime := operands[0], int):
        return (arb(prime).log() if name == "ln" else arb(prime)) ** _ball(power)
    value = ON_BALLS[str(name)](*(x.ball() for x in operands if isinstance(x, Exact)))
    return value if power == 1 else ON_BALLS["^"](value, _ball(power))


def _opaque(name: str, *operands: Exact) -> Exact:
    return Exact.of(1, frozenset({((name, *operands), Fraction(1))}))


def _bits(value: Fraction) -> int:
    return max(value.numerator.bit_length(), value.denominator.bit_length())


def _term(atoms: Iterable[tuple[Atom, Fraction]], factor: Fraction) -> tuple[Product, Fraction]:
    """A product with each atom once, and whole powers of primes moved into the factor."""
    powers: dict[Atom, Fraction] = {}
    for atom, power in atoms:
        powers[atom] = powers.get(atom, 0) + power
    for atom, power in powers.items():
        if atom[0] == "prime" and isinstance(atom[1], int):
            factor, powers[atom] = factor * Fraction(atom[1]) ** math.floor(power), power % 1
    return frozenset(part for part in powers.items() if part[1]), factor


def _collected(terms: list[tuple[Product, Fraction]], name: str, *operands: Exact) -> Exact:
    """The sum of the terms; or, where that grows too large, the operation as an atom."""
    sums: dict[Product, Fraction] = {}
    for product, factor in terms:
        sums[product] = sums[product] + factor if product in sums else factor
    if len(sums) > _MOST_TERMS or any(_bits(factor) > _MOST_BITS for factor in sums.values()):
        return _opaque(name, *operands)
    return Exact(frozenset(term for term in sums.items() if term[1]))


def _factored(x: Exact) -> list[tuple[Atom, Fraction]] | None:
    """x as a product of positive atoms, primes among them, if it is a small enough one."""
    if len(x.terms) != 1:
        return None
    [(product, factor)] = x.terms
    parts = (factor.numerator, 1), (factor.denominator, -1)
    if any(atom[0] not in _POSITIVE for atom, _ in product):
        return None
    if not all(0 < number < _MOST_FACTORED for number, _ in parts):
        return None
    primes = [(p, side * k) for number, side in parts for p, k in fmpz(number).factor()]
    return [*product, *((("prime", int(p)), Fraction(k)) for p, k in primes)]


def _raised(x: Exact, power: Fraction) -> Exact | None:
    """A rational power of a single term, where that stays small."""
    (product, factor), *others = x.terms
    if others or max(_bits(factor), 8 * len(product)) * abs(power) > _MOST_BITS:
        return None
    atoms = product if power.denominator == 1 else _factored(x)
    if atoms is None:
        return None
    own = factor ** int(power) if power.denominator == 1 else Fraction(1)
    product, factor = _term([(atom, k * power) for atom, k in atoms], own)
    return Exact.of(factor, product)


def known_sign(x: Exact) -> int:
    """0 also where the sign cannot be told, for operations that are continuous there."""
    try:
        return x.sign()
    except Undecided:
        return 0


def _log(x: Exact) -> Exact:
    if x.sign() <= 0:
        raise Undefined(math.nan if x.terms else -math.inf)
    atoms = _factored(x)
    if atoms is None or any(atom[0] not in ("e", "prime") for atom, _ in atoms):
        return _opaque("log", x)
    logs = (
        Exact.of(k, _PLAIN if atom[0] == "e" else frozenset({(("ln", atom[1]), Fraction(1))}))
        for atom, k in atoms
    )
    return sum(logs, Exact.of(0))


def _exp(x: Exact) -> Exact:
    if x.rational is None:
        return _opaque("exp", x)
    return Exact.of(1, frozenset({(("e",), x.rational)})) if x.terms else ONE


def _wave(name: str, x: Exact) -> Exact:
    turns = x.over(PI) if x.terms else Fraction(0)
    if turns is None:
        return _opaque(name, x)
    sixths = (6 * turns + 3 * (name == "cos")) % 12
    own = _SINES.get(int(sixths % 6)) if sixths.denominator == 1 else None
    size = _opaque("sin", PI * Exact.of(min(sixths % 6, -sixths % 6) / 6))
    size = size if own is None else Exact.of(own)
    return size if sixths < 6 else -size


def _extreme(name: str, x: Exact, y: Exact) -> Exact:
    sign = known_sign(x - y)
    if not sign and x != y:
        return _opaque(name, x, y)
    return x if (sign > 0) == (name == "max") else y


ON_EXACTS: dict[str, Callable[..., Exact]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "sin": lambda x: _wave("sin", x),
    "cos": lambda x: _wave("cos", x),
    "exp": _exp,
    "log": _log,
    "sqrt": lambda x: x ** Exact.of(Fraction(1, 2)),
    "abs": lambda x: _extreme("max", x, -x),
    "floor": Exact.floor,
    "min": lambda x, y: _extreme("min", x, y),
    "max": lambda x, y: _extreme("max", x, y),
}


class Number(float):
    """The float for an `exact` value that is not its own shortest decimal, or may not be.

    Any other float means that decimal: 0.7 is seven tenths. `source` is the syntax tree that gave
    the value, if there is one. Arithmetic on a Number gives plain floats.
    """

    exact: Exact
    source: object

    def __new__(cls, exact: Exact, source: object = None) -> "Number":
        number = super().__new__(cls, exact)
        number.exact, number.source = exact, source
        return number

    def __reduce__(self) -> tuple[type, tuple[Exact, object]]:
        return Number, (self.exact, self.source)

    def __eq__(self, other: object) -> bool:
        """By meaning, since caches must tell apart two values that share a float."""
        if not isinstance(other, int | float):
            return NotImplemented
        return float(self) == float(other) and math.isfinite(self) and self.exact == exact_of(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = float.__hash__


def exact_of(value: float) -> Exact:
    """What a finite number means."""
    return value.exact if isinstance(value, Number) else _decimal(value)


@lru_cache(maxsize=4096)
def _decimal(value: float) -> Exact:
    return Exact.of(value if isinstance(value, int) else Fraction(repr(float(value))))


def error_of(value: float) -> float:
    """An upper bound on the distance from a float to what it means; 0 only if they are equal."""
    if not isinstance(value, Number) and (
        (value % 1 == 0 and abs(value) < 1e15) or math.isinf(value)
    ):
        return 0.0
    gap = exact_of(value) - Exact.of(Fraction(float(value)))
    if gap.rational is None:
        return math.ulp(value)
    return math.nextafter(float(abs(gap.rational)), math.inf) if gap.terms else 0.0
