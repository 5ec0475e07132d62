"""`jaxmarkup plot RESULT`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import pandas as pd

from jaxmarkup.analysis.accounts.result import Markups
from jaxmarkup.analysis.price_growth import decompose_prices
from jaxmarkup.atomic import write_file
from jaxmarkup.auditing.result import Audit
from jaxmarkup.cli import terminal
from jaxmarkup.cli.folder import require_no_release
from jaxmarkup.cli.reopening import Saved
from jaxmarkup.cli.saved import Repeated
from jaxmarkup.errors import InputError
from jaxmarkup.report import plots
from jaxmarkup.report.aggregate_plots import plot_aggregates
from jaxmarkup.report.audit_plot import plot_audit
from jaxmarkup.report.canvas import COLUMN, Plot, plot_width
from jaxmarkup.report.markup_plots import plot_headline, plot_specifications
from jaxmarkup.results.contract.options import require_choice
from jaxmarkup.simulation.study import Study
from jaxmarkup.storage.loading import load

Kind = Literal[
    "estimates",
    "markups",
    "trend",
    "draws",
    "criterion",
    "prices",
    "headline",
    "specifications",
    "aggregates",
    "audit",
]
_PAGE_HEIGHT = 8.0
_USUAL: dict[type, Kind] = {
    Markups: "headline",
    Audit: "audit",
    Study: "draws",
    pd.DataFrame: "aggregates",
}


def plot(
    result: Path,
    /,
    *,
    out: Path,
    kind: Kind | None = None,
    term: Repeated = (),
    sales: str | None = None,
    width: float | None = None,
    level: float = 0.95,
    device: str | None = None,
) -> None:
    """Save one figure of a saved result.

    Parameters
    ----------
    result
        A saved result, or a folder that --out wrote.
    out
        The .pdf, .svg or .png file to write.
    kind
        Which figure. The default is the result's main one.
    term
        An estimate or a statistic to show. Repeat the flag for several.
    sales
        For the trend: sales in levels, to show weighted means in place of the spread over firms.
    width
        In inches. The default is a journal's column of 3.4, or two if it would outgrow the page.
    level
        The confidence level.
    device
        cpu or gpu, for anything that has to be computed again.
    """
    require_choice("The extension of --out", suffix := out.suffix.lower(), (".pdf", ".svg", ".png"))
    require_no_release(out)
    saved, terms = Saved(result=result), term or None
    found: Any = saved.open([sales]) if sales else load(saved.file)
    if isinstance(found, pd.DataFrame) and "outcome" in found:
        raise InputError("A regression has no figure. Show it with jaxmarkup table.")
    usual = next((name for cls, name in _USUAL.items() if isinstance(found, cls)), "estimates")
    if sales and (kind := kind or "trend") != "trend":
        raise InputError("--sales is for the trend. Leave it out, or give --kind trend.")
    drawing: dict[str, Callable[[], Plot]] = {
        "estimates": lambda: plots.plot_estimates(found, terms, level=level),
        "markups": lambda: plots.plot_markups(found),
        "trend": lambda: plots.plot_trend(found, sales, level=level),
        "draws": lambda: plots.plot_draws(found, terms),
        "criterion": lambda: plots.plot_criterion(found, term[0] if term else None),
        "prices": lambda: plots.plot_prices(decompose_prices(found, level=level)),
        "headline": lambda: plot_headline(found, level=level),
        "specifications": lambda: plot_specifications(found, level=level),
        "aggregates": lambda: plot_aggregates(found, terms),
        "audit": lambda: plot_audit(found),
    }
    widths = [COLUMN, 2 * COLUMN] if width is None else [width]
    for inches in widths:
        with plot_width(inches):
            figure = drawing[kind or usual]()
            if inches == widths[-1] or figure.get_figheight() <= _PAGE_HEIGHT:
                write_file(out, figure.render(suffix[1:]))
                break
    terminal.tell(f"Wrote {out}")
