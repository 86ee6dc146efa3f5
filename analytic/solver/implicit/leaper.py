"""The memory of implicit steps, and when to try them again after they did not pay."""

import numpy as np

from ....models.arrays import Floats
from ....models.compiled import Table
from ..march import Cells, Legs, Output, Rules, State
from ..operators import Operators
from ..space import Space
from .leaps import MOST_BLOCKS, NEEDS_BLOCKS, NEEDS_STATES, UNPAID, Pace, leap
from .marks import FREE, Marks
from .skyline import skyline_for

_LEAST_PATIENCE, _MOST_PATIENCE = 4.0, 64.0  # explicit work between tries, in implicit steps
_CALL_WORK = 2e5  # what a try costs in Python


class Leaper:
    """Explicit steps should go on until the work is `due`, or a leg comes that only this knows."""

    def __init__(self) -> None:
        self.pace, self.sky = Pace.zeros(1)[0], skyline_for(0, 0, 0)
        self.due, self.patience = 0.0, _LEAST_PATIENCE

    @staticmethod
    def plain_until(legs: Legs, leg: int, last: int, outputs: int) -> int:
        """The first leg from `leg` on that is free or a mark, or else `last`."""
        rows = legs.record[leg:last]
        return leg + int(np.append((rows == FREE) | (rows >= outputs), True).argmax())

    def advance(
        self,
        route: tuple[Operators, Cells, Legs, int, int, Rules],
        space: Space,
        marks: Marks,
        state: State,
        outputs: tuple[Floats, Table[Output]],
        work: float,
    ) -> tuple[int, bool]:
        """As `march`: returns the first unfinished leg, and whether more states are needed."""
        size, terms, pace = len(space.law), len(space.factors), self.pace
        if len(self.sky.places) != size:
            self.sky = skyline_for(size, terms, min(3 * size, MOST_BLOCKS))
        taken = pace.taken
        leg, status = leap(*route, space, self.sky, marks, state, pace, *outputs, work)
        if status == NEEDS_BLOCKS:
            self.sky = skyline_for(size, terms, min(2 * pace.blocks, MOST_BLOCKS))
        self.due = 0.0
        if status == UNPAID:
            helped = pace.taken > taken + _LEAST_PATIENCE
            self.patience = _LEAST_PATIENCE if helped else min(2 * self.patience, _MOST_PATIENCE)
            self.due, pace.credit = state.work + self.patience * (pace.cost + _CALL_WORK), 0.0
        return leg, status == NEEDS_STATES
