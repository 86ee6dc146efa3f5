"""The worked examples and the faulty simulators of examples/."""

import runpy

import numpy as np
import pandas as pd
import pytest

from queuebounds import check
from queuebounds.testing import assert_matches
from support import ROOT

FAULTS = runpy.run_path(ROOT / "examples" / "faulty_simulators.py")["FAULTS"]

# Paths to use, and what the diagnosis must say.
EXPECTED = {
    "frozen arrivals": (50, r"mean \d+% low"),
    "frozen service": (200, "mean"),
    "low bound": (500, r"mean [\d.]+% low"),
    "late rate": (1000, "mean"),
    "five percent": (3000, r"mean [\d.]+% high"),
    "mean for rate": (50, "mean"),
    "two stages": (2000, "Disagreement"),
    "capacity": (20, "impossible"),
    "leaves service": (100, r"mean \d+% low"),
    "after next event": (100, "Disagreement"),
    "last missed": (1000, "t = 9.75"),
    "one seed": (10, "1 of 10 are distinct"),
    "worker seeds": (20, "5 of 20 are distinct"),
    "few copies": (300, "297 of 300 are distinct"),
    "shared arrivals": (60, "neighbouring paths"),
    "lognormal": (1000, "Disagreement"),
    "independent": (50, "too little dependence"),
    "spared": (200, "empty|P\\(n = 0\\)"),
    "batch from zero": (200, r"mean \d+% low"),
    "not strict": (20, "replaces an equal number"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_a_faulty_simulator_is_caught(name):
    fault = FAULTS[name]
    paths, words = EXPECTED[fault.key]
    with pytest.raises(AssertionError, match=words):
        assert_matches(fault.scenario, fault.samples(paths, seed=0))


@pytest.mark.parametrize("fault", {(f.simulator, f.records): f for f in FAULTS.values()}.values())
def test_the_same_simulators_pass_without_their_faults(fault):
    assert_matches(fault.scenario, fault.samples(3000, seed=0, faulty=False))


@pytest.mark.parametrize("digits", [15, 6])
def test_records_show_lognormal_service_with_few_paths(digits):
    fault = FAULTS["lognormal service, one server, from records"]
    with pytest.raises(AssertionError, match="are all times exponential"):
        assert_matches(fault.scenario, fault.samples(150, seed=0).round(digits))


def test_coarsely_rounded_records_are_read_only_at_the_scenarios_times():
    """Rounding up to a time of the grid changes no state there, but all those in between."""
    fault = FAULTS["lognormal service, one server, from records"]
    records = fault.samples(300, seed=0, faulty=False)
    records[["arrival", "exit"]] = np.ceil(4 * records[["arrival", "exit"]]) / 4
    assert check(fault.scenario, records).passed


def test_ties_in_rounded_records_are_no_evidence():
    fault = FAULTS[">= for > in skipping"]
    # Ties change no count, so with times that are rounded nothing shows this fault.
    result = check(fault.scenario, fault.samples(300, seed=0).round(4))
    assert result.passed
    assert "rounded" in result.notes[0]


@pytest.mark.parametrize(
    ("file", "test"),
    [
        ("simpy_model", "test_the_model_matches_the_equations"),
        ("ciw_model", "test_poisson_intervals_match_the_equations"),
        ("ciw_model", "test_a_time_dependent_distribution_does_not"),
    ],
)
def test_a_worked_example_passes_its_own_test(file, test):
    runpy.run_path(ROOT / "examples" / f"{file}.py")[test]()


def test_a_ciw_network_passes_and_its_faults_are_named():
    """As the example's own tests do, but with fewer runs, and with records read all at once."""
    example = runpy.run_path(ROOT / "examples" / "ciw_network.py")
    blocking, losing, lose = example["BLOCKING"], example["LOSING"], example["LeaveIfFull"]

    def records(runs, **faults):
        rows = [(k, *row) for k in range(runs) for row in example["records"](k, **faults)]
        return pd.DataFrame(rows, columns=["replication", *example["records"](0)[0]._fields])

    assert "from triage to doctor" in assert_matches(blocking, example["records"], replications=30)
    with pytest.raises(AssertionError, match="from triage to doctor is too high"):
        assert_matches(blocking, records(200, chance=0.55))
    with pytest.raises(AssertionError, match="full doctor being lost"):
        assert_matches(blocking, records(100, router=lose))
    with pytest.raises(AssertionError, match="full doctor being blocked"):
        assert_matches(losing, example["counts"], replications=100)
