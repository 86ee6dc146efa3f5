from dataclasses import replace

import pytest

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
