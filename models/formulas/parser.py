"""Text into expressions, against a whitelist. Nothing here reaches `eval`."""

import math
import re
from collections.abc import Callable, Container, Mapping
from decimal import Decimal
from fractions import Fraction
from functools import reduce
from itertools import pairwise

from ..errors import InputError, LimitError, quoted
from .exact import ON_EXACTS, ONE, PI, Exact, Number, Undecided, exact_of
from .expression import Expression, exactly
from .spellings import UNIT_WORDS
from .trees import VARIABLE, Tree

MAX_LENGTH = 10_000
MAX_DEPTH = 150
MAX_NODES = 50_000

Parameters = Mapping[str, float]

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_TOKEN = re.compile(rf"{_NUMBER}|[{_RAISED}]+|{NAME}|\*\*|[<>=!]=|\S")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_NOT_BINDING, _SIGN_BINDING = 3, 7
_BINDING = {"or": 1, "and": 2, **dict.fromkeys(_COMPARISONS, 4)}
_BINDING |= {"+": 5, "-": 5, "*": 6, "/": 6, "%": 6, "^": 8}
# Signs that word processors put in place of the plain ones.
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{GREEK SMALL LETTER PI}": "pi"}
    | {"≤": "<=", "≥": ">=", "≠": "!="}
)
_TOO_DEEP = f"the expression is nested past the limit of {MAX_DEPTH} levels; simplify it"
_UNITS = "a unit may stand only at the end of a whole rate or length of time, not in a parameter"
_PI, _E = Number(PI, ("pi",)), Number(ON_EXACTS["exp"](ONE), ("exp", 1.0))


class _Huge(tuple[object, ...]):
    """A constant past the largest float. It may yet come back, as in 1 / (1 + exp(800))."""


def node_of(operation: str, *operands: Tree) -> Tree:
    """A tree, or its exact value if that is a finite number."""
    tree = (operation, *operands)
    if operation == "if" and not isinstance(operands[0], tuple):
        return operands[1 if exact_of(operands[0]).sign() >= 0 else 2]
    if any(type(operand) is tuple for operand in operands):
        return tree
    if not isinstance(value := exactly(tree, ONE), Exact):
        return tree
    return Number(value, tree) if abs(float(value)) < math.inf else _Huge(tree)


def _minus(x: Tree) -> Tree:
    return node_of("-", 0.0, x)


def choice(condition: Tree, yes: Tree, no: Tree) -> Tree:
    """Any value but 0 is true. A comparison makes the choice itself, without its 1 or 0."""
    match condition:
        case ("if", x, float(first), float(second)) if {first, second} == {0, 1}:
            return ("if", x, yes, no) if first else ("if", x, no, yes)
    return node_of("if", _minus(node_of("abs", condition)), no, yes)


def _equal(x: Tree, y: Tree, yes: float, no: float) -> Tree:
    return node_of("if", node_of("-", x, y), node_of("if", node_of("-", y, x), yes, no), no)


def _remainder(x: Tree, y: Tree) -> Tree:
    return node_of("-", x, node_of("*", y, node_of("floor", node_of("/", x, y))))


def _tanh(x: Tree) -> Tree:
    return node_of(
        "-", 1.0, node_of("/", 2.0, node_of("+", node_of("exp", node_of("*", 2.0, x)), 1.0))
    )


# What is written in the operations of trees.py.
_DERIVED: dict[str, Callable[..., Tree]] = {
    "%": _remainder,
    "mod": _remainder,
    ">=": lambda x, y: node_of("if", node_of("-", x, y), 1.0, 0.0),
    "<": lambda x, y: node_of("if", node_of("-", x, y), 0.0, 1.0),
    "<=": lambda x, y: node_of("if", node_of("-", y, x), 1.0, 0.0),
    ">": lambda x, y: node_of("if", node_of("-", y, x), 0.0, 1.0),
    "==": lambda x, y: _equal(x, y, 1.0, 0.0),
    "!=": lambda x, y: _equal(x, y, 0.0, 1.0),
    "and": lambda x, y: choice(x, choice(y, 1.0, 0.0), 0.0),
    "or": lambda x, y: choice(x, 1.0, choice(y, 1.0, 0.0)),
    "if": choice,
    "tanh": _tanh,
    "ceil": lambda x: _minus(node_of("floor", _minus(x))),
    "round": lambda x: node_of("floor", node_of("+", x, 0.5)),
    "sign": lambda x: node_of("if", x, node_of("if", _minus(x), 0.0, 1.0), -1.0),
    "ln": lambda x: node_of("log", x),
    "log10": lambda x: node_of("/", node_of("log", x), node_of("log", 10.0)),
    "log2": lambda x: node_of("/", node_of("log", x), node_of("log", 2.0)),
}
# No parameter may have these names. It may have that of any other function, and then it wins.
RESERVED = ("pi", "sin", "cos", "exp", "log", "sqrt", "abs", "min", "max", "floor")
FUNCTIONS = (*RESERVED[1:], "tanh", "ceil", "round", "sign", "ln", "log10", "log2", "mod", "if")
_ARGUMENTS = {"mod": (2, "two values"), "if": (3, "a condition and two values")}


def _apply(name: str, *operands: Tree) -> Tree:
    return _DERIVED[name](*operands) if name in _DERIVED else node_of(name, *operands)


def parse(text: str, variable: str | None, parameters: Parameters | None = None) -> Expression:
    """Parse an expression in `variable`. Raises InputError, naming the fault."""
    return Expression(text, tree_of(text, {variable: VARIABLE} if variable else {}, parameters))


def leaf(name: str) -> Tree:
    """What stands for one of several variables, until `substituted` replaces it."""
    return (f"variable {name}",)


def tree_of(text: str, variables: Mapping[str, Tree], parameters: Parameters | None = None) -> Tree:
    """Parse an expression in any `variables`, each of which stands for the tree given with it."""
    if len(text) > MAX_LENGTH:
        raise LimitError(f"the expression is past the limit of {MAX_LENGTH:,} characters")
    given = {k: v if isinstance(v, Number) else float(v) for k, v in (parameters or {}).items()}
    try:
        return _Parser(text, {"e": _E, **given, "pi": _PI, **variables}).whole()
    except Undecided as error:
        raise LimitError(f"cannot read {quoted(text)}: {error}") from None


def substituted(tree: Tree, old: Tree, new: Tree) -> Tree:
    """The tree with `new` in place of the leaf `old`."""
    if not isinstance(tree, tuple) or len(tree) == 1:
        return new if tree == old else tree
    return node_of(tree[0], *(substituted(part, old, new) for part in tree[1:]))


def is_product(text: str, names: Container[str]) -> bool:
    """Whether a factor that is written after the text would multiply all of it."""
    depth = 0
    for before, token in pairwise(["(", *tokens_of(text, names)]):
        depth += (token == "(") - (token == ")")
        signed = token in ("+", "-") and before in ("(", *_BINDING)
        loose = token == "not" or _BINDING.get(token, math.inf) < _BINDING["*"]
        if loose and not (depth or signed or token in names):
            return False
    return True


def names_in(text: str, names: Container[str]) -> set[str]:
    """Those of `names` that the text uses as values."""
    pairs = pairwise([*tokens_of(text, names), ""])
    return {token for token, following in pairs if token in names and following != "("}


def tokens_of(text: str, names: Container[str]) -> list[str]:
    """Raised digits become a power, unless they are part of a parameter's name."""
    tokens = []
    for token in _TOKEN.findall(text.translate(_TYPOGRAPHY)):
        base = token if token in names else token.rstrip(_RAISED)
        tokens += ["^" if base == "**" else base] if base else []
        if power := token[len(base) :].translate(str.maketrans(_RAISED, "0123456789-")):
            tokens += ["^", "(", *re.findall(r"\d+|-", power), ")"]
    return tokens


class _Parser:
    """Precedence climbing over a stack of tokens. Constant parts are worked out at once."""

    def __init__(self, text: str, names: Mapping[str, Tree]) -> None:
        self.text, self.names, self.tokens = text, names, ["", *reversed(tokens_of(text, names))]

    def fault(self, cause: str) -> InputError:
        return InputError(f"cannot read {quoted(self.text)}: {cause}")

    def whole(self) -> Tree:
        tree = self.expression(0, 0)
        self.expect("")
        self.check(tree)
        return tree

    def check(self, tree: Tree) -> None:
        """Refuse a tree that is too large, or has a constant part without a finite value."""
        level, nodes = [tree], 0
        for _ in range(MAX_DEPTH + 1):
            branches = [node for node in level if isinstance(node, tuple)]
            level = [part for node in branches for part in node[1:]]
            if (nodes := nodes + len(level)) > MAX_NODES:
                raise LimitError(f"the expression is past the limit of {MAX_NODES:,} operations")
            for node in branches:
                if len(node) > 1 and not any(isinstance(part, tuple) for part in node[1:]):
                    self.finite(float(exactly(node, ONE)))
            if not level:
                return
        raise LimitError(_TOO_DEEP)

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token == wanted:
            return
        if not token:
            raise self.fault(f"a '{wanted}' is missing at the end")
        remedy = "join terms with + - * / or **, and use a decimal point"
        if token == "=":
            remedy = "compare with =="
        elif token in UNIT_WORDS and token not in self.names and self.tokens[-1] != "(":
            remedy += f"; {_UNITS}"
        raise self.fault(f"unexpected {quoted(token)}; {remedy}")

    def expression(self, binding: int, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise LimitError(_TOO_DEEP)
        tree, compared = self.operand(depth), None
        while _BINDING.get(self.tokens[-1], 0) > binding:
            sign = self.tokens.pop()
            right = self.expression(_SIGN_BINDING if sign == "^" else _BINDING[sign], depth + 1)
            if sign in _COMPARISONS and compared is not None:  # 8 <= t < 17
                tree = _apply("and", tree, _apply(sign, compared, right))
            else:
                tree = _apply(sign, tree, right)
            compared = right if sign in _COMPARISONS else None
        return tree

    def operand(self, depth: int) -> Tree:
        token = self.tokens.pop()
        if token in ("+", "-"):
            inner = self.expression(_SIGN_BINDING, depth + 1)
            return inner if token == "+" else _minus(inner)
        if token == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            return self.number(token)
        if token in FUNCTIONS and (token not in self.names or self.tokens[-1] == "("):
            return self.call(token, depth)
        if token in self.names:
            return self.names[token]
        if token == "not":
            return _apply("if", self.expression(_NOT_BINDING, depth + 1), 0.0, 1.0)
        if re.fullmatch(NAME, token):
            raise self.fault(f"unknown name {quoted(token)}; {self.hint(token)}")
        found = f"found {quoted(token)}" if token else "the text ends"
        raise self.fault(f"{found} where a number, a name or a bracket should stand")

    def hint(self, token: str) -> str:
        """Names that look alike mean other things, as tan and tanh do. So only case is forgiven."""
        known = sorted(FUNCTIONS if self.tokens[-1] == "(" else self.names)
        same = [name for name in known if name.lower() == token.lower() and len(name) > 1]
        if len(same) == 1:
            return f"did you mean '{same[0]}'?"
        return f"the known ones are {', '.join(known)}" + f"; {_UNITS}" * (token in UNIT_WORDS)

    def number(self, token: str) -> float:
        value = self.finite(float(token))
        if len(token.lower().partition("e")[2]) > 5 or abs(Decimal(token).adjusted()) > 1000:
            raise self.fault(f"{quoted(token)} is past the limit of 1e-1000 for a number")
        exact = Exact.of(Fraction(Decimal(token)))
        return value if exact == exact_of(value) else Number(exact)

    def call(self, name: str, depth: int) -> Tree:
        if self.tokens.pop() != "(":
            units = f"; {_UNITS}" * (name in UNIT_WORDS)
            raise self.fault(f"{name} needs brackets, as in {name}(...){units}")
        arguments = [self.expression(0, depth + 1)]
        while self.tokens[-1] == ",":
            self.tokens.pop()
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        if name in ("min", "max"):
            if len(arguments) < 2:
                raise self.fault(f"{name} takes two or more values")
            return reduce(lambda x, y: node_of(name, x, y), arguments)
        count, words = _ARGUMENTS.get(name, (1, "one value"))
        if len(arguments) != count:
            raise self.fault(f"{name} takes {words}")
        return _apply(name, *arguments)

    def finite(self, value: float) -> float:
        if math.isnan(value):
            raise self.fault("a part of it is undefined, as log(-1) or 0/0 is")
        if math.isinf(value):
            raise self.fault("a part of it is infinite or past the limit of 1.8e308 for a number")
        return value
