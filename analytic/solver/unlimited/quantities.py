"""A formula in the counts of stations, which are independent."""

import math
from collections.abc import Sequence

import numpy as np

from ....models.arrays import Floats
from ....models.errors import LimitError
from ....models.formulas.trees import places_in
from ....models.patterns.drift_envelopes import Monomial
from ....models.scenarios.scenario import Scenario
from ..counts.moments import weighed
from ..counts.readings import Formulas
from ..solution import Solution

MAX_READ = 300_000_000  # times by states
_MAX_STATES = 10_000_000
_BLOCK = 1_000_000
_HIGHEST_POWER = 40  # whose mean the tails of exp(-45) leave alone


def with_quantity(scenario: Scenario, whole: Solution, counts: Sequence[Solution]) -> Solution:
    """The `whole` with the scenario's `of`. Its `l1_error` must hold for the joint law."""
    read, times = places_in(scenario.quantity.tree), len(whole.times)
    size = math.prod(int(np.count_nonzero(counts[i].probabilities, axis=1).max()) for i in read)
    if size > _MAX_STATES or size * times > MAX_READ or any(counts[i].unlisted.any() for i in read):
        raise LimitError(
            f"of: the law of its counts is too large to read at {times:,} times; use fewer points, "
            "or a formula in fewer stations"
        )
    formulas = Formulas(scenario.queue.shown, scenario.quantity, None, times)
    step = max(_BLOCK // math.prod(counts[i].probabilities.shape[1] for i in read), 1)
    for rows in np.split(np.arange(times), range(step, times, step)):
        states, laws = np.zeros((1, len(counts)), np.int64), np.ones((len(rows), 1))
        for place in read:
            own = counts[place].probabilities[rows]
            held = np.flatnonzero(own.any(axis=0))
            states = np.repeat(states, len(held), axis=0)
            states[:, place] = np.resize(held, len(states))
            laws = (laws[:, :, None] * own[:, None, held]).reshape(len(rows), -1)
        formulas.read(rows, states, laws)
    # Each count's `mean_error` is its `l1_error` times a state that it all but never passes.
    tops = [np.maximum(c.mean_error / np.maximum(c.l1_error, 1e-300), c.mean) for c in counts]

    def moment(key: Monomial) -> Floats:
        if len(key) > _HIGHEST_POWER:
            return np.full(times, np.inf)
        return math.prod((tops[place] for place in key), start=whole.l1_error)

    return formulas.added(whole, lambda of: weighed(of.tree, (math.inf,) * len(counts), moment))
