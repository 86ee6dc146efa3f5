import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.stats import poisson

from queuebounds.inputs.scenarios.files import load
from queuebounds.reports.content import Chart, Heatmap, Line, Model, Section, Transition
from queuebounds.reports.result import Result

HOSTILE = "<script>alert(1)</script> =cmd() $\\x$ 100% ../up [bold]b \x1b[31m Очередь 待ち行列"


@pytest.fixture(scope="session")
def hostile():
    return HOSTILE


@pytest.fixture(scope="session")
def full_result():
    """A result with every kind of content, and hostile text wherever a user's text can get."""
    scenario = load("standard").replace(name=HOSTILE, description=HOSTILE)
    t = np.linspace(0, 10, 301)
    mean = 5 * (1 - np.exp(-t)) + np.sin(3 * t) ** 2
    solution = pd.DataFrame({"t": t, "mean": mean, "l1_error": 1e-9 * t})
    verdicts = pd.DataFrame(
        {
            "claim": [HOSTILE, "=cmd()", "a/b"],
            "verdict": ["holds", "violated", "inconclusive"],
            "=ratio": [-0.5, np.inf, np.nan],
            "evidence": ["A sentence that is long enough to need wrapping on a page. " * 3] * 3,
        }
        | {f"constant_{k}": [1.23456789e-7] * 3 for k in range(5)}
    )
    figures = [
        Chart(
            HOSTILE, "t", "$\\x$", [Line(HOSTILE, t, mean), Line("band", t, None, mean - 1, mean)]
        ),
        Chart(
            "Bound", "t", "distance", [Line("bound", t, np.exp(-2 * t), style="dashed")], log=True
        ),
        Heatmap("Law", "t", t, poisson.pmf(np.arange(40), mean[:, None])),
    ]
    model = Model(HOSTILE, [Transition(*[HOSTILE] * 3)], [HOSTILE], HOSTILE)
    first, *figures = figures
    inner = Section("Inner", [HOSTILE], figures, {HOSTILE: verdicts}, code=HOSTILE, passed=False)
    return Result(
        "validate",
        HOSTILE,
        f"Headline {HOSTILE}",
        {HOSTILE: verdicts, "solution": solution},
        sections=[
            Section(HOSTILE, figures=[first], model=model),
            Section(HOSTILE, passed=False, sections=[inner]),
            Section("Other", passed=True),
        ],
        passed=False,
        notes=[HOSTILE],
        scenarios=[scenario],
        settings={"seed": 7, "replications": np.int64(100), "workers": None},
        details={"worst": np.float64("nan"), "limit": np.inf, "counts": np.arange(2)},
    )


@pytest.fixture
def small_result():
    def build(label, *names):
        table = pd.DataFrame({"t": [0.0, 1.0], "label": label})
        return Result("solve", label, label, dict.fromkeys(names or ["solution"], table))

    return build


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")
