"""Numbers to the digits that their errors or limits support."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal

from .text import number, readable

MOST_DIGITS = 6


def _place(size: float) -> int:
    """The power of ten of the first digit."""
    return math.floor(math.log10(abs(size)))


def _rounded(value: float, place: int, rounding: str) -> str:
    """The value down to the digit 10^place, which is shown even if it is 0."""
    if not value or not math.isfinite(value):
        return readable(value)
    finest = min(_place(value) + 1 - MOST_DIGITS, 0 if abs(value) < 1e15 else 400)
    kept = Decimal(repr(float(value))).quantize(Decimal(1).scaleb(max(place, finest)), rounding)
    if place < finest or not kept:
        return number(float(kept))
    if -4 <= kept.adjusted() < 15:
        return f"{kept:f}"
    return f"{float(kept):.{len(kept.as_tuple().digits) - 1}e}"


def within(value: float, error: float) -> str:
    """A value whose last digit is the first of its error. One far below its error is 0."""
    if not 1e-300 < error < math.inf or error < abs(value) * 10.0**-MOST_DIGITS:
        return readable(value)
    return _rounded(value, _place(error), ROUND_HALF_EVEN)


def between(value: float, low: float, high: float) -> tuple[str, str, str]:
    """An estimate and its limits. The nearer limit is 2 to 20 of the last digit's units away.

    The limits are rounded outwards, so that they stay limits. A lower one of 0 tells nothing.
    """
    centre = (low + high) / 2 if math.isnan(value) else value
    gaps = (centre - low if low else math.nan), high - centre
    known = [gap for gap in gaps if 1e-300 < gap < math.inf]
    nearer = _place(min(known) / 2) if known else -400

    def limit(end: float, gap: float, rounding: str) -> str:
        place = max(nearer, _place(gap / 2) - 1) if gap in known else nearer
        return _rounded(end, min(place, _place(end)) if 0 < abs(end) < math.inf else 0, rounding)

    # Against a limit of 0, an estimate that rounded to 0 would say that nothing was seen.
    place = min(nearer, _place(value)) if 0 < abs(value) < math.inf else nearer
    return (
        _rounded(value, place, ROUND_HALF_EVEN),
        limit(low, gaps[0], ROUND_FLOOR),
        limit(high, gaps[1], ROUND_CEILING),
    )
