"""Plans round a cycle, judged by Erlang's formulas and by long runs from empty."""

import math

import numpy as np
import pytest

from queuebounds.analytic.service.desk import Desk, service_over, shares
from queuebounds.analytic.solver.forward import solve_scenario
from queuebounds.commands.measures import measures
from queuebounds.commands.staff import staff
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import GuaranteeError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario

SHIFTS = {"steps": [[0, 1], [1, 3], [2, 7]], "period": 3}


def ward(run=None, **changes):
    queue = Multiserver(**{"arrival": SHIFTS, "service": 1, "servers": 1} | changes)
    return Scenario(queue, **{"start": "limit", "horizon": 3, "points": 2} | (run or {}))


def test_steady_demand_gets_erlang_c_throughout():
    day = {"unit": "hour", "horizon": 24}
    calls = ward(day, arrival="15/min", service="0.1/min")
    assert set(staff(calls, service_level="75%", within="60s").table.servers) == {157}
    result = staff(ward(day, arrival=10, service=0.25), max_delay=0.1, interval="7h")
    assert result.table.servers.tolist() == [50] * 4
    assert result.table.arrivals.tolist() == pytest.approx([70, 70, 70, 30])
    row = result.table.iloc[0]
    assert row.queue_mean == pytest.approx(row.p_wait * 40 / (50 - 40), rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "target"),
    [
        ({}, {"service_level": 0.9, "within": 0.7}),
        ({"abandonment": 4}, {"max_abandonment": 0.15}),
        ({"capacity": 9}, {"max_delay": 0.3}),
    ],
)
def test_the_last_interval_feeds_the_first_and_no_server_can_go(changes, target):
    def meets(levels):
        servers = {"steps": list(enumerate(levels.tolist())), "period": 3}
        long = ward({"start": 0, "horizon": 30}, servers=servers, **changes)
        desk = Desk.of(long, target.get("within", 0))
        start = solve_scenario(long.replace(times=[27])).probabilities[0]
        last = shares(service_over(desk, [start], np.arange(27.0, 31)).sums)
        return (
            (last["service_level"] >= target.get("service_level", 0)).all()
            and (last["p_abandon"] <= target.get("max_abandonment", 1)).all()
            and (last["p_wait"] + last["p_blocked"] <= target.get("max_delay", 2)).all()
        )

    levels = staff(ward(**changes), interval=1, **target).table.servers.to_numpy()
    assert meets(levels) and not any(map(meets, levels - np.eye(3, dtype=int)))


def test_the_plan_repeats_whatever_the_horizon_and_is_written_so(tmp_path):
    file, options = tmp_path / "plan.toml", {"max_delay": 0.2, "interval": 1}
    short = staff(ward({"horizon": 1.5}), **options).table
    long = staff(ward({"horizon": 8}), **options, out=file).table
    assert long.servers.tolist() == (short.servers.tolist() * 3)[:8]
    assert load(file).starts_in_limit and load(file).queue.servers.period == 3
    again = measures(file, interval=1).tables["intervals"]
    for name in ("arrivals", "p_wait", "mean_wait", "queue_mean"):
        assert again[name].tolist() == pytest.approx(long[name].tolist(), rel=1e-4)


def test_a_period_that_is_no_decimal_stays_proven_in_the_file(tmp_path):
    staff(ward(arrival="2 + sin(t)"), max_delay=0.2, interval=2, out=tmp_path / "plan.toml")
    assert load(tmp_path / "plan.toml").chain.period == pytest.approx(2 * math.pi)


def test_the_last_server_of_a_small_room_stays():
    plan = staff(ward(arrival=0.1, capacity=3), max_delay=0.2, interval=3).table
    assert plan.servers.tolist() == [1]


def test_refusals_name_the_cause():
    with pytest.raises(GuaranteeError, match=r"366\.7% of what the servers.*`staff`"):
        measures(ward())
    with pytest.raises(GuaranteeError, match="raise the capacity"):
        staff(ward(capacity=3), max_delay=0.1, interval=1)
    with pytest.raises(GuaranteeError, match="none is shown for arrival"):
        staff(ward(arrival="t"), max_delay=0.1)


def test_a_stored_empty_start_is_kept_and_questioned():
    stored = ward({"start": 0}, servers=9)
    for result in measures(stored), staff(stored, max_delay=0.2, interval=1):
        assert "--start limit" in result.notes[0] and not result.scenario.starts_in_limit
    assert not any("--start limit" in note for note in measures(stored, start=0).notes)
