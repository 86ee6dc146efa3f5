from dataclasses import replace

import pytest
from matplotlib import pyplot

from queuebounds.models.errors import InputError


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


@pytest.mark.parametrize(
    ("backend", "left"), [("module://matplotlib_inline.backend_inline", 0), ("qtagg", 1)]
)
def test_a_figure_that_a_notebook_displays_is_not_left_for_the_end_of_the_cell(
    full_result, monkeypatch, backend, left
):
    figure = full_result.plot("Bound")
    monkeypatch.setattr(pyplot, "get_backend", lambda: backend)
    assert pyplot.get_fignums() == [figure.number]
    assert figure._repr_mimebundle_(include=None, exclude=None) is None  # IPython draws it as ever
    assert len(pyplot.get_fignums()) == left
