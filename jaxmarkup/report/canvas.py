"""Figures in one style, made without pyplot, so that no window or global setting is touched."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxmarkup.results.contract.group import Label
from jaxmarkup.results.formats.text import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"
_COLUMNS = 3

Entries = dict[Label, Artist | Container]  # of a legend


class Plot(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        return self.render("png")

    def render(self, kind: str) -> bytes:
        stream = io.BytesIO()
        # As text, labels in any script are drawn with the browser's fonts.
        style: Any = {"svg.fonttype": "none", "svg.hashsalt": "jaxmarkup"}
        with matplotlib.rc_context(style), warnings.catch_warnings():
            if kind == "svg":
                warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            self.savefig(stream, format=kind, metadata={"Date": None} if kind == "svg" else None)
        return stream.getvalue()


def panels(
    count: int, height: float = 2.9, across: int = _COLUMNS, sharey: bool = False
) -> tuple[Plot, list[Axes]]:
    columns = 2 if count == across + 1 == 4 else min(count, across)
    rows = math.ceil(count / columns)
    size = (6.8, max(height, 3.6)) if count == 1 else (9.0, 0.3 + height * rows)
    figure = Plot(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in axes[count:]:
        spare.remove()
    for panel in axes[:count]:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
    return figure, axes[:count]


def literal(label: object, width: int = 36) -> str:
    """A user's text, wrapped, and with no dollar sign to start a formula."""
    text = printable(label)
    text = text if len(text) <= 3 * width else f"{text[: 3 * width - 1]}…"
    return textwrap.fill(text, width).replace("$", r"\$")


def legend(figure: Figure, entries: Entries) -> None:
    # The space keeps a label that starts with an underscore from being hidden.
    labels = [f" {literal(label)}" for label in entries]
    across = min(len(labels), 3)
    handles: list[Any] = list(entries.values())  # its stubs lack the bars' container
    figure.legend(
        handles, labels, loc="outside lower center", ncols=across, frameon=False, fontsize=9
    )


def label_periods(axes: Axes, label: Callable[[int], object], count: int) -> None:
    """At most about `count` whole periods, along the bottom."""
    axes.xaxis.set_major_locator(MaxNLocator(count, integer=True, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda at, _: str(label(round(at)))))


def title_term(axes: Axes, term: str, n_panels: int) -> None:
    axes.set_title(literal(term.replace("[", " ["), 16 if n_panels > 3 else 36), fontsize=10)
