import json

import numpy as np
import pytest
from scipy import optimize, stats

from queuebounds.cli.main import run
from queuebounds.commands.warmup import warmup
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import GuaranteeError, InputError, LimitError
from support import reference_laws


def queue(**keys):
    return {"queue": {"kind": "multiserver", **keys}, "run": {"horizon": 1}}


@pytest.mark.parametrize(
    "name, published, periods",
    [("catastrophe-1", 1.84, 10), ("skipping-1", 12.1, 40), ("group-service", 1.88, 8)],
)
def test_the_papers_examples_are_bracketed_by_an_independent_integration(name, published, periods):
    table = warmup(name, error=1e-3).table
    assert table.columns[0] == "time" and len(table) == 1
    time = table.time[0]
    assert published <= time <= 1.25 * published
    times = np.array([time / 1.02, time])
    laws = reference_laws(load(name).chain, 0, np.r_[times, times + periods], 45)
    before, then = np.abs(laws[:2] - laws[2:]).sum(axis=1)
    assert then < 1e-3 < before


@pytest.mark.parametrize("start, error", [(0, 1e-3), (0, 1.0), (500, 1e-6), (7, 0.3)])
def test_unlimited_servers_meet_the_closed_form_from_any_start(start, error):
    states = np.arange(600)

    def excess(t):
        left, come = (
            stats.binom.pmf(states, start, np.exp(-t)),
            stats.poisson.pmf(states, -5 * np.expm1(-t)),
        )
        return np.abs(np.convolve(left, come)[:600] - stats.poisson.pmf(states, 5)).sum() - error

    truth = optimize.brentq(excess, 1e-9, 50)
    row = warmup(queue(arrival=5, service=1, servers="inf"), error=error, start=start).table.iloc[0]
    assert row.earliest <= truth <= row.time <= 1.05 * truth and row.guaranteed


def test_a_start_that_is_close_enough_needs_no_time():
    assert warmup(queue(arrival=1e-4, service=1, servers=1), error=1e-3).table.time[0] == 0


@pytest.mark.parametrize("error", [0, -1, float("nan"), "much"])
def test_a_bad_error_is_named(error):
    with pytest.raises(InputError, match=r"^error: "):
        warmup("group-service", error=error)


def test_an_error_below_rounding_is_refused():
    with pytest.raises(GuaranteeError, match="raise it to"):
        warmup("group-service", error=1e-17)


def test_a_start_too_far_to_follow_is_refused_at_once():
    with pytest.raises(LimitError, match="past the limit"):
        warmup("skipping-1", start=1_000_000)


def test_the_command_prints_one_row_and_refuses_overload(tmp_path, capsys):
    assert run(["warmup", "group-service", "--error", "1e-3", "--format", "json"]) == 0
    assert [row["time"] for row in json.loads(capsys.readouterr().out)] == [1.88]
    path = tmp_path / "overload.toml"
    path.write_text(
        '[queue]\nkind = "multiserver"\narrival = 2\nservice = 1\nservers = 1\n[run]\nhorizon = 9\n'
    )
    assert run(["warmup", str(path), "--out", str(tmp_path / "out")]) == 1
    assert "overloaded" in capsys.readouterr().err and not (tmp_path / "out").exists()
