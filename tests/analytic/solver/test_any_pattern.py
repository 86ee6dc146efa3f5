"""Patterns that the solver has never heard of, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from queuebounds.analytic.solver import integrator
from queuebounds.analytic.solver.forward import evolve
from queuebounds.analytic.solver.operators import COLLAPSE, GROUP, SCATTER, SHIFT, operators
from queuebounds.models.arrays import difference
from queuebounds.models.chain import Chain
from queuebounds.models.errors import GuaranteeError, LimitError
from queuebounds.models.patterns import Group, Jumps, Pattern, Replace, move, reach
from queuebounds.models.patterns.batches import Geometric
from queuebounds.models.rates.forms import as_rate

STATES = np.arange(400)
COUNTS = np.arange(80)[:, None]  # of events


@dataclass(frozen=True)
class Thinning(Pattern):
    """A binomial catastrophe, which each customer survives with the chance `p`."""

    p: float

    def jumps(self, state):
        return Jumps(np.arange(state), stats.binom.pmf(np.arange(state), state, self.p))

    def reaches(self):
        return [reach("1", "0", "n", f"{self.p}*n")]


@dataclass(frozen=True)
class Batches(Pattern):
    """Arrivals of k >= 1 customers with the chance 2^-k, listed up to k = `listed`."""

    listed: int

    def jumps(self, state):
        sizes, rest = np.arange(1, self.listed + 1), 0.5**self.listed
        return Jumps(state + sizes, 0.5**sizes, rest, rest * (state + self.listed + 2))

    def reaches(self):
        return [reach("1", "n + 1", None, "n + 2")]


@dataclass(frozen=True)
class Pairs(Group):
    def jumps(self, state):
        return Jumps([state - 2], [state >= 2])

    def reaches(self):
        return [reach("1", "n - 2", "n")]


@dataclass(frozen=True)
class Renamed(Replace):
    pass


def chain_of(*terms):
    return Chain.of({str(m): (as_rate(rate), pattern) for m, (rate, pattern) in enumerate(terms)})


def assert_errors_cover(solution, law, tolerance):
    gap = np.abs(difference(solution.probabilities[0], law))
    assert gap.sum() <= solution.l1_error[0] <= tolerance
    assert gap @ np.arange(len(gap)) <= solution.mean_error[0] < math.inf


def batches_law(expected):
    """Given k > 0 batches, the customers past one a batch are negative binomial."""
    law = stats.poisson.pmf(COUNTS[1:, 0], expected) @ stats.nbinom.pmf(
        STATES - COUNTS[1:], COUNTS[1:], 0.5
    )
    return law + math.exp(-expected) * (STATES == 0)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
def test_binomial_catastrophes_leave_a_mixture_of_binomials(tolerance):
    solution = evolve(chain_of(("1 + sin(t)", Thinning(0.8))), 150, [3], tolerance)
    chances = stats.poisson.pmf(COUNTS[:, 0], 4 - math.cos(3))
    assert_errors_cover(solution, chances @ stats.binom.pmf(STATES, 150, 0.8**COUNTS), tolerance)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-10])
def test_batches_of_any_size_give_a_compound_poisson_law(tolerance):
    solution = evolve(chain_of(("2*t", Batches(60))), 0, [3], tolerance)
    assert_errors_cover(solution, batches_law(9), tolerance)


@pytest.mark.parametrize("listed", [0, 1, 6, 12])
def test_a_coarse_rest_counts_in_both_errors(listed):
    chain, lost = chain_of((0.1, Batches(listed))), -math.expm1(-0.3 * 0.5**listed)
    assert_errors_cover(evolve(chain, 0, [3], 1.1 * lost), batches_law(0.3), 1.1 * lost)
    with pytest.raises(GuaranteeError, match="truncation"):
        evolve(chain, 0, [3], 0.9 * lost)


def test_two_listed_terms_beside_a_shift_give_the_mean():
    """m' = 2 * 3 - (0.5 * 2 + 1) m."""
    chain = chain_of((2, Thinning(0.5)), (1, move("n - 1", "n")), (3, Batches(60)))
    solution = evolve(chain, 0, [0.5, 4, 500], 1e-8)
    assert (np.abs(solution.mean + 3 * np.expm1(-2 * solution.times)) <= solution.mean_error).all()
    assert solution.mean_error.max() < 1e-5


def test_the_layout_follows_the_jumps_and_not_the_parent_class():
    mode = Group(2), Pairs(2), Thinning(0.0), Thinning(0.5), Batches(1)
    kinds = operators(mode, 64, 0).terms["kind"]
    assert kinds.tolist() == [GROUP, SHIFT, COLLAPSE, SCATTER, SCATTER]


def test_a_subclass_of_replace_gives_the_running_maximum():
    solution = evolve(chain_of((1, Renamed(Geometric(0.5)))), 0, [2], 1e-9)
    assert_errors_cover(solution, np.diff(np.exp(-2 * 0.5**STATES), prepend=0), 1e-9)


def test_the_limit_of_work_counts_jumps(monkeypatch):
    """The 500 states alone would stay within this limit; their 125,000 jumps do not."""
    monkeypatch.setattr(integrator, "_WORK_BEFORE_FORECAST", 0)
    monkeypatch.setattr(integrator, "MAX_WORK", 3e6)
    evolve(chain_of(("1 + t", move("floor(n/2)"))), 500, [2], 1e-6)
    with pytest.raises(LimitError, match="updates"):
        evolve(chain_of(("1 + t", Thinning(0.5))), 500, [2], 1e-6)
