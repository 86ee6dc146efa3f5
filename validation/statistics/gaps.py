"""How far SimPy, drawing the real laws of service, lies from the chain that stands in for them."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...analytic.solver.solution import Solution
from ...models.arrays import Floats, Ints
from ...models.scenarios.scenario import Scenario
from ...sim.tally import Tally
from .confidence import estimates


def _below(law: Solution | Tally, row: int, states: Ints) -> Floats:
    """The chance of being at most each of the states."""
    if isinstance(law, Tally):
        listed, counts = law.at(row)
        chances = counts / law.replications
    else:
        listed, chances = np.arange(law.probabilities.shape[1]), law.probabilities[row]
    return np.asarray(np.r_[0.0, np.cumsum(chances)][np.searchsorted(listed, states, "right")])


class _Known(NamedTuple):
    """By time: a mean with its limits, and how far the distribution function may be off."""

    mean: Floats
    low: Floats
    high: Floats
    slack: Floats

    @classmethod
    def of(cls, law: Solution | Tally, alpha: float) -> "_Known":
        if isinstance(law, Solution):
            error = law.mean_error
            return cls(law.mean, law.mean - error, law.mean + error, law.law_error)
        table = estimates(law, alpha / 2)
        # The inequality of Dvoretzky, Kiefer and Wolfowitz, with Massart's constant.
        slack = math.sqrt(math.log(4 * len(law.times) / alpha) / (2 * law.replications))
        mean, low, high = table[["mean", "mean_low", "mean_high"]].to_numpy().T
        return cls(mean, low, high, np.where(law.times > 0, slack, 0.0))


def gaps(scenario: Scenario, real: Tally, fit: Solution | Tally, alpha: float) -> pd.DataFrame:
    """For each shown count and time: `mean`, real less fit, and `law`, each with its limits.

    `law` is the largest difference between the distribution functions. With chance 1 - alpha all
    limits hold together, those of the mean as in `estimates`.
    """
    shown, tables = scenario.chain.shown, []
    level = alpha / len(shown) / (2 if isinstance(fit, Tally) else 1)
    for name in shown:
        own, its = real.parts.get(name, real), fit.parts.get(name, fit)
        first, second = _Known.of(own, level), _Known.of(its, level)
        law, slack = np.zeros(len(own.times)), first.slack + second.slack
        for row in range(len(law)):
            states = np.r_[own.at(row)[0], own.at(row)[0] - 1]
            law[row] = np.abs(_below(own, row, states) - _below(its, row, states)).max()
        table = {"t": own.times, "count": name, "mean": first.mean - second.mean}
        table |= {"mean_low": first.low - second.high, "mean_high": first.high - second.low}
        table |= {
            "law": law,
            "law_low": (law - slack).clip(0),
            "law_high": (law + slack).clip(0, 1),
        }
        tables.append(pd.DataFrame(table))
    return pd.concat(tables, ignore_index=True)
