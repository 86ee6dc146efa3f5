"""Programs written against a release keep working: the fixture may grow, but never change."""

import ast
import inspect
import json
import re
import runpy
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import typer

import queuebounds as qb
from queuebounds import testing
from queuebounds.cli.main import app
from support import ROOT

PINNED = json.loads((ROOT / "tests/fixtures/public-surface.json").read_text())
REFERENCE = set(re.findall(r"[\w-]+", (ROOT / "docs/reference.md").read_text(encoding="utf-8")))


def arguments(function):
    found = inspect.signature(function).parameters.values()
    return [
        ("*" if a.kind is a.KEYWORD_ONLY else "")
        + (a.name if a.default is a.empty else f"{a.name}={a.default!r}")
        for a in found
    ]


def signatures():
    public = {name: getattr(qb, name) for name in qb.__all__ if name != "Result"}
    public |= {name: getattr(testing, name) for name in testing.__all__}
    public |= {"save": qb.Result.save, "plot": qb.Result.plot}
    return {
        name: [] if name.endswith("Error") else arguments(item) for name, item in public.items()
    }


def flags():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for p in command.params for flag in p.opts if flag.startswith("--"))
        for name, command in commands.items()
    }


def columns():
    queue = qb.Multiserver(arrival=1, service=1, servers=2, abandonment=1)
    desk = qb.Scenario(queue, horizon=2, points=3, unit="minute", demand={"busy": 1.2})
    few = {"replications": 5, "workers": 1}
    counts = pd.DataFrame({"time": pd.date_range("2024-01-01", periods=72, freq="h"), "calls": 9})
    results = [
        qb.solve(desk, distribution=True),
        qb.simulate(desk, records=True, **few),
        qb.bounds(desk),
        qb.check(desk, pd.DataFrame({"replication": 0, "t": [0, 1, 2], "n": [0, 1, 0]})),
        qb.validate(desk, **few),
        qb.warmup(desk),
        qb.audit(claim="group-service/theorem-1/convergence-l1"),
        qb.fit(counts, service_time="3min"),
        qb.measures(desk, interval=1),
        qb.staff(desk, interval=1),
        qb.series(qb.load("skipping-1").replace(horizon=1, points=3), **few),
        qb.sweep(desk, vary={"servers": [1]}, workers=1),
        qb.examples(),
    ]
    network = qb.load("tandem-blocking", until="painting > 1").replace(horizon=1, points=3)
    of_networks = [
        qb.solve(network, distribution=True),
        qb.simulate(network, records=True, **few),
        qb.measures(network),
    ]
    return {
        f"{result.command}{' of a network' * any(result is x for x in of_networks)} {name}": [
            column for column in table.columns if column not in network.queue.shown
        ]
        for result in results + of_networks
        for name, table in result.tables.items()
    }


@pytest.mark.parametrize("part", [signatures, flags, columns])
def test_the_public_surface_is_the_pinned_one(part):
    assert part() == PINNED[part.__name__]


def test_the_reference_names_everything_that_is_pinned():
    text = " ".join(
        " ".join([name, *(item.partition("=")[0] for item in items)])
        for part in PINNED.values()
        for name, items in part.items()
    )
    known = REFERENCE | {word.lstrip("-").replace("-", "_") for word in REFERENCE}
    assert set(re.findall(r"[\w-]+", text)) - known == {"self"}


def test_the_released_example_of_a_new_queue_still_runs():
    """The fixture is the example of docs/architecture.md in release 1.0.0, with its imports."""
    names = runpy.run_path(str(ROOT / "tests/fixtures/new-queue-release-1.txt"))
    assert names["table"]["mean"].iloc[-1] == pytest.approx(2, abs=1e-6)


def test_every_folder_of_source_is_packaged():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]
    folders = {
        ".".join([package, *init.parent.relative_to(ROOT / folder).parts])
        for package, folder in listed["package-dir"].items()
        for init in (ROOT / folder).rglob("__init__.py")
    }
    assert folders == set(listed["packages"])


def test_a_type_checker_is_told_of_every_public_name():
    tree = ast.parse(Path(qb.__file__).read_text())
    block = next(node for node in tree.body if isinstance(node, ast.If))
    told = {node.name for node in ast.walk(block) if isinstance(node, ast.alias)}
    told |= {node.target.id for node in block.body if isinstance(node, ast.AnnAssign)}
    assert told == set(dir(qb)) and Path(qb.__file__).with_name("py.typed").exists()
