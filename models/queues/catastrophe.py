"""The M_t/M_t/S queue with catastrophes, and bulk arrivals when it is empty."""

from dataclasses import dataclass

from ..chain import Chain, Terms
from ..errors import InputError
from ..formulas.parser import Parameters
from ..patterns import Pattern, Replace, move
from ..patterns.batches import Batch, BatchLike, as_batch
from ..queue import Queue, ServersLike, as_servers, busy
from ..rates.forms import Rate, RateLike, Steps, as_mean_time, as_rate


@dataclass(frozen=True, init=False)
class Catastrophe(Queue):
    """A catastrophe removes everyone present.

    With `bulk` and `batch`, an empty system receives only batches, at the rate `bulk`.
    """

    kind = "catastrophe"
    arrival: Rate
    service: Rate
    servers: Steps
    catastrophe: Rate
    bulk: Rate | None
    batch: Batch | None

    def __init__(
        self,
        *,
        arrival: RateLike,
        service: RateLike | None = None,
        servers: ServersLike,
        catastrophe: RateLike,
        bulk: RateLike | None = None,
        batch: BatchLike | None = None,
        service_time: RateLike | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        if (bulk is None) != (batch is None):
            raise InputError("bulk and batch go together; give both or neither")
        self._read(
            parameters,
            arrival=(as_rate, arrival),
            service=(as_rate, service),
            service_time=(as_mean_time, service_time),
            servers=(as_servers, servers),
            catastrophe=(as_rate, catastrophe),
            bulk=(as_rate, bulk),
            batch=(as_batch, batch),
        )

    def chain(self, start: int = 0) -> Chain:
        def terms(servers: float) -> Terms:
            table: dict[str, tuple[Rate, Pattern]] = {
                "arrival": (self.arrival, move("n + 1", "1" if self.bulk is None else busy(1))),
                "service": (self.service, move("n - 1", busy(servers))),
                "catastrophe": (self.catastrophe, move("0")),
            }
            if self.bulk is not None and self.batch is not None:
                table["bulk"] = (self.bulk, Replace(self.batch, only_empty=True))
            return table

        return Chain.staffed([self.servers], terms)
