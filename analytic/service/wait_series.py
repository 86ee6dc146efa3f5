"""Kernels for the backward equation of one waiting customer.

With S servers and k >= S customers ahead, the customer is at place j = k - S + 1 in the line.
u(j, t), the expected payoff from time t on, obeys

    -du/dt = (S mu + (j - 1) theta) (u(j - 1) - u(j)) + theta (gone - u(j)) + cost,

with u(0) = answered. A step sums the power series of exp(fastest y) u in the share y of the step;
at constant rates that is uniformization. `most[n]` bounds term n for payoffs in [0, 1].
"""

import math
from typing import NamedTuple

import numpy as np

from ...models.arrays import EPS, Floats
from ...models.compiled import inner, kernel
from ...models.rates.pieces import DEGREE
from ..solver.local_rates import restrict
from .outlook import Agenda

_LONGEST_STEP = 200.0  # in events at the fastest rate
_MOST_CHANGE = 2.0  # of the generator within a step, times the step's length
_TERMS = 2000
_STOP = 1e-15
_NEGLIGIBLE = 1e-250


class Payoff(NamedTuple):
    """What a customer gets on reaching a server, on abandoning, and per unit of time waited."""

    answered: float = 0.0
    gone: float = 0.0
    cost: float = 0.0


@inner
def _local(
    agenda: Agenda, cell: int, end: float, length: float, weights: Floats, c: Floats, norms: Floats
) -> tuple[int, float]:
    """Fill `c` with mu and theta times `length`, backwards from `end`, and `norms` with bounds on
    what multiplies each earlier term. Returns the degree and the error that the fit causes."""
    degree, misfit, mirrored = 0, 0.0, np.empty(DEGREE + 1)
    for k in range(DEGREE + 1):
        norms[k] = 0.0
    for m in range(2):
        for k in range(DEGREE + 1):
            mirrored[k] = agenda.coefficients[cell, m, k] * (1 - 2 * (k % 2))
        half, allowed = agenda.half[cell, m], _STOP * abs(mirrored[0])
        start = (agenda.centre[cell, m] - end) / half
        own, error = restrict(mirrored, start, length / half, allowed, c[m])
        degree = max(degree, own)
        misfit += 2 * weights[m] * length * (error + agenda.error[cell, m])
        for k in range(DEGREE + 1):
            c[m, k] = c[m, k] * length if k <= own else 0.0
            norms[k] += (2 if k else 1) * weights[m] * abs(c[m, k])
    return degree, misfit


@inner
def _add_flow(new: Floats, old: Floats, service: float, patience: float, gone: float) -> None:
    ahead, here, out = old[:-1], old[1:], new[1:]
    for j in range(len(out)):
        out[j] += (service + patience * j) * (ahead[j] - here[j]) + patience * (gone - here[j])


@inner
def _step(
    u: Floats, payoff: Payoff, servers: float, length: float, c: Floats, norms: Floats, degree: int
) -> float:
    """Carry `u`, which starts at place 1, back over one step. Returns the error made."""
    rows, fastest, total = degree + 2, norms[0], 0.0
    terms, one, most = np.empty((rows, len(u) + 1)), np.empty(_TERMS), np.empty(_TERMS)
    one[0] = most[0] = summed = math.exp(-fastest)
    for j in range(len(u)):
        u[j] *= one[0]
        terms[0, j + 1] = u[j]
    for k in range(degree + 1):
        total += norms[k]
    for n in range(_TERMS - 1):
        old, new, share = terms[n % rows], terms[(n + 1) % rows], 1 / (n + 1)
        old[0] = payoff.answered * one[n]
        for j in range(len(new)):
            new[j] = fastest * old[j] + payoff.cost * length * one[n]
        one[n + 1], most[n + 1], latest = fastest * one[n] * share, 0.0, 0.0
        for k in range(min(degree, n) + 1):
            gone = payoff.gone * one[n - k]
            _add_flow(new, terms[(n - k) % rows], servers * c[0, k], c[1, k], gone)
            most[n + 1] += norms[k] * most[n - k] * share
            latest = max(latest, most[n - k])
        places = new[1:]
        for j in range(len(u)):
            value = places[j] * share
            places[j] = value = 0.0 if abs(value) < _NEGLIGIBLE else value
            u[j] += value
        summed += most[n + 1]
        ratio = total * share  # from here on, each term is at most this times the latest ones
        if ratio < 1 and (degree + 1) * latest <= _STOP * (1 - ratio):
            return _STOP + 8 * EPS * (degree + 2) * (n + 2) * summed
    return math.inf


@kernel
def retreat(
    u: Floats, payoff: Payoff, agenda: Agenda, cell: int, time: float, begin: float, work: float
) -> tuple[int, float, float]:
    """Carry u[customers ahead] back from `time`, in `cell`, until `begin` or until `work` is spent.

    Returns the cell and the time reached, and the error made.
    """
    c, norms, weights = np.empty((2, DEGREE + 1)), np.empty(DEGREE + 1), np.empty(2)
    error, longest = 0.0, math.inf
    while time > begin and work > 0:
        while agenda.edges[cell] >= time:
            cell, longest = cell - 1, math.inf
        stop, servers = max(begin, agenda.edges[cell]), int(min(agenda.servers[cell], len(u)))
        for k in range(servers):
            u[k] = payoff.answered
        work -= servers
        if servers == len(u):
            time = stop
            continue
        weights[0], weights[1] = servers, len(u) - servers
        earlier = max(stop, time - longest)
        if earlier == time:
            return cell, begin, math.inf
        length, change = time - earlier, 0.0
        degree, misfit = _local(agenda, cell, time, length, weights, c, norms)
        for k in range(1, degree + 1):
            change += norms[k]
        excess = max(norms[0] / _LONGEST_STEP, math.sqrt(change / _MOST_CHANGE))
        if excess <= 1:
            error += misfit + _step(u[servers:], payoff, float(servers), length, c, norms, degree)
            work -= (norms[0] + 30) * (degree + 2) * (weights[1] + 30)
            time = earlier
        longest = 0.9 * length / max(excess, 0.25)
    return cell, time, error
