"""Quantities of claims that follow from the rates, the generator or arithmetic alone."""

from typing import cast

import numpy as np

from ...analytic.papers.catastrophe import Theorems
from ...analytic.papers.origin_jumps import OriginJumps
from ...analytic.papers.setting import Setting
from ...analytic.papers.tail_weights import log_norm_of_start
from ...models.arrays import Floats
from ...models.formulas.parser import parse
from ...models.patterns.batches import Batch
from ...models.queues.skipping import Skipping
from .entries import Entry
from .measured import ALGEBRA, Measured
from .queues import Queues

_STATES = 64
_PHASES = 200


def _setting(entry: Entry, queues: Queues) -> Setting:
    return Setting(queues.scenario(entry), 0, {})


def formula(entry: Entry, start: int, queues: Queues) -> Measured:
    """The option `formula`, along the option `axis` at its `points` if there are any."""
    axis, points = entry.options.get("axis", ""), entry.options.get("points", [0])
    values = parse(entry.options["formula"], axis or None, entry.constants)(points)
    if entry.options.get("least"):
        return Measured.exact(entry.options["label"], values.min())
    return Measured.exact(entry.options["label"], values, axis, points)


def rates(entry: Entry, start: int, queues: Queues) -> Measured:
    """The sum of the option `shares` times the rates, over one period."""
    setting = _setting(entry, queues)
    times = np.linspace(0, setting.period or 1.0, _PHASES + 1)
    values = np.array([rate(times) for rate in setting.chain.rates])
    total = setting.shares(**entry.options["shares"]) @ values
    slack = ALGEBRA * values.max()
    return Measured(entry.options["label"], "t", times, total, total - slack, total + slack)


def mean_rate(entry: Entry, start: int, queues: Queues) -> Measured:
    """The mean of that sum."""
    setting = _setting(entry, queues)
    period = setting.period or 1.0
    low, high = setting.decay(setting.shares(**entry.options["shares"])).limits(period)
    return Measured.between(entry.options["label"], low[0] / period, high[0] / period)


def contraction(entry: Entry, start: int, queues: Queues) -> Measured:
    """The largest exp(-integral of that sum) over a stretch of length t, for up to two periods."""
    setting = _setting(entry, queues)
    decay = setting.decay(setting.shares(**entry.options["shares"]))
    times = np.linspace(0, 3 * (setting.period or 1.0), 3 * _PHASES + 1)
    low, high = decay.limits(times)
    begins = np.arange(_PHASES)
    ends = begins + np.arange(2 * _PHASES + 1)[:, None]
    least, most = (np.exp(a[begins] - b[ends]).max(axis=1) for a, b in ((low, high), (high, low)))
    label = "the largest exp(-integral) over a stretch of length t"
    return Measured(label, "t", times[: len(ends)], (least + most) / 2, least, most)


def condition_12(entry: Entry, start: int, queues: Queues) -> Measured:
    """The least k rho that meets the catastrophe paper's (12)."""
    setting = _setting(entry, queues)
    need = Theorems(setting, OriginJumps.of(setting.chain)).condition_12(int(entry.constants["k"]))
    return Measured.between("the least k rho with which (12) holds", *need)


def start_norm(entry: Entry, start: int, queues: Queues) -> Measured:
    """The weighted distance at t = 0 from the empty start."""
    norm = np.exp(log_norm_of_start(entry.constants["delta"], start))
    return Measured.exact("the weighted distance from the empty start at t = 0", norm)


def vector_norm(entry: Entry, start: int, queues: Queues) -> Measured:
    """The norm of the option `vector` with the option `weights`."""
    vector = np.array(entry.options["vector"], dtype=float)
    weights = parse(entry.options["weights"], "n", entry.constants)(np.arange(len(vector)))
    return Measured.exact(entry.options["label"], weights @ np.abs(vector))


def _batch(entry: Entry, queues: Queues) -> Batch:
    return cast(Skipping, queues.scenario(entry).queue).batch  # only that paper speaks of it


def batch_mean(entry: Entry, start: int, queues: Queues) -> Measured:
    return Measured.exact("the mean batch", _batch(entry, queues).mean)


def inflow_series(entry: Entry, start: int, queues: Queues) -> Measured:
    """The first terms of the norm of the inflow to an empty queue, at the peak of the arrivals."""
    setting = _setting(entry, queues)
    terms = np.arange(1, _STATES + 1)
    tails = _batch(entry, queues).tail(terms)
    peak = setting.peaks.peak(setting.shares(arrival=1))
    total = float(tails @ entry.constants["delta"] ** (1.0 - terms))
    label = f"the sum of the series' first {_STATES} terms"
    return Measured.between(label, total * peak.seen * (1 - ALGEBRA), np.inf)


def _matrices(entry: Entry, queues: Queues) -> dict[str, Floats]:
    """B, with p0 eliminated from the forward equations, and B* = T B T^-1, at the option `time`."""
    forward = queues.scenario(entry).chain.generator(entry.options["time"], _STATES + 1).T
    reduced = forward[1:, 1:] - forward[1:, :1]
    sums = np.triu(np.ones((_STATES, _STATES)))
    return {"B": reduced, "B*": sums @ reduced @ (np.eye(_STATES) - np.eye(_STATES, k=1))}


def _from_generator(label: str, axis: str, values: Floats, first: int = 1) -> Measured:
    points = first + np.arange(len(values), dtype=float)
    values = np.round(values, 11) + 0.0
    return Measured(label, axis, points, values, values - 1e-11, values + 1e-11)


def first_row(entry: Entry, start: int, queues: Queues) -> Measured:
    """The first row of the option `matrix`, as far as it is printed."""
    name = entry.options["matrix"]
    row = _matrices(entry, queues)[name][0, : len(entry.printed)]
    return _from_generator(f"the first row of {name}, from the generator,", "column", row)


def column_rates(entry: Entry, start: int, queues: Queues) -> Measured:
    """alpha_k, the rate at which the k-th weighted column of B* loses mass, from k = `first` on."""
    shown, matrix = 8, _matrices(entry, queues)["B*"]
    weights = entry.constants["delta"] ** -np.arange(shown + 1.0)
    corner = matrix[: shown + 1, : shown + 1]
    sizes = np.abs(corner) + np.diag(np.diag(corner) - np.abs(np.diag(corner)))
    alphas = -(weights @ sizes / weights)[:shown]
    first = entry.options.get("first", 1)
    return _from_generator("alpha_k, from the generator,", "k", alphas[first - 1 :], first)
