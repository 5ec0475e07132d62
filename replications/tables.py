"""Printing our figures beside a paper's."""

import textwrap
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import jaxmarkup as jm

INDUSTRY = "paper_industry"
SPANISH_INDUSTRIES = dict(
    enumerate(
        [
            "metals",
            "minerals",
            "chemicals",
            "machinery",
            "electrical",
            "transport",
            "food",
            "textiles",
            "timber",
            "paper",
        ],
        1,
    )
)


def logs(roles: str) -> dict[str, str]:
    return {role: f"log_{role}" for role in roles.split()}


def spain(path: Path) -> jm.Panel:
    return jm.read_panel(path, id="firm", time="year")


def published(table: str) -> pd.DataFrame:
    """A paper's own figures, by the name of its command and the table's number."""
    return pd.read_csv(Path(__file__).with_name("published") / f"{table}.csv", index_col=0)


def industries(panel: jm.Panel) -> pd.Series:
    return panel.frame[INDUSTRY].astype("Int64")


def slopes(outcomes: pd.DataFrame, regressor: pd.Series, panel: jm.Panel) -> pd.DataFrame:
    """Of each outcome on the regressor, by industry and with period effects."""
    industry = industries(panel)

    def slope(outcome: pd.Series) -> pd.Series:
        known = regressor.where(outcome.notna())
        within = known - known.groupby([industry, panel.frame["year"]]).transform("mean")
        return (within * outcome).groupby(industry).sum() / (within**2).groupby(industry).sum()

    return outcomes.apply(slope)


def save(figure: Figure, folder: Path | None, name: str) -> None:
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
        figure.savefig(folder / f"{name}.pdf")
        print(f"Saved {folder / name}.pdf\n")


def estimates(fit: jm.Fit, terms: Mapping[str, str]) -> pd.DataFrame:
    """By group, the estimates under short names, and the verdict."""
    table = fit.tidy().pivot(index="group", columns="term", values="estimate")
    groups = fit.groups().set_index("group")
    short = table.reindex(index=groups.index, columns=list(terms.values())).set_axis(
        list(terms), axis=1
    )
    return short.assign(verdict=groups["verdict"])


def _with_mean(table: pd.DataFrame, rows: pd.Index) -> pd.DataFrame:
    means = table.reindex(rows).select_dtypes(float).mean()
    return pd.concat([table, means.to_frame("mean").T]) if len(means) else table


def show(
    title: str, ours: pd.DataFrame, paper: pd.DataFrame | None = None, by_industry: bool = False
) -> None:
    """Each cell has our figure and then, in brackets, the paper's where it has one.

    A table by industry ends with the means over those that the paper has.
    """

    def text(value: object) -> str:
        return "-" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else str(value)

    if by_industry:
        ours = _with_mean(ours, ours.index if paper is None else paper.index)
        paper = None if paper is None else _with_mean(paper, paper.index)
    cells = ours.map(text)
    if paper is not None:
        theirs = paper.reindex_like(ours)
        cells += theirs.map(lambda value: "" if pd.isna(value) else f" [{text(value)}]")
    if by_industry:
        cells = cells.rename(
            index=lambda code: f"{code} {SPANISH_INDUSTRIES.get(code, '')}".strip()
        )
    note = " The paper's figures are in brackets." if paper is not None else ""
    print(
        textwrap.fill(f"{title}.{note}", 100),
        cells.rename_axis(index=None, columns=None).to_string(),
        "",
        sep="\n",
        flush=True,
    )
