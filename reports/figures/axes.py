"""Charts and heat maps onto matplotlib axes."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, to_hex
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from ...models.arrays import Floats, Ints
from ...models.scenarios.clock import SECONDS, Clock
from ..content import Chart, Drawing, Heatmap, Line
from ..formats.text import one_line

# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#333333", "#56b4e9", "#8c613c")
_GREY = "#7b8594"
_ROLES = {"solved": "#1c2430", "simulated": "#e8710a", "rigorous": "#aab2bd", "fault": "#c5221f"}
_ROLES["chosen"] = _ROLES["solved"]
_BESIDE_ROLES = ("#0072b2", "#009e73", "#a8478d", "#56b4e9", "#8c613c")
_DASHES = ((5, 2), (2, 2), (6, 2, 1, 2), (1, 2.5))
_BAND_OPACITY = 0.25
_MOST_POINTS = 2000
_MOST_MARKERS = 120
_MARKERS_ON_A_BAND = 40  # more would hide a narrow one
_MOST_CELLS = (640, 200)
_DECADES = 18  # a log axis shows no more than these below its top
_CLOCK_STEPS = np.r_[1, 5, 15, 60 * np.r_[1, 2, 5, 10, 15, 30], 3600 * np.r_[1, 2, 3, 4, 6, 12, 24]]
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_STYLES: dict[str, dict[str, Any]] = {
    "solid": {},
    "dashed": {},
    "steps": {"drawstyle": "steps-post"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 3, "markeredgewidth": 0},
}
_PENS: dict[str | None, dict[str, Any]] = {
    "solved": {"zorder": 3, "linewidth": 1.1},
    "chosen": {"zorder": 3, "linewidth": 2.4},
    "fault": {"zorder": 4, "markersize": 6},
}


class Look(NamedTuple):
    """How a line is drawn. `dashes` are lengths on and off, and empty if it is unbroken."""

    colour: str
    dashes: tuple[float, ...]
    band_opacity: float


class LegendEntry(NamedTuple):
    handles: tuple[Artist, ...]
    label: str


def looks(lines: Sequence[Line]) -> list[Look]:
    """A look for each line: distinct colours for a few, a ramp for many, grey for a lone band.

    Dashed lines differ in their dashes too, so that one does not hide another that it covers.
    """
    fixed = {line: _ROLES[line.role] for line in lines if line.role}
    palette = _BESIDE_ROLES if fixed else _COLOURS
    lone = [line for line in lines if line.y is None]
    if len(lone) == 1 < len(lines):
        fixed.setdefault(lone[0], _GREY)
    count = len(lines) - len(fixed)
    ramp = (to_hex(colormaps["viridis"](x)) for x in np.linspace(0, 0.9, count))
    colours, dashes = iter(palette) if count <= len(palette) else ramp, cycle(_DASHES)
    return [
        Look(
            fixed.get(line) or next(colours),
            next(dashes) if line.style == "dashed" else (),
            _BAND_OPACITY * (1.8 if line.style == "points" else 1),  # no curve runs along that band
        )
        for line in lines
    ]


def draw(axes: Axes, figure: Drawing) -> list[LegendEntry]:
    """Draw all but the title and the legend, and return the legend's entries."""
    axes.set_xlabel("clock time" if figure.clock else _label(figure.x_label))
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    entries = []
    if isinstance(figure, Heatmap):
        _heatmap(axes, figure)
    else:
        entries = _chart(axes, figure)
    if figure.clock is not None:
        _clock_ticks(axes, figure.clock)
    return entries


def _label(text: str) -> str:
    line = one_line(text)
    return line if len(line) <= 48 else f"{line[:47]}…"


def _finite(values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    numbers = np.broadcast_to(np.asarray(values, dtype=float), shape)
    return np.where(np.abs(numbers) < 1e300, numbers, np.nan)


def _chart(axes: Axes, chart: Chart) -> list[LegendEntry]:
    axes.set_ylabel(_label(chart.y_label))
    axes.grid(True)
    axes.margins(x=0.01)
    floor = None
    if chart.log:
        floor, top = _log_range(chart)
        _log_axis(axes, floor, top)
    else:
        axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axes.ticklabel_format(axis="y", scilimits=(-3, 6))
    entries = []
    for line, look in zip(chart.lines, looks(chart.lines), strict=True):
        handles = _line(axes, line, look, floor)
        if line.label and handles:
            entries.append(LegendEntry(handles, one_line(line.label)))
    if not chart.log and chart.y_range is not None and _is_range(*chart.y_range):
        axes.set_ylim(chart.y_range)
    if chart.x_end is not None:
        first = min(float(np.min(np.asarray(line.x))) for line in chart.lines)
        axes.set_xlim(first - (chart.x_end - first) / 100, chart.x_end)
    return entries


def _is_range(low: float, high: float) -> bool:
    return -math.inf < low < high < math.inf


def _log_range(chart: Chart) -> tuple[float, float]:
    if chart.y_range is not None and _is_range(*chart.y_range) and chart.y_range[0] > 0:
        return chart.y_range
    parts = [p for line in chart.lines for p in (line.y, line.low, line.high) if p is not None]
    values = np.concatenate([[], *(np.ravel(np.asarray(part, dtype=float)) for part in parts)])
    values = values[(values > 1e-280) & (values < 1e280)]
    if not len(values):
        return 0.1, 10.0
    # One huge value must not push everything else off the chart.
    floor = max(values.min(), min(values.max(), 100.0) * 10.0**-_DECADES)
    return floor / 2, 2 * values.max()


def _power(value: float, _: int | None = None) -> str:
    if 1e-3 <= value <= 1e4:
        return f"{value:g}"
    factor, exponent = f"{value:.0e}".split("e")
    prefix = "" if factor == "1" else f"{factor}·"
    return f"{prefix}10{str(int(exponent)).translate(_SUPERSCRIPTS)}"


def _log_axis(axes: Axes, floor: float, top: float) -> None:
    axes.set_yscale("log")
    axes.set_ylim(floor, top)
    steps = (1.0,) if top > 200 * floor else (1.0, 2.0, 5.0)
    axes.yaxis.set_major_locator(LogLocator(subs=steps, numticks=8))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(_power))


def _line(axes: Axes, line: Line, look: Look, floor: float | None) -> tuple[Artist, ...]:
    """Draw a line and its band. On a log axis, a band that reaches zero runs off the bottom."""
    x = np.atleast_1d(np.asarray(line.x, dtype=float))
    handles: list[Artist] = []
    if line.low is not None and line.high is not None:
        low, high = _finite(line.low, x.shape), _finite(line.high, x.shape)
        if floor is not None:
            low, high = np.maximum(low, floor / 2), np.maximum(high, floor / 2)
        style: dict[str, Any] = {"color": look.colour, "alpha": look.band_opacity, "linewidth": 0}
        if len(x) == 1:
            handles.append(axes.vlines(x, low, high, **style | {"linewidth": 6}))
        else:
            step: Literal["post"] | None = "post" if line.style == "steps" else None
            handles.append(axes.fill_between(*_envelope(x, low, high), step=step, **style))
    if line.y is not None:
        y = _finite(line.y, x.shape)
        if floor is not None:
            y = np.where(y > 0, y, np.nan)
        kind = "points" if np.isfinite(y).sum() == 1 else line.style
        most = _MOST_MARKERS if line.low is None else _MARKERS_ON_A_BAND
        kept = _markers(y, most) if kind == "points" and line.style == kind else _extremes(y)
        pen = {"color": look.colour, "linestyle": (0, look.dashes) if look.dashes else "solid"}
        handles += axes.plot(x[kept], y[kept], **pen | _STYLES[kind] | _PENS.get(line.role, {}))
    return tuple(handles)


def _markers(y: Floats, most: int) -> Ints:
    drawn = np.flatnonzero(np.isfinite(y))
    return drawn[:: 1 if len(drawn) <= 2 * most else -(-len(drawn) // most)]


def _extremes(y: Floats) -> Ints:
    """The points to draw: all of a short curve, and of a long one the extremes of each stretch."""
    if len(y) <= _MOST_POINTS:
        return np.arange(len(y))
    size = math.ceil(2 * len(y) / _MOST_POINTS)
    stretches = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    gaps = np.isnan(stretches)
    picks = (
        np.where(gaps, np.inf, stretches).argmin(1),
        np.where(gaps, -np.inf, stretches).argmax(1),
    )
    return np.union1d(size * np.arange(len(stretches)) + picks, [0, len(y) - 1])


def _envelope(x: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """A long band on fewer points, never narrower than it is."""
    if len(x) <= _MOST_POINTS:
        return x, low, high
    starts = np.unique(np.linspace(0, len(x) - 1, _MOST_POINTS // 2).astype(int))
    return x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def _heatmap(axes: Axes, heatmap: Heatmap) -> None:
    times = np.atleast_1d(np.asarray(heatmap.times, dtype=float))
    laws = np.asarray(heatmap.probabilities, dtype=float)
    first, last = (times[0], times[-1]) if len(times) > 1 else (times[0] - 0.5, times[0] + 0.5)
    moments = np.linspace(first, last, _MOST_CELLS[0])
    shown = np.searchsorted((times[:-1] + times[1:]) / 2, moments)
    laws = np.nan_to_num(laws[shown])
    # States up to the 99.99th percentile at the busiest time, averaged in bins if they are many.
    beyond = np.cumsum(laws[:, ::-1], axis=1)[:, ::-1].max(axis=0)
    states = max(int((beyond > 1e-4).sum()), 2)
    size = math.ceil(states / _MOST_CELLS[1])
    states += -states % size
    laws = np.pad(laws[:, :states], ((0, 0), (0, max(0, states - laws.shape[1]))))
    cells = laws.reshape(len(laws), -1, size).mean(axis=2)
    least = 10.0 ** -math.ceil(3 + math.log10(max(states / 10, 1.0)))
    image = axes.imshow(
        np.maximum(cells.T, least),
        norm=LogNorm(least, 1.0),
        cmap="Blues",
        origin="lower",
        aspect="auto",
        interpolation="none",
        extent=(first, last, -0.5, states - 0.5),
    )
    axes.set_ylabel("number in the system")
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    scale = axes.inset_axes((1.03, 0, 0.035, 1))
    bar = axes.figure.colorbar(image, cax=scale, format=FuncFormatter(_power), label="probability")
    bar.minorticks_off()
    bar.outline.set_visible(False)


def _clock_ticks(axes: Axes, clock: Clock) -> None:
    """Ticks at round clock times."""
    unit = SECONDS[clock.unit]
    limits: Sequence[float] = axes.get_xlim()
    left, right = (clock.origin + unit * limit for limit in limits)
    least = (right - left) / (4 if clock.weekly else 7)
    step = next((s for s in _CLOCK_STEPS if s >= least), 86400 * math.ceil(least / 86400))
    seconds = step * np.arange(math.ceil(left / step), math.floor(right / step) + 1)
    ticks = (seconds - clock.origin) / unit
    labels = [clock.label(tick) for tick in ticks]
    if not clock.weekly and right - left > 1.1 * 86400:
        labels = [f"{x}\nday {s // 86400 + 1:.0f}" for x, s in zip(labels, seconds, strict=True)]
        axes.set_xlabel("")
    axes.set_xticks(ticks, labels)
