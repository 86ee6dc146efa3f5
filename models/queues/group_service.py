"""The M_t/M_t/S queue with group service."""

from dataclasses import dataclass

from ..chain import Chain
from ..formulas.parser import Parameters
from ..patterns import Group, move
from ..queue import Queue, ServersLike, as_servers
from ..rates.forms import Rate, RateLike, Steps, as_mean_time, as_rate


@dataclass(frozen=True, init=False)
class GroupService(Queue):
    """k customers leave together at the rate `service` / k, for k up to min(n, `servers`)."""

    kind = "group-service"
    arrival: Rate
    service: Rate
    servers: Steps

    def __init__(
        self,
        *,
        arrival: RateLike,
        service: RateLike | None = None,
        servers: ServersLike,
        service_time: RateLike | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        self._read(
            parameters,
            arrival=(as_rate, arrival),
            service=(as_rate, service),
            service_time=(as_mean_time, service_time),
            servers=(as_servers, servers),
        )

    def chain(self, start: int = 0) -> Chain:
        return Chain.staffed(
            [self.servers],
            lambda servers: {
                "arrival": (self.arrival, move("n + 1")),
                "service": (self.service, Group(servers)),
            },
        )
