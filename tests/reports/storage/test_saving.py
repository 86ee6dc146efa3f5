import csv
import errno
import json
import os
import signal
import warnings
from dataclasses import replace
from xml.etree import ElementTree

import pandas as pd
import pytest

from queuebounds.models.errors import InputError
from queuebounds.reports.storage.files import check_folder, write_atomic


def contents(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in folder.iterdir()}


def failing(monkeypatch, name, call, action):
    """Make `action` happen just before the `call`-th use of a function of os."""
    real, calls = getattr(os, name), []

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == call:
            action()
        return real(*arguments)

    monkeypatch.setattr(os, name, counted)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def interrupt():
    signal.raise_signal(signal.SIGINT)


@pytest.fixture(scope="module")
def exported(full_result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("outer") / "inner" / "out"
    full_result.save(folder, export=["svg", "pdf", "tex"])
    return folder


def test_every_file_is_inside_the_folder_and_listed(exported):
    written = {path for path in exported.parent.parent.rglob("*") if path.is_file()}
    listed = json.loads((exported / "summary.json").read_text())["files"]
    assert written == {exported / name for name in [*listed, "summary.json"]}
    suffixes = sorted(path.suffix for path in written)
    assert (
        suffixes == [".csv"] * 2 + [".html", ".json"] + [".pdf"] * 3 + [".svg"] * 3 + [".tex"] * 2
    )


def test_figures_export_with_users_text_as_text(exported):
    assert all(path.read_bytes().startswith(b"%PDF") for path in exported.glob("*.pdf"))
    tree = ElementTree.parse(next(exported.glob("figure-1-*.svg")))
    texts = [element.text for element in tree.iter("{http://www.w3.org/2000/svg}text")]
    assert "$\\x$" in texts and any("<script>alert(1)" in text for text in texts)


def test_latex_escapes_text_and_sets_numbers(exported):
    text = next(exported.glob("script*.tex")).read_text(encoding="utf-8")
    assert r"\$\textbackslash{}x\$ 100\% ../up {[}bold{]}b" in text
    assert r"\textless{}script" in text and r"constant\_0" in text
    assert r"$1.23457 \times 10^{-7}$" in text and r"$\infty$" in text
    assert r"\begin{longtable}{rrr}" in (exported / "solution.tex").read_text()


def test_csv_is_exact_and_holds_no_formula(exported, full_result):
    solution = pd.read_csv(exported / "solution.csv", converters=dict.fromkeys(range(3), float))
    assert solution.equals(full_result.tables["solution"])
    rows = list(csv.reader(next(exported.glob("script*.csv")).read_text("utf-8").splitlines()))
    assert (rows[0][2], rows[1][2], rows[2][0]) == ("'=ratio", "-0.5", "'=cmd()")


def test_a_new_report_removes_the_old_and_keeps_the_rest(tmp_path, small_result, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    small_result("old", "a", "b").save(".", export="tex")
    small_result("new", "a", "A").save(".")
    assert set(contents(tmp_path)) == {
        "a.csv",
        "a-2.csv",
        "notes.csv",
        "report.html",
        "summary.json",
    }
    assert "new" in (tmp_path / "a.csv").read_text()


def test_the_users_files_of_the_same_names_are_never_lost(tmp_path, small_result):
    for name in ("rates.csv", "report.html", "summary.json"):
        (tmp_path / name).write_text(f"my {name}")
    for label in ("first", "second"):
        with pytest.warns(UserWarning, match="is not from a report"):
            small_result(label, "rates").save(tmp_path)
    files = contents(tmp_path)
    assert files["rates.csv"] == b"my rates.csv" and b"second" in files["rates-2.csv"]
    assert files["report.kept.html"] == b"my report.html"
    assert files["summary.kept.json"] == b"my summary.json"
    assert len(files) == 6


def test_an_edited_table_and_one_used_as_input_are_kept(tmp_path, small_result):
    small_result("old", "a", "b", "c").save(tmp_path)
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text("edited")
    with pytest.warns(UserWarning, match="kept it as a.kept.csv"):
        replace(small_result("new", "a"), settings={"data": tmp_path / "c.csv"}).save(tmp_path)
    files = contents(tmp_path)
    assert files["a.kept.csv"] == files["b.csv"] == b"edited"
    assert b"new" in files["a.csv"] and b"old" in files["c.csv"]


def test_a_summary_cannot_name_files_outside_its_folder(tmp_path, small_result):
    small_result("old", "a").save(tmp_path / "out")
    (tmp_path / "out" / "a.csv").rename(tmp_path / "a.csv")
    summary = tmp_path / "out" / "summary.json"
    summary.write_text(summary.read_text().replace('"a.csv"', '"../a.csv"'))
    small_result("new", "b").save(tmp_path / "out")
    assert (tmp_path / "a.csv").exists()


@pytest.mark.parametrize("call", range(1, 6))
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_full_disk_at_any_step_changes_nothing(tmp_path, small_result, monkeypatch, step, call):
    small_result("old", "a", "b").save(tmp_path)
    before = contents(tmp_path)
    failing(monkeypatch, step, call, full_disk)
    with pytest.raises(InputError, match="no space left"):
        small_result("new", "a", "c").save(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("call", range(1, 6))
@pytest.mark.parametrize(("step", "survivor"), [("fsync", "old"), ("replace", "new")])
def test_ctrl_c_leaves_one_whole_report(tmp_path, small_result, monkeypatch, step, survivor, call):
    results = {"old": small_result("old", "a", "b"), "new": small_result("new", "a", "c")}
    results[survivor].save(tmp_path / "expected")
    results["old"].save(tmp_path / "out")
    failing(monkeypatch, step, call, interrupt)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        results["new"].save(tmp_path / "out")
    signal.signal(signal.SIGINT, before)
    assert contents(tmp_path / "out") == contents(tmp_path / "expected")


@pytest.mark.skipif(not hasattr(os, "fork"), reason="the writer is killed in a forked process")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("step", "call"), [("fsync", 4), *(("replace", k) for k in (1, 3, 5))])
def test_a_kill_is_settled_by_the_next_save(tmp_path, small_result, monkeypatch, step, call):
    small_result("old", "a", "b").save(tmp_path)
    before = contents(tmp_path)
    if (child := os.fork()) == 0:
        try:
            failing(monkeypatch, step, call, lambda: os.kill(os.getpid(), signal.SIGKILL))
            small_result("new", "a", "c").save(tmp_path)
        finally:
            os._exit(0)
    assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
    assert (tmp_path / "report.html").read_text("utf-8").endswith("</html>")
    if step == "fsync":
        assert before.items() <= contents(tmp_path).items()
    with warnings.catch_warnings(action="error"):
        small_result("third", "d").save(tmp_path)
    assert set(contents(tmp_path)) == {"d.csv", "report.html", "summary.json"}


def test_an_unusable_folder_or_format_is_refused_without_a_trace(tmp_path, small_result):
    (tmp_path / "file").write_text("mine")
    for folder in (tmp_path / "file", tmp_path / "file" / "out", tmp_path / ("x" * 5000), "", 3):
        with pytest.raises(InputError):
            check_folder(folder)
    check_folder(tmp_path / "new" / "deep")
    with pytest.raises(InputError, match="did you mean 'tex'"):
        small_result("x").save(tmp_path / "out", export="latex")
    assert contents(tmp_path) == {"file": b"mine"}


def test_one_file_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    write_atomic(tmp_path / "new" / "plan.toml", "old")
    failing(monkeypatch, "fsync", 1, full_disk)
    with pytest.raises(InputError, match=r"plan\.toml: cannot write here: no space"):
        write_atomic(tmp_path / "new" / "plan.toml", "new")
    assert contents(tmp_path / "new") == {"plan.toml": b"old"}


def test_a_warning_to_a_closed_standard_error_is_dropped(small_result, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with open(os.devnull, "w") as closed:
        pass
    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = lambda message, *_: print(message, file=closed)  # as outside pytest
        small_result("x").save(tmp_path)
    assert (tmp_path / "report.kept.html").read_text() == "mine"
