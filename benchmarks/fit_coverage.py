"""How often the confidence limits of `fit` hold the truth, and how often its tests reject."""

import argparse
from unittest.mock import patch

import numpy as np
import pandas as pd

from queuebounds.commands.fit import fit

HOURLY = np.array([3.0, 12, 40, 60, 45, 30, 50, 20])
SERVICE, PATIENCE = 4.0, 6.0
CASES = [(1, 0.0), (5, 0.0), (20, 0.0), (5, 0.2), (20, 0.2), (60, 0.2)]


def simulated_log(seed: int, days: int, spread: float) -> pd.DataFrame:
    """Calls from 09:00, to the second. Each day's level is gamma with mean 1 and sd `spread`."""
    random = np.random.default_rng(seed)
    levels = random.gamma(spread**-2, spread**2, days) if spread else np.ones(days)
    counts = random.poisson(np.outer(levels, HOURLY))
    hours = np.repeat((24 * np.arange(days)[:, None] + 9 + np.arange(len(HOURLY))), counts.ravel())
    arrival = 60 * (hours + random.random(len(hours)))
    offered = random.exponential(3, len(hours)) * (random.random(len(hours)) < 0.6)
    patience = random.exponential(PATIENCE, len(hours))
    served = offered <= patience
    start = arrival + np.minimum(offered, patience)
    end = start + served * random.exponential(SERVICE, len(hours))
    times = {"arrival": arrival, "service_start": np.where(served, start, np.nan), "end": end}
    origin = pd.Timestamp("2024-01-01")
    return pd.DataFrame(
        {k: origin + pd.to_timedelta(np.floor(60 * t), "s") for k, t in times.items()}
    )


def trial(seed: int, days: int, spread: float, alpha: float) -> dict[str, float]:
    """The share of the true rates inside their limits, the same for each mean, and the alarms."""
    with patch("queuebounds.commands.fit.backtest", return_value=None):  # it bears on no limit
        result = fit(simulated_log(seed, days, spread), interval="1h", fold="day", alpha=alpha)
    rates, means = result.table, result.tables["estimates"].set_index("quantity")
    hours = np.round(result.scenario.clock.origin / 3600 + rates["t"] / 60).astype(int)
    limits = rates.set_index(hours).reindex(9 + np.arange(len(HOURLY)))
    held = (limits["rate_low"] <= HOURLY / 60) & (limits["rate_high"] >= HOURLY / 60)
    truths = {"arrivals": HOURLY.sum(), "service_time": SERVICE, "patience": PATIENCE}
    return {
        "rates": held[limits["rate"].notna()].mean(),
        **{name: means["low"][name] <= x <= means["high"][name] for name, x in truths.items()},
        "rejected": (result.tables["assumptions"]["verdict"] == "rejected").any(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="100 logs a case, not 1,000")
    parser.add_argument("--alpha", type=float, default=0.05)
    options = parser.parse_args()
    seeds = range(100 if options.quick else 1000)
    rows = {
        case: pd.DataFrame([trial(seed, *case, options.alpha) for seed in seeds]).mean()
        for case in CASES
    }
    print(f"Coverage (stated: {1 - options.alpha:g}) and rejections over {len(seeds):,} logs")
    print(pd.DataFrame(rows).T.rename_axis(["days", "sd of the day's level"]).round(3).to_string())


if __name__ == "__main__":
    main()
