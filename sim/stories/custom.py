"""The story of a custom chain, which is its list of jumps. It serves any kind that has none."""

import math
from bisect import bisect_left
from collections import deque

import simpy

from ...models.errors import LimitError, located
from ..choices import Choices, choices_of
from .story import LEFT, Party, Process, Story

MAX_TABLE = 2**23


class CustomStory(Story):
    """The jumps race, and the first one happens. A jump down takes the earliest customers."""

    def begin(self, start: int) -> None:
        self.line: deque[Party] = deque()
        self.move_to(start)
        self.chain = self.stage.scenario.chain
        self.mode = int(self.chain.schedule.values[0])
        self.race = self.env.process(self.jumps())
        if self.chain.schedule.constant is None:
            self.env.process(self.follow(self.chain.schedule, self.switch))

    def inside(self) -> list[Party]:
        return list(self.line)

    def switch(self, mode: float) -> None:
        """Begin the race anew with other patterns, as waits have no memory."""
        self.mode = int(mode)
        self.race.interrupt()

    def terms(self) -> dict[str, Choices]:
        """The jumps of each term in this mode, on states that include the present one."""
        terms, chain = self.stage.choices.get(self.mode, {}), self.chain
        if not terms or self.present >= len(terms[chain.names[0]].totals):
            most = MAX_TABLE // len(chain.names)
            if self.present >= most:
                raise LimitError(
                    f"a path reached n = {self.present:,} at t = {self.env.now:g}, past SimPy's "
                    f"limit of {most:,} for these jumps; the chain may explode, so shorten the "
                    "horizon"
                )
            size = min(2 * self.present + 64, most, most if chain.top is None else chain.top + 1)
            for name, pattern in zip(chain.names, chain.modes[self.mode], strict=True):
                with located(name):
                    terms[name] = choices_of(pattern, size)
            self.stage.choices[self.mode] = terms
        return terms

    def jumps(self) -> Process:
        """Draw a time for each term that is possible, and let the earliest jump."""
        env, rates, chance = self.env, self.stage.rates, self.chance
        while True:
            now, state = env.now, self.present
            first, cause, winner = math.inf, None, None
            for name, choices in self.terms().items():
                weight = choices.totals.item(state)
                if weight and (time := rates[name].next_time(now, chance, weight)) < first:
                    first, cause, winner = time, name, choices
            try:
                yield env.timeout(first - now) if winner else env.event()
            except simpy.Interrupt:
                continue
            assert winner
            self.announce(cause)
            self.move_to(self.target(winner))

    def target(self, choices: Choices) -> int:
        """Draw one of a term's jumps from the present state. A single one takes no draw."""
        low, high = choices.starts.item(self.present), choices.starts.item(self.present + 1) - 1
        if low < high:
            value = self.chance.random() * choices.sums[high]
            low = bisect_left(choices.sums, value, low, high)
        return choices.targets.item(low)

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
