"""How far a perturbed generator is from the original: the catastrophe paper's (17) and (20)."""

import math
from dataclasses import dataclass

import numpy as np

from ...models.arrays import Floats
from ...models.chain import Chain
from ...models.formulas.growth import growth
from ...models.formulas.periods import common_period
from ...models.patterns import Group, Move, Pattern, Replace, move
from ...models.rates.forms import Rate, constant
from ...models.rates.pieces import Pieces, piecewise
from ...models.scenarios.scenario import Scenario
from ..bounds.peaks import Peaks, Supremum
from .origin_jumps import HEAD, OriginJumps, head_size
from .setting import Setting

_ABSENT = move("n", "0")
_MOST_PERIODS = 100


@dataclass(frozen=True)
class Gap:
    """Up to the time `until`, the l1 operator norm of the difference is `norm`.

    `entries` bounds the sum of j |difference of r_j|. `single` says whether the perturbed chain
    grows by one at a time unless it is empty.
    """

    norm: Supremum
    entries: float
    until: float
    single: bool | None


def generator_gap(setting: Setting, perturbed: Scenario) -> Gap:
    """Compare term by term, as r P - r' P' = (r - r') P + r' (P - P')."""
    other = Setting(perturbed, setting.start, {})
    first, second = setting.chain, other.chain
    names = list(dict.fromkeys(first.names + second.names))
    rates = [_rate(chain, name) for chain in (first, second) for name in names]
    pieces, until = _joint_pieces(setting, other, rates)
    peaks, each = Peaks.of(pieces), np.eye(len(rates))
    middles = (pieces.edges[:-1] + pieces.edges[1:]) / 2
    modes = np.unique([first.mode_at(middles), second.mode_at(middles)], axis=1).T
    norm = entries = 0.0
    for m, name in enumerate(names):
        n = m + len(names)
        change = 0.0 if rates[m] == rates[n] else peaks.peak(each[m] - each[n]).proven
        size = peaks.peak(each[n]).proven
        pairs = {(_pattern(first, i, name), _pattern(second, j, name)) for i, j in modes}
        norm += 2 * max(_times(change, _outflow(p)) + _times(size, _apart(p, q)) for p, q in pairs)
        entries += max(
            _times(change, _entries_apart(p, _ABSENT)) + _times(size, _entries_apart(p, q))
            for p, q in pairs
        )
    if first.top is not None and (second.top is None or second.top > first.top):
        norm = math.inf  # the perturbed chain reaches states that the original does not define
    seen = min(_sampled_norm(first, second, middles), norm)
    return Gap(Supremum(seen, norm), entries, until, OriginJumps.of(second).single)


def _joint_pieces(first: Setting, second: Setting, rates: list[Rate]) -> tuple[Pieces, float]:
    """The rates over a common period, or else for as long as both are known to be valid."""
    period = common_period([first.period, second.period])
    cuts = (first.chain.schedule, second.chain.schedule)
    longest = _MOST_PERIODS * max(first.period or 0.0, second.period or 0.0)
    if (
        period is not None
        and period <= longest
        and (first.chain.guaranteed and second.chain.guaranteed)
    ):
        return piecewise(rates, period or 1.0, cuts), math.inf
    end = min(first.horizon, second.horizon if second.period is None else math.inf)
    return piecewise(rates, end, cuts), end


def _rate(chain: Chain, name: str) -> Rate:
    return chain.rates[chain.names.index(name)] if name in chain.names else constant(0.0)


def _pattern(chain: Chain, mode: int, name: str) -> Pattern:
    return chain.modes[mode][chain.names.index(name)] if name in chain.names else _ABSENT


def _times(rate: float, weight: float) -> float:
    return rate * weight if rate and weight else 0.0


def _outflow(pattern: Pattern) -> float:
    """The largest total weight out of any state."""
    if isinstance(pattern, Group):
        return 1 + math.log(max(pattern.most, 1))
    if not isinstance(pattern, Move):
        return 1.0
    tail = growth(pattern.weight.tree, HEAD).range()[1] if pattern.top is None else 0.0
    return max(float(pattern.outflow(head_size(pattern)).max()), tail)


def _apart(first: Pattern, second: Pattern) -> float:
    """The largest sum, over the jumps from one state, of the differences in weight."""
    if first == second:
        return 0.0
    match first, second:
        case Replace(one, only_empty), Replace(other, also) if only_empty == also:
            sizes, tails = np.arange(HEAD), one.tail(HEAD) + other.tail(HEAD)
            return float(np.abs(one.pmf(sizes) - other.pmf(sizes)).sum() + tails)
        case Move(to, one_weight, top), Move(other_to, weight, other_top) if (
            to.tree == other_to.tree and top == other_top
        ):
            size = HEAD if top is None else top + 1
            tail = growth(("abs", ("-", one_weight.tree, weight.tree)), HEAD).range()[1]
            head = float(np.abs(first.outflow(size) - second.outflow(size)).max())
            return max(head, tail if top is None else 0.0)
    return _outflow(first) + _outflow(second)


def _entries_apart(first: Pattern, second: Pattern) -> float:
    """The sum over j of j times the difference in the weight of the jump from 0 to j."""
    if first == second:
        return 0.0
    terms = OriginJumps.of(Chain(("", ""), (constant(1), constant(1)), ((first, second),))).terms
    sizes = np.arange(HEAD)
    one, other = (term.entry * term.batch.pmf(sizes) for term in terms)
    tails = sum(_times(term.entry, float(term.batch.tail_mean(HEAD))) for term in terms)
    return float(sizes @ np.abs(one - other)) + tails


def _sampled_norm(first: Chain, second: Chain, times: Floats) -> float:
    """A lower bound on the norm, from a few states and times."""
    chosen = times[:: math.ceil(len(times) / 16)]
    pairs = [(first.generator(time, 24), second.generator(time, 24)) for time in chosen]
    return max(float((np.abs(a - b) - 1e-12 * np.abs(a)).sum(axis=1).max()) for a, b in pairs)
