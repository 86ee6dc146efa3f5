"""The single-server queue with batch arrivals and queue skipping."""

from dataclasses import dataclass

from ..chain import Chain
from ..formulas.parser import Parameters
from ..patterns import Replace, move
from ..patterns.batches import Batch, BatchLike, as_batch
from ..queue import Queue, busy
from ..rates.forms import Rate, RateLike, as_mean_time, as_rate


@dataclass(frozen=True, init=False)
class Skipping(Queue):
    """A batch larger than the number in the system replaces everyone; any other is lost."""

    kind = "skipping"
    arrival: Rate
    service: Rate
    batch: Batch

    def __init__(
        self,
        *,
        arrival: RateLike,
        service: RateLike | None = None,
        batch: BatchLike,
        service_time: RateLike | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        self._read(
            parameters,
            arrival=(as_rate, arrival),
            service=(as_rate, service),
            service_time=(as_mean_time, service_time),
            batch=(as_batch, batch),
        )

    def chain(self, start: int = 0) -> Chain:
        largest = self.batch.largest
        return Chain.of(
            {
                "arrival": (self.arrival, Replace(self.batch)),
                "service": (self.service, move("n - 1", busy(1))),
            },
            top=None if largest is None else max(start, largest),
        )
