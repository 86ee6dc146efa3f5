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


@pytest.fixture(scope="module")
def small():
    return audit(claim=SMALL)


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
        ("group-service/example/alpha-k-any-servers", "violated", "none", "false conclusion"),
        ("group-service/theorem-1/side-condition", "violated", "unmet", "our reading"),
        ("group-service/theorem-1/convergence-weighted", "violated", "unmet", "our reading"),
        ("group-service/theorem-1/convergence-l1", "violated", "unmet", "our reading"),
        ("catastrophe/theorem-4/condition-20", "violated", "none", "our reading"),
        ("catastrophe/theorem-4/start-norm", "violated", "none", "our reading"),
        ("catastrophe/example-7/truncation-p0-reflecting", "violated", "unmet", "our reading"),
        ("skipping/proof/mean-norm", "violated", "none", "our reading"),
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


def test_no_small_claim_is_left_open_and_each_violation_has_a_command(small):
    table, violated = small.table, small.table["verdict"] == "violated"
    assert list(table.columns[:2]) == ["claim", "verdict"] and small.passed is None
    assert set(table["verdict"]) == {"holds", "violated"}
    assert (violated == (table["reproduce"] != "")).all()
    assert list(small.tables["counterexamples"]["claim"]) == list(table["claim"][violated])


def test_a_case_of_ours_holds_on_the_papers_own_reading(auditor):
    tried = [auditor.judge(entry) for entry in ENTRIES.values() if entry.ours and entry.amended]
    assert [outcome.amended.verdict for outcome in tried if outcome.amended] == ["holds"] * 6


def test_the_side_condition_is_a_choice_that_the_proof_can_make(auditor):
    outcome = auditor.judge(ENTRIES["group-service/theorem-1/side-condition"])
    k = np.arange(1, 11)
    for tried, delta in (outcome, 0.5), (outcome.amended, 0.9):
        total = ((1 - delta**k) / k).sum()
        assert tried.trials[0].measured.value == pytest.approx([total])
        assert 3 * total - (1 / delta - 1) > 0  # condition (2)


def test_the_truncation_finding_rests_on_no_truncation_of_ours(auditor):
    entry = ENTRIES["catastrophe/example-5/truncation-bound-l1"]
    law, [trial] = auditor.queues.law(entry, 0), auditor.judge(entry).trials
    above = law.probabilities[:, 23:].sum(axis=1) - law.l1_error
    assert (above > trial.printed).all() and law.mean[0] - law.mean_error[0] > 22 + 1e-5


@pytest.mark.parametrize(("queue", "fewest"), [("example", 3), ("ordinary", 2)])
def test_the_remark_on_any_servers_fails_only_for_the_fewest(auditor, queue, fewest):
    """Past S, alpha_k is c mu - lambda, with c = 1/2, 7/8, 7/6 for groups and else S / 2."""
    entry = ENTRIES[f"group-service/{queue}/alpha-k-any-servers"]
    tried = [entry.changed({"queue": {"servers": servers}}) for servers in (fewest - 1, fewest)]
    assert [auditor.judge(each).verdict for each in tried] == ["violated", "holds"]


def test_one_slip_is_one_finding_and_only_the_papers_own_are_counted(small):
    table = small.table
    violated = table[table["verdict"] == "violated"]
    asserted = violated[~violated["fault"].isin(["misprint", "our reading"])]
    assert asserted["finding"].value_counts().to_dict() == {
        "Catastrophes: condition (12) in the examples": 4,
        "Catastrophes: step (39) and the truncation": 4,
        "Queue skipping: (14) and (15) from any start": 4,
        "Queue skipping: the series (10) and its constant K": 3,
        "Queue skipping: the matrix B* and its alpha_k": 2,
        "Group service: the example's alpha_k for any S": 2,
    }
    assert "19 failed (6 distinct findings)" in small.headline
    assert ((violated["basis"] == "ours") == (violated["fault"] == "our reading")).all()
    assert ((table["finding"] != "") == (table["verdict"] == "violated")).all()
    assert (table["evidence"].str.contains("not the paper's") == (table["basis"] == "ours")).all()


def test_the_headline_keeps_misprints_and_our_cases_apart():
    result = audit(claim=["group-service/theorem-1", "group-service/example/constant-w"])
    assert result.headline == (
        "Of 3 claims that the papers make, 1 held where checked, 0 failed and 0 stayed open. "
        "The other 2 held once corrected for 1 misprint. "
        "Not counted against the papers: 4 cases of our own, of which 3 failed."
    )


@pytest.mark.parametrize(
    ("name", "words", "passed"),
    [
        ("catastrophe/theorem-4/start-norm", "the paper does not assert", None),
        ("skipping/proof/delta-range", "counts as a misprint", None),
        ("skipping/proof/series", "is violated", False),
    ],
)
def test_one_claim_is_marked_as_failed_only_if_the_paper_asserts_it(name, words, passed):
    result = audit(claim=name)
    assert words in result.headline and result.sections[0].passed is passed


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
    printed = sum(entry.basis == "paper" for entry in ENTRIES.values())
    assert f"judges {printed} numeric claims" in page and len(named) > 20
    assert f"computes {printed} claims" in (ROOT / "README.md").read_text()
    assert [name for name in named if not any(known.endswith(name) for known in ENTRIES)] == []
