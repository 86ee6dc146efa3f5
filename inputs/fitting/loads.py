"""The number in service that the fitted rates and stays lead one to expect, along the log."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len

from ...models.arrays import Floats
from .folding import Folded
from .stays import Stays

_MOST_STEPS = 400_000


@dataclass(frozen=True, eq=False)
class Load:
    """The mean number in service at `times` if nobody waits: `usual`ly, and of those who came
    while the log was `observed`. They differ early in the log, and after each gap."""

    times: Floats
    usual: Floats
    observed: Floats


def load_of(folded: Folded, stays: Stays) -> Load:
    """At the end of each of a log's even slots, closed ones too, but not at a far stray date."""
    assert folded.period is not None
    width, origins = float(folded.lengths[0]), folded.origins
    origins = origins[abs(origins - origins[len(origins) // 2]) <= _MOST_STEPS / 2 * width]
    cycle = round(folded.period / width)
    count = round((origins[-1] - origins[0]) / width) + cycle
    begins = origins[0] + width * np.arange(count)
    cells, places = folded.cells_of(begins), stays.places_at(begins + width / 2)
    rates = np.zeros(cycle)
    rates[np.round(folded.starts / width).astype(int)] = folded.means
    come = np.resize(rates, count) * np.where(cells < 0, 0.0, folded.exposure.ravel()[cells])
    usual, observed = np.zeros(cycle), np.zeros(count)
    for place, sample in enumerate(stays.samples):
        ages = width * np.arange(min(sample.lengths[-1] // width + 2, _MOST_STEPS))
        staying = np.diff(sample.within(ages)) / width
        size = next_fast_len(count + len(staying), real=True)
        observed += _convolved(come * (places == place), staying, size)[:count]
        wrapped = np.bincount(np.arange(len(staying)) % cycle, staying, cycle).astype(float)
        usual += _convolved(rates * (places[:cycle] == place), wrapped, cycle)
    return Load(begins + width, np.resize(usual, count).clip(0), observed.clip(0))


def _convolved(first: Floats, second: Floats, size: int) -> Floats:
    """The convolution round a circle of this size."""
    return np.fft.irfft(np.fft.rfft(first, size) * np.fft.rfft(second, size), size)
