"""The bounds that the three papers give for a scenario, with their hypotheses checked."""

from collections.abc import Callable, Mapping
from types import MappingProxyType

from ...models.errors import InputError, LimitError, located, quoted, suggestion
from ...models.formulas.numbers import as_number, as_whole
from ...models.scenarios.scenario import Scenario
from ..bounds.bound import Bound, Hypothesis
from ..solver.unlimited.routes import is_one_count
from . import catastrophe, group_service, skipping
from .setting import MAX_TOP, Setting

Paper = tuple[Callable[[Setting], list[Bound]], tuple[str, ...]]

_PAPERS: dict[str, Paper] = {
    "catastrophe": (catastrophe.catastrophe_bounds, catastrophe.CONSTANTS),
    "custom": (catastrophe.catastrophe_bounds, catastrophe.CONSTANTS),
    "skipping": (skipping.skipping_bounds, skipping.CONSTANTS),
    "group-service": (group_service.group_service_bounds, group_service.CONSTANTS),
    "multiserver": (group_service.ordinary_bounds, group_service.CONSTANTS),
}
_LEAST, _MOST = 1e-100, 1e100


def _fraction(value: object) -> float:
    number = as_number(value)
    if not _LEAST <= number < 1:
        raise InputError(f"{number:g} is out of range; give a number above 0 and below 1")
    return number


def _at_least(least: float) -> Callable[[object], float]:
    def read(value: object) -> float:
        if not least <= (number := as_number(value)) <= _MOST:
            raise InputError(f"{number:g} is out of range; give from {least:g} to {_MOST:g}")
        return number

    return read


_READERS: dict[str, Callable[[object], float]] = {
    "k": lambda value: as_whole(value, 1, 10**15),
    "rho": _fraction,
    "delta": _fraction,
    "epsilon": _at_least(0),
    "M": _at_least(1),
    "a": _at_least(_LEAST),
    "top": lambda value: as_whole(value, 1, MAX_TOP),
}


def _checked(constants: Mapping[str, float], known: tuple[str, ...]) -> dict[str, float]:
    fixed = {}
    for name, value in constants.items():
        if name not in known:
            hint = suggestion(str(name), known) if known else "no paper covers it, so fix none"
            raise InputError(f"{quoted(name)} is not a constant of this queue's bounds; {hint}")
        with located(f"constant {name}"):
            fixed[name] = _READERS[name](value)
    return fixed


def paper_bounds(
    scenario: Scenario,
    start: int,
    *,
    perturbed: Scenario | None = None,
    constants: Mapping[str, float] = MappingProxyType({}),
) -> list[Bound]:
    """Every bound of the paper that covers this queue, from `start`; none if no paper does.

    Free constants are chosen to make each bound least at the horizon, unless `constants` fixes
    them. Raises InputError for a constant that is unknown or out of range.
    """
    covered = is_one_count(scenario) and not scenario.reached
    theorems, known = _PAPERS.get(scenario.queue.kind if covered else "", (lambda _: [], ()))
    setting = Setting(scenario, start, _checked(constants, known), perturbed)
    try:
        bounds = theorems(setting)
    except LimitError as error:
        unknown = Hypothesis(f"the rates can be enclosed ({error})", None)
        return [Bound("paper", "the paper's theorems", "convergence", "l1", None, (unknown,))]
    if not bounds:
        _checked(constants, ())
    return bounds
