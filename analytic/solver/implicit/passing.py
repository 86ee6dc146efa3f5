"""The outputs that an implicit step passes, read from its polynomial."""

import math

from ....models.arrays import Floats
from ....models.compiled import Table, inner
from ..march import Legs, Output, Rules, State, drift_of, record
from ..mixing import mix
from ..operators import Operators
from ..series import Step
from ..space import Space
from .collocation import NODES, STAGES
from .marks import FREE

_MOST_LEGS = 1024


@inner
def furthest(legs: Legs, leg: int, last: int, outputs: int) -> float:
    """How far a step from this leg may go: past outputs, but not past a mark or the cell."""
    for later in range(leg + 1, min(last, leg + _MOST_LEGS)):
        stops = legs.record[leg] >= outputs or legs.record[later] == FREE
        if stops or legs.cell[later] != legs.cell[leg]:
            break
        leg = later
    return float(legs.end[leg])


@inner
def record_passed(
    table: Operators,
    legs: Legs,
    leg: int,
    end: float,
    step: Step,
    rounding: float,
    rules: Rules,
    space: Space,
    state: State,
    probabilities: Floats,
    records: Table[Output],
) -> None:
    """Fill the records before `end`, from the increments in the ring and the earlier state.

    Each is charged the errors of the whole step, and the `rounding` of reading the polynomial.
    """
    level, _, steepest = drift_of(table, space.rates)
    within, basis, law = math.exp(max(steepest, 0.0)), space.gains, space.ring[STAGES]
    l1 = state.l1_error + step.inside + step.leaked + rounding
    made = (step.inside + rounding) * step.high + step.leaked_mean + level * l1
    state.low, state.high = step.low, step.high
    while legs.end[leg] < end:
        row, y = legs.record[leg], (legs.end[leg] - state.time) / (end - state.time)
        leg += 1
        if row < 0:
            continue
        for j in range(STAGES):
            basis[j] = y / NODES[j]
            for k in range(STAGES):
                basis[j] *= (y - NODES[k]) / (NODES[j] - NODES[k]) if k != j else 1.0
        mix(law[step.low : step.high], space.ring, space.order, basis, STAGES - 1, step.low)
        for n in range(step.low, step.high):
            law[n] += space.law[n]
        output = records[row]
        record(law, state, rules, probabilities[row], output)
        output.l1_error, output.mean_error = l1, within * (output.mean_error + made)
        output.gain, output.feed = within * state.gain, within * (state.feed + level)
