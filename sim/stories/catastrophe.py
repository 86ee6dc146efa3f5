"""The story of the queue with catastrophes, and bulk arrivals when it is empty."""

import simpy

from ...models.queues.catastrophe import Catastrophe
from .station import Station
from .story import CATASTROPHE, Party, Process, Sizes


class CatastropheStory(Station):
    """An M_t/M_t/S queue that is emptied now and then.

    Catastrophes matter only to an occupied system and batches only to an empty one, so each
    process sleeps through the other spells, however high its rate.
    """

    queue: Catastrophe

    def begin(self, start: int) -> None:
        self.occupied: simpy.Event | None = None
        self.emptied: simpy.Event | None = None
        self.open(self.queue.servers, start)
        self.env.process(self.arrivals())
        self.env.process(self.catastrophes())
        if self.queue.batch is not None:
            self.env.process(self.batches(self.stage.sizes(self.queue.batch)))

    def arrive(self) -> None:
        """Where there are batches, single customers come only to an occupied system."""
        if self.present or self.queue.bulk is None:
            super().arrive()

    def catastrophes(self) -> Process:
        """Empty the system at each catastrophe, sparing nobody."""
        while True:
            if not self.present:
                self.occupied = self.env.event()
                yield self.occupied
            yield self.next_event("catastrophe")
            if self.present:
                self.announce("catastrophe")
                self.clear(CATASTROPHE)

    def batches(self, sizes: Sizes) -> Process:
        """Bring a batch to the empty system."""
        while True:
            if self.present:
                self.emptied = self.env.event()
                yield self.emptied
            yield self.next_event("bulk")
            self.announce("bulk")
            self.join(self.newcomers(sizes.draw(self.chance)))

    def join(self, party: Party) -> None:
        super().join(party)
        if self.occupied:
            self.occupied.succeed()
            self.occupied = None

    def leave(self, party: Party, reason: int) -> None:
        super().leave(party, reason)
        if self.emptied and not self.present:
            self.emptied.succeed()
            self.emptied = None
