"""The story of the queue whose customers are served in groups."""

from ...models.queues.group_service import GroupService
from .station import Station
from .story import SERVED, Party, Process


class GroupServiceStory(Station):
    """Each size of group has its own clock, which runs while that many are at the servers."""

    queue: GroupService

    def begin(self, start: int) -> None:
        self.running: set[int] = set()
        self.open(self.queue.servers, start)
        self.env.process(self.arrivals())

    def attend(self, customer: Party) -> None:
        """One more customer at the servers makes a larger group possible."""
        size = len(self.serving) + 1
        if size not in self.running:
            self.running.add(size)
            self.env.process(self.groups(size))

    def groups(self, size: int) -> Process:
        """Send off the `size` earliest customers together, at the service rate over `size`."""
        while len(self.serving) >= size:
            yield self.next_event("service", 1 / size)
            if len(self.serving) >= size:
                self.announce("service")
                for _ in range(size):
                    self.leave(self.serving.popitem(last=False)[0], SERVED)
                self.call_next()
        self.running.remove(size)
