"""The story of a custom chain, which is its list of jumps. It serves any kind that has none."""

import math
from bisect import bisect_left
from collections import deque
from collections.abc import Callable, Iterable
from functools import lru_cache

import simpy

from ...models.errors import InputError, LimitError, located, quoted
from ...models.patterns import Transfer
from ...models.patterns.transfers import MAX_COUNT, named
from ..choices import Choices, choices_of
from .formulas import REMEMBERED, State, witnessed
from .story import LEFT, Party, Process, Story

MAX_TABLE = 2**23

Weights = Iterable[tuple[str, float]]  # of terms, by name


class Race(Story):
    """The terms of the chain race, and the first one jumps."""

    def begin(self, start: int) -> None:
        self.chain = self.stage.scenario.chain
        self.mode = int(self.chain.schedule.values[0])
        self.race = self.env.process(self.jumps())
        if self.chain.schedule.constant is None:
            self.env.process(self.follow(self.chain.schedule, self.switch))

    def weights(self) -> Weights:
        """What each rate is multiplied by, in the present state and mode."""
        raise NotImplementedError

    def jump(self, term: str) -> None:
        """Announce and make a jump of that term."""
        raise NotImplementedError

    def switch(self, mode: float) -> None:
        """Begin the race anew with other patterns, as waits have no memory."""
        self.mode = int(mode)
        self.race.interrupt()

    def jumps(self) -> Process:
        """Draw a time for each term that is possible, and let the earliest jump."""
        env, rates, chance = self.env, self.stage.rates, self.chance
        while True:
            now, first, winner = env.now, math.inf, ""
            for name, weight in self.weights():
                if weight and (time := rates[name].next_time(now, chance, weight)) < first:
                    first, winner = time, name
            try:
                yield env.timeout(first - now) if first < math.inf else env.event()
            except simpy.Interrupt:
                continue
            self.jump(winner)


class CustomStory(Race):
    """One count, whose jumps are listed by state. A jump down takes the earliest customers."""

    def begin(self, start: int) -> None:
        self.line: deque[Party] = deque()
        self.listed: dict[int, dict[str, Choices]] = self.stage.shared("choices", dict)
        self.move_to(start)
        super().begin(start)

    def inside(self) -> list[Party]:
        return list(self.line)

    def terms(self) -> dict[str, Choices]:
        """The jumps of each term in this mode, on states that include the present one."""
        terms, chain = self.listed.get(self.mode, {}), self.chain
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
            self.listed[self.mode] = terms
        return terms

    def weights(self) -> Weights:
        state = self.present
        return [(name, choices.totals.item(state)) for name, choices in self.terms().items()]

    def jump(self, term: str) -> None:
        """Draw one of the term's jumps from the present state. A single one takes no draw."""
        choices = self.listed[self.mode][term]
        low, high = choices.starts.item(self.present), choices.starts.item(self.present + 1) - 1
        if low < high:
            value = self.chance.random() * choices.sums[high]
            low = bisect_left(choices.sums, value, low, high)
        self.announce(term)
        self.move_to(choices.targets.item(low))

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


class _Jump:
    """A jump of several counts, by the witness. Raises InputError where it makes no sense."""

    def __init__(self, name: str, pattern: Transfer) -> None:
        self._name, self._pattern, self.batch = name, pattern, pattern.batch
        self._weight = witnessed(pattern.weight)
        self._to = [(place, witnessed(to)) for place, to in pattern.to]
        self.target: Callable[[State, int], State] = lru_cache(REMEMBERED)(self._target)

    def weight(self, state: State) -> float:
        """It is 0 for a jump that is sure to lead nowhere, so that its rate costs nothing."""
        weight = self._weight(state)
        if not 0 <= weight < math.inf:
            raise InputError(
                f"{self._name}: the weight {quoted(self._pattern.weight.text)} is {weight:g} at "
                f"{named(self._pattern.counts, state)}; a weight must be finite and 0 or more"
            )
        return weight if weight and (self.batch or self.target(state, 1) != state) else 0.0

    def _target(self, state: State, size: int) -> State:
        target = list(state)
        for place, to in self._to:
            value = to((*state, size))
            if not (0 <= value <= MAX_COUNT and abs(value - round(value)) <= 1e-9):
                with located(self._name):
                    self._pattern.refuse(place, state, value)
            target[place] = round(value)
        return tuple(target)


class _Mode:
    """The jumps of several counts in one mode, and their weights by state."""

    def __init__(self, names: Iterable[str], patterns: Iterable[object]) -> None:
        self.jumps: dict[str, _Jump] = {}
        for name, pattern in zip(names, patterns, strict=True):
            assert isinstance(pattern, Transfer)
            self.jumps[name] = _Jump(name, pattern)
        self.weights: Callable[[State], Weights] = lru_cache(REMEMBERED)(self._weights)

    def _weights(self, state: State) -> Weights:
        return [(name, x) for name, jump in self.jumps.items() if (x := jump.weight(state))]


class CountsStory(Race):
    """Several counts, which need not be customers. Their jumps are worked out as they are met."""

    def begin(self, start: int) -> None:
        self.state = self.stage.scenario.origin
        super().begin(start)
        self.shown = len(self.chain.shown)

    def counts(self) -> State:
        return self.state[: self.shown]

    def terms(self) -> _Mode:
        chain, mode = self.chain, self.mode
        return self.stage.shared(("mode", mode), lambda: _Mode(chain.names, chain.modes[mode]))

    def weights(self) -> Weights:
        return self.terms().weights(self.state)

    def jump(self, term: str) -> None:
        """A batch whose size changes nothing is no event."""
        jump = self.terms().jumps[term]
        size = self.stage.sizes(jump.batch).draw(self.chance) if jump.batch else 1
        if (target := jump.target(self.state, size)) != self.state:
            self.announce(term)
            self.state = target
