"""Figures in one style, made without pyplot, so that no window or global setting is touched."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.group import Label
from jaxmarkup.results.formats.text import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"
# What tells the same series apart in grey.
DASHES = "-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 3))
MARKERS = "o", "s", "^", "D", "v", "P", "X"
HATCHES = "", "////", "....", "xxxx", "\\\\\\\\", "++++", "oo"
COLUMN = 3.4  # a journal's, in inches
_COLUMNS, _NARROWEST_PANEL = 3, 1.3
_width: ContextVar[float | None] = ContextVar("width", default=None)

Entries = dict[Label, Artist | Container | tuple[Artist, ...]]  # of a legend


class Plot(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return self.render("png")

    def render(self, kind: str) -> bytes:
        stream = io.BytesIO()
        # As text, labels in any script are drawn with the browser's fonts.
        style: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxmarkup", "pdf.fonttype": 42}
        with matplotlib.rc_context(style), warnings.catch_warnings():
            if kind == "svg":
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            dates = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
            self.savefig(
                stream, format=kind, metadata=dates.get(kind), dpi=300 if _width.get() else "figure"
            )
        return stream.getvalue()


@contextmanager
def plot_width(inches: float = COLUMN) -> Iterator[None]:
    """Within this, the `plot_` functions lay their figures out for print at that width."""
    if not 2.5 <= inches <= 20:
        raise InputError(
            f"The width must be from 2.5 to 20 inches, such as {COLUMN}, not {inches}."
        )
    token = _width.set(inches)
    try:
        with matplotlib.rc_context({"font.size": 8, "axes.titlesize": 8}):
            yield
    finally:
        _width.reset(token)


def panels(
    count: int, height: float = 2.9, across: int = _COLUMNS, sharey: bool = False
) -> tuple[Plot, list[Axes]]:
    if width := _width.get():  # panels that share their labels can be narrower
        room = (width - 0.8) // _NARROWEST_PANEL if sharey else width // 2.2
        across = int(min(max(room, 1), across))
    columns = 2 if count == across + 1 == 4 else min(count, across)
    rows = math.ceil(count / columns)
    size = (6.8, max(height, 3.6)) if count == 1 else (9.0, 0.3 + height * rows)
    if width:
        size = width, 0.6 + rows * (0.72 * height if count > 1 or sharey else 0.58 * width)
    figure = Plot(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=_small())
    return figure, axes[:count]


def _small() -> int:
    return 7 if _width.get() else 9


def plot_series(axes: Axes, x: ArrayLike, y: ArrayLike, series: int, color: str) -> Line2D:
    return axes.plot(x, y, color=color, marker=MARKERS[series], ls=DASHES[series], ms=3)[0]


def set_title(axes: Axes, text: str, **options: Any) -> None:
    axes.set_title(text, fontsize=_small() + 1, **options)


def literal(label: object, width: int = 36) -> str:
    """A user's text, wrapped, and with no dollar sign to start a formula."""
    text = printable(label)
    text = text if len(text) <= 3 * width else f"{text[: 3 * width - 1]}…"
    return textwrap.fill(text, width).replace("$", r"\$")


def legend(figure: Figure, entries: Entries) -> None:
    # The space keeps a label that starts with an underscore from being hidden.
    labels = [f" {literal(label)}" for label in entries]
    longest = max(len(line) for label in labels for line in label.splitlines())
    across = int(
        np.clip(figure.get_figwidth() // (0.5 + longest * _small() / 130), 1, min(len(labels), 3))
    )
    handles: list[Any] = list(entries.values())  # its stubs lack the bars' container
    figure.legend(
        handles, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=_small()
    )


def label_periods(axes: Axes, label: Callable[[int], object], count: int) -> None:
    """At most about `count` whole periods, along the bottom."""
    axes.xaxis.set_major_locator(MaxNLocator(count, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: str(label(round(at)))))


def title_term(axes: Axes, name: str, n_panels: int) -> None:
    set_title(axes, literal(name, 16 if n_panels > 3 else 36))
