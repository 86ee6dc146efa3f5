"""The M_t/M_t/S queue, with optional abandonment and capacity."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from ..chain import Chain
from ..formulas.numbers import as_whole
from ..formulas.parser import Parameters
from ..laws import ServiceLaws, as_service_laws, names_a_law
from ..queue import Queue, ServersLike, as_servers
from ..rates.forms import Rate, RateLike, Steps, as_mean_time, as_rate
from ..stations import Station, chain_of

MAX_CAPACITY = 10**15


def _as_capacity(given: object, parameters: Parameters) -> int | None:
    return None if given in (math.inf, "inf") else as_whole(given, 0, MAX_CAPACITY, parameters)


@dataclass(frozen=True, init=False)
class Multiserver(Queue):
    """Customers are served first come, first served.

    `service` is per busy server and `abandonment` per waiting customer. `capacity` counts
    everyone present; an arrival that finds the system full is lost. `service_time` and
    `patience` are mean times, in place of the two rates. `service_time` may also give a law.
    """

    kind = "multiserver"
    arrival: Rate
    service: Rate
    servers: Steps
    abandonment: Rate | None
    capacity: int | None
    law: ServiceLaws | None = field(default=None, repr=False)

    def __init__(
        self,
        *,
        arrival: RateLike,
        service: RateLike | None = None,
        servers: ServersLike,
        abandonment: RateLike | None = None,
        capacity: float | str | None = None,
        service_time: RateLike | None = None,
        patience: RateLike | None = None,
        parameters: Parameters | None = None,
    ) -> None:
        self._read(
            parameters,
            arrival=(as_rate, arrival),
            service=(as_rate, service),
            service_time=(self._law_rate, service_time),
            servers=(as_servers, servers),
            abandonment=(as_rate, abandonment),
            patience=(as_mean_time, patience),
            capacity=(_as_capacity, capacity),
        )

    def _law_rate(self, given: object, parameters: Parameters) -> Rate:
        """Read `service_time`, and keep its law unless that is a plain exponential one."""
        if not names_a_law(given):
            return as_mean_time(given, parameters)
        law = as_service_laws(given, parameters)
        plain = law.is_staged and len(law.stages(1)) == 1
        object.__setattr__(self, "law", None if plain else law)
        return law.rate

    @cached_property
    def stations(self) -> tuple[Station, ...]:
        """The queue as a network of one."""
        waiting = self.servers, self.abandonment, self.capacity
        return (Station("n", self.arrival, self.service, self.law, *waiting),)

    def chain(self, start: int = 0) -> Chain:
        return chain_of(self.stations, [start], prefixed=False)

    def stand_ins(self) -> list[str]:
        return self.stations[0].stand_ins()

    def scaled(self, key: str, factor: float) -> Self:
        if key == "service" and self.law is not None:
            return self.replace(service_time=self.law.scaled(1 / factor).spec())
        return super().scaled(key, factor)
