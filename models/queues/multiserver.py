"""The M_t/M_t/S queue, with optional abandonment and capacity."""

import math
from dataclasses import dataclass

from ..chain import Chain, Terms
from ..errors import InputError
from ..formulas.numbers import as_whole
from ..formulas.parser import Parameters
from ..patterns import move
from ..queue import Queue, ServersLike, as_servers, busy
from ..rates.forms import Rate, RateLike, Steps, as_mean_time, as_rate

MAX_CAPACITY = 10**15


def _as_capacity(given: object, parameters: Parameters) -> int | None:
    return None if given in (math.inf, "inf") else as_whole(given, 0, MAX_CAPACITY, parameters)


@dataclass(frozen=True, init=False)
class Multiserver(Queue):
    """Customers are served first come, first served.

    `service` is per busy server and `abandonment` per waiting customer. `capacity` counts
    everyone present; an arrival that finds the system full is lost. `service_time` and
    `patience` are mean times, in place of the two rates.
    """

    kind = "multiserver"
    arrival: Rate
    service: Rate
    servers: Steps
    abandonment: Rate | None
    capacity: int | None

    def __init__(
        self,
        *,
        arrival: RateLike,
        service: RateLike | None = None,
        servers: ServersLike,
        abandonment: RateLike | None = None,
        capacity: int | str | None = None,
        service_time: RateLike | None = None,
        patience: RateLike | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        self._read(
            parameters,
            arrival=(as_rate, arrival),
            service=(as_rate, service),
            service_time=(as_mean_time, service_time),
            servers=(as_servers, servers),
            abandonment=(as_rate, abandonment),
            patience=(as_mean_time, patience),
            capacity=(_as_capacity, capacity),
        )

    def chain(self, start: int = 0) -> Chain:
        top = self.capacity
        if top is not None and start > top:
            raise InputError(f"start: {start} is above the capacity of {top}; lower it")
        admit = move("n + 1", "1" if top is None else f"min(1, max(0, {top} - n))", top)

        def terms(servers: float) -> Terms:
            table = {
                "arrival": (self.arrival, admit),
                "service": (self.service, move("n - 1", busy(servers), top)),
            }
            if self.abandonment is not None:
                waiting = "0" if math.isinf(servers) else f"max(0, n - {servers})"
                table["abandonment"] = (self.abandonment, move("n - 1", waiting, top))
            return table

        return Chain.staffed(self.servers, terms, top)
