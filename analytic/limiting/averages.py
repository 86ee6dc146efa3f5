"""The mean of a rate over its period in exact arithmetic, which alone can show a critical load."""

from ...models.formulas.exact import ON_EXACTS, ONE, Exact, exact_of
from ...models.formulas.trees import VARIABLE, Tree
from ...models.rates.forms import Formula, Rate, Steps

_ZERO = Exact.of(0)


def _linear(tree: Tree, slope: bool) -> Exact | None:
    """The slope of a straight line, or else the mean of a sum of waves."""
    if not isinstance(tree, tuple):
        return _ZERO if slope else exact_of(tree)
    name, *operands = tree
    match name, operands:
        case "+" | "-", _:
            parts = [_linear(operand, slope) for operand in operands]
            return None if None in parts else ON_EXACTS[name](*parts)
        case ("*" | "/", [other, float(number)]) | ("*", [float(number), other]):
            part = _linear(other, slope)
            return None if part is None else ON_EXACTS[name](part, exact_of(number))
        case "sin" | "cos", [angle] if not slope:
            speed = _linear(angle, True)
            return _ZERO if speed is not None and speed.sign() else None
        case "^", [("sin" | "cos", _) as wave, 2] if not slope:
            return None if _linear(wave, False) is None else ONE / Exact.of(2)
    return ONE if slope and tree == VARIABLE else None


def weighted_mean(steps: Steps, values: list[Exact]) -> Exact:
    """The mean of periodic steps, with other `values` in place of theirs."""
    edges = [exact_of(time) for time in (*steps.times, steps.repeat or steps.times[-1] + 1)]
    areas = (value * (edges[k + 1] - edges[k]) for k, value in enumerate(values))
    return sum(areas, _ZERO) / edges[-1]


def exact_mean(rate: Rate) -> Exact | None:
    """For a rate that repeats. None unless it is steps, or a number plus sines and cosines."""
    if isinstance(rate, Steps):
        return weighted_mean(rate, [exact_of(value) for value in rate.values])
    return _linear(rate.expression.tree, False) if isinstance(rate, Formula) else None
