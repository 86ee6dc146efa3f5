"""A formula in time and counts as a sum of products, each of a factor in time and one in counts."""

from collections.abc import Callable
from functools import reduce

from ..errors import InputError, LimitError
from .exact import ONE, Exact, Number, exact_of
from .parser import node_of
from .trees import Tree, operations_in

MAX_PRODUCTS = 200
TIME, COUNTS = 0, 1
_HIGHEST_POWER = 8

Factors = tuple[Tree, ...]  # in a fixed order, so that equal products meet
Sum = dict[tuple[Factors, Factors], Exact]  # factors in time and in counts, and their coefficient


def _sum(*terms: tuple[tuple[Factors, Factors], Exact]) -> Sum:
    total: Sum = {}
    for key, value in terms:
        total[key] = total[key] + value if key in total else value
    if len(total) > MAX_PRODUCTS:
        raise LimitError(f"multiplied out, it is past the limit of {MAX_PRODUCTS} products")
    return {key: value for key, value in total.items() if value.terms}


def _times(first: Sum, second: Sum) -> Sum:
    def joined(x: Factors, y: Factors) -> Factors:
        return tuple(sorted(x + y, key=repr))

    pairs = ((x, y) for x in first.items() for y in second.items())
    return _sum(*(((joined(f, u), joined(g, v)), c * d) for ((f, g), c), ((u, v), d) in pairs))


def _factor(tree: Tree, side: int) -> Sum:
    if not isinstance(tree, tuple):
        return _sum((((), ()), exact_of(tree)))
    return {((tree,), ()) if side == TIME else ((), (tree,)): ONE}


def _product(factors: Factors, coefficient: Exact = ONE) -> Tree:
    trees = factors if coefficient == ONE and factors else (Number(coefficient), *factors)
    return reduce(lambda x, y: ("*", x, y), trees)


def grouped(terms: Sum, side: int) -> list[tuple[Tree, Tree]]:
    """Pairs of a factor in time and one in counts, collected by what they share on one `side`."""
    rows: dict[Factors, dict[Factors, Exact]] = {}
    for key, coefficient in terms.items():
        rows.setdefault(key[side], {})[key[1 - side]] = coefficient
    groups: dict[tuple[tuple[Factors, Exact], ...], dict[Factors, Exact]] = {}
    for shared, row in rows.items():  # rows that are multiples of each other make one product
        order = sorted(row, key=repr)
        groups.setdefault(tuple((k, row[k] / row[order[0]]) for k in order), {})[shared] = row[
            order[0]
        ]
    pairs = []
    for shape, sizes in groups.items():
        time, counts = (sizes, dict(shape)) if side == TIME else (dict(shape), sizes)
        scale = next(iter(counts.values()))  # a constant factor belongs to the rate
        pairs.append((_added(time, scale), _added(counts, ONE / scale)))
    return pairs


def _added(terms: dict[Factors, Exact], scale: Exact) -> Tree:
    trees = (_product(factors, value * scale) for factors, value in terms.items())
    return reduce(lambda x, y: ("+", x, y), trees)


def products(tree: Tree, time: Tree, fully: bool) -> Sum:
    """Multiply out a tree whose leaves are `time` and counts. Raises InputError if that fails.

    A sum in time alone, or in counts alone, stays one factor unless `fully`.
    """

    def side_of(part: Tree) -> int | None:
        leaves = {(name,) for name in operations_in(part) if name.startswith("variable")}
        return TIME if leaves <= {time} else None if time in leaves else COUNTS

    def each(part: Tree, change: Callable[[Tree], Tree]) -> Sum:
        """A function that goes into the factors of a product, as 1/x and |x| do."""
        pairs = grouped(expand(part), TIME)
        if len(pairs) != 1:
            raise _inseparable()
        return _times(*(_factor(change(x), side) for side, x in enumerate(pairs[0])))

    def where(x: Tree, side: int, part: Tree, holds: bool) -> Sum:
        """The part where x >= 0 holds or fails, and 0 elsewhere, even if it is undefined there."""
        terms = []
        for key, value in expand(part).items():
            own = _product(key[side])
            guarded: Factors = (("if", x, own, 0.0) if holds else ("if", x, 0.0, own),)
            terms.append(((guarded, key[1]) if side == TIME else (key[0], guarded), value))
        return _sum(*terms)

    def expand(part: Tree) -> Sum:
        side = side_of(part)
        opened = side is None or fully
        match part:
            case ("*", x, y):
                return _times(expand(x), expand(y))
            case ("+" | "-" as sign, x, y) if opened:
                others = ((key, -c if sign == "-" else c) for key, c in expand(y).items())
                return _sum(*expand(x).items(), *others)
            case ("/", x, y) if side is None or (isinstance(y, float) and y):
                if (own := side_of(y)) is not None:
                    return _times(expand(x), _factor(node_of("/", 1.0, y), own))
                return _times(expand(x), each(y, lambda z: node_of("/", 1.0, z)))
            case ("^", x, float(power)) if opened and power in range(1, _HIGHEST_POWER + 1):
                return reduce(_times, [expand(x)] * int(power))
            case _ if side is not None:
                return _factor(part, side)
            case ("^", x, float(power)):
                return each(x, lambda z: node_of("^", z, power))
            case ("abs" | "sqrt" as name, x):
                return each(x, lambda z: node_of(name, z))
            case ("exp", ("+" | "-" as sign, x, y)):
                second = node_of("exp", node_of(sign, 0.0, y))
                return _times(expand(node_of("exp", x)), expand(second))
            case ("if", x, yes, no) if (own := side_of(x)) is not None:
                return _sum(*where(x, own, yes, True).items(), *where(x, own, no, False).items())
        raise _inseparable()

    return expand(tree)


def _inseparable() -> InputError:
    return InputError(
        "it is not a sum of products, each of a formula in t and a formula in n, like "
        "(2 + sin(t)) * min(n, 3) + 0.1 * n; no function or divisor may mix the two"
    )
