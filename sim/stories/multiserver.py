"""The story of stations with routes between them. The M_t/M_t/S queue is a network of one."""

from collections import OrderedDict, deque

import simpy

from ...models.queues.multiserver import Multiserver
from ...models.queues.network import Network
from .service_times import ServiceTimes
from .station import Station, check_active
from .story import ABANDONED, LOST, MOVED, SERVED, Party, Process


class MultiserverStory(Station):
    """Customers come, wait their turn unless they lose patience, are served, and go on or go.

    `servers` leaves out those whom the `blocked` keep, so it is below 0 while some stay past their
    shift. `at_the_door` has those who are blocked on their way here, the longest blocked first.
    """

    queue: Multiserver | Network
    blocked: set[Party]

    def begin(self, start: int) -> None:
        stations = self.queue.stations
        self.station = station = stations[self.place]
        self.prefix = f"{station.name} " if isinstance(self.queue, Network) else ""
        self.times: ServiceTimes | None = None
        if station.law is not None:
            self.times = self.stage.shared(("times", self.place), lambda: ServiceTimes(station))
        self.blocked = set()
        self.at_the_door: deque[tuple[MultiserverStory, Party]] = deque()
        self.open(station.servers, start)
        if station.arrival is not None:
            self.env.process(self.arrivals())

    def inside(self) -> list[Party]:
        return [*self.blocked, *super().inside()]

    @property
    def full(self) -> bool:
        return self.present == self.station.capacity

    def arrive(self) -> None:
        """A customer from outside who finds the station full is lost."""
        if self.full:
            self.record(self.newcomers(), LOST)
        else:
            super().arrive()

    def wait(self, party: Party) -> None:
        """Where customers may abandon, each waits with a patience of their own."""
        if self.station.abandonment is None:
            super().wait(party)
            return
        check_active(self.present)
        for customer in [*(party.split(1) for _ in range(party.size - 1)), party]:
            self.waiting[customer] = self.env.process(self.patience(customer))

    def patience(self, customer: Party) -> Process:
        """Give up, unless a server calls first."""
        try:
            yield self.next_event("abandonment")
        except simpy.Interrupt:
            return
        del self.waiting[customer]
        self.announce("abandonment")
        self.leave(customer, ABANDONED)
        self.fill_place()

    def service_end(self, customer: Party) -> simpy.Event:
        """A service with a law goes on from where it was paused."""
        if self.times is None:
            return self.next_event("service")
        customer.work = customer.work or self.times.draw(customer.arrival, self.chance)
        return self.env.timeout(customer.work.resume(self.env.now))

    def route(self) -> "MultiserverStory | None":
        """Draw the next station, if any."""
        level = self.chance.random()
        for place, chance in self.station.routes:
            if (level := level - chance) < 0:
                onward = self.replication.stories[place]
                assert isinstance(onward, MultiserverStory)
                return onward
        return None

    def finish(self, customer: Party) -> None:
        """Go home, go round again, go on, or keep the server until the next station has room."""
        onward = self.route() if self.station.routes else None
        if onward is self:
            self.leave(customer, MOVED)
            self.call_next()
            self.join(Party(customer.first, 1, self.env.now))
            return
        self.announce("service")
        if onward is None:
            self.leave(customer, SERVED)
            self.fill_place()
        elif onward.full and onward.station.blocks:
            self.blocked.add(customer)
            self.servers -= 1
            onward.at_the_door.append((self, customer))
        else:
            self.send(customer, onward)

    def send(self, customer: Party, onward: "MultiserverStory") -> None:
        """A customer enters the next station, or is lost there, before their place is filled."""
        self.leave(customer, MOVED)
        visit = Party(customer.first, 1, self.env.now)
        if onward.full:
            onward.record(visit, LOST)
        else:
            onward.join(visit)
        self.fill_place()

    def fill_place(self) -> None:
        """Someone has gone: the line moves up, and the longest blocked comes in."""
        self.call_next()
        if self.at_the_door:
            source, customer = self.at_the_door.popleft()
            source.blocked.remove(customer)
            source.servers += 1
            source.send(customer, self)

    def restaff(self, servers: float) -> None:
        """The blocked stay. Of services with a law, those that have got least far are paused."""
        servers -= len(self.blocked)
        if self.times is not None and len(self.serving) > servers:
            now = self.env.now
            far = {each: each.work.progress(now) if each.work else 0.0 for each in self.serving}
            self.serving = OrderedDict(sorted(self.serving.items(), key=lambda x: -far[x[0]]))
        super().restaff(servers)
