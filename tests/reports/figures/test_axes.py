from dataclasses import replace

import numpy as np
import pytest

from queuebounds.models.scenarios.clock import Clock
from queuebounds.reports.content import Chart, Heatmap, Line, Section
from queuebounds.reports.figures.plotting import inline_svg


@pytest.fixture
def axes_of(small_result):
    def draw(figure):
        return replace(small_result("x"), sections=[Section("s", figures=[figure])]).plot().axes[0]

    return draw


def test_a_dense_curve_is_small_and_keeps_its_spike(axes_of):
    x = np.arange(10**6)
    y = np.random.default_rng(0).random(len(x))
    y[123_457] = 50
    chart = Chart("c", "t", "y", [Line("y", x, y, y - 1, y + 1)])
    assert len(inline_svg(chart, "f")) < 100_000
    assert axes_of(chart).lines[0].get_ydata().max() == 50


def test_clock_ticks_fall_on_round_times(axes_of):
    chart = Chart("c", "t", "y", [Line("", [0, 830], [0, 1])], clock=Clock.read("07:10", "minute"))
    axes = axes_of(chart)
    assert axes.get_xticklabels()[0].get_text() == "09:00"
    assert axes.get_xticks()[0] == 110


def test_a_heat_map_puts_uneven_times_in_their_places(axes_of):
    cells = axes_of(Heatmap("h", "t", [0, 1, 9], np.eye(3))).images[0].get_array()
    shares = np.bincount(cells.argmax(axis=0)) / cells.shape[1]
    assert shares == pytest.approx([0.5 / 9, 4.5 / 9, 4 / 9], abs=0.005)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize(
    "y", [[], [1.0], [0.0, 0.0], [np.nan, np.inf], [5e-324, 1e308], [-1.0, 1e250]], ids=str
)
def test_degenerate_values_still_draw(y, log):
    chart = Chart("c", "t", "distance", [Line("y", np.arange(len(y)), y, y, y)], log=log)
    assert ">distance<" in inline_svg(chart, "f")
