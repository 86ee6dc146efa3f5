"""Patterns and kinds of queue that neither simulation has heard of, against closed forms."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from goodness import fits, poisson_laws
from scipy import stats

from queuebounds.models.chain import Chain
from queuebounds.models.errors import LimitError
from queuebounds.models.patterns import Group, Jumps, Pattern, Replace, move, reach
from queuebounds.models.patterns.batches import Geometric
from queuebounds.models.queue import Queue, as_servers
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.rates.forms import as_rate
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.engine import driver, jumps
from queuebounds.sim.runs import workers
from queuebounds.sim.runs.replicate import Run, coupled_paths, sample_paths, tally
from queuebounds.sim.stories.kinds import customer_records, has_story
from queuebounds.sim.tally import Tally

PATHS = {"compiled": 100_000, "simpy": 2000}
TIMES = np.array([0.3, 1.0])
engines = pytest.mark.parametrize("engine", PATHS)


@dataclass(frozen=True)
class Thin(Pattern):
    """Each customer stays with the chance 1/2."""

    def jumps(self, state):
        targets = np.arange(state)
        return Jumps(targets, stats.binom.pmf(targets, state, 0.5))

    def reaches(self):
        return [reach("1", "0", "n", "n / 2")]


@dataclass(frozen=True)
class Bursts(Pattern):
    """k more customers with the weight 2^-k, listed up to `most`."""

    most: int = 60

    def jumps(self, state):
        sizes, rest = np.arange(1, self.most + 1), 0.5**self.most
        return Jumps(state + sizes, 0.5**sizes, rest, rest * (state + self.most + 2))

    def reaches(self):
        return [reach("1", "n + 1", None, "n + 2")]


@dataclass(frozen=True)
class Step(Pattern):
    size: int
    weight: float = 1.0

    def jumps(self, state):
        return Jumps([state + self.size], [self.weight])

    def reaches(self):
        return [reach(f"{self.weight}", f"n + {self.size}", f"n + {self.size}")]


def scenario_of(chain, start=0):
    class Unheard(Queue):
        kind = "unheard"

        def __init__(self):
            self._read(None)

        def chain(self, start=0):
            return chain

    return Scenario(Unheard(), start=start, times=TIMES)


def chain_of(**terms):
    return Chain.of({name: (as_rate(rate), pattern) for name, (rate, pattern) in terms.items()})


def thinned_laws(start, means):
    """After a Poisson number k of thinnings, each customer is left with the chance 2^-k."""
    kept = stats.binom.pmf(np.arange(start + 1), start, 0.5 ** np.arange(60)[:, None])
    return poisson_laws(means, 60) @ kept


def burst_laws(start, means, size):
    """k bursts bring k customers and a negative binomial number more."""
    counts, gains = np.arange(1, size)[:, None], np.arange(size) - start
    sums = np.vstack([gains == 0, stats.nbinom.pmf(gains - counts, counts, 0.5)])
    return poisson_laws(means, size) @ sums


@engines
def test_a_state_may_have_many_targets(engine):
    scenario = scenario_of(chain_of(thinning=("4*t", Thin())), start=20)
    counts = tally(scenario, Run.of(engine=engine, replications=PATHS[engine], workers=1))
    assert fits(counts, thinned_laws(20, 2 * TIMES**2))


@engines
def test_an_infinite_support_and_growth_past_the_first_listing(engine):
    scenario = scenario_of(chain_of(bursts=("120*t", Bursts())))
    counts = tally(scenario, Run.of(engine=engine, replications=PATHS[engine] // 2, workers=1))
    assert counts.largest > 128
    assert fits(counts, burst_laws(0, 60 * TIMES**2, 400))


@engines
def test_listed_patterns_mix_with_each_other_and_with_fast_ones(engine):
    # Thinnings at rate 0 stand first, so that the other listing lies after theirs.
    terms = {"never": (0, Thin()), "comes": (70, Step(1)), "goes": (1, move("n - 1", "n"))}
    scenario = scenario_of(chain_of(**terms))
    counts = tally(scenario, Run.of(engine=engine, replications=PATHS[engine] // 2, workers=1))
    assert fits(counts, poisson_laws(70 * (1 - np.exp(-TIMES)), 150))


@engines
def test_modes_follow_their_schedule(engine):
    shifts, rate = (
        as_servers({"steps": [[0, 3], [0.1, 0], [0.2, 1]], "period": 0.4}, {}),
        as_rate(9),
    )
    chain = Chain.staffed([shifts], lambda level: {"comes": (rate, Step(1, level))})
    counts = tally(scenario_of(chain), Run.of(engine=engine, replications=PATHS[engine], workers=1))
    assert fits(counts, poisson_laws([9 * 0.4, 9 * 1.3], 60))


@engines
def test_a_subclass_or_a_new_batch_law_is_asked_for_its_own_jumps(engine):
    class Doubled(Geometric):
        def pmf(self, k):
            return np.where(np.asarray(k) % 2, 0.0, Geometric(self.q).pmf(np.asarray(k) // 2))

        def tail(self, k):
            return Geometric(self.q).tail(np.ceil(np.asarray(k) / 2))

    run = {"engine": engine, "replications": PATHS[engine], "workers": 1}
    # The state is the largest batch so far: P(state <= n) = exp(-3 t P(size > n)).
    below = np.exp(-3 * TIMES[:, None] * 0.5 ** (np.arange(80) // 2))
    counts = tally(scenario_of(chain_of(batches=(3, Replace(Doubled(0.5))))), Run.of(**run))
    assert fits(counts, np.diff(below, prepend=0))
    assert jumps.layout_of(chain_of(groups=(1, type("Mine", (Group,), {})(3))), 0).size == 64


def test_each_of_a_pair_has_its_own_law_and_they_never_part():
    scenario = scenario_of(chain_of(thinning=(3, Thin())), start=5)
    pair = coupled_paths(scenario, Run.of(replications=100_000), 100)
    for start, paths in zip((5, 100), pair, strict=True):
        assert fits(Tally.of(TIMES, paths), thinned_laws(start, 3 * TIMES))
    met = (pair[0] == pair[1]).astype(int)
    assert met.any()
    assert (np.diff(met) >= 0).all()


def test_a_pair_shares_its_bursts():
    pair = coupled_paths(scenario_of(chain_of(bursts=(90, Bursts()))), Run.of(replications=500), 7)
    assert (pair[1] - pair[0] == 7).all()


def test_a_path_does_not_depend_on_when_the_listing_grew(monkeypatch):
    monkeypatch.setattr(workers, "_WORTH_THREADS", 0.0)
    scenario = scenario_of(chain_of(bursts=("150 + 99*sin(9*t)", Bursts()), thinning=(1, Thin())))
    paths = sample_paths(scenario, Run.of(replications=3000, workers=1))
    assert paths.max() > 256
    assert np.array_equal(sample_paths(scenario, Run.of(replications=3000, workers=2)), paths)
    for first in (1, 2999):
        monkeypatch.setattr(driver._own, "space", None)
        assert np.array_equal(
            sample_paths(scenario, Run.of(replications=1, first=first))[0], paths[first]
        )


@engines
def test_no_tail_is_cut_in_silence(engine):
    with pytest.raises(LimitError, match=r"bursts: .* n = 0 leave a weight of 8.88e-16 unlisted"):
        tally(scenario_of(chain_of(bursts=(1, Bursts(50)))), Run.of(engine=engine, replications=1))


@engines
def test_a_leap_past_what_can_be_listed_is_refused_every_time(engine):
    scenario = scenario_of(chain_of(leaps=(50, Step(10**9))))
    for _ in range(2):
        with pytest.raises(LimitError, match="a path reached n = 1,000,000,000"):
            tally(scenario, Run.of(engine=engine, replications=1))


def test_a_kind_without_a_story_says_so_and_still_has_customers():
    scenario = scenario_of(chain_of(arrival=(1e9, Step(1, 5e-9)), thinning=(2, Thin())), start=4)
    assert not has_story(scenario)
    assert has_story(Scenario(Multiserver(arrival=1, service=1, servers=math.inf), horizon=1))
    records = customer_records(scenario, replications=30)
    present = np.bincount(records.replication[records.reason == "present"], minlength=30)
    assert np.array_equal(
        present, sample_paths(scenario, Run.of(engine="simpy", replications=30))[:, -1]
    )
