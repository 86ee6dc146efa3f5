import numpy as np
import pytest
from scipy.linalg import expm
from soundness.bounds import hold_contractions
from soundness.tally import Tally

import queuebounds
from queuebounds.analytic.bounds.own import own_bounds
from queuebounds.analytic.limiting import approach, contraction
from queuebounds.analytic.limiting.approach import Approach
from queuebounds.inputs.scenarios.files import load
from support import reference_laws

PAIRS = ("n - 2", 1, "n >= 2")
RUSH = {"steps": [[0, 5], [3, 1]]}


def custom(*jumps, horizon=40, start=0):
    rows = [dict(zip(("to", "rate", "weight"), jump, strict=False)) for jump in jumps]
    run = {"horizon": horizon, "points": 41, "start": start}
    return load({"queue": {"kind": "custom", "jumps": rows}, "run": run})


def offered(case, start):
    """The new bounds by subject and measure."""
    ours, source = own_bounds(case, start), Approach(case)
    found = [b for subject in ("convergence", "limit") for b in source.bounds(subject, start, ours)]
    return {(bound.subject, bound.measure): bound for bound in found}


def assert_above(bounds, subject, times, gaps, slack=1e-11):
    truths = {"l1": np.abs(gaps).sum(axis=1), "mean": np.abs(gaps @ np.arange(gaps.shape[1]))}
    for measure, truth in truths.items():
        assert bounds[subject, measure].applies
        assert (truth <= bounds[subject, measure].curve(times) + slack).all()
    return truths["l1"]


def held_generator(case, start, size, time=0.0):
    """Jumps past the last state do not happen."""
    matrix = case.queue.chain(start).generator(time, size)
    return matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("start", [1, 10, 200])
def test_service_in_pairs_decays_at_nearly_the_true_rate_from_any_start(start):
    """The walk's rate is the most of 1 - r + 2 (1 - 1 / r^2), which r^3 = 4 gives."""
    case, times = custom(("n + 1", 1), ("n - 2", 2, "n >= 2")), np.arange(0, 150, 2.5)
    matrix, bounds = held_generator(case, start, 300), offered(case, start)
    step, laws = expm(2.5 * matrix), [np.eye(300)[[start, 0]]]
    for _ in times[1:]:
        laws.append(laws[-1] @ step)
    law, empty = np.moveaxis(laws, 1, 0)
    assert_above(bounds, "convergence", times, law - empty)
    assert_above(bounds, "limit", times, law - empty[-1])
    rate = 3 - 1.5 * 4 ** (1 / 3)
    for bound in bounds.values():
        early, late = bound.curve(np.array([200.0, 400.0]))
        assert 0.9 * rate < bound.constants["a"] <= rate
        assert np.log(early / late) / 200 > 0.85 * rate


@pytest.mark.parametrize(
    "jumps, size",
    [
        ([("n + 1", "2 + sin(t)"), ("n - 2", "4 - cos(t)", "n >= 2")], 60),
        ([("n + 1", "2 + sin(2*pi*t)", "n < 12"), PAIRS], 13),
        ([("n + 1", "1 + sin(2*pi*t/24)"), ("n - 3", 1, "min(floor(n/3), 2)"), ("0", 1e-6)], 70),
    ],
    ids=["an irrational period", "critical load with a capacity", "rare catastrophes, long days"],
)
def test_periodic_rates_against_an_independent_integration(jumps, size):
    case = custom(*jumps, horizon=20, start=9)
    law, empty = (reference_laws(case.chain, start, case.times, size) for start in (9, 0))
    bounds = offered(case, 9)
    truth = assert_above(bounds, "convergence", case.times, law - empty, 1e-8)
    assert bounds["convergence", "l1"].curve(case.times)[20] < 100 * truth[20]


@pytest.mark.parametrize(
    "queue",
    [
        {
            "kind": "custom",
            "jumps": [
                {"to": "n + 1", "rate": RUSH},
                {"to": "n - 2", "rate": 2, "weight": "n >= 2"},
            ],
        },
        {"kind": "multiserver", "arrival": RUSH, "service": 1.5, "servers": 2},
        {"kind": "skipping", "arrival": RUSH, "service": 1, "batch": {"geometric": 0.7}},
    ],
    ids=["pairs", "two servers", "skipping"],
)
def test_a_rush_before_the_rates_repeat_is_counted(queue):
    case, waits = load({"queue": queue, "run": {"horizon": 60}}), np.arange(0, 57.0, 4)
    rush, calm = (held_generator(case, 0, 110, time) for time in (0.0, 4.0))
    laws = np.array([expm(3 * rush)[0] @ expm(wait * calm) for wait in waits])
    bounds = offered(case, 0)
    assert_above(bounds, "limit", 3 + waits, laws - expm(1000 * calm)[0], 1e-9)
    before, after = bounds["limit", "l1"].curve(np.array([2.9, 60.0]))
    assert before == 2 and after < 0.01 and bounds["limit", "l1"].constants["origin"] == 3


def test_early_births_that_leave_only_a_mean_still_give_a_bound():
    births = ("n + 1", {"steps": [[0, 1.5], [1, 0.1]]}, "n + 1")
    case = custom(births, ("n - 2", 1, "floor(n/2)"))
    rush, calm = (held_generator(case, 0, 200, time) for time in (0.0, 2.0))
    law, waits = expm(rush)[0], np.array([0.0, 2, 8])
    gaps = np.array([law @ expm(wait * calm) for wait in waits]) - expm(100 * calm)[0]
    bounds = offered(case, 0)
    assert_above(bounds, "limit", 1 + waits, gaps)
    assert bounds["limit", "l1"].curve(np.array([400.0]))[0] < 1e-6


def test_a_chain_without_an_exponential_moment_gets_the_overlap():
    case = custom(("n + 1", 1, "1 + 0.1*n"), ("floor(n/2)", 1, "n >= 4"), ("n - 2", 1, "n == 2"))
    step, bounds, times = expm(2 * held_generator(case, 7, 400)), offered(case, 7), np.arange(20)
    gaps = [np.eye(400)[7] - np.eye(400)[0]]
    for _ in times[1:]:
        gaps.append(gaps[-1] @ step)
    assert_above(bounds, "convergence", 2.0 * times, np.array(gaps))
    assert bounds["limit", "mean"].constants["ratio"] == 1
    assert bounds["limit", "mean"].curve(np.array([2000.0]))[0] < 1e-6


@pytest.mark.parametrize(
    "jumps",
    [
        [("n + 2", 1), ("n - 2", 2, "n >= 2")],
        [("n + 2", "1 + sin(t)", "n < 20"), PAIRS],
        [("n + 1", 1, "(n != 4) * (n < 12)"), ("n - 2", 1, "(n >= 2) * (n != 5) * (n != 6)")],
        [("n + 1", 2), PAIRS],
        [("n + 1", "1 + sin(t^1.3)"), PAIRS],
    ],
    ids=["parity", "parity with a capacity", "two closed classes", "critical", "no period"],
)
def test_a_chain_that_is_not_shown_to_forget_gets_none(jumps):
    assert offered(custom(*jumps, horizon=10), 9) == {}


def test_a_python_rate_proves_nothing_and_is_not_called_past_the_horizon():
    def arrival(t):
        assert t <= 10
        return 1.0

    for period, count in ((2, 4), (20, 0)):
        rate = queuebounds.Function(arrival, period=period)
        bounds = offered(custom(("n + 1", rate, "n < 5"), PAIRS, horizon=10), 3).values()
        assert sum(bound.curve is not None and not bound.applies for bound in bounds) == count


@pytest.mark.parametrize("name", ["catastrophe-1", "skipping-1", "group-service"])
def test_nothing_is_computed_where_a_norm_decays(monkeypatch, name):
    monkeypatch.delattr(approach, "_Proofs")
    assert offered(load(name), 10) == {}


def test_bounds_shows_and_confirms_them():
    table = queuebounds.bounds(custom(("n + 1", 1), PAIRS)).table
    rows = table[table.bound.str.startswith("contraction")]
    assert list(rows.start) == [10, 10, 0, 0]
    assert set(rows.hypotheses) == {"met"} and set(rows.verdict) == {"holds"}


@pytest.mark.long
def test_the_trials_catch_a_contraction_that_is_too_fast(monkeypatch):
    monkeypatch.setattr(contraction, "_ROUNDING", -1.0)  # each factor e times too small
    tally = Tally()
    for seed in range(3):
        hold_contractions(tally, seed)
    assert tally.faults
