"""The audit of the papers. Expected figures come from SciPy's DOP853 on wide truncations."""

import json
import re
import shlex

import numpy as np
import pytest

from queuebounds.cli.main import run
from queuebounds.commands.audit import audit
from queuebounds.models.errors import InputError
from queuebounds.validation.claims.entries import PAPERS, read_paper
from queuebounds.validation.claims.judging import Auditor
from support import ROOT

ENTRIES = {entry.name: entry for paper in PAPERS for entry in read_paper(paper).entries}
SMALL = [f"catastrophe/example-{n}" for n in range(1, 5)]
SMALL += ["catastrophe/theorem-2", "catastrophe/theorem-4", "skipping", "group-service"]


@pytest.fixture(scope="module")
def auditor():
    return Auditor(ENTRIES)


def found(auditor, name, time=0.0, start=-1):
    measured = auditor.judge(ENTRIES[name]).trials[start].measured
    point = np.abs(measured.points - time).argmin()
    return measured.value[point], measured.sides and [side[point] for side in measured.sides]


def test_names_are_distinct_and_every_entry_says_what_and_where():
    assert len(ENTRIES) == sum(len(read_paper(paper).entries) for paper in PAPERS)
    for entry in ENTRIES.values():
        assert entry.source and entry.statement and set(entry.assumes) <= ENTRIES.keys()
        assert bool(entry.amended) == bool(entry.reading)


@pytest.mark.parametrize(
    ("name", "verdict", "hypotheses", "fault"),
    [
        ("catastrophe/example-1/convergence-l1", "holds", "none", "none"),
        ("catastrophe/example-1/convergence-mean", "holds", "unmet", "unmet hypothesis"),
        ("catastrophe/example-8/condition-12", "violated", "unmet", "unmet hypothesis"),
        ("catastrophe/example-1/truncation-mean", "holds", "unmet", "unmet hypothesis"),
        ("catastrophe/example-5/truncation-mean", "violated", "unmet", "false conclusion"),
        ("catastrophe/example-5/truncation-p0", "holds", "unmet", "unmet hypothesis"),
        ("catastrophe/example-6/envelope", "violated", "unmet", "misprint"),
        ("catastrophe/example-7/perturbation-mean-constants", "violated", "none", "misprint"),
        ("skipping/proof/matrix-b-star", "violated", "none", "false conclusion"),
        ("skipping/example-1/constant-k", "violated", "unmet", "unmet hypothesis"),
        ("skipping/example-1/convergence-mean", "violated", "unmet", "false conclusion"),
        ("skipping/example-1/convergence-mean-from-empty", "holds", "unmet", "unmet hypothesis"),
        ("group-service/example/convergence-l1", "holds", "met", "none"),
        ("group-service/example/constant-w", "violated", "none", "misprint"),
    ],
)
def test_verdicts(auditor, name, verdict, hypotheses, fault):
    outcome = auditor.judge(ENTRIES[name])
    assert (outcome.verdict, outcome.hypotheses, outcome.fault) == (verdict, hypotheses, fault)


@pytest.mark.parametrize(
    ("name", "time", "value"),
    [
        ("catastrophe/example-4/condition-12", 0, 1.308),
        ("catastrophe/example-7/truncation-p0-reflecting", 27.9, 1.0583e-5),
        ("skipping/example-1/convergence-l1", 30, 1.498),
        ("skipping/example-1/warmup", 0, 12.1),
        ("group-service/theorem-1/convergence-weighted", 1, 0.085),
        ("group-service/example/warmup", 0, 1.88),
        ("group-service/example/means-differ-with-two-servers", 0, 0.00675),
    ],
)
def test_figures_agree_with_another_method(auditor, name, time, value):
    assert found(auditor, name, time)[0] == pytest.approx(value, rel=2e-3)


def test_both_sides_of_a_comparison_are_kept(auditor):
    means = found(auditor, "catastrophe/example-5/truncation-mean", 23)[1]
    idle = found(auditor, "skipping/example-2/idle-against-blocking", 150)[1]
    assert means == pytest.approx([26.16, 2.25], abs=6e-3)
    assert idle == pytest.approx([0.2767, 0.3906], abs=1e-4)


def test_a_verdict_follows_the_printed_constant(auditor):
    entry = ENTRIES["catastrophe/example-3/convergence-l1"]
    assert auditor.judge(entry).verdict == "holds"
    assert auditor.judge(entry.changed({"printed": "9.7*exp(-2*t)"})).verdict == "violated"


def test_a_misprint_needs_an_amendment_that_works(auditor):
    entry = ENTRIES["skipping/example-1/alpha-star"].changed({"amended": {"printed": "0.4"}})
    assert auditor.judge(entry).fault == "false conclusion"


def test_no_small_claim_is_left_open_and_each_violation_has_a_command():
    result = audit(claim=SMALL)
    table, violated = result.table, result.table["verdict"] == "violated"
    assert list(table.columns[:2]) == ["claim", "verdict"] and result.passed is None
    assert set(table["verdict"]) == {"holds", "violated"}
    assert (violated == (table["reproduce"] != "")).all()
    assert list(result.tables["counterexamples"]["claim"]) == list(table["claim"][violated])


def test_the_command_of_a_violation_prints_its_counterexample(capsys):
    [command] = audit(claim="skipping/example-1/convergence-mean").table["reproduce"]
    assert run([*shlex.split(command)[1:], "--format", "json"]) == 0
    [row] = json.loads(capsys.readouterr().out)
    assert row["verdict"] == "violated" and "it fails from starts 10 to 15" in row["evidence"]


def test_an_unknown_claim_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'skipping/example-1/warmup'"):
        audit(claim="skipping/example-1/warm-up")


def test_the_manual_counts_the_claims_and_names_real_ones():
    page = (ROOT / "docs" / "audit.md").read_text()
    named = re.findall(r"`([\w-]+/[\w/-]+)`", page)
    assert f"judges {len(ENTRIES)} numeric claims" in page and len(named) > 20
    assert [name for name in named if not any(known.endswith(name) for known in ENTRIES)] == []
