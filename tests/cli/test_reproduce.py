"""What a report says under "How to reproduce" does reproduce it, whatever the scenario's name."""

import html
import re
import shlex
from pathlib import Path

import pytest

from queuebounds.cli.main import run
from queuebounds.inputs.scenarios.files import dumps, load


@pytest.mark.parametrize(
    "line",
    [
        "solve ../given.toml --start 3",
        "simulate ../given.toml --engine simpy --replications 20 --seed 5 --workers 1",
    ],
)
def test_the_reports_command_gives_the_same_tables(line, tmp_path, monkeypatch):
    scenario = load("skipping-2").replace(name="<b>=cmd() $\\x$ % ../", horizon=2, points=5)
    (tmp_path / "given.toml").write_text(dumps(scenario))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    assert run([*line.split(), "--out", "first"]) == 0
    page = Path("first/report.html").read_text(encoding="utf-8").partition('id="reproduce"')[2]
    command, text = map(html.unescape, re.findall(r"<pre.*?>(.*?)</pre>", page, re.DOTALL))
    Path("scenario.toml").write_text(text)
    assert run([*shlex.split(command)[1:], "--out", "second"]) == 0
    first, second = (
        {path.name: path.read_bytes() for path in Path(folder).glob("*.csv")}
        for folder in ("first", "second")
    )
    assert first and first == second
