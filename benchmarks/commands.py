"""Whole commands as processes, the first run after installing, and processors without FMA.

Python's bytecode is compiled beforehand, as pip does. Each command must exit 0.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

BANK = Path(__file__).resolve().parents[2] / "shared" / "data" / "bank_calls.csv"
EXAMPLES = [
    *(f"catastrophe-{k}" for k in range(1, 9)),
    *("skipping-1", "skipping-2", "group-service", "ordinary"),
]
FIRST_RUNS = [
    "catastrophe-1",
    "ordinary",
    "skipping-1",
    "tandem-blocking",
    "catastrophe-1 --workers 1",
]
# An instruction set: LLVM's processor, and its features without FMA and with it. FMA needs AVX.
INSTRUCTION_SETS = {
    "AVX2": ("haswell", "-fma", "+fma"),
    "AVX": ("sandybridge", "-fma", "+fma"),
    "SSE4.2": ("nehalem", "-fma", None),
}
SOFT_LIBRARY = {"GLIBC_TUNABLES": "glibc.cpu.hwcaps=-FMA,-FMA4,-AVX2,-AVX512F"}
SOLVED = ["catastrophe-5", "catastrophe-1", "returning-patients"]
SIMULATED = {"standard": 5000, "catastrophe-1": 50_000, "tandem-blocking": 10_000}


def python(words: list[str], folder: str, **settings: str) -> str:
    environment = os.environ | {"PYTHONPYCACHEPREFIX": f"{folder}/bytecode"} | settings
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    options = {"cwd": folder, "env": environment, "check": True, "capture_output": True}
    return subprocess.run([sys.executable, *words], text=True, **options).stdout


def seconds(line: str, folder: str, **settings: str) -> float:
    words = [str(BANK) if word == BANK.name else word for word in line.split()]
    started = time.perf_counter()
    python(["-m", "queuebounds", *words], folder, **settings)
    return time.perf_counter() - started


def commands(folder: str) -> None:
    lines = [f"validate {name} --out report" for name in EXAMPLES]
    lines.append("audit --out report")
    if BANK.exists():
        lines.append(f"fit {BANK.name} --service-time 4min --out bank.toml")
        lines += ["staff bank.toml --out staffed.toml", "validate staffed.toml --out report"]
    print("| command | seconds |\n| --- | --- |")
    for line in lines:
        print(f"| `{line}` | {seconds(line, folder):.2g} |", flush=True)


def small(folder: str) -> None:
    print("| command | seconds: least of 9 | median |\n| --- | --- | --- |")
    for line in ("--help", "solve catastrophe-1"):
        times = sorted(seconds(line, folder) for _ in range(9))
        print(f"| `{line}` | {times[0]:.2f} | {times[4]:.2f} |", flush=True)


def first(folder: str) -> None:
    """The first run finds no kernel compiled, and none of matplotlib's fonts listed.

    Of three pairs of runs, the times are those of the middle ratio.
    """

    def pair(line: str) -> list[float]:
        empty = tempfile.mkdtemp(dir=folder)
        run = partial(seconds, f"validate {line} --out report", folder)
        return [run(NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty) for _ in range(2)]

    print("| `validate --out report` | first (s) | second (s) | ratios |\n" + "| --- " * 4 + "|")
    for line in FIRST_RUNS:
        pairs = sorted((pair(line) for _ in range(3)), key=lambda both: both[0] / both[1])
        (cold, warm), ratios = pairs[1], ", ".join(f"{a / b:.2f}" for a, b in pairs)
        print(f"| `{line}` | {cold:.1f} | {warm:.1f} | {ratios} |", flush=True)


def kernel_seconds() -> dict[str, float]:
    """The least processor time of each workload, in this process."""
    from queuebounds.analytic.solver.forward import solve_scenario
    from queuebounds.inputs.scenarios.files import load
    from queuebounds.sim.runs.replicate import Run, tally

    def timed(work) -> float:
        started = time.process_time()
        work()
        return time.process_time() - started

    works = {f"solve {name}": partial(solve_scenario, load(name)) for name in SOLVED}
    for name, paths in SIMULATED.items():
        run = Run.of(replications=paths, workers=1)
        works[f"simulate {name}"] = partial(tally, load(name), run)
    return {name: min(timed(work) for _ in range(4)) for name, work in works.items()}


def processors(folder: str) -> None:
    """Compile for older processors, and have the C library take this for one."""
    from llvmlite.binding import get_host_cpu_features

    if platform.machine() not in ("x86_64", "AMD64") or not get_host_cpu_features()["avx2"]:
        print("Older processors can be imitated only on x86-64 with AVX2.")
        return
    targets = {"here": {}}
    for name, (processor, without, fusing) in INSTRUCTION_SETS.items():
        own = {"NUMBA_CPU_NAME": processor, "NUMBA_CACHE_DIR": f"{folder}/{processor}"}
        targets[name] = own | {"NUMBA_CPU_FEATURES": without} | SOFT_LIBRARY
        if fusing:
            targets[f"{name} with FMA"] = own | {"NUMBA_CPU_FEATURES": fusing}
    words = [str(Path(__file__).resolve()), "--kernels"]
    rounds = [
        {name: json.loads(python(words, folder, **settings)) for name, settings in targets.items()}
        for _ in range(3)
    ]
    print("Times slower without FMA: than this processor (and than the same set with FMA).\n")
    print(f"| work | here (s) | {' | '.join(INSTRUCTION_SETS)} |\n" + "| --- " * 5 + "|")
    for work in rounds[0]["here"]:
        least = {name: min(found[name][work] for found in rounds) for name in targets}
        cells = []
        for name in INSTRUCTION_SETS:
            fusing = least.get(f"{name} with FMA")
            beside = f" ({least[name] / fusing:.2f})" if fusing else ""
            cells.append(f"{least[name] / least['here']:.2f}{beside}")
        print(f"| {work} | {least['here']:.3f} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parts = {part.__name__: part for part in (small, first, processors, commands)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--kernels", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.kernels:
        print(json.dumps(kernel_seconds()))
        return
    with tempfile.TemporaryDirectory() as folder:
        seconds("validate catastrophe-1 call-centre --replications 10 --out report", folder)
        for name in arguments.parts:
            parts[name](folder)
            print()


if __name__ == "__main__":
    main()
