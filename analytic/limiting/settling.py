"""What a search for the warm-up time returns."""

from dataclasses import dataclass

from ...models.arrays import Floats
from ...models.rounding import rounded_up

SHARPNESS = 1.25


@dataclass(frozen=True, eq=False)
class Warmup:
    """The true time lies from `earliest` to `time`.

    At each of `times` the l1 distance to the limiting regime lies from `low` to `high`.
    """

    time: float
    earliest: float
    times: Floats
    low: Floats
    high: Floats
    guaranteed: bool
    since: float  # the distance may grow until then

    @property
    def sharp(self) -> bool:
        """Whether `time` is shown to be at most `SHARPNESS` times the true one."""
        return self.time <= SHARPNESS * self.earliest

    @property
    def early(self) -> bool:
        """Whether the distance is already small when the rates begin to repeat."""
        return self.since > 0 and self.time <= rounded_up(self.since, 3)
