"""Logs of customers with a known truth, and their occupancy, by code that `fit` does not share."""

import numpy as np
import pandas as pd

MONDAY = pd.Timestamp("2024-01-01")


def arrivals(random, days, hourly, week=1.0, spread=0.0, memory=0.0, level=1.0):
    """Rising hours since MONDAY. The log of a day's factor has the sd `spread`, and the correlation
    `memory` with the day before. `week` scales each weekday, and `level` each day."""
    logs = random.normal(size=days)
    for day in range(1, days):
        logs[day] = memory * logs[day - 1] + np.sqrt(1 - memory**2) * logs[day]
    factors = np.exp(spread * logs - spread**2 / 2) * np.resize(week, days) * level
    counts = random.poisson(np.outer(factors, np.broadcast_to(hourly, 24))).ravel()
    return np.sort(np.repeat(np.arange(24 * days), counts) + random.random(counts.sum()))


def stamps(hours):
    return MONDAY + pd.to_timedelta(np.round(3600 * hours), "s")


def stays(come, lengths, until=np.inf):
    """A log of stays. Those still there at the hour `until` have no exit."""
    leave = come + lengths
    log = {"arrival": stamps(come), "exit": stamps(np.where(leave > until, np.nan, leave))}
    return pd.DataFrame(log)[come < until]


def overnight(random, come):
    """At a charger, those who come from 17:00 stay until about 07:30, and others two hours."""
    evening = 31.5 - come % 24 + random.normal(0, 0.7, len(come))
    return np.where(come % 24 >= 17, evening, random.gamma(4, 0.5, len(come)))


def calls(random, come, servers, service, patience, wrap_up=0.0):
    """A first-come queue with `servers` by hour of the day, who finish their calls. In hours."""
    free, rows = np.zeros(max(servers)), []
    for arrival, length in zip(come, service, strict=True):
        start = arrival
        while (soonest := free[: servers[int(start % 24)]]).min() > start:
            start = min(soonest.min(), np.floor(start) + 1)
        if (limit := arrival + random.exponential(patience)) < start:
            rows.append((arrival, np.nan, limit))
        else:
            soonest[soonest.argmin()] = start + length + wrap_up
            rows.append((arrival, start, start + length))
    names = ("arrival", "service_start", "exit")
    return pd.DataFrame(dict(zip(names, map(stamps, np.array(rows).T), strict=True)))


def present(log, hours):
    """The number in the log at each of these hours since MONDAY."""
    times = stamps(hours).to_numpy()
    come, gone = (np.sort(log[name].dropna().to_numpy()) for name in ("arrival", "exit"))
    return np.searchsorted(come, times, "right") - np.searchsorted(gone, times, "right")


def by_hand(log, weeks, predict, first=0):
    """Fit the even weeks, and judge by hour on the odd ones among `weeks` from the hour `first`.

    `predict` takes a log and gives the result of `measures`. Returns the model's miss, that of
    the fitted weeks' own average, and the cover of the band.
    """
    week = ((log["arrival"] - MONDAY) / pd.Timedelta("1h") - first) // 168
    result = predict(log[(week % 2 == 0) & (week >= 0)])
    scenario, table = result.scenario, result.table
    hours = first + np.arange(168)
    counts = present(log, (168 * np.arange(weeks)[:, None] + hours).ravel()).reshape(weeks, 168)
    phases = (60 * hours - scenario.clock.origin / 60) % scenario.period
    mean, low, high = (
        np.interp(phases, table["t"], table[name], right=0) for name in ("mean", "n_q05", "n_q95")
    )
    held = counts[1::2]
    misses = [abs(x - held.mean(0)).sum() / held.mean(0).sum() for x in (mean, counts[::2].mean(0))]
    return *misses, ((low <= held) & (held <= high)).mean()
