"""What the user may settle about data to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """The options of `fit` that say how to read and fold the data. None leaves each to the data."""

    columns: Mapping[str, str] | None = None
    outcomes: Mapping[str, str] | None = None
    unit: str | None = None
    duration_unit: str | None = None
    timezone: str | None = None
    fold: str | float | None = None
    interval: str | float | None = None
    missing: str | None = None
    repeats: str | None = None
    times: str | None = None
    service_time: str | float | None = None
