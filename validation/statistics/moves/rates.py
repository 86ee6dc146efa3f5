"""A bet on each rate being too high, one on its being too low, and what errors they would catch.

The payoff is the rate's score times a tilt, which makes the capital a likelihood ratio to first
order. The tilt is the one at which Chernoff's bound is sharpest for so many paths. It comes from
the equations alone, so no part of alpha is spent on a search.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri

from ....models.arrays import Floats, Ints
from ....models.compiled import kernel
from ..finding import Finding, percent
from .cells import Cells
from .outcomes import Index, Outcomes, Taken, place
from .scores import LEVEL, log_mgf

_SIDES = (1, -1)
_USUAL_LEVEL = 0.004  # tilts suit this level whatever alpha is, so that the p-value needs none
_LARGEST_PAYOFF = 8.0
_TRIED_TILTS = np.geomspace(1e-9, 3, 200)
_SMALL = 0.005  # an error below this hardly changes where the paths go
_MOST_FOLLOWED = 5e6  # outcomes, over all intervals
_LARGEST_LOG_FACTOR = 3.0
_LOOKS, _WATCHED_STEPS = 200, 4_000_000
_SPARE_SIGMAS = 0.1  # for the error of normal theory


@kernel(_nrt=False)
def _moments(
    index: Index, start: int, chances: Floats, gains: Floats, zeros: Floats
) -> tuple[float, float]:
    """The mean and the variance of the sum of `gains` over the outcomes of one path.

    `now[law]` holds the sums of 1, of the total so far and of its square, over the paths there.
    `zeros` is working memory for three such arrays.
    """
    now, then = zeros[0], zeros[1]
    ended = zeros[2, 0]  # paths that have left the table, or reached the end
    now[place(index.first, index.begin[0], index.end[0], start), 0] = 1.0
    for interval in range(len(index.begin)):
        later = min(interval + 1, len(index.begin) - 1)
        begin, end = (
            index.begin[later],
            index.end[later] if later > interval else index.begin[later],
        )
        for law in range(index.begin[interval], index.end[interval]):
            mass, total, square = now[law, 0], now[law, 1], now[law, 2]
            now[law, 0] = now[law, 1] = now[law, 2] = 0.0
            for outcome in range(index.starts[law], index.starts[law + 1] if mass > 1e-14 else 0):
                chance, gain = chances[outcome], gains[outcome]
                listed = outcome + 1 < index.starts[law + 1]
                target = place(index.first, begin, end, index.states[outcome]) if listed else -1
                sums = then[target] if target >= begin else ended
                sums[0] += chance * mass
                sums[1] += chance * (total + gain * mass)
                sums[2] += chance * (square + gain * (2 * total + gain * mass))
        now, then = then, now
    return ended[1], max(ended[2] - ended[1] ** 2, 0.0)


@dataclass(frozen=True, eq=False)
class RateBets:
    """The bets on the rates of a scenario whose paths begin in `start`."""

    cells: Cells
    start: int

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the chain's terms."""
        return self.cells.transitions.chain.names

    @cached_property
    def scores(self) -> dict[str, Floats]:
        """Each outcome's score for each rate, and for each custom jump that has several parts."""
        names = self.names
        scores = dict(zip(names, np.ascontiguousarray(self.cells.rate_scores.T), strict=True))
        for name, terms in self.cells.transitions.chain.terms_by_rate.items():
            if parts := [scores[names[term]] for term in terms[1:]]:
                scores[f"{name}, all parts"] = scores[name] + np.sum(parts, axis=0)
        return scores

    @cached_property
    def _expected(self) -> Floats:
        """How often one path is expected to meet each outcome."""
        return self.cells.visits[self.cells.table.owners] * self.cells.table.chances

    @cached_property
    def information(self) -> dict[str, float]:
        """Fisher's information in one path about the log of each rate."""
        return {name: float(self._expected @ score**2) for name, score in self.scores.items()}

    @cached_property
    def _exponents(self) -> dict[tuple[str, int], Floats]:
        """Roughly one path's part of the exponent in Chernoff's bound, at each of _TRIED_TILTS."""
        exponents = {}
        for name, score in self.scores.items():
            bins = np.round(4 * np.arcsinh(1e3 * score)).astype(np.int64)
            counts, squares = (
                np.bincount(bins - bins.min(), self._expected * x) for x in (1.0, score**2)
            )
            signs = np.sign(np.arange(len(counts)) + bins.min() + 0.5)
            values = signs * np.sqrt(squares / np.maximum(counts, 1e-300))
            for side in _SIDES:
                x = np.minimum(np.outer(side * _TRIED_TILTS, values), _LARGEST_PAYOFF)
                exponents[name, side] = np.maximum(x * np.exp(x) - np.expm1(x), 0.0) @ counts
        return exponents

    def _weights(self, paths: float) -> dict[tuple[str, int], float]:
        """Each bet's part of the level.

        A factor 1 + e is nearer to 1 than 1 - e is. So where only a large error can be seen, the
        bet on too high a rate needs more, unless no error could be seen at all.
        """
        weights = {}
        for name, information in self.information.items():
            error = 6 / math.sqrt(max(paths * information, 1e-9))
            weights[name, 1] = 1 + 5 * min(error / 0.4, 1) ** 2 * (error < 1.2)
            weights[name, -1] = 1.0
        total = sum(weights.values())
        return {bet: weight / total for bet, weight in weights.items()}

    def _payoffs(self, name: str, side: int, paths: float) -> Floats:
        needed = -math.log(_USUAL_LEVEL * self._weights(paths)[name, side]) / paths
        tilt = side * np.interp(needed, self._exponents[name, side], _TRIED_TILTS)
        return np.clip(tilt * self.scores[name], -_LARGEST_PAYOFF, _LARGEST_PAYOFF)

    def _gains(self, table: Outcomes, payoffs: Floats) -> Floats:
        """What each outcome adds to the log of a bet's capital."""
        fair = log_mgf(table.index.starts, table.chances, table.errors, payoffs[:, None], 1)
        return payoffs - fair[table.owners, 0, 0]

    def _evidence(self, table: Outcomes, counts: Ints, taken: Taken, paths: int) -> float:
        """The log of the capital at its highest: at the end, or on the way through `taken`.

        By Ville's inequality the highest is as rare as Markov's makes the last. Part of the way, a
        shared cell's fair price is not known, so its steps are charged the highest payoff.
        """
        # The first few of many paths hold too little to be worth watching.
        steps = taken.ravel()[: _WATCHED_STEPS if len(taken) == paths else 1]
        looks = np.arange(0, len(steps), math.ceil(len(steps) / _LOOKS))
        shared = (table.index.first < table.index.last)[table.owners]
        capitals = []
        for (name, side), weight in self._weights(paths).items():
            payoffs = self._payoffs(name, side, paths)
            gains = self._gains(table, payoffs)
            least = np.append(np.where(shared, payoffs - _LARGEST_PAYOFF, gains), 0.0)
            on_the_way = np.cumsum(np.add.reduceat(least[steps], looks))
            capitals.append(np.append(on_the_way, counts @ gains) + math.log(weight))
        return max(float(logsumexp(capitals, axis=0).max()), 0.0)

    def finding(self, table: Outcomes, counts: Ints, taken: Taken, paths: int) -> Finding:
        """Settle the bets on the `counts` of all paths' outcomes in a table from `Cells.mixed`.

        `taken` has the outcomes of the first paths, in order.
        """
        evidence = self._evidence(table, counts, taken, paths)
        surplus = counts - table.by_law(counts)[table.owners] * table.chances
        fits = {
            name: (float(surplus @ score), max(paths * self.information[name], 1.0))
            for name, score in self.scores.items()
        }
        name = max(fits, key=lambda name: fits[name][0] ** 2 / fits[name][1])
        error = fits[name][0] / fits[name][1]
        size = f"about {percent(error)}" if abs(error) < 0.25 else "much"
        text = (
            f"of the single rates, {name} being {size} too {'high' if error > 0 else 'low'} "
            "fits the steps best"
        )
        sign = int(np.sign(surplus @ table.scores[:, LEVEL]))
        return Finding("rates", math.exp(-evidence), text, sign, evidence)

    @cached_property
    def _can_follow(self) -> bool:
        """Whether paths can be followed from cell to cell: few leave the table, and it is cheap."""
        index = self.cells.table.index
        lost = self._expected[index.starts[1:] - 1].sum()
        outcomes = index.starts[index.end] - index.starts[index.begin]
        return bool(lost < 0.01 and outcomes.all() and outcomes.sum() <= _MOST_FOLLOWED)

    def _drift(self, gains: Floats, shifts: Floats, followed: bool) -> tuple[float, float]:
        """The mean and variance of one path's gains, if the outcomes' log chances had `shifts`."""
        table = self.cells.table
        chances = table.chances * np.exp(np.clip(shifts, -30, 30))
        chances /= table.by_law(chances)[table.owners]
        if followed:
            zeros = np.zeros((3, len(table.index.first), 3))
            mean, variance = _moments(table.index, self.start, chances, gains, zeros)
            return float(mean), float(variance)
        means, squares = table.by_law(chances * gains), table.by_law(chances * gains**2)
        visits = self.cells.visits
        return float(visits @ means), float(visits @ np.maximum(squares - means**2, 0.0))

    def _caught(self, name: str, side: int, paths: float, level: float, power: float) -> float:
        """The log of the factor on a rate at which one bet alone wins with chance `power`."""
        gains = self._gains(self.cells.table, self._payoffs(name, side, paths))
        hurdle = -math.log(level * self._weights(paths)[name, side]) / paths
        size = math.sqrt(2 * hurdle / max(self.information[name], 1e-300))
        followed = size > _SMALL and self._can_follow
        still = self._drift(gains, 0 * gains, followed)[0]
        for _ in range(12):
            if size > _LARGEST_LOG_FACTOR:
                return math.inf
            mean, variance = self._drift(gains, side * size * self.scores[name], followed)
            needed = hurdle + (ndtri(power) + _SPARE_SIGMAS) * math.sqrt(variance / paths)
            # The drift is nearly in proportion to the size, so this soon settles.
            factor = max(needed - still, 0.0) / (mean - still) if mean > still else math.inf
            size *= factor
            if abs(factor - 1) < 0.01 or not size:
                return size
        return size if factor < 1.05 else math.inf

    def caught(self, name: str, paths: float, level: float, power: float) -> float:
        """About the least relative error in a rate, of either sign, that `power` catches.

        The error lasts the whole run, and `level` is that of `finding`. It is inf if none is found.
        """
        high, low = (self._caught(name, side, paths, level, power) for side in (1, -1))
        return math.inf if math.isinf(low) else max(math.expm1(high), -math.expm1(-low))
