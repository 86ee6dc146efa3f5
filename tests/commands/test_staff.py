"""Staffing plans, judged by solving the whole horizon afresh for each rival plan."""

import itertools
import json

import numpy as np
import pytest

from queuebounds.analytic.service.staffing import least
from queuebounds.cli.main import run
from queuebounds.commands.measures import measures
from queuebounds.commands.staff import staff
from queuebounds.inputs.scenarios.files import dumps, load
from queuebounds.models.errors import GuaranteeError, InputError, LimitError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records


def shop(run=None, **changes):
    keys = {"arrival": "5 + 4*sin(1.5*t)", "service": 1, "servers": 1} | changes
    return Scenario(Multiserver(**keys), **{"horizon": 4, "points": 2} | (run or {}))


def meets(scenario, levels, target):
    steps = {"steps": [[i, int(level)] for i, level in enumerate(levels)]}
    rival = scenario.replace(queue=scenario.queue.replace(servers=steps))
    table = measures(rival, within=target.get("within"), interval=1).tables["intervals"]
    table = table[table.arrivals > 0]
    return (
        (table.get("service_level", np.ones(1)) >= target.get("service_level", 0)).all()
        and (table.p_wait + table.p_blocked <= target.get("max_delay", 2)).all()
        and (table.mean_wait <= target.get("max_wait", np.inf)).all()
        and (table.p_abandon <= target.get("max_abandonment", 1)).all()
    )


@pytest.mark.parametrize(
    ("scenario", "target"),
    [
        (shop(), {"service_level": 0.8, "within": 0.3}),
        (shop(), {"service_level": 0.9, "within": 2.5}),
        (shop({"start": 40}, service="1 + t/3"), {"max_wait": 0.4}),
        (shop(abandonment=4), {"max_abandonment": 0.15, "max_delay": 0.5}),
        (shop(arrival={"steps": [[0, 6], [1, 0], [3, 2]]}), {"max_delay": 0.2}),
        (shop(capacity=9), {"service_level": 0.82, "within": 0.6}),
    ],
)
def test_the_plan_meets_the_target_and_no_single_server_can_go(scenario, target):
    levels = staff(scenario, interval=1, **target).table.servers.to_numpy()
    assert meets(scenario, levels, target)
    for fewer in levels - np.eye(4, dtype=int):
        assert fewer.min() < 0 or not meets(scenario, fewer, target)


def test_a_small_plan_is_among_the_minimal_ones_of_all():
    scenario = shop({"horizon": 2}, arrival="3 - t", abandonment=2)
    target = {"service_level": 0.7, "within": 0.5}
    good = {plan for plan in itertools.product(range(5), repeat=2) if meets(scenario, plan, target)}
    minimal = {(a, b) for a, b in good if not {(a - 1, b), (a, b - 1)} & good}
    assert tuple(staff(scenario, interval=1, **target).table.servers) in minimal


def test_simpy_customers_get_the_promised_service():
    result = staff(shop(abandonment=0.5), within=0.3, interval=1)
    calls = customer_records(result.scenario.replace(horizon=4.3), replications=1000, seed=0)
    for row in result.table.itertuples():
        own = calls[calls.arrival.between(row.t, row.end)]
        excess = (own.service_start - own.arrival <= 0.3) - row.service_level
        by_path = np.bincount(own.replication, excess, 1000)
        assert row.service_level >= 0.8
        assert abs(by_path.mean()) < 4 * by_path.std() / 1000**0.5


def test_steady_demand_gets_the_textbook_staffing():
    """For 10 erlangs of 3-minute calls, 13 agents answer 79.6% in 20 s, and 14 answer 88.8%."""
    run = {"unit": "minute", "horizon": 1200}
    result = staff(shop(run, arrival=10 / 3, service=1 / 3), interval="10h")
    assert result.table.erlang_c.tolist() == [14, 14]
    assert result.table.servers[1] == 14
    assert result.table.service_level[1] == pytest.approx(0.888, abs=0.002)
    assert result.tables["plans"].server_hours[1] == 280


def test_erlang_misses_after_a_peak():
    arrival = {"steps": [[0, 40], [2, 5]]}
    result = staff(shop(arrival=arrival, abandonment=0.2), within=0.1, interval=1)
    assert result.table.erlang_c_met.tolist()[:3] == [True, True, False]
    assert not result.table.erlang_a_met[2]
    assert "Erlang C takes" in result.notes[0]
    assert "(from t = 2" in result.notes[0]


def test_the_command_writes_the_scenario_and_plans_for_a_busy_day(tmp_path, capsys):
    run_keys = {"unit": "hour", "clock": "09:00", "demand": {"quiet": 0.7, "busy": 1.5}}
    scenario = shop(run_keys | {"period": 1}, arrival="30 + 20*sin(2*pi*t)", service=10)
    given, planned = tmp_path / "shop.toml", tmp_path / "planned.toml"
    given.write_text(dumps(scenario))
    words = ["staff", str(given), "--service-level", "90%", "--day", "busy", "--format", "json"]
    assert run([*words, "--out", str(planned)]) == 0
    rows = json.loads(capsys.readouterr().out)
    assert sum(row["arrivals"] for row in rows) == pytest.approx(180)
    assert load(planned).queue.arrival == scenario.queue.arrival
    again = measures(planned, day="busy").tables["intervals"]
    assert again.service_level.tolist() == pytest.approx([row["service_level"] for row in rows])
    assert again.service_level.min() >= 0.9
    days = staff(scenario).tables["days"].set_index("day")
    assert days.missed["typical"] == days.missed["quiet"] == 0 < days.missed["busy"]


def test_a_capacity_that_rules_the_target_out_is_named():
    with pytest.raises(GuaranteeError, match="raise the capacity"):
        staff(shop(capacity=3), max_delay=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "no unit of time"),
        ({"within": "20s"}, "within: .* unit"),
        ({"within": 1, "service_level": 80}, "like 0.8 or 80%"),
        ({"max_wait": 0}, "max-wait"),
        ({"max_abandonment": 0.1}, "nobody abandons"),
        ({"max_delay": 0.1, "interval": 0}, "interval"),
        ({"max_delay": 0.1, "interval": 1e-6}, "limit of 2,000"),
        ({"max_delay": 0.1, "day": "bussy"}, "did you mean 'busy'"),
        ({"max_delay": 0.1, "day": "busy"}, "demand"),
        ({"max_delay": 0.1, "day": "any"}, "how days differ"),
        ({"max_delay": 0.1, "shrinkage": 30}, "shrinkage: .* like 0.3 or 30%"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        staff(shop(), **options)


def test_other_kinds_and_enormous_demand_are_refused():
    with pytest.raises(InputError, match="multiserver"):
        staff("skipping-1", max_delay=0.1)
    with pytest.raises(LimitError, match="servers"):
        staff(shop(arrival=1e12), max_delay=0.1)


def test_least_finds_the_threshold_from_any_guess():
    for threshold, guess in itertools.product([0, 1, 7, 100], [0, 7, 8, 300]):
        assert least(lambda n, threshold=threshold: n >= threshold, guess) == threshold


@pytest.mark.parametrize(
    ("servers", "shrinkage", "people"), [(21, "30%", 30), (20, 0.3, 29), (2, "1/3", 3), (7, 0, 7)]
)
def test_shrinkage_rounds_up_exactly(servers, shrinkage, people):
    crowd = shop({"start": servers - 1, "horizon": 1e-3}, arrival=1)
    result = staff(crowd, max_delay=0.1, interval=1, shrinkage=shrinkage)
    assert result.table[["servers", "scheduled"]].values.tolist() == [[servers, people]]
    assert result.figures[0].lines[0].role == "chosen"


def test_a_plan_that_ends_without_servers_explains_its_endless_wait():
    closing = shop(arrival={"steps": [[0, 6], [1, 0]]})
    result = staff(closing, max_delay=0.2, interval=1)
    assert result.table.servers.iloc[-1] == 0 and np.isinf(result.table.mean_wait[0])
    assert any("ends without servers" in note for note in result.notes)
