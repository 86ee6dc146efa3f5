"""The compiled engine has the exact law of a chain of several counts."""

import math

import numpy as np
import pytest
from goodness import LEVEL, chi_square, fits, poisson_laws
from networks import epidemic, law_at, line, qvbs_tandem
from scipy import special, stats

from queuebounds import Custom, GroupService, InputError, Network, Scenario, Skipping
from queuebounds.models.errors import LimitError
from queuebounds.sim.engine import answers, driver, rows
from queuebounds.sim.runs.replicate import Run, coupled_paths, sample_counts, sample_paths, tally
from queuebounds.sim.runs.work import expected_events
from queuebounds.sim.tally import Tally
from support import reference_laws

WAVE = "1 + sin(2*pi*t)"
ERLANG = {"service": None, "service_time": {"law": "erlang", "mean": 1, "sd": 0.5}}


def custom(*jumps, counts=("a", "b")):
    keys = ("to", "rate", "weight", "batch")
    return Custom(counts=counts, jumps=[dict(zip(keys, jump, strict=False)) for jump in jumps])


def unlimited_line(stations, arrival):
    tables = [
        {"name": f"s{k}", "servers": "inf", "service": stations, "routes": {f"s{k + 1}": 1}}
        for k in range(stations)
    ]
    tables[0]["arrival"], tables[-1]["routes"] = arrival, {}
    return Network(stations=tables)


SCENARIOS = {
    "tandem": Scenario(qvbs_tandem(5), times=[0.7]),
    "stopped": Scenario(qvbs_tandem(5), times=[0.4], until="first + second >= 5"),
    "epidemic": Scenario(epidemic(), start={"S": 60, "I": 3}, times=[9]),
    "stages and blocking": Scenario(
        line(ERLANG | {"capacity": 4, "abandonment": 0.3}, {"capacity": 1, "when_full": "block"}),
        start={"a": 3},
        times=[3],
    ),
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_joint_law_is_that_of_the_generator(name):
    scenario = SCENARIOS[name]
    states, law = law_at(scenario, scenario.horizon)
    paths = sample_counts(scenario, Run.of(replications=300_000))[:, :, 0]
    digits = 100 ** np.arange(len(paths))
    codes, which = np.unique(states[:, : len(paths)] @ digits, return_inverse=True)
    assert np.isin(digits @ paths, codes).all()
    seen = np.bincount(np.searchsorted(codes, digits @ paths), minlength=len(codes) + 1)
    assert chi_square(seen, np.bincount(which, law)) > LEVEL


@pytest.mark.parametrize("stations, paths", [(3, 100_000), (70, 200)])
def test_each_station_of_an_unlimited_line_holds_a_poisson_number(stations, paths):
    scenario = Scenario(unlimited_line(stations, f"40*({WAVE})"), times=[0.3, 1.1])
    counts = tally(scenario, Run.of(replications=paths))
    for k in (0, 1, stations - 3, stations - 1):
        ages = np.linspace(0, scenario.times, 2001)
        there = (
            40
            * (1 + np.sin(2 * np.pi * (scenario.times - ages)))
            * stats.poisson.pmf(k, stations * ages)
        )
        means = ((there[1:] + there[:-1]) / 2 * np.diff(ages, axis=0)).sum(axis=0)
        assert fits(counts.parts[f"s{k}"], poisson_laws(means, 90))
    assert counts.sums() == np.sum([part.sums() for part in counts.parts.values()], axis=0).tolist()


def test_a_station_follows_its_shifts():
    first = {
        "arrival": f"4*({WAVE})",
        "servers": {"steps": [[0, 2], [0.4, 0], [0.9, 5]], "period": 1.3},
    }
    scenario = Scenario(line(first), times=[0.5, 1.1, 2.9])
    alone = Network(stations=[{"name": "a", "service": 1} | first]).chain()
    counts = tally(scenario, Run.of(replications=200_000)).parts["a"]
    assert fits(counts, reference_laws(alone, 0, scenario.times, 50))


def test_a_batch_may_change_several_counts():
    queue = custom(({"a": "a + k", "b": "b + (k > 2)"}, 3, 1, {"geometric": 0.6}))
    counts = tally(Scenario(queue, times=[1]), Run.of(replications=200_000))
    assert fits(counts.parts["b"], poisson_laws([3 * 0.6**2], 20))
    batches = np.arange(1, 40)[:, None]
    law = stats.poisson.pmf(batches.T, 3) @ stats.nbinom.pmf(np.arange(90) - batches, batches, 0.4)
    assert fits(counts.parts["a"], law + math.exp(-3) * np.eye(1, 90))


def test_a_jump_that_changes_nothing_costs_nothing():
    queue = custom(({"a": "a + 1"}, 2), ({"a": "max(a - 1, 0)", "b": "b + min(a, 1)"}, 1e9))
    counts = tally(Scenario(queue, times=[1]), Run.of(replications=20_000))
    assert fits(counts.parts["b"], poisson_laws([2], 20))
    assert counts.events == 2 * counts.sums()[0]


def test_one_count_with_batches_stops_for_good():
    scenario = Scenario(
        Skipping(arrival=2, service=3, batch={"geometric": 0.5}), times=[1, 3], until="n >= 4"
    )
    laws = reference_laws(scenario.chain, 0, scenario.times, 60)
    counts = tally(scenario, Run.of(replications=100_000))
    assert fits(counts, laws)
    assert counts.formulas["until"].mean.tolist() == (counts.dense(4)[:, 4] / 100_000).tolist()


def test_a_heavy_tail_is_not_cut_by_stopping():
    queue = Skipping(arrival=f"3*({WAVE})", service=1, batch={"zeta": 1.6})
    counts = tally(Scenario(queue, times=[1], until="n >= 50"), Run.of(replications=100_000))
    tail = special.zeta(1.6, [50, 10**6]) / special.zeta(1.6)
    reached, far = (1 - math.exp(-3 * tail[0])) * tail / tail[0]
    seen = np.bincount(np.searchsorted([50, 10**6], counts.states, "right"), counts.counts)
    assert chi_square(seen, np.array([1 - reached, reached - far])) > LEVEL


def test_stopped_pairs_each_keep_their_law():
    for queue in (
        Skipping(arrival=2, service=3, batch={"geometric": 0.5}),
        GroupService(arrival=4, service=1, servers=3),
    ):
        scenario = Scenario(queue, times=[0.5, 2], until="n == 1 or n > 7", start=2)
        for start, paths in zip(
            (2, 5), coupled_paths(scenario, Run.of(replications=50_000), 5), strict=True
        ):
            assert fits(
                Tally.of(scenario.times, paths),
                reference_laws(scenario.chain, start, scenario.times, 60),
            )


def test_neither_the_cache_nor_other_paths_change_a_path(monkeypatch):
    scenario = Scenario(unlimited_line(9, f"60*({WAVE})"), times=[0.5, 1, 2])
    expected = sample_counts(scenario, Run.of(replications=150))
    assert np.array_equal(sample_paths(scenario, Run.of(replications=150)), expected.sum(axis=0))
    monkeypatch.setattr(rows, "_MOST_ROWS", 256)
    monkeypatch.setattr(driver._own, "space", None)
    later = sample_counts(
        scenario.replace(times=[1, 2]), Run.of(replications=9, first=141, workers=1)
    )
    assert np.array_equal(later, expected[:, 141:, 1:])


def test_stopping_for_answers_changes_no_path(monkeypatch):
    def paths(weight, half, size):
        queue = custom(
            ({"a": f"a + {size}"}, 4, 1, {"geometric": 0.5}),
            ({"a": half, "b": "b + 1"}, 1, weight),
            ({"b": "b - 1"}, 1, "b"),
        )
        return sample_counts(Scenario(queue, times=[1, 3]), Run.of(replications=100, workers=1))

    expected = paths("2*((a + b) % 2)", "floor(a/2)", "k")
    monkeypatch.setattr(answers, "_MOST_ANSWERS", 2000)
    hard = paths("1 - cos(pi*(a + b))", "floor(a*pi/(2*pi))", "floor(k*pi/pi)")
    assert np.array_equal(hard, expected)
    assert len(set(driver._own.space.layout.programs.keys[:, 0])) > 1


@pytest.mark.parametrize(
    "jump, message",
    [
        (({"b": "b - 1"}, 1, "a > 3"), "jump 2: from a = 4, b = 0, .* the count 'b' to -1"),
        (({"b": "b + 1"}, 1, "3 - a"), "jump 2: the weight .* is -1 at a = 4"),
        (({"b": "a / 2"}, 1), "jump 2: from a = 1, b = 0, .* 'b' to 0.5"),
        (({"b": "3 - k"}, 1, 1, {"geometric": 0.5}), "jump 2: .* takes the count 'b' to -"),
    ],
)
def test_an_unsound_jump_is_named_every_time(jump, message):
    scenario = Scenario(custom(({"a": "a + 1"}, 5), jump), times=[3])
    for _ in range(2):
        with pytest.raises(InputError, match=message):
            tally(scenario, Run.of(replications=100))


def test_a_count_that_runs_away_is_refused():
    with pytest.raises(LimitError, match="count 'b' passed the limit"):
        tally(Scenario(custom(({"b": "2*b + 1"}, 50)), times=[9]), Run.of(replications=9))


def test_a_line_of_blocked_customers_too_long_to_note_is_refused():
    source = {"servers": 40, "arrival": 99, "service": 9, "routes": {"c": 1}}
    full = {"name": "c", "servers": 1, "service": 0, "capacity": 1, "when_full": "block"}
    queue = Network(stations=[source | {"name": "a"}, source | {"name": "b"}, full])
    with pytest.raises(LimitError, match=r"who is blocked.*simpy"):
        tally(Scenario(queue, times=[2]), Run.of(replications=1))


def test_expected_events():
    scenario = Scenario(unlimited_line(3, f"10*({WAVE})"), horizon=100)
    assert expected_events(scenario) == pytest.approx(4000, rel=0.02)
