"""The story of the queue that a larger batch skips."""

from ...models.queues.skipping import Skipping
from ...models.rates.forms import constant
from .station import Station
from .story import LOST, SKIPPED, Process

_ONE_SERVER = constant(1)


class SkippingStory(Station):
    """One server, who works on the largest batch to hand. `onward` is the next station, if any."""

    queue: Skipping
    onward: "SkippingStory | None" = None

    def begin(self, start: int) -> None:
        self.open_alone(start)
        self.env.process(self.batches())

    def open_alone(self, start: int) -> None:
        """Open with no arrivals from outside."""
        self.open(_ONE_SERVER, start)

    def batches(self) -> Process:
        """Customers come in batches."""
        sizes = self.stage.sizes(self.queue.batch)
        while True:
            yield self.next_event("arrival")
            size = sizes.draw(self.chance)
            station: SkippingStory | None = self
            while station and size:
                size, station = station.offer(size), station.onward

    def offer(self, size: int) -> int:
        """Keep the larger of the batch and the queue, the queue on a tie; return the smaller."""
        batch, queue = self.newcomers(size), self.present
        if size <= queue:
            self.record(batch, LOST)
            return size
        self.announce("arrival")
        self.clear(SKIPPED)
        self.join(batch)
        return queue
