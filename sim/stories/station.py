"""A line of customers in front of servers, first come, first served."""

import math
from collections import OrderedDict

import simpy

from ...models.errors import LimitError
from ...models.rates.forms import Steps
from .story import SERVED, Party, Process, Story

MAX_ACTIVE = 100_000


def check_active(customers: float) -> None:
    """Refuse to give a process of their own to too many customers."""
    if customers > MAX_ACTIVE:
        raise LimitError(
            f"SimPy would follow {customers:,.0f} customers at once, past the limit of "
            f"{MAX_ACTIVE:,}; use the compiled engine"
        )


class Station(Story):
    """Servers are a number, not objects, so idle ones cost nothing.

    Invariant: `serving`, then `waiting`, list everyone in order of arrival, each with the process
    that will end their stay there, if any; nobody waits while a server is free. (Pausing services
    with a law puts the furthest on first instead.)
    """

    def open(self, servers: Steps, start: int) -> None:
        """Staff the station, and let in those who are there at time 0."""
        self.serving: OrderedDict[Party, simpy.Process | None] = OrderedDict()
        self.waiting: OrderedDict[Party, simpy.Process | None] = OrderedDict()
        self.servers = servers.values[0]
        if servers.constant is None:
            self.env.process(self.follow(servers, self.restaff))
        if start:
            self.join(self.newcomers(start))

    def inside(self) -> list[Party]:
        return [*self.serving, *self.waiting]

    def arrivals(self) -> Process:
        """Customers come one at a time."""
        while True:
            yield self.next_event("arrival")
            self.arrive()

    def arrive(self) -> None:
        """One customer comes in."""
        self.announce("arrival")
        self.join(self.newcomers())

    def join(self, party: Party) -> None:
        """Take free servers, and go to the back of the line for the rest."""
        self.present += party.size
        if party.size == 1 and len(self.serving) < self.servers:
            self.seat(party)
        else:
            self.wait(party)
            self.call_next()

    def wait(self, party: Party) -> None:
        """Stand at the back of the line."""
        self.waiting[party] = None

    def call_next(self) -> None:
        """Give each free server the customer at the head of the line."""
        while self.waiting and len(self.serving) < self.servers:
            head = next(iter(self.waiting))
            if head.size > 1:
                check_active(min(self.servers, self.present))
                head = head.split(1)
            elif patience := self.waiting.pop(head):
                patience.interrupt()
            self.seat(head)

    def seat(self, customer: Party) -> None:
        """Begin or resume a service."""
        if math.isnan(customer.service_start):
            customer.service_start = self.env.now
        if len(self.serving) >= MAX_ACTIVE:
            check_active(len(self.serving) + 1)
        self.serving[customer] = self.attend(customer)

    def attend(self, customer: Party) -> simpy.Process | None:
        """Start whatever ends this customer's service."""
        return simpy.Process(self.env, self.service(customer))

    def service(self, customer: Party) -> Process:
        """Serve one customer, unless the server is called away."""
        try:
            yield self.service_end(customer)
        except simpy.Interrupt:
            return
        del self.serving[customer]
        self.finish(customer)

    def service_end(self, customer: Party) -> simpy.Event:
        """Service goes at the rate of each moment."""
        return self.next_event("service")

    def finish(self, customer: Party) -> None:
        """Send off a customer who has been served."""
        self.announce("service")
        self.leave(customer, SERVED)
        self.call_next()

    def leave(self, party: Party, reason: int) -> None:
        """A party goes out."""
        self.present -= party.size
        self.record(party, reason)

    def clear(self, reason: int) -> None:
        """Everyone goes out."""
        for place in (self.serving, self.waiting):
            while place:
                party, process = place.popitem(last=False)
                if process:
                    process.interrupt()
                self.leave(party, reason)

    def restaff(self, servers: float) -> None:
        """Begin a shift. Servers who leave return the latest arrivals to the head of the line."""
        self.servers = servers
        while len(self.serving) > max(servers, 0):
            customer, service = self.serving.popitem()
            if service:
                service.interrupt()
            self.wait(customer)
            self.waiting.move_to_end(customer, last=False)
        self.call_next()
