"""A scenario's own claims. With unlimited servers, two starts' means differ by start exp(-t)."""

import numpy as np
import pytest

from queuebounds.cli.main import run
from queuebounds.commands.audit import audit
from queuebounds.inputs.scenarios.files import dumps, load
from queuebounds.models.errors import InputError
from queuebounds.validation.bounds.user_claims import claim_bound, starts_of


def scenario(*claims, start=0, **keys):
    queue = {"kind": "multiserver", "servers": "inf", "arrival": 2, "service": 1} | keys
    tables = [{"name": f"claim {n}", **claim} for n, claim in enumerate(claims)]
    return load({"queue": queue, "run": {"horizon": 5, "start": start}, "claims": tables})


@pytest.mark.parametrize(
    ("claim", "verdict", "words"),
    [
        ({"bound": "1.01*start*exp(-t)", "measure": "mean"}, "holds", "starts 1, 5 and 20"),
        ({"bound": "0.99*start*exp(-t)", "measure": "mean"}, "violated", "fails from starts 1, 5"),
        ({"bound": "6*exp(-t)", "measure": "mean"}, "violated", "holds from starts 1 and 5"),
        ({"bound": "2.1*exp(-t)", "measure": "mean", "against": "limit"}, "holds", "start 0"),
        ({"bound": "1.9*exp(-t)", "measure": "mean", "against": "limit"}, "violated", "start 0"),
        ({"bound": "2*start*exp(-t)", "starts": [3]}, "holds", "from 0 to 5"),
        ({"bound": "100"}, "inconclusive", "never falls below 2"),
        ({"bound": "1e-30", "starts": [0]}, "inconclusive", "error hides"),
        ({"bound": "-1"}, "violated", "-1"),
        ({"bound": "30/t", "measure": "mean"}, "holds", "checked"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_claims_are_judged_as_the_closed_form_says(claim, verdict, words):
    [row] = audit(scenario(claim)).table.to_dict("records")
    assert row["verdict"] == verdict and words in row["evidence"]


def test_a_queue_without_a_limiting_regime_leaves_only_that_claim_open():
    overloaded = scenario({"bound": "1", "against": "limit"}, {"bound": "1e-9"}, servers=1)
    assert list(audit(overloaded).table["verdict"]) == ["inconclusive", "violated"]


def test_default_starts():
    def tried(bound, **keys):
        own = scenario({"bound": bound}, **keys)
        return starts_of(own.claims[0], own)

    assert tried("exp(-t)", start=7) == [7]
    assert tried("start*exp(-t)", start=7) == [1, 5, 7, 20]
    assert tried("exp(-t)", capacity=3) == [1, 3]


def test_claims_become_bounds_for_their_own_starts():
    own = scenario({"bound": "start/(1 + t)", "starts": [4], "against": "limit"})
    bound = claim_bound(own.claims[0], own, 4)
    assert bound.subject == "limit" and bound.curve(np.array([1.0])) == [2.0]
    assert starts_of(own.claims[0], own) == [4]


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        ({"bound": "1", "against": "limt"}, "did you mean 'limit'"),
        ({"bound": "1", "starts": 3}, "give a list"),
        ({"bound": "1", "starts": [-1]}, "whole number"),
        ({"bound": "log(t - 1)"}, "undefined at t = 0"),
        ({"bound": "exp(-x)"}, "unknown name"),
    ],
)
def test_bad_claims_are_refused(claim, words):
    with pytest.raises(InputError, match=words):
        audit(scenario(claim))


def test_the_command_line_audits_a_file_and_writes_a_report(tmp_path, capsys):
    own = scenario({"bound": "exp(-t)", "starts": [2, 9]}, {"bound": "1/t", "measure": "mean"})
    path = tmp_path / "own.toml"
    path.write_text(dumps(own))
    assert load(path).claims == own.claims
    assert run(["audit", str(path), "--start", "30", "--out", str(tmp_path / "out")]) == 0
    assert "--claim 'claim 0' --start 30" in capsys.readouterr().out
    assert "from start 30" in (tmp_path / "out" / "report.html").read_text()
    assert run(["audit", "skipping-1"]) == 2
