"""Chains of several counts, against published values, closed forms and SciPy."""

import math

import numpy as np
import pytest
from networks import epidemic, generator, law_at, line, qvbs_tandem, returning_patients
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

import queuebounds as qb
from queuebounds.analytic.solver import forward
from queuebounds.analytic.solver.counts import live
from queuebounds.analytic.solver.counts.blocks import merged
from queuebounds.analytic.solver.counts.matrices import reachable, term_matrices
from queuebounds.analytic.solver.forward import evolve, solve_scenario
from queuebounds.analytic.solver.joint import Joint


def custom(counts, *jumps):
    keys = ("to", "rate", "weight", "batch")
    tables = [dict(zip(keys, jump, strict=False)) for jump in jumps]
    return qb.Custom(counts=counts.split(), jumps=tables)


def solved(queue, **run):
    return solve_scenario(qb.Scenario(queue, **run))


def last(queue, **run):
    return solved(queue, **run).table().iloc[-1]


def streams(rate=30):
    """Two independent Poisson processes."""
    return custom("a b", ({"a": "a + 1"}, rate), ({"b": "b + 1"}, f"{rate} * (1 + sin(t))"))


@pytest.mark.parametrize(
    "c, mean, full",
    [
        (5, 3.576667592, 0.3352605619),
        (31, 24.44505, 0.1164415719),
        (63, 50.18088283, 0.04403405401),
        (255, 203.8965572, 0.0002961150069),
        (1023, 818.2969353, 3e-12),
    ],
)
def test_the_published_tandem(c, mean, full):
    """The figures were computed to about 1e-6."""
    row = last(qvbs_tandem(c), times=[0.2], of="first + second")
    assert row["mean"] == pytest.approx(mean, rel=1e-6) and row.mean_error < 1e-5
    row = last(qvbs_tandem(c), times=[0.2], until="first == c", tolerance=1e-10)
    assert row.p_reached == pytest.approx(full, rel=1e-6 if c < 1000 else 0.1, abs=0)


def test_the_published_chance_that_the_whole_tandem_has_been_full():
    full = "first == c and second == c and phase == 1"
    assert last(qvbs_tandem(5), times=[1000], until=full).p_reached == pytest.approx(0.8437907)


def test_births_and_deaths_with_a_sink():
    """DSMTS 001-07."""
    death = {"X": "X - 1", "Sink": "Sink + 1"}
    queue = custom("X Sink", ({"X": "X + 1"}, "0.1 * X"), (death, "0.11 * X"))
    parts = solved(queue, times=[50], start={"X": 100}, tolerance=1e-7).parts
    found = [x[0] for part in parts.values() for x in (part.mean, part.sd)]
    assert found == pytest.approx([60.65307, 22.38677, 432.8163, 68.93673], rel=1e-6)
    for name, mean in (("X", 100 * math.exp(-0.5)), ("Sink", -1100 * math.expm1(-0.5))):
        assert abs(parts[name].mean[0] - mean) <= parts[name].mean_error[0] < 1e-3


def test_patients_who_return():
    solution = solved(returning_patients(), times=[69, 120])
    assert solution.mean == pytest.approx([25.6438323, 21.3424938], abs=1e-7)
    assert solution.parts["doctors"].mean[0] == pytest.approx(15.9203750, abs=1e-7)


def test_an_epidemic():
    solution = solved(epidemic(), times=[30], start={"S": 99, "I": 1}, of="I")
    assert solution.parts["S"].mean[0] == pytest.approx(53.3670909, abs=1e-7)
    row = solution.table().iloc[0]
    assert [row["mean"], row.p0] == pytest.approx([16.5713463, 0.3404869], abs=1e-7)


def test_sixteen_flags_cost_only_the_states_that_are_reached():
    """Two tokens, on rings of ten and six."""
    rings = [[f"{name}{i}" for i in range(size)] for name, size in (("a", 10), ("b", 6))]
    jumps = [({x: "0", y: "1"}, 1, x) for r in rings for x, y in zip(r, r[1:] + r[:1], strict=True)]
    queue = custom(" ".join(rings[0] + rings[1]), *jumps)
    solution = solved(queue, times=[3], start={"a0": 1, "b0": 1}, of="a2 * b1")
    truth = poisson.pmf(np.arange(2, 60, 10), 3).sum() * poisson.pmf(np.arange(1, 60, 6), 3).sum()
    assert solution.states == 60
    assert abs(solution.quantity.mean[0] - truth) <= solution.quantity.mean_error[0] < 1e-8


def test_states_that_have_emptied_are_dropped():
    solution = solved(streams(), times=[math.tau], tolerance=1e-4)
    (a, b), mean = solution.final.states.T, 30 * math.tau
    truth = poisson.pmf(a, mean) * poisson.pmf(b, mean)
    gap = np.abs(solution.final.probabilities[0] - truth).sum() + 1 - truth.sum()
    assert gap <= solution.l1_error[0] <= 1e-4
    assert solution.states < 0.8 * a.max() * b.max()


def test_readings_do_not_need_the_joint_law_to_be_kept(monkeypatch):
    run = {"horizon": 1, "points": 11, "of": "a * b", "until": "a + b >= 70"}
    whole = solved(streams(), **run)
    monkeypatch.setattr(live, "MAX_KEPT", 1000)
    short = solved(streams(), **run)
    assert short.joint.unlisted[-1] > 0.9 and not whole.joint.unlisted.any()
    assert short.table().equals(whole.table())
    assert np.array_equal(short.parts["b"].probabilities, whole.parts["b"].probabilities)
    assert short.final.distance(whole.joint)[-1] == 0


def test_a_signed_vector_from_a_later_time():
    scenario = qb.Scenario(qvbs_tandem(3), horizon=1)
    states, matrix = generator(scenario)
    vector = np.random.default_rng(1).normal(size=len(states))
    solution = evolve(scenario.chain, Joint.of(states, vector), [2.5], 1e-8, begin=2.0)
    truth = Joint.of(states, expm_multiply(matrix.T * 0.5, vector))
    assert solution.final.distance(truth)[0] <= solution.l1_error[0] <= 1e-8


def test_a_run_may_be_taken_in_two_stretches():
    servers = {"steps": [[0, 1], [0.4, 3]], "period": 1}
    chain = qb.Scenario(line({"arrival": "2 + sin(t)"}, {"servers": servers}), horizon=3).chain
    whole, first = evolve(chain, (2, 0), [3], 1e-9), evolve(chain, (2, 0), [1.2], 1e-9)
    second = evolve(chain, first.final, [3], 1e-9, begin=1.2)
    errors = whole.l1_error + first.l1_error + second.l1_error
    assert whole.final.distance(second.final) <= errors


def test_a_law_of_one_count_is_no_start_for_several():
    chain = qb.Scenario(line(), horizon=1).chain
    for start in (3, np.array([0.5, 0.5])):
        with pytest.raises(qb.GuaranteeError, match="one count"):
            evolve(chain, start, [1], 1e-6)


def test_results_do_not_depend_on_what_was_solved_before():
    first = solved(line(), horizon=5).table()
    solved(line(), horizon=50, start={"a": 30})
    assert solved(line(), horizon=5).table().equals(first)


def test_cycles_are_skipped_within_the_error(monkeypatch):
    monkeypatch.setattr(forward, "_CHEAP_WORK", 0)
    scenario = qb.Scenario(line({"capacity": 4}, {"capacity": 3}), times=[300], tolerance=1e-2)
    solution = solve_scenario(scenario)
    assert solution.final.distance(Joint.of(*law_at(scenario, 300))) <= solution.l1_error


def test_jumps_that_crowd_into_one_state():
    """The time since the last catastrophe is exponential, and both counts grow with it."""
    queue = custom("a b", ({"a": "a + 1"}, 9), ({"b": "b + 1"}, 9), ({"a": "0", "b": "0"}, 1))
    row = last(queue, times=[3])
    assert abs(row["mean"] + 18 * math.expm1(-3)) <= row.mean_error < 1e-5


def test_a_chain_that_never_moves():
    row = last(custom("a b", ({"a": "a + 1"}, 0)), horizon=1, start={"a": 2, "b": 3})
    assert abs(row["mean"] - 5) <= row.mean_error < 1e-8


@pytest.mark.parametrize(
    "batch, mean",
    [({"geometric": 0.6}, 2.5), ({"pmf": [0.05] * 20}, 10.5), ({"zeta": 4}, 1.1106265353261)],
)
def test_the_tail_of_a_batch_leaks_into_both_errors(batch, mean):
    queue = custom("a b", ({"a": "a + k"}, 0.5, 1, batch), ({"b": "1 - b"}, 1))
    row = last(queue, times=[2], of="a", tolerance=1e-3)
    assert abs(row["mean"] - mean) <= row.mean_error < 0.1
    assert abs(row.p0 - math.exp(-1)) <= row.l1_error


def test_a_heavy_tail_that_is_capped_loses_nothing():
    queue = custom("a b", ({"a": "min(a + k, 2)"}, 1, 1, {"zeta": 1.5}), ({"b": "1 - b"}, 1))
    law = solved(queue, times=[1]).parts["a"].probabilities[0]
    assert law[:2] == pytest.approx(np.exp(-1) / np.array([1, 2.612375348685488]), abs=1e-8)
    assert law.sum() == pytest.approx(1, abs=1e-8)


def test_no_sd_is_given_where_a_tail_may_make_it_infinite():
    queue = custom("a b", ({"a": "a + k"}, 0.1, 1, {"zeta": 3}), ({"b": "1 - b"}, 1))
    parts = solved(queue, times=[1], tolerance=1e-2).parts
    assert np.isnan(parts["a"].sd[0]) and np.isfinite(parts["b"].sd[0])


def test_weights_that_floats_get_wrong():
    queue = custom("a b", ({"a": "a + 1"}, 1, "1e30 * (1 - exp(-(1 + b) / 1e30))"), ({"b": "0"}, 1))
    assert last(queue, times=[2])["mean"] == pytest.approx(2, abs=1e-7)


def test_a_fault_counts_only_where_it_can_be_reached():
    def queue(most):
        return custom("a b", ({"a": "a + 1"}, 1, f"a < {most}"), ({"b": "b - 1"}, 1, "a > 3"))

    assert last(queue(3), times=[1]).p0 == pytest.approx(math.exp(-1))
    with pytest.raises(qb.InputError, match=r"jump 2: from a = 4, b = 0, .* 'b' to -1"):
        last(queue(4), times=[1])
    with pytest.raises(qb.InputError, match="of: 'a / b' is inf at a = 1, b = 0"):
        last(queue(3), times=[1], start={"a": 1}, of="a / b")


def test_a_chain_too_large_is_refused_long_before_the_limit(monkeypatch):
    monkeypatch.setattr(live, "MAX_LIVE", 600_000)
    queue = custom("a b c d e", *(({x: f"{x} + 1"}, 1) for x in "abcde"))
    with pytest.raises(qb.LimitError, match=r"has \d\d,\d+ live states .* on course .* `simulate`"):
        solved(queue, horizon=100, points=1001)


def test_many_counts_are_refused_within_the_first_step(monkeypatch):
    monkeypatch.setattr(live, "MAX_LIVE", 60_000)
    desks = [{"name": f"s{i}", "arrival": 1, "servers": 2, "service": 1} for i in range(16)]
    with pytest.raises(qb.LimitError, match=r"has \d,\d+ live states in its first step, on"):
        solved(qb.Network(stations=desks), horizon=50)


def test_long_jumps_are_not_taken_for_many_states(monkeypatch):
    monkeypatch.setattr(live, "MAX_LIVE", 60_000)
    row = last(custom("a b c", *(({x: f"{x} + 1000"}, 1) for x in "abc")), times=[1])
    assert abs(row["mean"] - 3000) <= row.mean_error


def test_a_chain_that_soon_stops_growing_is_not_refused(monkeypatch):
    monkeypatch.setattr(live, "MAX_LIVE", 70_000)
    desks = [{"name": x, "servers": 50, "service": 1, "routes": {y: 1}} for x, y in ("ab", "bc")]
    desks = [desks[0] | {"arrival": 12}, desks[1], {"name": "c", "servers": 50, "service": 1}]
    row = last(qb.Network(stations=desks), times=np.arange(1, 49) / 4, tolerance=1e-4)
    assert row["mean"] == pytest.approx(36, abs=2e-2)


def test_proportional_rates_make_one_term():
    rates = (2, "3 * (1 + sin(t))", 0.5, "(1 + sin(t)) / 2", "1 + cos(t)")
    merge = merged(custom("a b", *(({"a": "a + 1"}, rate) for rate in rates)).chain())
    assert merge.groups.tolist() == [0, 1, 0, 1, 2]
    assert [float(factor) for factor in merge.factors] == [1, 1, 1 / 4, 1 / 6, 1]


def test_a_chain_is_written_out():
    scenario = qb.Scenario(qvbs_tandem(4), horizon=1)
    chain, (states, matrix) = scenario.chain, generator(scenario)
    assert {*map(tuple, reachable(chain, scenario.origin, 100))} == {*map(tuple, states)}
    assert reachable(chain, scenario.origin, len(states) - 1) is None
    terms = zip(chain.rates, term_matrices(chain, states), strict=True)
    assert abs(sum(rate.constant * own for rate, own in terms) - matrix).max() < 1e-14
    chain = streams().chain()
    cut = reachable(chain, (0, 0), 100, lambda states: states.sum(axis=1) <= 3)
    assert term_matrices(chain, cut)[0].sum() == -4 and len(cut) == 10
