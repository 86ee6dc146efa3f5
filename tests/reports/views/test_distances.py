from dataclasses import replace

import numpy as np
import pytest

from queuebounds import load
from queuebounds.analytic.bounds.bound import Bound, Hypothesis
from queuebounds.reports.views.bounds import bounds_section, doubt_notes
from queuebounds.reports.views.decay import decay_sentence
from queuebounds.reports.views.distances import by_interest, distance_charts
from queuebounds.validation.bounds.checks import BoundCheck
from queuebounds.validation.bounds.distances import Distance

MODEL = load("ordinary").replace(horizon=30, points=31, unit="hour")
TIMES = MODEL.times
TRUTH = np.exp(-TIMES)


def checked(name, rate, subject="convergence", met=True):
    """A bound 1.5 exp(-rate t) on exp(-t): solved to 1e-9, rigorous to 1e-3, and within 20%."""
    bound = Bound(name, "", subject, "l1", np.exp, (Hypothesis("", met),))
    check = BoundCheck(bound, 10, TIMES, 1.5 * np.exp(-rate * TIMES))

    def to(error):
        return Distance(TRUTH, np.maximum(TRUTH - error, 0), TRUTH + error)

    return replace(
        check,
        solved=check.by(to(1e-9), "solver"),
        rigorous=check.by(to(1e-3), "simulation"),
        simulated=check.by(to(0.2 * TRUTH), "approximation"),
    )


def test_the_first_picture_is_of_a_failure_or_else_of_convergence():
    unmet, limit = checked("unmet", 2, met=False), checked("limit", 1, "limit")
    sound, false = checked("sound", 1), checked("false", 2, "truncation")
    assert by_interest([unmet, limit, sound, false]) == [false, sound, limit, unmet]


def test_the_picture_spans_the_simulated_distance_below_the_solvers():
    [chart] = distance_charts(MODEL, MODEL, [checked("b", 0.5)])
    lines = {line.label: line for line in chart.lines}
    assert list(lines) == [
        "bound: b",
        "solved",
        "simulated, with approximate limits",
        "rigorous limits",
    ]
    assert np.nanmin(lines["solved"].y) > 1e-9 > TRUTH[-1] > chart.y_range[0]
    assert chart.log and chart.y_range[1] > 1.5


def test_the_table_says_how_far_the_rigorous_limits_reach():
    """1.5 exp(-t) is above exp(-t) + 1e-3 up to t = log 500 = 6.2."""
    section = bounds_section(MODEL, [checked("b", 1)], [], [], simulated=True)
    row = section.tables["Each bound, with t in hours"].iloc[0]
    assert row["by simulation"] == "holds throughout"
    assert row["simulation's limits"] == "rigorous only to t = 6"


@pytest.mark.parametrize(("rate", "doubted"), [(1.0, False), (1.028, True)])
def test_a_refutation_by_approximate_limits_alone_is_shown(rate, doubted):
    """At the rate 1.028 the bound passes below 0.8 exp(-t) at t = 22.5; the solver is blind."""
    check = checked("b", rate)
    check = replace(check, solved=check.rigorous)
    [chart] = distance_charts(MODEL, MODEL, [check])
    assert check.passed and bool(doubt_notes(MODEL, [check])) is doubted
    assert ("where it seems to fail" in [line.label for line in chart.lines]) is doubted


def test_the_rate_of_decay_is_told_with_its_unit():
    """Over 7 hours, limits of 20% allow log(1.5) / 7 = 0.058 either way."""
    assert decay_sentence(MODEL, [checked("b", 0.5)]).endswith(
        "1.00 per hour in simulation (approximately 0.94 to 1.06), 1.00 by the solver, "
        "0.500 in 'b'."
    )
