"""The single-server queue with batch arrivals and queue skipping."""

from dataclasses import dataclass

from ..chain import Chain
from ..formulas.parser import Parameters
from ..patterns import Replace, move
from ..patterns.batches import Batch, BatchLike, as_batch
from ..queue import Queue, busy
from ..rates.forms import Rate, RateLike, as_mean_time, as_rate
from .custom import Custom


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

    def in_series(self, stations: int) -> Custom:
        """So many of these queues in a row, with the counts station_1, station_2 and so on.

        Each keeps the larger of its batch and its queue and passes on the smaller, so what comes to
        a station is the least of the size drawn and all the queues before it. The first few counts
        together are therefore always a Markov chain, though no later one is by itself.
        """
        counts = [f"station_{k}" for k in range(1, stations + 1)]
        offered = ["k", *(f"min(k, {', '.join(counts[:k])})" for k in range(1, stations))]
        kept = {n: f"max({n}, {size})" for n, size in zip(counts, offered, strict=True)}
        services = [
            {"to": {n: f"{n} - 1"}, "rate": self.service, "weight": f"min({n}, 1)"} for n in counts
        ]
        arrivals = {"to": kept, "rate": self.arrival, "batch": self.batch}
        return Custom(counts=counts, jumps=[arrivals, *services])
