"""Figures in one style, made without pyplot, so that no window or global setting is touched."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from jaxmarkup.formats.text import printable

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555"
_COLUMNS = 3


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
    count: int, height: float = 2.9, across: int = _COLUMNS, **shared: Any
) -> tuple[Plot, list[Any]]:
    columns = 2 if count == across + 1 == 4 else min(count, across)
    rows = math.ceil(count / columns)
    size = (6.8, max(height, 3.6)) if count == 1 else (9.0, 0.3 + height * rows)
    figure = Plot(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **shared).flat)
    for spare in axes[count:]:
        spare.remove()
    for own in axes[:count]:
        own.spines[["top", "right"]].set_visible(False)
        own.tick_params(labelsize=9)
    return figure, axes[:count]


def literal(label: Any, width: int = 36) -> str:
    """A user's text, wrapped, and with no dollar sign to start a formula."""
    text = printable(label)
    text = text if len(text) <= 3 * width else f"{text[: 3 * width - 1]}…"
    return textwrap.fill(text, width).replace("$", r"\$")


def legend(figure: Figure, entries: dict[Any, Any]) -> None:
    # The space keeps a label that starts with an underscore from being hidden.
    labels = [f" {literal(label)}" for label in entries]
    options: Any = {"ncols": min(len(labels), 3), "frameon": False, "fontsize": 9}
    figure.legend(list(entries.values()), labels, loc="outside lower center", **options)
