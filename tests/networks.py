"""Chains of several counts that many tests share, and their laws by another method."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

import queuebounds as qb


def qvbs_tandem(c):
    """`tandem` of the Quantitative Verification Benchmark Set (Hartmanns et al., 2019)."""
    passes = {"first": "first - 1", "second": "second + 1", "phase": "0"}
    free = "(first > 0) * (second < c)"
    jumps = [
        {"to": {"first": "first + 1"}, "rate": "4*c", "weight": "first < c"},
        {"to": passes, "rate": 1.8, "weight": f"{free} * (1 - phase)"},
        {"to": {"phase": "1"}, "rate": 0.2, "weight": "(first > 0) * (1 - phase)"},
        {"to": passes, "rate": 2, "weight": f"{free} * phase"},
        {"to": {"second": "second - 1"}, "rate": 4, "weight": "second > 0"},
    ]
    return qb.Custom(counts=["first", "second", "phase"], jumps=jumps, parameters={"c": c})


def epidemic():
    """Start it at S = 99 and I = 1."""
    infection = {"to": {"S": "S - 1", "I": "I + 1"}, "rate": "0.003 * S * I"}
    return qb.Custom(
        counts=["S", "I"], jumps=[infection, {"to": {"I": "I - 1"}, "rate": "0.1 * I"}]
    )


def returning_patients():
    """The Erlang-R model, with the parameters of Yom-Tov and Mandelbaum (2014)."""
    waves = [[0, 0.773], [22, 0], [44, 0.884], [69, 0], [102, 0.5], [117, 0]]
    doctors = {"name": "doctors", "servers": 4, "arrival": waves, "service": "11.06/60"}
    resting = {"name": "resting", "servers": "inf", "service": "2.44/60", "routes": {"doctors": 1}}
    return qb.Network(stations=[doctors | {"routes": {"resting": 0.662}}, resting])


def line(first=(), second=()):
    """Two stations in a row, each with any other keys."""
    one = {"name": "a", "servers": 2, "arrival": 1.5, "service": 1, "routes": {"b": 0.5}}
    return qb.Network(
        stations=[one | dict(first), {"name": "b", "servers": 1, "service": 1} | dict(second)]
    )


def generator(scenario, most=np.inf, time=0.0, sources=None):
    """The states [state, count] with at most so many present, and their generator at a time."""
    fresh = sources or [scenario.origin]
    chain, places, entries = scenario.chain, {state: k for k, state in enumerate(fresh)}, []
    while fresh:
        states, fresh = np.array(fresh), []
        for rate, pattern in zip(chain.rates, chain.modes[chain.mode_at(time)], strict=True):
            targets, weights = pattern.table(states)
            for state, target, weight in zip(
                states, map(tuple, targets), weights * rate(time), strict=True
            ):
                if weight and sum(target[: len(chain.shown)]) <= most:
                    if target not in places:
                        places[target] = len(places)
                        fresh.append(target)
                    entries.append((weight, places[tuple(state)], places[target]))
    values, rows, columns = zip(*entries, strict=True)
    flows = sparse.csr_array((values, (rows, columns)), shape=(len(places),) * 2)
    return np.array(list(places)), flows - sparse.diags_array(flows.sum(axis=1))


def law_at(scenario, time, most=np.inf):
    """The states and their probabilities by SciPy, where the rates are constant."""
    states, matrix = generator(scenario, most)
    return states, expm_multiply(matrix.T * time, np.eye(1, len(states))[0])


def stationary(scenario, most=np.inf):
    states, matrix = generator(scenario, most)
    equations = sparse.vstack([np.ones((1, len(states))), matrix.T.tocsr()[1:]])
    return states, sparse.linalg.spsolve(equations.tocsc(), np.eye(1, len(states))[0])
