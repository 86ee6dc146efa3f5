"""Seeded random queues on which every bound is held against the solver and the solver's error."""

from functools import partial
from itertools import product

import numpy as np

from queuebounds.analytic.bounds.bound import MEASURES, least_curve
from queuebounds.analytic.bounds.own import own_bounds
from queuebounds.analytic.limiting.approach import Approach
from queuebounds.analytic.limiting.balance import as_law, constant_change
from queuebounds.analytic.limiting.contraction import Contraction, contractions
from queuebounds.analytic.limiting.fixed_point import FixedPoint
from queuebounds.analytic.limiting.forgetting import Residual
from queuebounds.analytic.limiting.harris import find_overlap, settling_drifts
from queuebounds.analytic.limiting.regime import Regime
from queuebounds.analytic.limiting.warmup import warmup_time
from queuebounds.analytic.papers.kinds import paper_bounds
from queuebounds.analytic.solver.accuracy import closest_run
from queuebounds.analytic.solver.forward import evolve
from queuebounds.inputs.scenarios.files import load
from queuebounds.models.arrays import padded
from queuebounds.models.errors import GuaranteeError

from .tally import Tally

KINDS = ("multiserver", "catastrophe", "skipping", "group-service", "custom")
SUBJECTS = ("convergence", "limit")
RISES = [
    ("n + 1", "1"),
    ("n + 1", "1 / (n + 1)"),
    ("n + 1", "1 + 0.1*n"),
    ("n + 1", "max(0, 12 - n) / 6"),
    ("n + 1", "1 + sin(n) / 2"),
    ("n + 2", "min(n + 1, 3) / 4"),
    ("n + 5", "0.3"),
    ("max(n, 4)", "1"),
]
FALLS = [
    ("n - 1", "0.5*n"),
    ("n - 1", "min(n, 3)"),
    ("n - 1", "sqrt(n)"),
    ("n - 1", "0.05*n^2"),
    ("n - 1", "4*n / (n + 2)"),
    ("n - 2", "2*min(1, max(0, n - 1))"),
    ("max(n - 3, 0)", "1"),
    ("floor(n / 2)", "1"),
    ("0", "0.5"),
    ("0", "0.1*n"),
]
BATCH_RISES = [
    ("n + 1", "1", None),
    ("n + 1", "1", None),
    ("n + 1", "1 + 0.2*n", None),
    ("n + 1", "1 + 2*(n % 2)", None),
    ("n + 2", "1", None),
    ("n + 3", "1 / (1 + n % 3)", None),
    ("n + k", "1", {"geometric": 0.4}),
    ("n + k", "1", {"pmf": [0.9, 0, 0, 0, 0, 0, 0.1]}),
]
BATCH_FALLS = [
    ("n - 2", "n >= 2"),
    ("n - 2", "floor(n / 2)"),
    ("n - 2", "min(floor(n / 2), 3)"),
    ("n - 3", "n >= 3"),
    ("n - 5", "n >= 5"),
    ("n - 4", "(n >= 4) * (1 + sin(n) / 2)"),
    ("floor(n / 2)", "n >= 4"),
    ("0", "0.01"),
]


def _pick(rng, options):
    return options[rng.integers(len(options))]


def _rate(rng, mean, period):
    """Constant, a wave that may touch zero, steps that may be zero, or without a period."""
    size, form = round(mean * rng.uniform(0.3, 1.7), 3), rng.integers(4)
    if period == 0 or form == 0:
        return size
    if period is None:
        return f"{size} * {_pick(rng, ['(1 + sin(t^1.3))', '(0.5 + exp(-t))', 'sqrt(1 + t) / 2'])}"
    if form == 1:
        levels = _pick(rng, [(0, 2), (2, 0), (1.5, 0.5)])
        times = (0, round(period * rng.uniform(0.2, 0.8), 3))
        steps = [[time, size * level] for time, level in zip(times, levels, strict=True)]
        return {"steps": steps, "period": period}
    depth, shift = _pick(rng, [0.3, 1]), round(rng.uniform(0, 6), 2)
    return f"{size} * (1 + {depth} * sin({form - 1} * 2*pi*t / {period} + {shift}))"


def _servers(rng, period):
    if period and rng.random() < 0.25:
        steps = [[0, int(rng.integers(0, 3))], [period / 2, int(rng.integers(3, 8))]]
        return {"steps": steps, "period": period}
    return _pick(rng, [1, 2, 3, 5, 20, 10**12, "inf"])


def _batch(rng):
    return _pick(
        rng,
        [
            {"geometric": round(rng.uniform(0.05, 0.9), 2)},
            {"fixed": int(rng.integers(1, 12))},
            {"pmf": rng.dirichlet(np.ones(rng.integers(2, 7))).tolist()},
            {"zeta": round(rng.uniform(2.6, 7), 1)},
        ],
    )


def _queue(rng, kind, period):
    if kind == "custom":
        jumps = [_pick(rng, options) for options in (RISES, FALLS, RISES + FALLS)]
        rows = [{"to": to, "weight": w, "rate": _rate(rng, 1, period)} for to, w in jumps]
        return {"jumps": rows[: rng.integers(2, 4)]}
    queue = {
        "arrival": _rate(rng, _pick(rng, [0.4, 1, 3]), period),
        "service": _rate(rng, 1.2, period),
    }
    if kind == "skipping":
        return queue | {"batch": _batch(rng)}
    queue["servers"] = _servers(rng, period)
    if kind == "catastrophe":
        queue["catastrophe"] = _rate(rng, _pick(rng, [0.2, 1.5]), period)
        if rng.random() < 0.7:
            queue |= {"bulk": _rate(rng, 1, period), "batch": _batch(rng)}
    if kind == "multiserver" and rng.random() < 0.3:
        queue["abandonment"] = _rate(rng, 0.5, period)
    if kind == "multiserver" and rng.random() < 0.3:
        queue["capacity"] = int(rng.integers(8, 30))
    return queue


def _scaled(rate, factor):
    if isinstance(rate, dict):
        return rate | {"steps": [[time, factor * value] for time, value in rate["steps"]]}
    return f"{factor} * ({rate})"


def _perturbed(rng, queue, period):
    """The queue with one or two keys changed, by a little or a lot."""
    changed = dict(queue)
    for key in rng.permutation(sorted(queue))[: rng.integers(1, 3)].tolist():
        factor = 1 + _pick(rng, [-1, 1]) * _pick(rng, [1e-4, 0.01, 0.3])
        if key == "jumps":
            first, *rest = queue[key]
            other = {"weight": f"{factor} * ({first['weight']})"}
            last = {**rest[-1], "rate": _scaled(rest[-1]["rate"], factor)}
            changed[key] = [first | other, *rest[:-1], last]
        elif key == "servers":
            changed[key] = _servers(rng, period)
        elif key == "batch":
            changed[key] = _batch(rng)
        elif key == "capacity":
            changed[key] = _pick(rng, [queue[key] + 1, "inf"])
        else:
            changed[key] = (
                _scaled(queue[key], factor) if rng.random() < 0.8 else _rate(rng, 1, period)
            )
    return changed


def _late(rng, rate, period):
    """The same rate in the end, after a rush or a pause, which need not end with a period."""
    until, factor = _pick(rng, [0.3, 1, 2.5, 4]), _pick(rng, [0, 3, 8])
    if isinstance(rate, dict):
        return rate
    if period == 0 and rng.random() < 0.5:
        return {"steps": [[0, factor * rate], [until, rate]]}
    return f"if(t < {until}, {factor}, 1) * ({rate})"


def _unordered(rng, period):
    """Jumps that pass each other. Some have a capacity, and some keep the parity for ever."""
    room = _pick(rng, [None, None, None, 6, 25, 90])
    to, weight, batch = _pick(rng, BATCH_RISES)
    rise = {"to": to, "weight": weight, "rate": _rate(rng, _pick(rng, [0.3, 0.8]), period)}
    rise |= {"batch": batch} if batch else {}
    rise |= {"to": f"min({to}, {room})", "weight": f"({weight}) * (n < {room})"} if room else {}
    falls = [_pick(rng, BATCH_FALLS) for _ in range(rng.integers(1, 3))]
    return [rise, *({"to": to, "weight": w, "rate": _rate(rng, 1.5, period)} for to, w in falls)]


def random_forgetter(seed):
    """A scenario that few logarithmic norms reach, or whose rates repeat only after some time."""
    rng = np.random.default_rng([seed, 1])
    period, kind = _pick(rng, [0, 0, 0.5, 1, 0.7, 6]), _pick(rng, [*KINDS, *["custom"] * 8])
    queue = _queue(rng, kind, period) if kind != "custom" else {"jumps": _unordered(rng, period)}
    if kind != "custom":
        queue["arrival"] = _late(rng, queue["arrival"], period)
    elif rng.random() < 0.3:
        jump = _pick(rng, queue["jumps"])
        jump["rate"] = _late(rng, jump["rate"], period)
    start = min(_pick(rng, [0, 1, 2, 3, 5, 12, 41, 150]), queue.get("capacity", 150))
    horizon = _pick(rng, [4, 15, 60])
    times = np.union1d(np.geomspace(1e-3, 1, 15) * horizon, np.linspace(0, horizon, 61))
    run = {"start": start, "times": times.tolist()}
    return load({"queue": {"kind": kind, **queue}, "run": run})


def random_pair(seed):
    """A scenario and a perturbed one."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    period = _pick(rng, [0, None, 0.5, 1, 1, 4])
    queue = _queue(rng, kind, period)
    start = min(_pick(rng, [0, 1, 1, 2, 5, 12, 40, 90]), queue.get("capacity", 90))
    horizon = _pick(rng, [0.5, 3, 10, 25])
    run = {"start": start, "times": np.r_[0, np.geomspace(1e-3, 1, 25) * horizon].tolist()}
    pair = queue, _perturbed(rng, queue, period)
    return tuple(load({"queue": {"kind": kind, **keys}, "run": run}) for keys in pair)


def _gaps(first, second):
    """Lower limits on the l1 distance and on the difference of the means."""
    size = max(first.probabilities.shape[1], second.probabilities.shape[1])
    one, two = (np.array([padded(row, size) for row in s.probabilities]) for s in (first, second))
    means = [np.where(np.isinf(s.mean), 0.0, s.mean) for s in (first, second)]  # its error is inf
    return {
        "l1": np.abs(one - two).sum(axis=1) - first.l1_error - second.l1_error - 1e-14,
        "mean": np.abs(means[0] - means[1]) - first.mean_error - second.mean_error - 1e-13,
        "weighted": np.abs(one - two) @ np.arange(size) - first.mean_error,
    }


def _hold_certificates(tally, seed, regime, point, law, tolerance):
    """Take an unsettled law for the fixed point: the error claimed for it must cover the truth."""
    period = regime.chain.period
    if period:
        run = evolve(regime.chain, law, [period], tolerance)
        change = np.abs(
            padded(run.probabilities[0], len(law)) - padded(law, run.probabilities.shape[1])
        )
        sizes = change.sum() + run.l1_error[0], change @ np.arange(len(change)) + run.mean_error[0]
        residual = Residual(sizes[0] / period, sizes[1] / period)
    else:
        residual = constant_change(regime.course.mean_rates, law)[1]
    phases = np.linspace(0, period, 5)
    rough = regime.at(FixedPoint.of(law, residual, regime.forgetting), phases, tolerance)
    gaps = _gaps(regime.at(point, phases, tolerance), rough)
    tally.hold(seed, "limiting regime: l1_error", gaps["l1"] + rough.l1_error, rough.l1_error)
    tally.hold(seed, "limiting regime: mean_error", gaps["weighted"], rough.mean_error)


def _hold_warmup(tally, seed, scenario, regime, point, tolerance):
    error = 1000 * max(tolerance, 1e-6)
    time = warmup_time(scenario, error).time
    times = np.array([time / 1.25, time])
    run, limit = (
        evolve(scenario.chain, scenario.start, times, tolerance),
        regime.at(point, times, tolerance),
    )
    low = _gaps(run, limit)["l1"]
    tally.hold(seed, "warmup: the distance at its time", low[1], error)
    if time > 0:
        high = low[0] + 2 * (run.l1_error[0] + limit.l1_error[0])
        tally.hold(seed, "warmup: not over 1.25 times the truth", error, high)


def _hold_fallbacks(tally, seed, scenario, engine, truths):
    """What large chains are left with: too few states, which many paths leave, or the overlap."""
    overlap = find_overlap(engine, settling_drifts(engine))
    kinds = {
        "few states": contractions(engine, 0.0, 8 + seed % 23, np.inf),
        "overlap": [Contraction.of(overlap, scenario.chain.top)] if overlap else [],
    }
    for (kind, proofs), subject, measure in product(kinds.items(), SUBJECTS, MEASURES):
        logs = []
        for proof in proofs:
            other = proof.log_regime if subject == "limit" else -np.inf
            sums = np.logaddexp(proof.weights.log_sum(scenario.start), other)
            logs.append(partial(proof.log_distance, measure, sums))
        if logs:
            bound = least_curve(logs, measure)(scenario.times)
            tally.hold(seed, f"contraction by {kind}: {measure}", truths[subject][measure], bound)


def hold_contractions(tally, seed):
    """Hold the bounds of `Approach` against the solver. They must reach what `warmup` does."""
    scenario = random_forgetter(seed)
    start, times, heavy = scenario.start, scenario.times, "zeta" in str(scenario.spec())
    tolerance, approach = 1e-5 if heavy else 1e-9, Approach(scenario)
    ours = own_bounds(scenario, start)
    new = [b for subject in SUBJECTS for b in approach.bounds(subject, start, ours) if b.applies]
    try:
        regime = Regime(scenario)
    except GuaranteeError:
        regime = None
    # A law that is heavy-tailed when the rates begin to repeat need not approach exponentially.
    if regime is not None and not regime.since:
        shown = {b.subject for b in (*ours, *new) if b.applies and b.measure == "l1"}
        tally.expect(seed, "contraction: reach", shown == set(SUBJECTS), f"only {sorted(shown)}")
    if not new:
        return
    run, empty = (closest_run(scenario.chain, n, times, tolerance)[0] for n in (start, 0))
    truths = {"convergence": _gaps(run, empty)}
    if regime is not None:
        point = regime.start(1e-3 if heavy else 1e-8, 1.0)
        truths["limit"] = _gaps(run, regime.at(point, times, tolerance))
    for bound in new:
        if bound.subject in truths:
            name = f"ours: {bound.name}{', late rates' * ('origin' in bound.constants)}"
            tally.hold(seed, name, truths[bound.subject][bound.measure], bound.curve(times))
    if regime is not None and not regime.since:
        _hold_fallbacks(tally, seed, scenario, regime.stability.engine, truths)


def trial(seed):
    """Check one random case. Even seeds try the perturbation, and odd ones the limiting regime.

    One seed in four also tries a second queue, for the contractions.
    """
    (scenario, perturbed), tally = random_pair(seed), Tally()
    if seed % 4 == 3:
        hold_contractions(tally, seed)
    start, times = scenario.start, scenario.times
    heavy = "zeta" in str(scenario.spec()) + str(perturbed.spec())
    tolerance = 1e-5 if heavy else 1e-8
    run = evolve(scenario.chain, start, times, tolerance)
    truths = {"convergence": _gaps(run, evolve(scenario.chain, 0, times, tolerance))}
    if seed % 2 == 0:
        truths["perturbation"] = _gaps(run, evolve(perturbed.chain, start, times, tolerance))
    elif scenario.period is not None:
        try:
            regime = Regime(scenario)
        except GuaranteeError as error:
            tally.counts[
                "refused: " + ("overloaded" if "overloaded" in str(error) else "unproved")
            ] += 1
        else:
            point = regime.start(1e-3 if heavy else 1e-8, 1.0)
            truths["limit"] = _gaps(run, regime.at(point, times, tolerance))
            _hold_certificates(tally, seed, regime, point, as_law(run.probabilities[-1]), tolerance)
            if seed % 8 == 1 and not heavy and len(point.law) < 500:
                _hold_warmup(tally, seed, scenario, regime, point, tolerance)
    other = perturbed if "perturbation" in truths else None
    ours, papers = (form(scenario, start, perturbed=other) for form in (own_bounds, paper_bounds))
    for owner, bounds in (("ours", ours), ("papers", papers)):
        for bound in bounds:
            if bound.applies and bound.subject in truths:
                truth = truths[bound.subject][bound.measure]
                tally.hold(seed, f"{owner}: {bound.name}", truth, bound.curve(times))
    return tally
