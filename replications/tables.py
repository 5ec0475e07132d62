"""Printing our figures beside a paper's."""

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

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


def published(columns: Sequence[str], rows: Mapping[object, Sequence[float]]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(rows, "index", columns=list(columns))


def estimates(fit: jm.Fit, terms: Mapping[str, str]) -> pd.DataFrame:
    """By group, the estimates under short names, and the verdict."""
    table = fit.tidy().pivot(index="group", columns="term", values="estimate")
    groups = fit.groups().set_index("group")
    short = table.reindex(index=groups.index, columns=list(terms.values())).set_axis(
        list(terms), axis=1
    )
    return short.assign(verdict=groups["verdict"])


def show(
    title: str, ours: pd.DataFrame, paper: pd.DataFrame | None = None, by_industry: bool = False
) -> None:
    """Each cell has our figure and then, in brackets, the paper's where it has one."""

    def text(value: object) -> str:
        return "-" if pd.isna(value) else f"{value:.3f}" if isinstance(value, float) else str(value)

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
