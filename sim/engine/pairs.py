"""Two copies of a chain that jump together as far as their weights allow.

With one count the engine always runs a pair; a single path is a pair that starts together. Each
copy on its own has the chain's law, and copies in the same state make the same jump, so they never
part again.

- A move or a batch is offered to both at the larger weight, with one random number. So they share
  arrivals, catastrophes, the service clock and the size of each batch.
- So is a listed pattern: each copy finds that number among the running sums of its own weights.
- When a group takes the higher copy below the lower one, the lower one lands in the same state.
  It makes up the rest of its own weights alone.
"""

from typing import Annotated

import numpy as np

from ...models.arrays import Floats, Ints
from ...models.compiled import Record, inlined
from .jumps import GROUP, LISTED, MOVE, Layout, Rule, chosen, size_at
from .streams import Words, next_word, uniform


class Offer(Record):
    """One term at one pair of states: its weight, and each copy's own weight and target."""

    weight: float
    own: Annotated[Floats, np.float64, 2]
    target: Annotated[Ints, np.int64, 2]


@inlined
def joint_weight(rule: Rule, offer: Offer, x: int, y: int) -> float:
    """The weight at which a term is offered to the pair (x, y)."""
    if rule.kind == GROUP and x != y:
        return offer.own[0] + offer.own[1]
    return max(offer.own[0], offer.own[1])


@inlined
def is_certain(rule: Rule, offer: Offer) -> bool:
    """Whether the pair lands in `offer.target` without a further draw."""
    first, second = offer.own[0], offer.own[1]
    return rule.kind == MOVE and (first == second or first == 0 or second == 0)


@inlined
def land(
    rule: Rule, layout: Layout, offer: Offer, x: int, y: int, share: float, words: Words, lane: int
) -> tuple[int, int]:
    """The states of the pair (x, y) after a term's jump, if `share` is uniform from 0 to 1."""
    value = share * offer.weight
    if rule.kind == LISTED:
        choices = layout.choices
        return chosen(choices, rule.middle, x, value), chosen(choices, rule.middle, y, value)
    low, high = min(x, y), max(x, y)
    if rule.kind != GROUP:
        first, second = offer.target[0], offer.target[1]
        if rule.kind != MOVE:
            first = second = size_at(rule, layout.levels, low, value)
        return (first if value <= offer.own[0] else x), (second if value <= offer.own[1] else y)
    upper = max(offer.own[0], offer.own[1])
    alone = value > upper
    size = size_at(rule, layout.levels, 0, upper - value if alone else -value)
    size = min(size, rule.limit, low if alone else high)
    if not alone:
        return min(x, high - size), min(y, high - size)
    # Of the lower copy's weight 1/size, the higher copy's jumps have already given 1/reach.
    reach = size + high - low
    if reach > rule.limit or uniform(next_word(words, lane)) * reach > size:
        return (x - size, y) if x < y else (x, y - size)
    return x, y
