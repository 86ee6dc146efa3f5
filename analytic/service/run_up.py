"""For simulation, in place of a start in the limiting regime: an empty start long before."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...models.errors import GuaranteeError, LimitError
from ...models.formulas.exact import Exact, Number, exact_of
from ...models.queues.multiserver import Multiserver
from ...models.scenarios.scenario import Scenario
from ..limiting.starting import OTHERWISE, in_the_limit, unhindered
from ..limiting.unlimited_warmup import outlasted, unlimited_warmup
from ..limiting.warmup import warmup_time
from ..solver.unlimited.routes import is_solved_as_given, is_unlimited
from .memoryless import memoryless

RUN_UP_ERROR = 1e-5  # it would take about 1e10 paths to notice
MAX_RUN_UP = 1e7  # arrivals and other changes of state, at about the highest rates


@dataclass(frozen=True, eq=False)
class RunUp:
    """`scenario` has an ordinary start, and its time t + `shift` stands for t in the `given` one.

    From then on their laws at each time are within `error` in l1, which is an estimate unless it is
    `guaranteed`. If the given start is an ordinary one, the two are the same.
    """

    given: Scenario
    scenario: Scenario
    shift: float = 0.0
    error: float = 0.0
    guaranteed: bool = True

    def records(self, records: pd.DataFrame) -> pd.DataFrame:
        """Customer records in the given time, less those who had gone by 0.

        Those who were there by then keep their true times of arrival and service, below 0.
        """
        if not self.shift:
            return records
        kept = records[~(records["exit"] <= self.shift)].reset_index(drop=True)
        moved = {name: kept[name] - self.shift for name in ("arrival", "service_start", "exit")}
        numbers = kept.groupby("replication").customer.rank(method="dense").astype(np.int64) - 1
        return kept.assign(**moved, customer=numbers)

    def notes(self) -> list[str]:
        """What a reader must know."""
        if not self.shift:
            return []
        unit = f" {self.given.unit}s" if self.given.unit else ""
        return [
            f"To start in the limiting regime, each path starts empty {self.shift:g}{unit} before "
            f"t = 0. That leaves an l1 error of {'at most' if self.guaranteed else 'about'} "
            f"{self.error:g}."
        ]


def _warm(empty: Scenario, error: float) -> tuple[float, bool]:
    """A warm-up time, and whether it is proven for the real laws of service."""
    queue = empty.queue
    if len(queue.shown) > 1 and is_unlimited(empty):
        return outlasted(empty, error)
    if not isinstance(queue, Multiserver) or queue.law is None:
        warm = warmup_time(empty, error)
        return warm.time, warm.guaranteed and is_solved_as_given(empty)
    stays = unlimited_warmup(unhindered(empty), error)
    if is_unlimited(empty):
        return stays.time, stays.guaranteed
    with suppress(GuaranteeError, LimitError):
        if not queue.stand_ins():
            warm = warmup_time(empty, error)
            return warm.time, warm.guaranteed
    # A queue forgets more slowly as service varies more, and no faster than its longest stays end.
    plain = memoryless(empty.replace(start="limit")).replace(start=0)
    slower = max(1, *((1 + law.variation) / 2 for law in queue.law.laws))
    return max(slower * warmup_time(plain, error).time, stays.time), False


def run_up(scenario: Scenario, error: float = RUN_UP_ERROR) -> RunUp:
    """An empty start as many whole cycles earlier as the queue needs to forget it.

    Claims are left out, since their times count from a fixed start. Raises GuaranteeError, saying
    why, if there is no limiting regime, and LimitError if reaching it takes too long.
    """
    if not scenario.starts_in_limit:
        return RunUp(scenario, scenario)
    empty = scenario.replace(start=0, claims=())
    with in_the_limit(scenario) as cycle:
        shift, proven = _warm(empty.replace(of=None), error)
    if cycle and shift:
        shift = Number(exact_of(cycle) * Exact.of(math.floor(shift / cycle) + 1))
    times = scenario.times + shift
    events = empty.chain.pieces(float(times[-1])).integral(shift)[0].sum()
    if events > MAX_RUN_UP or np.diff(times).min(initial=math.inf) < 1e-12 * shift:
        raise LimitError(
            f'start = "limit": the queue takes until t = {shift:g} to forget an empty start, which '
            f"is past the limit of {MAX_RUN_UP:.0e} events a path, or too long for times this "
            f"close; `solve` needs no such run-up, or {OTHERWISE}"
        )
    return RunUp(scenario, empty.replace(times=times), float(shift), error, proven)
