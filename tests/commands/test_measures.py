"""The command `measures`."""

import io
import math

import pandas as pd
import pytest
from scipy import stats

from queuebounds.cli.main import run
from queuebounds.commands.measures import measures, typical_section
from queuebounds.inputs.scenarios.files import dumps
from queuebounds.models.errors import InputError
from queuebounds.models.queues.multiserver import Multiserver
from queuebounds.models.scenarios.scenario import Scenario

DEMAND = {"quiet": 0.8, "busy": 1.3, "low": 0.95, "high": 1.05, "warnings": ["Days differ."]}


def centre(**run_keys):
    """Patience equals service, so the number present is Poisson whatever the staffing."""
    queue = Multiserver(arrival=4, service=0.5, abandonment=0.5, servers=9)
    return Scenario(queue, horizon=60, points=7, unit="minute", clock="08:00", **run_keys)


def test_the_table_holds_the_poisson_closed_forms(tmp_path, capsys):
    path = tmp_path / "centre.toml"
    path.write_text(dumps(centre()))
    assert run(["measures", str(path), "--within", "0:30", "--format", "csv"]) == 0
    table = pd.read_csv(io.StringIO(capsys.readouterr().out))
    for row in table[1:].itertuples():
        law = stats.poisson(8 * (1 - math.exp(-row.t / 2)))
        assert abs(row.p_wait - law.sf(8)) <= row.p_error < 2e-8
        assert abs(row.utilisation - law.sf(range(9)).mean()) <= row.p_error
        assert (row.n_q90, row.queue_q95) == (law.ppf(0.9), law.ppf(0.95) - 9)
    assert table.service_level.tolist() == pytest.approx(
        measures(path, within=0.5).table.service_level
    )


def test_days_and_the_limits_of_the_fit_scale_the_arrivals():
    result = measures(centre(demand=DEMAND), day="busy")
    days, curves = result.tables["days"], result.tables["days_by_time"]
    assert days.factor.tolist() == pytest.approx([0.8, 1, 1.3, 1.3 * 0.95, 1.3 * 1.05])
    assert days.arrivals.tolist() == pytest.approx(240 * days.factor)
    assert curves[curves.t == 60].p_wait.tolist() == pytest.approx(
        stats.poisson.sf(8, 8 * days.factor)
    )
    assert result.table.p_wait.iloc[-1] == pytest.approx(stats.poisson.sf(8, 10.4))
    assert result.headline.startswith("On a busy day")
    for words in ("On a quiet day", "On a typical day", "confidence limits", "Days differ."):
        assert any(words in note for note in result.notes)


def test_overload_is_measured_and_has_no_limiting_regime():
    scenario = Scenario(Multiserver(arrival=2, service=1, servers=1), horizon=50, start=30)
    result = measures(scenario)
    assert result.table.mean_wait.tolist() == pytest.approx(30 + scenario.times)
    assert "service_level" not in result.table
    assert result.tables["little"].over.tolist() == ["the horizon"]
    assert any("limiting regime is left out" in note for note in result.notes)


def test_other_kinds_get_occupancy_and_little(tmp_path):
    result = measures("skipping-1", out=tmp_path)
    assert "p_wait" not in result.table
    assert result.tables["little"].over.tolist() == ["the horizon", "the limiting regime"]
    assert "Little" in (tmp_path / "report.html").read_text()
    with pytest.raises(InputError, match="multiserver"):
        measures("skipping-1", within=1)


def test_sections_for_other_reports_turn_a_refusal_into_a_sentence():
    section = typical_section(centre())
    assert "answered within 20 s" in section.text[0]
    section = typical_section(centre().replace(points=300_000))
    assert "limit of 200,000" in section.text[0]
