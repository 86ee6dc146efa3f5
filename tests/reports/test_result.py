from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from queuebounds.inputs.scenarios.files import load
from queuebounds.models.errors import InputError
from queuebounds.models.scenarios.clock import Clock
from queuebounds.reports.content import Chart, Heatmap, Line, Section
from queuebounds.reports.plotting import inline_svg
from queuebounds.reports.reproduce import recipe
from queuebounds.reports.tables import columns


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def axes_of(small_result):
    def draw(figure):
        return replace(small_result("x"), sections=[Section("s", figures=[figure])]).plot().axes[0]

    return draw


def test_a_notebook_shows_the_verdict_and_the_table(full_result):
    html = full_result._repr_html_()
    assert "<table>" in html and "failed" in html and "violated" in html
    assert "<script>" not in html and "&lt;script&gt;" in html


def test_plot_draws_all_figures_or_a_chosen_one(full_result):
    assert len(full_result.plot().axes) == 3
    assert full_result.plot("Bound").axes[0].get_yscale() == "log"
    assert full_result.plot(2).axes[0].get_title("left") == "Law"
    with pytest.raises(InputError, match="did you mean 'Bound'"):
        full_result.plot("Bounds")


def test_without_figures_plot_draws_the_table(full_result):
    table = full_result.tables["solution"]
    [axes] = replace(full_result, sections=(), tables={"solution": table}).plot().axes
    assert (axes.lines[0].get_ydata() == table["mean"]).all()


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


def test_rounding_keeps_times_apart_and_errors_above():
    table = pd.DataFrame({"t": [1000.0001], "mean": [1234567.8], "l1_error": [1.2301e-9]})
    assert [column.cells[0] for column in columns(table)] == ["1000.0001", "1234568", "1.24e-09"]


def test_the_command_line_names_bundled_scenarios_and_quotes_the_rest(small_result):
    settings = {"start": 3, "vary": {"mu": [1, 2]}, "limiting": True, "x_y": "a b", "no": False}
    scenarios = [load("ordinary", 3), load("standard").replace(horizon=1)]
    made = recipe(replace(small_result("x"), scenarios=scenarios, settings=settings))
    assert made.line == (
        "queuebounds solve ordinary scenario.toml --start 3 --vary mu=1,2 --limiting --x-y 'a b'"
    )
    assert "horizon = 1\n" in made.files["scenario.toml"]
