"""Several counts: the solver beside Storm on one core, and its memory on a million states.

Both give the mean total at one time to a tolerance of 1e-6, which is Storm's default, and both are
timed from the model's description on. Storm needs the package `stormpy`.
"""

import argparse
import resource
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import queuebounds as qb
from queuebounds.analytic.solver.forward import solve_scenario

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from networks import qvbs_tandem

TOLERANCE = 1e-6
TANDEM = """ctmc
const int c = 255;
module tandem
  first : [0..c]; second : [0..c]; phase : [0..1];
  <> first < c -> 4*c : (first' = first + 1);
  <> first > 0 & second < c & phase = 0 -> 1.8 : (first' = first - 1) & (second' = second + 1);
  <> first > 0 & phase = 0 -> 0.2 : (phase' = 1);
  <> first > 0 & second < c & phase = 1
     -> 2 : (first' = first - 1) & (second' = second + 1) & (phase' = 0);
  <> second > 0 -> 4 : (second' = second - 1);
endmodule
rewards true : first + second; endrewards
"""
LINE = """ctmc
module line
  a : [0..400]; b : [0..400];
  <> a < 400 -> 22 : (a' = a + 1);
  <> a > 0 -> min(a, 20) : (a' = a - 1) & (b' = min(b + 1, 400));
  <> b > 0 -> min(b, 19) : (b' = b - 1);
endmodule
rewards true : a + b; endrewards
"""


def tandem(c=255, end=2):
    return qb.Scenario(qvbs_tandem(c), times=[end], of="first + second", tolerance=TOLERANCE)


def line():
    """Both stations are overloaded, so that by t = 200 each may be anywhere from empty to full."""
    station = {"service": 1, "capacity": 400}
    a = {"name": "a", "servers": 20, "arrival": 22, "routes": {"b": 1}}
    stations = [station | a, station | {"name": "b", "servers": 19}]
    return qb.Scenario(qb.Network(stations=stations), times=[200], tolerance=TOLERANCE)


def storm(text, end):
    """The states, and the mean total."""
    import stormpy

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.prism")).write_text(text)
        program = stormpy.parse_prism_program(str(path))
    asked = stormpy.parse_properties(f"R=? [I={end}]", program)
    model = stormpy.build_model(program, asked)
    found = stormpy.model_checking(model, asked[0], only_initial_states=True)
    return model.nr_states, found.get_value(model.initial_states[0])


def timed(work):
    """With nothing remembered from earlier calls but the compiled code."""
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("queuebounds") else ():
            getattr(value, "cache_clear", lambda: None)()
    started = time.process_time()
    return work(), time.process_time() - started


def race(scenario, text):
    solution, seconds = timed(lambda: solve_scenario(scenario()))
    row = solution.table().iloc[-1]
    ours = f"{seconds:.3g} s, {solution.states:,} live states, mean {row['mean']:.7f}"
    if not find_spec("stormpy"):
        return f"{ours}; stormpy is not installed"
    (states, mean), its = timed(lambda: storm(text, row.t))
    return (
        f"{ours}; Storm {its:.3g} s, {states:,} states, mean {mean:.7f}: {its / seconds:.1f} times"
    )


def million():
    """Three stations with unlimited servers, at 101 times. Run it alone for a true peak."""
    names = ("a", "b", "c")
    stations = [
        {"name": name, "servers": "inf", "arrival": "100 + 20*sin(t)", "service": 1}
        for name in names
    ]
    scenario = qb.Scenario(qb.Network(stations=stations), horizon=0.72)
    solution, seconds = timed(lambda: solve_scenario(scenario))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1 if sys.platform == "darwin" else 2**-10
    )
    return f"{seconds:.3g} s, {solution.states:,} live states, {peak / 1e9:.2f} GB at the peak"


CASES = {
    "million": million,
    "tandem": lambda: race(tandem, TANDEM),
    "line": lambda: race(line, LINE),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    names = parser.parse_args().cases or CASES
    solve_scenario(tandem(5))  # loads the kernels
    for name in names:
        print(f"{name}: {CASES[name]()}", flush=True)


if __name__ == "__main__":
    main()
