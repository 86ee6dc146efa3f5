from dataclasses import replace

from queuebounds.inputs.scenarios.files import load
from queuebounds.reports.page.reproduce import recipe


def test_the_command_line_names_bundled_scenarios_and_quotes_the_rest(small_result):
    settings = {"start": 3, "vary": {"mu": [1, 2]}, "limiting": True, "x_y": "a b", "no": False}
    scenarios = [load("ordinary", 3), load("standard").replace(horizon=1)]
    made = recipe(replace(small_result("x"), scenarios=scenarios, settings=settings))
    assert made.line == (
        "queuebounds solve ordinary scenario.toml --start 3 --vary mu=1,2 --limiting --x-y 'a b'"
    )
    assert "horizon = 1\n" in made.files["scenario.toml"]
