"""Which days of the week are alike, and so whether a day or a week is the cycle."""

from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from ...models.arrays import Floats, Ints
from ...models.rates.schedules import WEEKDAYS
from ..tables.moments import DAY
from .folding import Folded

_BLOCKS = 8  # parts of the day whose arrivals are compared
_MATERIAL = 0.05  # a relative difference between days that is worth keeping
_LARGE = 0.15
_AMONG_WORKDAYS = 0.25  # the same where one working day could stand for the week
_WEEKENDS = (np.array([0, 0, 0, 0, 0, 5, 5]), np.array([0, 0, 0, 0, 4, 4, 0]))
_FEW_DAYS = np.array([0, 0, 0, 0, 4, 5, 6])


class _Contrast(NamedTuple):
    """`size` is the root mean square between two kinds of day, less what chance adds."""

    p_value: float
    size: float


def _residuals(profiles: Floats, kinds: Ints) -> Floats:
    means = (kinds == np.arange(7)[:, None]) @ profiles
    return np.asarray(profiles - (means / np.bincount(kinds, minlength=7).clip(1)[:, None])[kinds])


def _analysed(profiles: Floats, fine: Ints, coarse: Ints) -> _Contrast:
    """An analysis of variance, with Box's degrees of freedom for columns that move together."""
    within, between = len(fine) - len(set(fine)), len(set(fine)) - len(set(coarse))
    if within < 1 or between < 1:
        return _Contrast(1.0, 0.0)
    rest = _residuals(profiles, fine)
    gap = _residuals(profiles, coarse) - rest
    noise, signal = (rest**2).sum() / within, (gap**2).sum() / between
    columns = max((rest**2).sum() ** 2 / max(((rest.T @ rest) ** 2).sum(), 1e-300), 1.0)
    p_value = fdtrc(columns * between, columns * within, signal / max(noise, 1e-18))
    kept = max(1 - noise / max(signal, 1e-300), 0.0)
    spread = max(float(((a - b) ** 2).sum()) for a, b in combinations(_by_kind(gap, fine), 2))
    return _Contrast(float(p_value), float(np.sqrt(spread * kept)))


def _contrast(profiles: Floats, fine: Ints, coarse: Ints) -> _Contrast:
    """The parts of the day are compared, and also their sums, in which a level shows sooner."""
    sums = profiles.sum(axis=1, keepdims=True) / np.sqrt(profiles.shape[1])
    found = [_analysed(columns, fine, coarse) for columns in (profiles, sums)]
    return _Contrast(2 * min(x.p_value for x in found), max(x.size for x in found))


def _by_kind(rows: Floats, kinds: Ints) -> Floats:
    return rows[np.unique(kinds, return_index=True)[1]]


def alike(profiles: Floats, weekdays: Ints, least: float = _MATERIAL) -> Ints:
    """A kind for each weekday, from `profiles[day, part]` in which a usual day has the norm 1.

    If the weekday matters at all, the nearest two kinds are joined until all differ by more than
    chance and by more than `least`.
    """
    same = np.zeros(7, np.int64)
    kinds = np.arange(7) if len(weekdays) >= len(set(weekdays)) + 4 else _FEW_DAYS
    tried = [_contrast(profiles, k[weekdays], same[weekdays]) for k in (kinds, *_WEEKENDS)]
    level = 0.02
    if min(found.p_value for found in tried) > 0.003:
        # A week or two can prove little, so there a large difference needs less evidence.
        level, least = 0.1, max(least, _LARGE)
        if len(weekdays) > 18 or not any(x.p_value < level and x.size > least for x in tried):
            return same
    while len(shown := np.unique(kinds[weekdays])) > 1:
        joins = [np.where(kinds == b, a, kinds) for a, b in combinations(shown, 2)]
        found = [_contrast(profiles, kinds[weekdays], join[weekdays]) for join in joins]
        close = [k for k, pair in enumerate(found) if pair.p_value > level or pair.size < least]
        if not close:
            return kinds
        kinds = joins[min(close, key=lambda k: (found[k].size, -found[k].p_value))]
    return same


def kinds_by_stay(arrivals: Floats, lengths: Floats) -> Ints:
    """The kinds of weekday by how long those who come on them stay, given their hour."""
    numbers, days = np.unique(arrivals // DAY, return_inverse=True)
    hours = (arrivals % DAY // 3600).astype(np.int64)
    cells, sizes = 4 * days + hours // 6, np.bincount(hours).clip(1)
    ages = np.quantile(lengths[:: len(lengths) // 50_000 + 1], [0, 0.2, 0.4, 0.6, 0.75, 0.9, 0.98])
    excess, usual = [], []
    for young, old in zip(np.r_[0.0, ages[1:-1]], ages[1:], strict=True):
        spent = np.clip(lengths, young, old) - young
        above = spent - (np.bincount(hours, spent) / sizes)[hours]
        excess.append(np.bincount(cells, above, 4 * len(numbers)).reshape(-1, 4))
        usual.append(np.bincount(hours // 6, spent, 4) / len(numbers))
    scale = max(float(np.linalg.norm(usual)), 1e-300)
    return alike(np.hstack(excess) / scale, (numbers % 7).astype(np.int64))


def spoken_kinds(kinds: Ints) -> str:
    """Like "Mon Tue Wed Thu Fri; Sat Sun". A kind below 0 is left out."""
    days = np.array(WEEKDAYS)
    return "; ".join(" ".join(days[kinds == k]) for k in dict.fromkeys(kinds[kinds >= 0].tolist()))


def _profiles(weekly: Folded) -> tuple[Floats, Ints]:
    """Arrivals [day, part of it] on the open days that were mostly observed, and their weekdays."""
    parts = (weekly.starts // (DAY / _BLOCKS))[:, None] == np.arange(7 * _BLOCKS)
    filled = weekly.counts + (1 - weekly.exposure) * weekly.means
    profiles = (filled @ parts).reshape(-1, 7, _BLOCKS)
    seen = ((weekly.exposure * weekly.means) @ parts).reshape(-1, 7, _BLOCKS).sum(axis=2)
    usual = (weekly.means @ parts).reshape(7, _BLOCKS).sum(axis=1)
    used = (seen > usual / 2) & (usual > 0.01 * usual.max())
    weekdays = (np.nonzero(used)[1] + int(weekly.origins[0] // DAY)) % 7
    return profiles[used] / np.linalg.norm(profiles[used].mean(axis=0)), weekdays


def as_week(weekly: Folded, lasting: bool, stays_differ: bool) -> tuple[Folded, str] | None:
    """The week with like days pooled, and why it was chosen; None if one day describes them all.

    Closed days call for a week only if stays are `lasting`, or known.
    """
    profiles, weekdays = _profiles(weekly)
    closed = ~np.isin(np.arange(7), weekdays)
    if closed[:4].any() and len(weekdays) < 2 * (~closed).sum():
        return None  # a holiday or an outage, for all that one week shows
    kinds = alike(
        profiles, weekdays, _AMONG_WORKDAYS if closed.any() and not lasting else _MATERIAL
    )
    reasons = ["demand depends on the day of the week"] * bool(kinds.any())
    reasons += ["stays depend on the day of arrival"] * stays_differ
    if closed.any() and (lasting or reasons):
        reasons.append(f"next to nobody comes on {spoken_kinds(np.where(closed, 0, -1))}")
    if not reasons:
        return None
    kinds = np.where(closed, -1, kinds)
    days, offsets = np.divmod(weekly.starts, DAY)
    own = kinds[(days + weekly.origins[0] // DAY).astype(np.int64) % 7]
    keys = np.c_[own, offsets, weekly.lengths].round(3)
    pools = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    note = (
        f"The cycle is a week, since {' and '.join(reasons)}. Days that are alike share their "
        f"rates: {spoken_kinds(kinds)}. --fold day or --fold week overrides this."
    )
    return replace(weekly, pools=pools), note
