"""The bets on the rates: their information, their fairness, and their power."""

import math

import numpy as np
import pytest
from scipy.stats import binom, poisson

from queuebounds import Custom, Multiserver, Scenario, load
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.validation import simulations
from queuebounds.validation.statistics.agreement import Reference
from queuebounds.validation.statistics.moves import cells, transitions
from queuebounds.validation.statistics.moves.scores import TILTS
from queuebounds.validation.statistics.wording import stated_error

SHORT = load("catastrophe-1").replace(horizon=4, points=21)


def paths(scenario, count, seed=0):
    return sample_paths(scenario, Run.of(replications=count, seed=seed, workers=1))


@pytest.fixture(scope="module")
def exact():
    return Reference(SHORT)


@pytest.mark.parametrize("arrival", [2, 2000])
def test_the_information_in_a_count_of_arrivals_is_their_expected_number(arrival):
    counting = Scenario(Multiserver(arrival=arrival, service=0, servers=1), horizon=3, points=7)
    information = Reference(counting).bets.information
    assert 0.9 * 3 * arrival < information["arrival"] < 1.03 * 3 * arrival
    assert information["service"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("rate", SHORT.chain.names)
def test_half_again_the_limit_is_caught_and_the_quote_is_not_slack(exact, rate):
    def caught(error, seeds):
        wrong = SHORT.replace(queue=SHORT.queue.scaled(rate, 1 + error))
        return [exact.compare(paths(wrong, 2000, seed), 0.01) for seed in range(seeds)]

    limit = 4.22 / math.sqrt(2000 * exact.bets.information[rate])
    outcomes = caught(1.5 * limit, 6) + caught(-1.5 * limit, 6)
    assert sum(outcome.passed for outcome in outcomes) <= 1
    assert f"{rate} being" in outcomes[-1].tests.set_index("test").finding["rates"]
    # No test at all catches less than the limit, and 1.5 limits are caught.
    assert 1.2 * limit < stated_error(outcomes[0].rate_errors[rate]) < 1.55 * limit


def test_shared_cells_never_ask_less_than_the_fair_price(monkeypatch):
    """The price of the steps taken, from each one's own closed form."""
    monkeypatch.setattr(transitions, "MAX_STEP_WORK", 0)
    monkeypatch.setattr(cells, "_MOST_EFFORT", 3)
    scenario = Scenario(Multiserver(arrival=30, service=1, servers="inf"), horizon=2, points=9)
    reference, walks, stay = Reference(scenario), paths(scenario, 12), math.exp(-0.25)
    design, counts = reference.bets.cells, reference.counter(walks)
    assert design.coarse > 0.8
    table = design.mixed(counts.steps, counts.states, 0, np.arange(1, 9))
    index, fair, states = table.index, 0.0, np.arange(200)
    for source in walks[:, :-1].ravel():
        come = poisson.pmf(states, 30 * (1 - stay))
        law = np.convolve(come, binom.pmf(states, source, stay))
        cell = np.searchsorted(index.first, source, "right") - 1
        own = slice(*index.starts[cell : cell + 2])
        listed = law[index.states[own][:-1]]
        payoffs = np.exp(table.scores[own, :, None, None] * TILTS[:, :14])
        fair += np.log(np.tensordot(np.r_[listed, max(1 - listed.sum(), 0)], payoffs, 1))
    asked = np.tensordot(table.by_law(counts.steps), table.log_mgf, 1)[:, :, :14]
    assert (asked >= fair - 1e-9).all()


def test_paths_that_are_only_counted_weigh_as_much_as_those_kept(exact, monkeypatch):
    wrong = SHORT.replace(queue=SHORT.queue.scaled("bulk", 1.1))
    states = paths(wrong, 20_000)
    more = exact.counter(states[50:9000]).plus(exact.counter(states[9000:]))
    part, whole = exact.compare(states[:50], 0.01, more=more), exact.compare(states, 0.01)
    assert part.tally == whole.tally
    assert part.findings[-1].evidence == pytest.approx(whole.findings[-1].evidence, rel=0.1)
    assert not part.passed
    assert "With 20,000 paths" in part.sensitivity
    monkeypatch.setattr(simulations, "_HELD_PATHS", 50)
    one, two = (
        simulations.simulation_of(exact, Run.of(replications=30_000, workers=n), 0.01).states
        for n in (1, 2)
    )
    assert one.passed
    assert one.findings == two.findings
    assert one.tally.replications == 30_000


def test_a_jump_of_several_parts_is_also_bet_on_as_a_whole():
    batches = {"to": "n + k", "rate": 1, "batch": {"pmf": [0.5, 0.3, 0.2]}}
    scenario = Scenario(Custom(jumps=[batches]), horizon=2, points=101)
    assert Reference(scenario).bets.information["jump 1, all parts"] == pytest.approx(2, rel=0.03)


def test_a_step_of_very_many_periods_is_solved_by_the_general_solver():
    queue = Multiserver(arrival="1 + sin(2*pi*t)", service=1, servers=1, capacity=1)
    scenario = Scenario(queue, times=[100])
    reference, wrong = Reference(scenario), scenario.replace(queue=queue.scaled("arrival", 1.5))
    assert reference.compare(paths(scenario, 3000), 0.01).passed
    assert not reference.compare(paths(wrong, 3000), 0.01).tests.set_index("test").passed["rates"]
