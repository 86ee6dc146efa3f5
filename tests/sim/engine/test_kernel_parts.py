"""The parts of the engine's kernel, each against a plain version."""

import math

import numpy as np
import pytest
from numba import njit, types

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.chain import Chain
from queuebounds.models.patterns import Group, Replace, move
from queuebounds.models.patterns.batches import Geometric, Zeta
from queuebounds.models.queues.custom import Custom
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.rates.forms import constant
from queuebounds.sim.engine import driver as engine
from queuebounds.sim.engine import rows
from queuebounds.sim.engine.jumps import layout_of, weigh
from queuebounds.sim.engine.streams import key_of, next_word, open_stream, uniform
from queuebounds.sim.engine.timetable import Survey
from queuebounds.sim.engine.vectors import written
from queuebounds.sim.engine.waits import EXCESS, exponential_wait, over_hazard, quick_waits
from queuebounds.sim.runs.replicate import Run, sample_paths


def test_the_generator_gives_the_reference_outputs():
    # xoshiro256++ from the state 1, 2, 3, 4, as the tests of Rust's rand_xoshiro list them.
    expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205]
    expected += [9973669472204895162, 14011001112246962877, 12406186145184390807]
    words, draw = np.arange(1, 5, dtype=np.uint64)[:, None], njit(lambda w: next_word(w, 0))
    assert [draw(words) for _ in expected] == expected


def test_streams_begin_at_the_outputs_of_splitmix64():
    words, begin = np.zeros((4, 3), np.uint64), njit(lambda *args: open_stream(*args))
    for path in range(3):
        begin(words, path, np.zeros(4, np.uint64), path)
    assert words[0].tolist() == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4, 0x06C45D188009454F]


def test_the_logarithm_of_a_uniform_number_is_right_to_rounding():
    @njit
    def both(word):
        return uniform(word), -exponential_wait(uniform(word))

    random = np.random.default_rng(0)
    words = (
        random.integers(0, 2**64, 20_000, np.uint64)
        >> random.integers(0, 4, 20_000, np.uint64) ** 3
    )
    x, logs = np.transpose([both(word) for word in np.r_[words, np.uint64([0, 2**64 - 1])]])
    assert (x.min(), x.max()) == (2.0**-53, 1 - 2.0**-53)
    np.testing.assert_allclose(logs, np.log(x), rtol=6e-16)


def test_a_quick_wait_has_the_hazard_that_thinning_takes_it_to_have():
    quick = written(types.float64)(quick_waits)
    at = np.vectorize(njit(lambda u: (quick(u), over_hazard(u))))
    mantissas = np.linspace(0.5, 1, 8_193)
    u = np.unique(np.outer(2.0 ** np.array([0, -1, -2, -52]), mantissas))[:-1]
    waits, shares = at(u)
    assert (shares > 1 / (1 + EXCESS) + 1e-6).all()
    assert (shares < 1 - 1e-6).all()
    # The chance of a longer wait is u, so the hazard is -d log(u) / d wait.
    u, waits = u[u >= 1 / 8], waits[u >= 1 / 8]
    slopes = -np.diff(waits) / np.diff(np.log(u))
    np.testing.assert_allclose(slopes, at((u[:-1] + u[1:]) / 2)[1], rtol=1e-8)
    assert 0 < at(1 - 2.0**-53)[0] < 2.0**-52


def test_the_hazard_of_its_wait_decides_whether_a_candidate_is_kept():
    # The rate is the bound, so only the hazard's excess drops a candidate. To a short horizon,
    # hardly any path has a second one.
    quick, count, horizon = written(types.float64)(quick_waits), 2_000_000, 0.05

    @njit
    def first_candidates(key):
        words, found = np.zeros((4, 1), np.uint64), np.empty((count, 2))
        for path in range(count):
            open_stream(words, 0, key, path)
            word = next_word(words, 0)
            pick = (word % np.uint64(4096) + uniform(next_word(words, 0))) / 4096
            found[path] = quick(uniform(word)), pick / over_hazard(uniform(word))
        return found.T

    waits, picks = first_candidates(key_of(0))
    chain = Custom(jumps=[{"to": "1", "rate": 1, "weight": "n == 0"}]).chain()
    jumped = engine.engine_of(chain, horizon, (0, 0)).paths(np.array([horizon]), range(count), 0)
    assert np.array_equal(jumped[0, :, 0][(picks < 1)], waits[picks < 1] < horizon)
    dropped = jumped[0, :, 0][(picks >= 1) & (waits < horizon)]
    assert len(dropped) > 2 * dropped.sum()


@njit
def weighed(layout, size):
    weights, targets, stack = np.empty(size), np.empty(size, np.int64), np.empty(64)
    for n in range(size):
        rule, state, after = layout.rules[0, 0], np.array([n]), targets[n:]
        weights[n] = weigh(rule, layout.programs, layout.levels, state, after, stack)
    return weights, targets


@pytest.mark.parametrize(
    "pattern",
    [
        Group(math.inf),
        Group(3000),
        Group(0),
        Replace(Zeta(1.2)),
        Replace(Zeta(9.0)),
        Replace(Geometric(0.999), only_empty=True),
        Replace(Geometric(0.999)),
        move("floor(n/3) + max(n - 5, 2)", "abs(sin(n) - cos(n)) * exp(-n/99) + log(1 + n)^2"),
        move("n * 2", "min(sqrt(n), 7)", top=100),
    ],
)
def test_weights_and_targets_are_the_patterns_own(pattern):
    weights, targets = weighed(layout_of(Chain.of({"only": (constant(1), pattern)}), 0), 5000)
    np.testing.assert_allclose(weights, pattern.outflow(5000), rtol=1e-13)
    if hasattr(pattern, "table"):
        assert np.array_equal(targets, pattern.table(5000)[0])


@pytest.mark.parametrize("arrival", ["900*(1 + sin(7*t))", "exp(t) + 1e4*exp(-(500*(t - 1))^2)"])
def test_ranges_and_corners_enclose_the_rates(arrival):
    chain = Multiserver(arrival=arrival, service="abs(cos(7*t))", servers=5).chain()
    table = Survey(chain, 4.0).timetable(np.array([[1.0, 5.0]]))
    times = np.random.default_rng(0).uniform(0, table.cycle, 100_000)
    rates = np.transpose([rate(times) for rate in chain.rates])
    ranges = table.ranges[(times / table.cycle * len(table.ranges)).astype(int), 0]
    assert (ranges[:, 0] <= rates * (1 + 1e-7) + 1e-10).all()
    assert (ranges[:, 1] >= rates * (1 - 1e-7) - 1e-10).all()
    assert len(table.spans) > 1
    spans = np.searchsorted(table.spans["end"], times, side="right")
    for index, span in enumerate(table.spans):
        corners = table.corners[span["first"] : span["last"]]
        assert (rates[spans == index, None] <= corners + 1e-10).all(axis=2).any(axis=1).all()


@pytest.mark.parametrize("name", ["catastrophe-5", "skipping-2"])
def test_neither_the_cache_nor_the_output_times_change_a_path(name, monkeypatch):
    scenario = load(name).replace(times=[0.5, 1, 2, 3])
    expected = sample_paths(scenario, Run.of(replications=300))
    coarse = sample_paths(scenario.replace(times=[1, 3]), Run.of(replications=300))
    assert np.array_equal(coarse, expected[:, 1::2])
    monkeypatch.setattr(rows, "_MOST_ROWS", 256)
    monkeypatch.setattr(engine._own, "space", None)
    assert np.array_equal(sample_paths(scenario, Run.of(replications=300, workers=1)), expected)


@pytest.mark.parametrize("count", [5, 20])
def test_ranges_settle_nearly_all_candidates_of_many_jumps(count):
    jumps = [{"to": "n + 1", "rate": f"1 + sin({k}*t) / 2"} for k in (1, 2)]
    jumps += [{"to": "n - 1", "rate": "1 + cos(t)", "weight": f"n / {count}"}] * (count - 2)
    whole = engine.engine_of(Custom(jumps=jumps).chain(), 1e5, (0, 0))
    work, *_ = next(whole.slices(np.array([1e5]), range(64), 0))
    # A round takes 72 units of effort, and each candidate that needs the rates 4 for each term.
    assert (engine.SLICE - 72 * work.rounds) / (4 * count) < 0.002 * count * 64 * work.rounds
