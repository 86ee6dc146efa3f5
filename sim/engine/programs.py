"""Expressions in n as postfix programs, so that a kernel can evaluate them at any state."""

import math

import numpy as np

from ...models.arrays import Floats
from ...models.compiled import Record, Table
from ...models.formulas.trees import VARIABLE, Tree
from .machine import part

_CODES: tuple[str, ...] = ("number", "variable", *"+-*/^", "min", "max")
_CODES += ("sin", "cos", "exp", "log", "sqrt", "abs", "floor")
_NUMBER, _VARIABLE, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _MIN, _MAX = range(9)
_SIN, _COS, _EXP, _LOG, _SQRT, _ABS = range(9, 15)


class Instruction(Record):
    code: int  # a place in _CODES
    number: float


def program(tree: Tree) -> list[tuple[int, float]]:
    """The instructions that leave the tree's value on a stack."""
    if not isinstance(tree, tuple):
        return [(_NUMBER, tree)]
    if tree == VARIABLE:
        return [(_VARIABLE, 0.0)]
    return [
        *(step for operand in tree[1:] for step in program(operand)),
        (_CODES.index(tree[0]), 0),
    ]


@part
def evaluate(
    instructions: Table[Instruction], first: int, last: int, n: float, stack: Floats
) -> float:
    """Run `instructions[first:last]` at the state n. The top of the stack is kept in `x`."""
    depth, x = 0, 0.0
    for index in range(first, last):
        code = instructions[index].code
        if code <= _VARIABLE:
            stack[depth] = x
            depth += 1
            x = n if code == _VARIABLE else instructions[index].number
        elif code <= _MAX:
            depth -= 1
            left = stack[depth]
            if code == _ADD:
                x = left + x
            elif code == _SUBTRACT:
                x = left - x
            elif code == _MULTIPLY:
                x = left * x
            elif code == _DIVIDE:
                x = left / x
            elif code == _POWER:
                x = math.pow(left, x)
            elif left != left or (left < x if code == _MIN else left > x):
                x = left
        elif code == _SIN:
            x = math.sin(x)
        elif code == _COS:
            x = math.cos(x)
        elif code == _EXP:
            x = math.exp(x)
        elif code == _LOG:
            x = math.log(x)
        elif code == _SQRT:
            x = 0.0 if -1e-14 < x < 0 else math.sqrt(x)
        elif code == _ABS:
            x = abs(x)
        else:
            x = np.floor(x)
    return x
