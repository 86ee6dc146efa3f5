"""The solver and both engines against the exact tables of the Discrete Stochastic Model Test Suite.

Evans, Gillespie and Wilkinson (2008), Bioinformatics 24.
"""

import numpy as np
import pandas as pd
import pytest

from queuebounds import Custom, Scenario, simulate, solve
from queuebounds.sim.runs.replicate import Run, sample_paths
from queuebounds.testing import assert_matches
from support import shared

# The size, rate and weight of the jump up; the rate of death per head; the start.
CASES = {
    "00001": (1, 0.1, "n", 0.11, 100),
    "00003": (1, 1.0, "n", 1.1, 100),
    "00020": (1, 1.0, "1", 0.1, 0),
    "00037": (5, 1.0, "1", 0.2, 0),
}


def scenario(case):
    size, rate, weight, death, start = CASES[case]
    jumps = [
        {"to": f"n + {size}", "rate": rate, "weight": weight},
        {"to": "n - 1", "rate": death, "weight": "n"},
    ]
    return Scenario(Custom(jumps=jumps), start=start, horizon=50, points=51, tolerance=1e-9)


def last_digit(texts):
    return 10.0 ** -texts.str.partition(".")[2].str.len()


def printed(case):
    table = pd.read_csv(shared(f"data/dsmts/{case}-results.csv"), dtype=str).dropna()
    return table.rename(columns={"X-mean": "mean", "X-sd": "sd"})


@pytest.mark.parametrize("case", CASES)
def test_the_solver_gives_the_printed_digits(case):
    table, solved = printed(case), solve(scenario(case)).table
    mean, sd = (table[name].astype(float) for name in ("mean", "sd"))
    assert (np.abs(solved["mean"] - mean) <= last_digit(table["mean"]) / 2).all()
    # A printed sd is the root of a variance of seven digits, so its own last digits may be wrong:
    # the closed form of the next test differs from the tables in the same places.
    seventh = 10.0 ** (np.floor(np.log10(sd[1:] ** 2)) - 6)
    allowed = last_digit(table["sd"]) / 2 + (seventh / (2 * sd)).fillna(0)
    assert (np.abs(solved["sd"] - sd) <= allowed).all()


@pytest.mark.parametrize("case", CASES)
def test_the_solver_gives_the_closed_form_of_the_sd(case):
    size, rate, weight, death, start = CASES[case]
    solved = solve(scenario(case)).table
    if weight == "n":
        growth = np.exp((rate - death) * solved["t"])
        variance = start * (rate + death) / (rate - death) * growth * (growth - 1)
    else:
        kept = np.exp(-death * solved["t"])
        variance = size * rate / death * (1 - kept + (size - 1) * (1 - kept**2) / 2)
    assert np.abs(solved["sd"] - np.sqrt(variance)).max() < 1e-8


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("engine", "paths"), [("compiled", 20_000), ("simpy", 40)])
def test_an_engines_limits_hold_the_printed_values(case, engine, paths):
    table = printed(case)
    limits = simulate(scenario(case), engine=engine, replications=paths, workers=1).table
    for name in "mean", "sd":
        assert (
            table[name].astype(float).between(limits[f"{name}_low"], limits[f"{name}_high"]).all()
        )


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(("engine", "paths"), [("compiled", 5_000), ("simpy", 60)])
def test_an_engines_paths_match_the_equations(case, engine, paths):
    model = scenario(case)
    assert_matches(model, sample_paths(model, Run.of(engine=engine, replications=paths, workers=1)))
