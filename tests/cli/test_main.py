import importlib
import io
import json
import os
import signal
import subprocess
import sys
import tomllib
import warnings

import pandas as pd
import pytest

from queuebounds.cli import messages
from queuebounds.cli.main import run
from queuebounds.inputs.scenarios.files import bundled, load
from queuebounds.models.errors import GuaranteeError, LimitError
from queuebounds.models.progress import progress
from queuebounds.reports.result import Result

SCENARIO = """[queue]
kind = "skipping"
arrival = 1
service = 1
batch = { pmf = [0.5, 0.5] }
[run]
horizon = 2
"""


@pytest.fixture
def command(capsys):
    def call(*arguments):
        return run([str(argument) for argument in arguments]), *capsys.readouterr()

    return call


@pytest.fixture
def behind_examples(monkeypatch):
    """Put a function of the test's in place of the command's work."""
    module = importlib.import_module("queuebounds.commands.examples")
    return lambda work: monkeypatch.setattr(module, "examples", lambda name: work())


def result(table, **rest):
    return Result("examples", "Title", "The headline.", {"main": pd.DataFrame(table)}, **rest)


def python(*arguments, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *arguments], **pipes | options)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("arrival", "arrivel", "unknown key 'arrivel'; did you mean 'arrival'?"),
        ("service = 1", 'service = "1 - t"', "service: the rate is -"),
        ("0.5]", "0.4]", "sum to 0.9"),
        ("arrival = 1", "arrival = '__import__(\"os\")'", "unknown name '__import__'"),
    ],
)
def test_a_bad_scenario_gets_one_line_and_status_2(command, tmp_path, old, new, message):
    path = tmp_path / "bad.toml"
    path.write_text(SCENARIO.replace(old, new))
    status, out, err = command("validate", path, "--out", tmp_path / "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith(f"error: {path}: ") and message in err
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("exampels", "examples"),
        ("examples --formt csv", "--format"),
        ("examples --format xml", "xml"),
        ("examples --export svg", "add --out"),
        ("examples standrd", "did you mean 'standard'"),
        ("solve", "SCENARIO"),
        ("solve standard --start many", "--start"),
    ],
)
def test_a_bad_flag_gets_one_line_and_status_2(command, line, message):
    status, out, err = command(*line.split())
    assert (status, out, err.count("\n")) == (2, "", 1) and message in err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (GuaranteeError("no regime"), 1, "error: no regime\n"),
        (LimitError("a\nb\x1b[2J"), 2, "error: a b\\x1b[2J\n"),
        (PermissionError(13, "Permission denied", "x"), 2, "error: x: permission denied\n"),
        (MemoryError(), 2, "error: the machine's memory limit"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_errors_become_statuses(command, behind_examples, error, status, message):
    def fail():
        raise error

    behind_examples(fail)
    actual, out, err = command("examples")
    assert (actual, out) == (status, "") and err.startswith(message) and err.count("\n") <= 1


def test_an_unusable_folder_is_reported_before_the_work(command, behind_examples):
    behind_examples(pytest.fail)
    status, _, err = command("examples", "--out", __file__)
    assert status == 2 and "not a folder" in err


def test_data_formats_print_only_exact_data(command, behind_examples, monkeypatch):
    table = {"x": [-1 / 3, float("nan")], "name": ["=cmd()", "-1"], "n": [1, 2]}

    def work():
        warnings.warn("careful", stacklevel=1)
        progress("working", 1, 4)
        return result(table, notes=["A note."], passed=False)

    behind_examples(work)
    monkeypatch.setattr(messages, "_IN_LOG", (0.0, 60.0))
    status, out, err = command("examples", "--format", "csv")
    assert (status, out) == (1, f"x,name,n\n{-1 / 3!r},'=cmd(),1\n,-1,2\n")
    assert err == "warning: careful\nworking: 25%\nnote: A note.\nThe headline.\n"
    rows = json.loads(command("examples", "--format", "json")[1])
    assert rows == [{"x": -1 / 3, "name": "=cmd()", "n": 1}, {"x": None, "name": "-1", "n": 2}]


def test_a_table_for_reading_shows_clock_times_and_text_as_typed(command, behind_examples):
    scenario = load("standard").replace(unit="minute", clock="07:00")
    table = {"t": [0.0, 90.0], "name": ["[bold]a", "\x1b[2J"]}
    behind_examples(lambda: result(table, scenarios=[scenario], notes=["A note."]))
    assert command("examples")[1].splitlines() == [
        " t  clock  name",
        "--  -----  -------",
        " 0  07:00  [bold]a",
        "90  08:30  \\x1b[2J",
        "",
        "The headline.",
        "Note: A note.",
    ]


@pytest.mark.parametrize(("texts", "numbers"), [(1, 1), (4, 1), (0, 12)])
def test_a_narrow_terminal_cuts_nothing(behind_examples, monkeypatch, texts, numbers):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stdout", terminal)
    monkeypatch.setenv("COLUMNS", "40")
    table = {"t": [0.0]} if numbers > 1 else {}
    table |= {f"text{k}": ["word " * 30] for k in range(texts)}
    behind_examples(lambda: result(table | {f"x{k}": [1.23456e-10] for k in range(numbers)}))
    assert run(["examples"]) == 0
    text = terminal.getvalue()
    assert max(map(len, text.splitlines())) <= 40
    assert (text.count("word"), text.count("1.23456e-10")) == (30 * texts, numbers)


def test_examples_lists_the_names_and_prints_a_file(command):
    rows = json.loads(command("examples", "--format", "json")[1])
    assert [row["name"] for row in rows] == list(bundled())
    assert load(tomllib.loads(command("examples", "skipping-2")[1])) == load("skipping-2")


def test_help_and_version_import_no_heavy_library():
    script = (
        "import sys; from queuebounds.cli.main import run; run(['--help']); run(['--version']);"
        "sys.exit(str({'numpy', 'pandas', 'numba', 'pydantic', 'rich'} & set(sys.modules)))"
    )
    out, err = python("-c", script).communicate()
    assert "validate" in out and "\nqueuebounds " in out and err == "set()\n"


def test_a_small_solve_imports_nothing_heavy_that_it_does_not_need(command):
    heavy = {"jinja2", "loky", "matplotlib", "mpmath", "simpy", "numba.np.arraymath"}
    heavy |= {f"scipy.{name}" for name in ("linalg", "optimize", "sparse", "special", "stats")}
    heavy |= {f"queuebounds.{name}" for name in ("analytic.limiting", "sim.engine", "validation")}
    command("solve", "catastrophe-1")  # compiling needs more
    script = (
        "import sys; from queuebounds.cli.main import run; run(['solve', 'catastrophe-1']);"
        f"sys.exit(str({heavy} & set(sys.modules)))"
    )
    out, err = python("-c", script).communicate()
    assert "guaranteed" in out and err == "set()\n"


def test_it_runs_beside_the_users_modules_and_into_a_closed_pipe(tmp_path):
    for name in ("sim", "models", "validation", "inputs", "reports", "cli"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the user module was imported')")
    reader, writer = os.pipe()
    os.close(reader)
    process = python("-m", "queuebounds", "examples", "--out", "o", cwd=tmp_path, stdout=writer)
    os.close(writer)
    assert process.communicate()[1] == f"Report: {os.path.join('o', 'report.html')}\n"
    assert process.returncode == 0


STUCK = """
import hashlib, signal, sys
from queuebounds.cli.main import app, main

@app.command()
def stuck():
    print("working", flush=True)
    hashlib.pbkdf2_hmac("sha512", b"a", b"b", 2**31 - 1)  # an hour without returning to Python

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_code_that_never_returns_to_python():
    with python("-c", STUCK, "stuck") as process:
        try:
            assert process.stdout.readline() == "working\n"
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(0.2)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "Interrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130


STARTING = """
import os, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)

class Interrupting:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                {reaction}

sys.meta_path.insert(0, Interrupting())
from queuebounds.__main__ import main
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("module", "reaction"),
    [
        ("socket", "raise"),
        ("typer", "raise"),
        ("numpy", "raise ImportError('a library failed to load')"),
        ("numpy", "signal.raise_signal(signal.SIGINT); raise"),
        ("numpy", "time.sleep(60)"),
    ],
)
def test_ctrl_c_while_code_loads_gives_one_line(module, reaction):
    process = python("-c", STARTING.format(module=module, reaction=reaction), "examples")
    assert (*process.communicate(timeout=30), process.returncode) == ("", "Interrupted.\n", 130)


@pytest.mark.skipif(os.name != "posix", reason="ends by a POSIX signal")
def test_ctrl_c_in_generated_code_gives_the_same_status(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "host.py").write_text(
        "from queuebounds.cli.interrupts import guarded\n"
        "raise SystemExit(guarded(lambda: exec('raise KeyboardInterrupt')))"
    )
    process = python("-m", "host")
    assert (*process.communicate(timeout=30), process.returncode) == ("", "Interrupted.\n", 130)


@pytest.mark.skipif(os.name != "posix", reason="uses a POSIX shell")
@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("--version >&-", 0),
        ("--version 1</dev/null", 0),
        ("nothing <&- >&- 2>&-", 2),
        ("nothing 2</dev/null", 2),
    ],
)
def test_a_closed_stream_leaves_the_status_as_it_is(line, status, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    done = subprocess.run(
        ["sh", "-c", f'"$0" -m queuebounds {line}', sys.executable], capture_output=True
    )
    assert (done.returncode, done.stderr) == (status, b"")


def test_a_report_is_written_in_a_host_without_streams(tmp_path, monkeypatch):
    closed = io.StringIO()
    closed.close()
    monkeypatch.setattr(sys, "stdout", None)
    monkeypatch.setattr(sys, "stderr", closed)
    assert run(["examples", "--out", str(tmp_path)]) == 0
    assert (tmp_path / "report.html").exists()
