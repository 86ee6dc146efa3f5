import numpy as np
import pandas as pd
import pytest

from queuebounds.inputs.samples.layouts import read_samples
from queuebounds.models.errors import InputError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario
from queuebounds.sim.stories.kinds import customer_records, run_paths

SCENARIO = Scenario(Multiserver(arrival=1, service=1, servers=1, capacity=3), horizon=2, points=5)
STATES = np.random.default_rng(0).poisson(3, (7, 5))
WIDE = pd.DataFrame(STATES, columns=SCENARIO.times).rename_axis("replication")
LONG = WIDE.reset_index().melt("replication", var_name="t", value_name="n")
FRAMES = {
    "long": LONG,
    "long, other names": LONG[["n", "t", "replication"]].set_axis(
        ["In system", "Time", "Run"], axis=1
    ),
    "long, rounding in t": LONG.assign(t=LONG["t"] * (1 + 1e-15 * LONG["replication"])),
    "paths in rows": WIDE,
    "named times": WIDE.add_prefix("t=").reset_index(),
    "paths in columns": WIDE.T.rename_axis("t").add_prefix("run ").reset_index(),
    "bare": pd.DataFrame(STATES),
    "bare, turned": pd.DataFrame(STATES.T),
}


@pytest.mark.parametrize("name", FRAMES)
def test_every_layout_from_every_source(tmp_path, name):
    frame = FRAMES[name]
    frame.to_csv(tmp_path / "index.csv")
    frame.to_csv(tmp_path / "german.csv", index=False, sep=";", decimal=",")
    frame.to_excel(tmp_path / "book.xlsx")
    for source in (frame, *tmp_path.iterdir()):
        samples = read_samples(source, SCENARIO)
        assert samples.times.tolist() == [0, 0.5, 1, 1.5, 2], source
        assert samples.states.tolist() == STATES.tolist(), source


def test_the_grid_is_the_files_own():
    samples = read_samples(LONG[LONG["t"] > 0.7].sample(frac=1, random_state=0), SCENARIO)
    assert samples.times.tolist() == [1, 1.5, 2]
    assert sorted(samples.states.tolist()) == sorted(STATES[:, 2:].tolist())


def test_arrays_stand_on_the_scenarios_grid(tmp_path):
    assert read_samples(STATES.tolist(), SCENARIO).states.tolist() == STATES.tolist()
    with pytest.raises(InputError, match="5 times"):
        read_samples(STATES[:, :4], SCENARIO)
    np.savetxt(tmp_path / "square.txt", STATES[:5])
    with pytest.raises(InputError, match="--layout"):
        read_samples(tmp_path / "square.txt", SCENARIO)
    turned = read_samples(tmp_path / "square.txt", SCENARIO, layout="paths-in-columns")
    assert turned.states.tolist() == STATES[:5].T.tolist()


def test_customers_give_the_simulators_own_states(tmp_path):
    customer_records(SCENARIO, replications=60, seed=0).to_csv(tmp_path / "c.csv", index=False)
    paths = run_paths(SCENARIO, 0, 0, 60)[0][0]
    samples = read_samples(tmp_path / "c.csv", SCENARIO)
    assert "empty paths" in samples.notes[0]
    assert sorted(samples.states.tolist()) == sorted(paths.tolist())


def test_a_customer_is_present_from_arrival_until_exit(tmp_path):
    (tmp_path / "c.csv").write_text("run,arrival,exit\na,0,1\na,0.5,\nb,1.2,inf\nb,1.5,1.5\nc,,\n")
    samples = read_samples(tmp_path / "c.csv", SCENARIO)
    assert samples.states.tolist() == [[1, 2, 1, 1, 1], [0, 0, 0, 1, 1], [0] * 5]
    assert samples.stays.exit.tolist() == [1, np.inf, np.inf, 1.5]


GOOD = "My run\n\nreplication,t,n\n1,0,0\n1,1,2\n1,2,1\n2,0,0\n2,1,3\n2,2,4\n3,0,0\n3,1,5\n3,2,6\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("2,1,3\n", ""), "row 8: replication 2 is missing t = 1"),
        (GOOD.replace("3,2,6\n", ""), "row 11: replication 3 is missing t = 2"),
        (GOOD + "2,1,3\n", "row 13 is a duplicate of row 8"),
        (GOOD.replace("2,1,3", "2,1,-3"), "row 8.*negative"),
        (GOOD.replace("2,1,3", "2,1,2.5"), "row 8.*fractional"),
        (GOOD.replace("2,1,3", "2,1,"), "row 8.*empty"),
        (GOOD.replace("2,1,3", "2,,3"), "row 8.*empty"),
        (GOOD.replace("2,1,3", "2,1.1,3"), "row 8.*most replications"),
        (GOOD.replace("replication", "who"), "--column replication=NAME"),
        ("replication,0,1\n1,0,2\n2,0,-1\n", "row 3, column '1'.*negative"),
        ("replication,0,1\n1,0,2\n1,0,1\n", "row 3.*repeats"),
        ("t,a,b\n0,0,0\n1,1,1\n1,2,2\n2,2,2\n", "row 4.*repeats"),
        ("replication,arrival,exit\n1,0.5,1\n1,1.5,1\n", "row 3.*before the arrival"),
        ("run,customer,arrival,exit\n1,1,0.5,1\n1,1,0.5,1\n", "row 3.*duplicate"),
        ("replication,arrival\n1,0.5\n", "--column exit=NAME"),
    ],
)
def test_faults_name_the_row(tmp_path, text, message):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=f"s.csv: .*{message}"):
        read_samples(tmp_path / "s.csv", SCENARIO)


def test_columns_can_be_named(tmp_path):
    (tmp_path / "s.csv").write_text(GOOD.replace("replication,t,n", "a,b,c"))
    samples = read_samples(tmp_path / "s.csv", SCENARIO, columns={"replication": "A", "t": "2"})
    assert samples.states.tolist() == [[0, 2, 1], [0, 3, 4], [0, 5, 6]]
