"""The story of the M_t/M_t/S queue, with abandonment and a capacity."""

import simpy

from ...models.queues.multiserver import Multiserver
from .station import Station, check_active
from .story import ABANDONED, LOST, Party, Process


class MultiserverStory(Station):
    """Customers come, wait their turn unless they lose patience, are served and go."""

    queue: Multiserver

    def begin(self, start: int) -> None:
        self.open(self.queue.servers, start)
        self.env.process(self.arrivals())

    def arrive(self) -> None:
        """A customer who finds the system full is lost."""
        if self.present == self.queue.capacity:
            self.record(self.newcomers(), LOST)
        else:
            super().arrive()

    def wait(self, party: Party) -> None:
        """Where customers may abandon, each waits with a patience of their own."""
        if self.queue.abandonment is None:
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
