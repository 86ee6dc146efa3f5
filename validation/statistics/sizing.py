"""How many replications a precision or a power takes, and running until a precision is reached."""

import math
from collections.abc import Callable

import numpy as np

from ...analytic.solver.solution import Solution
from ...models.errors import GuaranteeError, InputError, LimitError, quoted, suggestion
from ...models.rounding import rounded_up
from ...models.scenarios.scenario import Scenario
from ...sim.runs.replicate import MAX_REPLICATIONS
from ...sim.tally import Tally
from .agreement import Reference, solved
from .confidence import Range, Window, cap, precision_of, quantity_alpha, range_of, table_alpha
from .finding import rounded
from .levels import level_of
from .wording import LARGEST_RATE_ERROR

MAX_PRECISION_EVENTS = 1e12
_FIRST_LOOK, _GROWTH = 256, 1.2  # a run may stop at _FIRST_LOOK * _GROWTH**k paths, for any k
_FARTHEST_LEAP = 16


def _size(look: int) -> int:
    return math.ceil(_FIRST_LOOK * _GROWTH ** (look - 1))


def _forecast(tally: Tally, precision: float, alpha: float) -> float:
    """Fewer paths than the precision is likely to take: normal theory, for a single time."""
    return float(2 * math.log(2 / alpha) * (min(tally.sd.max() / precision, 1e100)) ** 2)


def run_to_precision(
    simulate: Callable[[range], Tally],
    precision: float,
    alpha: float,
    most: int | None,
    known: Range | None = None,
) -> tuple[Tally, int]:
    """Add paths until both limits of the mean are within `precision` of it, at every time.

    Stops short at `most` paths. Returns the counts and the `look` that `estimates` needs. Without
    `most`, raises LimitError as soon as the work is seen to pass the limit. The mean is that
    of the tally's quantity, which as a formula has a `known` range.
    """
    look, limit = 1, most or MAX_REPLICATIONS
    tally = simulate(range(min(_size(look), limit)))
    while tally.replications < limit:
        width = precision_of(tally.quantity, alpha, Window.around(tally.quantity, known))
        if width <= precision:
            break
        done = tally.replications
        needed = max(_forecast(tally.quantity, precision, alpha), done)
        each = tally.events / done + len(tally.times)
        if most is None and needed * each > MAX_PRECISION_EVENTS:
            raise LimitError(
                f"precision: {precision:g} needs over {rounded(needed)} replications, past the "
                f"limit of {MAX_PRECISION_EVENTS:.0e} events; ask for less, or set the replications"
            )
        # Widths fall like 1/paths at first and like its root later, so this seldom overshoots.
        wanted = min(done * min(width / precision, _FARTHEST_LEAP), limit)
        while _size(look) < wanted or _size(look) <= done:
            look += 1
        tally += simulate(range(done, min(_size(look), limit)))
    return tally, look


def _typical_tally(solution: Solution, paths: int, known: Range | None) -> tuple[Tally, Window]:
    """The counts that come closest to the law, and the window that so many paths would set."""
    quantity = solution.described
    cumulative = np.cumsum(quantity.probabilities, axis=1)
    cumulative /= np.maximum(cumulative[:, -1:], 1e-300)
    cumulative[:, -1] = 1.0
    counts = np.diff(np.round(paths * cumulative), axis=1, prepend=0).astype(np.int64)
    rows, states = np.nonzero(counts)
    values = states if known is None else quantity.values[states]
    tally = Tally(solution.times, rows, values, counts[rows, states])
    if known is not None:
        return tally, Window.around(tally, known)
    beyond = paths * (1 - cumulative).sum(axis=0)
    return tally, Window.below(cap(max(int((beyond <= 0.5).argmax()), tally.largest)))


def paths_for_precision(scenario: Scenario, precision: float, alpha: float) -> int:
    """About the number of paths at which the limits of the mean come within `precision` of it."""
    solution, known = solved(scenario)[1], range_of(scenario)
    alpha = quantity_alpha(scenario, table_alpha(scenario, alpha))

    def enough(paths: float) -> bool:
        tally, window = _typical_tally(solution, round(paths), known)
        return precision_of(tally, alpha, window) <= precision

    low, high = 1.0, float(MAX_REPLICATIONS)
    if not enough(high):
        raise LimitError(
            f"precision: {precision:g} needs more than the limit of {high:.0e} replications; "
            "ask for less"
        )
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if enough(middle) else (middle, high)
    return math.ceil(rounded_up(high, 2))


def _term(scenario: Scenario, rate: str | None) -> int:
    names = scenario.chain.names
    if rate is not None and rate not in names:
        raise InputError(f"rate: unknown rate {quoted(rate)}; {suggestion(str(rate), names)}")
    return 0 if rate is None else names.index(rate)


def paths_for_power(
    scenario: Scenario, error: float, rate: str | None, power: float, alpha: float
) -> int:
    """About the number of paths with which a lasting relative `error` in a rate is caught.

    The error that is caught falls about as the root of the paths, which guides the search.
    """
    if error > LARGEST_RATE_ERROR:
        raise InputError(f"error: {error:g} is above {LARGEST_RATE_ERROR}; write 1% as 0.01")
    name, bets = scenario.chain.names[_term(scenario, rate)], Reference(scenario).bets
    needed = max(30 / max(bets.information[name] * error**2, 1e-100), 1.0)
    for _ in range(8):
        if needed > MAX_REPLICATIONS:
            break
        caught = min(bets.caught(name, needed, level_of("rates", alpha), power), 10.0)
        factor = (math.log1p(caught) / math.log1p(error)) ** 2
        needed = max(needed * factor, 1.0)
        if abs(factor - 1) < 0.01:
            break
    else:
        needed = needed if needed == 1 or factor < 1.05 else math.inf
    if needed > MAX_REPLICATIONS:
        raise GuaranteeError(
            f"no number of paths up to {MAX_REPLICATIONS:.0e} is known to catch this error in the "
            f"{name} rate: it hardly acts, or the chain has too many states to tell; name a larger "
            "error or another rate"
        )
    return math.ceil(rounded_up(needed, 2))
