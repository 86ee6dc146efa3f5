"""The story of a custom chain, which is its list of jumps."""

import math
from collections import deque

from ...models.arrays import Floats, Ints
from ...models.errors import LimitError, located
from .story import LEFT, Party, Process, Story

MAX_TABLE = 2**23


class CustomStory(Story):
    """The jumps race, and the first one happens. A jump down takes the earliest customers."""

    def begin(self, start: int) -> None:
        self.line: deque[Party] = deque()
        self.move_to(start)
        self.env.process(self.jumps())

    def inside(self) -> list[Party]:
        return list(self.line)

    def tables(self) -> list[tuple[str, Ints, Floats]]:
        """Each jump's name, targets and weights, on states that include the present one."""
        tables = self.stage.tables
        if not tables or self.present >= len(tables[0][1]):
            chain = self.stage.scenario.chain
            most = MAX_TABLE // len(chain.names)
            if self.present >= most:
                raise LimitError(
                    f"a path reached n = {self.present:,} at t = {self.env.now:g}, past SimPy's "
                    f"limit of {most:,} for these jumps; the chain may explode, so shorten the "
                    "horizon"
                )
            tables = []
            for name, move in zip(chain.names, chain.modes[0], strict=True):
                with located(name):
                    size = min(2 * self.present + 64, most)
                    tables.append((name, *move.table(size)))  # type: ignore[attr-defined]
            self.stage.tables = tables
        return tables

    def jumps(self) -> Process:
        """Draw a time for each jump that is possible, and make the earliest."""
        env, rates, chance = self.env, self.stage.rates, self.chance
        while True:
            now, state = env.now, self.present
            first, target = math.inf, state
            for name, targets, weights in self.tables():
                weight = weights.item(state)
                if weight and (time := rates[name].next_time(now, chance, weight)) < first:
                    first, target = time, targets.item(state)
            if first == math.inf:
                return
            yield env.timeout(first - now)
            self.events += 1
            self.move_to(target)

    def move_to(self, state: int) -> None:
        """Let customers in or out until `state` are present."""
        change, self.present = state - self.present, state
        if self.records is None:
            return
        if change > 0:
            self.line.append(self.newcomers(change))
        while change < 0:
            head = self.line[0]
            party = head.split(-change) if head.size > -change else self.line.popleft()
            change += party.size
            self.record(party, LEFT)
