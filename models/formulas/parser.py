"""Text into expressions, against a whitelist. Nothing here reaches `eval`."""

import math
import re
from collections.abc import Mapping

import numpy as np

from ..errors import InputError, LimitError, quoted, suggestion
from .expression import ON_ARRAYS, VARIABLE, Expression, Tree

MAX_LENGTH = 10_000
MAX_DEPTH = 150

FUNCTIONS = ("sin", "cos", "exp", "log", "sqrt", "abs", "min", "max", "floor")
Parameters = Mapping[str, float]

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(rf"{_NUMBER}|{NAME}|\*\*|\S")
_BINDING = {"+": 1, "-": 1, "*": 2, "/": 2, "^": 4}
_SIGN_BINDING = 3
# Signs that word processors put in place of the plain ones.
_TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{GREEK SMALL LETTER PI}": "pi"}
)
_TOO_DEEP = f"the expression is nested past the limit of {MAX_DEPTH} levels; simplify it"


def parse(text: str, variable: str | None, parameters: Parameters | None = None) -> Expression:
    """Parse an expression in `variable`. Raises InputError, naming the fault."""
    if len(text) > MAX_LENGTH:
        raise LimitError(f"the expression is past the limit of {MAX_LENGTH:,} characters")
    names: dict[str, Tree] = {key: float(value) for key, value in (parameters or {}).items()}
    names["pi"] = math.pi
    if variable is not None:
        names[variable] = VARIABLE
    return Expression(text, _Parser(text, names).whole())


def _depth(tree: Tree) -> int:
    level, depth = [tree], 0
    while level := [part for node in level if isinstance(node, tuple) for part in node[1:]]:
        depth += 1
    return depth


class _Parser:
    """Precedence climbing over a stack of tokens. Constant parts are folded at once."""

    def __init__(self, text: str, names: Mapping[str, Tree]) -> None:
        found = _TOKEN.findall(text.translate(_TYPOGRAPHY))
        self.tokens = ["", *("^" if token == "**" else token for token in reversed(found))]
        self.text, self.names = text, names

    def fault(self, cause: str) -> InputError:
        return InputError(f"cannot read {quoted(self.text)}: {cause}")

    def whole(self) -> Tree:
        tree = self.expression(0, 0)
        self.expect("")
        if _depth(tree) > MAX_DEPTH:
            raise LimitError(_TOO_DEEP)
        return tree

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token == wanted:
            return
        if not token:
            raise self.fault(f"a '{wanted}' is missing at the end")
        raise self.fault(
            f"unexpected {quoted(token)}; join terms with + - * / or **, and use a decimal point"
        )

    def expression(self, binding: int, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise LimitError(_TOO_DEEP)
        tree = self.operand(depth)
        while _BINDING.get(self.tokens[-1], 0) > binding:
            sign = self.tokens.pop()
            right = self.expression(_SIGN_BINDING if sign == "^" else _BINDING[sign], depth + 1)
            tree = self.node(sign, tree, right)
        return tree

    def operand(self, depth: int) -> Tree:
        token = self.tokens.pop()
        if token in ("+", "-"):
            inner = self.expression(_SIGN_BINDING, depth + 1)
            return inner if token == "+" else self.node("-", 0.0, inner)
        if token == "(":
            inner = self.expression(0, depth + 1)
            self.expect(")")
            return inner
        if re.fullmatch(_NUMBER, token):
            return self.finite(float(token))
        if token in FUNCTIONS:
            return self.call(token, depth)
        if token in self.names:
            return self.names[token]
        if re.fullmatch(NAME, token):
            hint = suggestion(token, [*self.names, *FUNCTIONS])
            raise self.fault(f"unknown name {quoted(token)}; {hint}")
        found = f"found {quoted(token)}" if token else "the text ends"
        raise self.fault(f"{found} where a number, a name or a bracket should stand")

    def call(self, name: str, depth: int) -> Tree:
        if self.tokens.pop() != "(":
            raise self.fault(f"{name} needs brackets, as in {name}(...)")
        arguments = [self.expression(0, depth + 1)]
        while self.tokens[-1] == ",":
            self.tokens.pop()
            arguments.append(self.expression(0, depth + 1))
        self.expect(")")
        several = name in ("min", "max")
        if several != (len(arguments) > 1):
            raise self.fault(f"{name} takes {'two or more values' if several else 'one value'}")
        tree = self.node(name, *arguments[:2])
        for argument in arguments[2:]:
            tree = self.node(name, tree, argument)
        return tree

    def node(self, operation: str, *operands: Tree) -> Tree:
        if any(isinstance(operand, tuple) for operand in operands):
            return (operation, *operands)
        with np.errstate(all="ignore"):
            return self.finite(float(ON_ARRAYS[operation](*operands)))

    def finite(self, value: float) -> float:
        if math.isnan(value):
            raise self.fault("a part of it is undefined, as log(-1) or 0/0 is")
        if math.isinf(value):
            raise self.fault("a part of it is infinite or past the limit of 1.8e308 for a number")
        return value
