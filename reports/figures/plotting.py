"""Figures as SVG inside a page, as files of their own, and on screen."""

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from ...models.errors import InputError, quoted, suggestion
from ..content import Chart, Drawing, Heatmap, Line
from ..formats.text import one_line
from .axes import draw

_INLINE_INCHES = (5.0, 3.0)  # small, so that the text is still readable on a phone
_ALONE_INCHES = (6.0, 4.2)
_MOST_LEGEND = 16
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Arial Unicode MS")
_STYLE: dict[str, Any] = {
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 10.5,
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#6b7280",
    "axes.axisbelow": True,
    "xtick.color": "#374151",
    "ytick.color": "#374151",
    "grid.color": "#e5e7eb",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "queuebounds",
    "pdf.fonttype": 42,
}


@cache
def _fonts() -> list[str]:
    installed = {font.name for font in fontManager.ttflist}
    return ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed)]


@contextmanager
def _styled() -> Iterator[None]:
    """Our style in place of the user's."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        settings: Any = _STYLE | {"font.family": _fonts()}
        matplotlib.rcParams.update(settings)
        # SVG is set in the reader's fonts, and a PDF shows a box for a missing letter.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
        yield


def inline_svg(drawing: Drawing, key: str) -> str:
    """The plot without title or legend, which the page sets as text. Its ids start with `key`."""
    with _styled():
        figure = Figure(figsize=_INLINE_INCHES)
        width = 0.665 if isinstance(drawing, Heatmap) else 0.81
        axes = figure.add_axes((0.155, 0.165, width, 0.765))
        draw(axes, drawing)
        # With these placed, matplotlib need not measure the ticks' labels to find room for them.
        axes.set_title("", y=1.0)
        axes.xaxis.set_label_coords(0.5, -0.125)
        buffer = io.StringIO()
        figure.savefig(buffer, format="svg", transparent=True)
    svg = buffer.getvalue()
    body = re.sub(
        r"<metadata>.*?</style>\s*</defs>", "", svg[svg.index("<metadata>") :], flags=re.S
    )
    body = re.sub(r"<[^/>][^>]*>", lambda tag: _compact(tag[0], key), body)
    box = " ".join(f"{72 * inches:g}" for inches in _INLINE_INCHES)
    return f'<svg viewBox="0 0 {box}" aria-hidden="true">' + re.sub(r">\s+<", "><", body)


def _compact(tag: str, key: str) -> str:
    """Shorten one tag, and keep its ids apart from those of the page's other figures."""
    tag = re.sub(r'^<g id="[^"]*"', "<g", tag).replace("xlink:href", "href")
    tag = re.sub(r'( id="|href="#|url\(#)', rf"\g<1>{key}-", tag)
    tag = re.sub(r"; font-family: [^;\"]*", "", tag)
    if tag.startswith(("<path", "<use")):
        tag = re.sub(r"(?<=\.\d\d)\d+", "", " ".join(tag.split()))
    return tag


def exported(drawing: Drawing, format: str) -> bytes:
    """The figure, with its title and legend, as an "svg" or "pdf" file."""
    with _styled():
        figure = Figure(figsize=_ALONE_INCHES, layout="constrained")
        _complete(figure.add_subplot(), drawing)
        buffer = io.BytesIO()
        dateless = {"Date" if format == "svg" else "CreationDate": None}
        figure.savefig(buffer, format=format, metadata=dateless)
    return buffer.getvalue()


def _complete(axes: Axes, drawing: Drawing) -> None:
    entries = draw(axes, drawing)
    axes.set_title(textwrap.fill(one_line(drawing.title), 60, max_lines=2))
    if len(entries) > _MOST_LEGEND:  # the colours are then a ramp, which a few labels explain
        entries = entries[:: math.ceil(len(entries) / _MOST_LEGEND)]
    if entries:
        labels = [textwrap.fill(entry.label, 64, max_lines=2) for entry in entries]
        axes.legend(
            [entry.handles for entry in entries],
            labels,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.5,
            ncols=max(1, min(4, 72 // (max(map(len, labels)) + 7))),
        )


def plot(drawings: Sequence[Drawing], table: pd.DataFrame, which: int | str | None) -> Figure:
    """A pyplot figure of the chosen drawings; if there are none, of the table's columns over t."""
    from matplotlib import pyplot  # picks a backend, which reports do not need

    chosen = _choose(drawings or _columns_over_time(table), which)
    across = min(2, len(chosen))
    down = math.ceil(len(chosen) / across)
    size = (across * _ALONE_INCHES[0], down * _ALONE_INCHES[1])
    # Outside our style, which would undo the settings of a notebook's backend when it ends.
    figure = pyplot.figure(figsize=size, layout="constrained")
    with _styled():
        for place, drawing in enumerate(chosen, 1):
            _complete(figure.add_subplot(down, across, place), drawing)
    return figure


def _columns_over_time(table: pd.DataFrame) -> list[Drawing]:
    numbers = table.select_dtypes("number")
    if "t" not in numbers or not numbers["t"].is_monotonic_increasing:
        return []
    return [
        Chart(str(name), "t", str(name), [Line("", numbers["t"], values)])
        for name, values in numbers.items()
        if name != "t" and not str(name).endswith(("_low", "_high", "_error"))
    ]


def _choose(drawings: Sequence[Drawing], which: int | str | None) -> Sequence[Drawing]:
    titles = [drawing.title for drawing in drawings]
    if not drawings:
        raise InputError("this result has nothing to plot; its numbers are in .tables")
    if which is None:
        return drawings
    if isinstance(which, int) and -len(drawings) <= which < len(drawings):
        return [drawings[which]]
    if which in titles:
        return [drawing for drawing in drawings if drawing.title == which]
    raise InputError(
        f"there is no figure {quoted(which)}; give an index below {len(drawings)}, or a title: "
        f"{suggestion(str(which), set(titles))}"
    )
