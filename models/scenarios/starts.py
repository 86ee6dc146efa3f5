"""Where a scenario starts."""

import re
from collections.abc import Mapping, Sequence

from ..errors import InputError, located, quoted, suggestion
from ..formulas.numbers import as_whole
from ..formulas.parser import NAME, Parameters

MAX_START = 1_000_000
LIMIT = "limit"

StartLike = int | str | Mapping[str, int | str]


def in_limit(given: object, parameters: Parameters) -> bool:
    """Whether the start is the limiting regime. A parameter of that name wins."""
    return isinstance(given, str) and given.strip() == LIMIT and LIMIT not in parameters


def as_start(given: object, counts: Sequence[str], parameters: Parameters) -> tuple[int, ...]:
    """A number for each count, from a number, a table, or text like "first=5,second=2"."""
    if isinstance(given, str) and re.match(rf"\s*{NAME}\s*=(?!=)", given):
        pairs = (part.partition("=") for part in given.split(","))
        given = {name.strip(): value for name, _, value in pairs}
    if not isinstance(given, Mapping):
        start = 0 if in_limit(given, parameters) else as_whole(given, 0, MAX_START, parameters)
        if start and len(counts) > 1:
            raise InputError(
                f"say which count starts at {start}, as in start = {{ {counts[0]} = {start} }} "
                f"or --start {counts[0]}={start}"
            )
        return (start,) * len(counts)
    starts = dict.fromkeys(counts, 0)
    for name, value in given.items():
        if name not in counts:
            raise InputError(f"unknown count {quoted(name)}; {suggestion(str(name), counts)}")
        with located(name):
            starts[name] = as_whole(value, 0, MAX_START, parameters)
    return tuple(starts.values())
