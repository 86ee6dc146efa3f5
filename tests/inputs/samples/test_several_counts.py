"""Samples of several counts, in each form, give back the paths that they were made from."""

import ciw
import numpy as np
import pandas as pd
import pytest
from networks import line

import queuebounds as qb
from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.inputs.samples.simulators import run_simulator
from queuebounds.sim.stories.kinds import customer_records, run_paths

QUEUE = line({"routes": {"a": 0.2, "b": 0.6}}, {"capacity": 1, "when_full": "block"})
SCENARIO = qb.Scenario(QUEUE, start="a=1", horizon=2, points=5)
COUNTS = run_paths(SCENARIO, 0, 0, 7)[0]
RECORDS = customer_records(SCENARIO, replications=7)
INDEX = pd.MultiIndex.from_product([range(7), SCENARIO.times], names=["replication", "t"])
LONG = pd.DataFrame({"b": COUNTS[1].ravel(), "a": COUNTS[0].ravel()}, INDEX).reset_index()
STACKED = LONG.melt(["replication", "t"], var_name="station", value_name="count")
FRAMES = {
    "long": LONG,
    "long, other names": LONG.rename(columns={"a": "A", "b": "n_b", "t": "Time"}),
    "a row a station": STACKED,
    "records": RECORDS,
    "records in capitals": RECORDS.assign(station=RECORDS.station.str.upper()),
    "records from 0": RECORDS.assign(station=RECORDS.station.cat.codes),
    "nodes from 1": RECORDS.assign(node=RECORDS.station.cat.codes + 1).drop(columns="station"),
}


@pytest.mark.parametrize("name", FRAMES)
def test_tables_give_every_count(tmp_path, name):
    FRAMES[name].to_csv(tmp_path / "s.csv", sep=";", decimal=",")
    for source in (FRAMES[name], tmp_path / "s.csv"):
        samples = read_samples(source, SCENARIO)
        assert samples.counts.tolist() == COUNTS.tolist()
        assert samples.states.tolist() == COUNTS.sum(axis=0).tolist()
        assert samples.has_total and not samples.notes


def test_arrays_give_every_count():
    by_name = {"b": COUNTS[1], "a": COUNTS[0]}
    for source in (COUNTS, COUNTS.transpose(1, 0, 2), COUNTS.transpose(1, 2, 0).tolist(), by_name):
        assert read_samples(source, SCENARIO).counts.tolist() == COUNTS.tolist()


@pytest.mark.parametrize(
    "output",
    [
        lambda k: COUNTS[:, k],
        lambda k: COUNTS[:, k].T.tolist(),
        lambda k: {"a": COUNTS[0, k], "b": list(COUNTS[1, k])},
        lambda k: LONG[LONG.replication == k][["b", "a"]],
        lambda k: LONG[LONG.replication == k].set_index("t")[["b", "a"]],
        lambda k: RECORDS[RECORDS.replication == k].drop(columns="replication").to_dict("records"),
    ],
)
def test_a_simulator_may_give_one_path_in_any_form(output):
    paths = iter(range(7))
    samples = run_simulator(lambda _: output(next(paths)), SCENARIO, 7, 0)
    assert samples.counts.tolist() == COUNTS.tolist()


def test_all_calls_together_show_how_stations_are_numbered():
    outputs = iter(
        [[{"node": 1, "arrival": 0, "exit": 1}], [], [{"node": 0, "arrival": 2, "exit": 3}]]
    )
    samples = run_simulator(lambda _: next(outputs), SCENARIO, 3, 0)
    assert samples.counts.sum(axis=2).tolist() == [[0, 0, 1], [2, 0, 0]]
    assert (samples.stays.station.tolist(), samples.stays.path.tolist()) == ([1, 0], [0, 2])


@pytest.mark.parametrize(
    ("source", "names", "has_total", "words"),
    [
        (LONG.drop(columns="a"), ["b"], False, "only 'b', and not 'a'.*--column a=NAME"),
        (LONG.assign(total=LONG.a + LONG.b).drop(columns="a"), ["b"], True, "only 'b', the total"),
        (COUNTS.sum(axis=0), [], True, "only the total, and not 'a', 'b'"),
        (RECORDS.drop(columns="station"), [], True, "only the total.*--column station=NAME"),
    ],
)
def test_what_was_not_observed_is_said(source, names, has_total, words):
    samples = read_samples(source, SCENARIO)
    assert (list(samples.observed), samples.has_total) == (names, has_total)
    assert samples.states.tolist() == (COUNTS.sum(axis=0) if has_total else COUNTS[1]).tolist()
    assert pd.Series(samples.notes).str.contains(words).any()


def test_a_count_may_have_the_name_of_a_role_or_another_name():
    queue = qb.Custom(counts=["time", "exit", "n"], jumps=[{"to": {"n": 1}, "rate": 1}])
    frame = LONG.rename(columns={"a": "time", "b": "exit"}).assign(other=3)
    samples = read_samples(frame, qb.Scenario(queue, horizon=2), columns={"n": "other"})
    assert samples.counts.tolist() == [*COUNTS.tolist(), [[3] * 5] * 7]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (LONG.assign(b=LONG.b - 1), "column 'b'.*negative"),
        (LONG.rename(columns={"a": "x", "b": "y"}), "count 'a'; name it with --column a=NAME"),
        (LONG[:5].drop(columns="replication"), "--column replication=NAME"),
        (LONG.drop(columns="b").assign(n=0), "column 'n'.*below the sum of a"),
        (STACKED[1:], "station 'b'.*replication 0 is missing t = 0"),
        (STACKED[5:], "station 'b'.*replication 0 has no row"),
        (RECORDS.assign(station="c"), "column 'station': 'c' is none of the stations a, b"),
        (RECORDS.assign(station=3), "column 'station': '3' .* from 1 to 2"),
        (pd.concat([RECORDS, RECORDS[:1]]), "duplicate"),
        ({"a": COUNTS[0], "c": COUNTS[1]}, "unknown count 'c'"),
        ({"a": COUNTS[0], "b": COUNTS[1, :3]}, "a has 7, b has 3"),
        (COUNTS[:, :2], "two ways"),
        (COUNTS[..., :4], "does not fit"),
    ],
)
def test_faults_are_named(source, message):
    with pytest.raises(qb.InputError, match=message):
        read_samples(source, SCENARIO)


def test_ciws_records_give_the_states_that_ciw_tracks():
    exponential, tracked, kinds = ciw.dists.Exponential, [], set()
    scenario = SCENARIO.replace(start=0, horizon=6, points=13)

    def simulate(seed):
        ciw.seed(seed)
        shifts = ciw.Schedule([2, 1], [1.1, 2.3], preemption="resume")
        network = ciw.create_network(
            arrival_distributions=[exponential(4), None],
            service_distributions=[exponential(3), exponential(1)],
            reneging_time_distributions=[exponential(1), None],
            routing=[[0.1, 0.7], [0.0, 0.0]],
            number_of_servers=[2, shifts],
            queue_capacities=[2, 1],
        )
        simulation = ciw.Simulation(network, tracker=ciw.trackers.NodePopulation())
        simulation.simulate_until_max_time(6)
        times, states = zip(*simulation.statetracker.history, strict=True)
        tracked.append(np.array(states)[np.searchsorted(times, scenario.times, "right") - 1])
        records = simulation.get_all_records(include_incomplete=True)
        kinds.update("blocked" for row in records if (row.time_blocked or 0) > 0)
        kinds.update(row.record_type for row in records)
        return records

    samples = run_simulator(simulate, scenario, 6, 0)
    assert kinds >= {"blocked", "renege", "rejection", "incomplete", "interrupted service"}
    assert samples.counts.tolist() == np.transpose(tracked, (2, 0, 1)).tolist()
    assert not samples.stays.served[np.isinf(samples.stays.exit)].any()
    assert samples.stays.customer.min() == 0
