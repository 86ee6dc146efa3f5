"""Install the project as a user would, outside the checkout, and run it there.

Usage: installed.py [wheel] [sdist] [git]. Each goes into a new environment, is made read-only, and
runs in a folder that holds the user's own sim.py, models.py and validation.py.
"""

import json
import os
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
API = """
import queuebounds as qb
from queuebounds.testing import assert_matches
queue = qb.Multiserver(arrival=2, service=0, servers=1)
assert abs(qb.solve(qb.Scenario(queue, horizon=3)).table["mean"].iloc[-1] - 6) < 1e-6
assert qb.simulate(qb.Scenario(queue, horizon=3), engine="simpy", replications=9).table.p0[0] == 1
assert len(qb.audit(claim="group-service/theorem-1/convergence-l1").table)
assert "site-packages" in qb.__file__
try:
    open(qb.__file__ + ".probe", "x")
except PermissionError:
    pass
else:
    raise SystemExit("the install can be written to, so a read-only one was not tested")
"""
# Root writes whatever a file's mode says, unless it gives up that power.
AS_USER = (
    ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override"]
    if os.geteuid() == 0
    else []
)


def run(*words: object, folder: Path) -> None:
    subprocess.run([str(word) for word in words], cwd=folder, check=True)


def source(kind: str, folder: Path) -> str:
    if kind == "git":
        return f"git+{ROOT.as_uri()}"
    # The wheel is built from the sdist, so a file that the sdist lacks is noticed too.
    run(sys.executable, "-m", "build", "--quiet", "--outdir", folder / "dist", ROOT, folder=folder)
    return str(next((folder / "dist").glob("*.whl" if kind == "wheel" else "*.tar.gz")))


def try_out(kind: str, folder: Path) -> None:
    environment, home = folder / "environment", folder / "home"
    venv.create(environment, with_pip=True)
    python = environment / "bin" / "python"
    install = ("-m", "pip", "install", "--quiet", "--no-compile", "-c", ROOT / "constraints.txt")
    run(python, *install, source(kind, folder), folder=folder)
    package = next(environment.glob("lib/*/site-packages/queuebounds"))
    run("chmod", "-R", "a-w", package, folder=folder)
    home.mkdir()
    for name in ("sim", "models", "validation"):
        (home / f"{name}.py").write_text("raise RuntimeError('a file of the user was imported')\n")
    user = [*AS_USER, "env", f"XDG_CACHE_HOME={folder / 'cache'}"]
    command = python.with_name("queuebounds")
    run(*user, command, "solve", "skipping-1", "--out", "report", "--format=csv", folder=home)
    assert json.loads((home / "report" / "summary.json").read_text())["command"] == "solve"
    assert "<svg" in (home / "report" / "report.html").read_text(encoding="utf-8")
    run(*user, python, "-c", API, folder=home)
    run("chmod", "-R", "u+w", package, folder=folder)
    print(f"The {kind} installs and works.")


if __name__ == "__main__":
    for wanted in sys.argv[1:] or ["wheel", "sdist", "git"]:
        with tempfile.TemporaryDirectory() as scratch:
            try_out(wanted, Path(scratch))
