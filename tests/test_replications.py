"""The replication commands print the papers' tables, and meet the aims that the manual states."""

import dataclasses
import re

import numpy as np
import pandas as pd
import pytest
from specifications import quietly

import jaxmarkup as jm
from replications import (
    deloecker_goldberg_khandelwal_pavcnik,
    doraszelski_jaumandreu,
    jaumandreu_lin,
    jaumandreu_mairesse,
)
from replications.__main__ import main
from replications.tables import INDUSTRY, estimates, spain


def by_industry(data, model, terms, prepared=lambda panel: panel):
    return estimates(quietly(model.fit, prepared(spain(data / "spain.csv")), by=INDUSTRY), terms)


def test_without_overhead_the_spanish_margin_is_the_papers(data):
    frame = doraszelski_jaumandreu.without_overhead(spain(data / "spain.csv").frame)
    margins = (frame.log_revenue - frame.log_variable_cost).groupby(frame[INDUSTRY]).mean()
    assert margins.mean() == pytest.approx(0.233, abs=0.01)


def test_research_is_summed_from_one_innovation_to_the_next():
    columns = {"year": range(5), "process": [0, 1, 0, 0, 0], "product": [0, 0, 0, 0, 1]}
    frame = pd.DataFrame(columns).assign(firm=1, log_rd=np.log([1, 2, 4, np.nan, 8]))
    panel = jaumandreu_lin.with_research(jm.Panel(frame, id="firm", time="year"))
    np.testing.assert_allclose(np.expm1(panel.frame.log_research), [0, 3, 0, 0, 12])


@pytest.mark.slow
def test_the_robust_system_gives_plausible_spanish_markups(data):
    terms = {name: name for name in ("mean_log_markup", "persistence")}
    table = by_industry(data, doraszelski_jaumandreu.SYSTEM, terms)
    assert (table.mean_log_markup.between(0, 0.45) & (table.persistence < 0.97)).sum() >= 9


@pytest.mark.slow
def test_pricing_gives_spanish_labour_its_part(data):
    table = by_industry(
        data, jaumandreu_lin.MODEL, jaumandreu_lin.TECHNOLOGY, jaumandreu_lin.with_research
    )
    assert ((table.labor > 0.1) & table.materials.between(0.4, 0.95)).sum() >= 9


@pytest.mark.slow
def test_static_pricing_is_plausible_in_spain(data):
    model = dataclasses.replace(jaumandreu_lin.MODEL, pricing="static")
    table = by_industry(data, model, jaumandreu_lin.TECHNOLOGY, jaumandreu_lin.with_research)
    assert table.verdict.isin(["implausible", "failed"]).sum() <= 3


@pytest.mark.slow
def test_spanish_demand_slopes_down_in_the_papers_industries(data):
    table = by_industry(data, jaumandreu_mairesse.MODEL, jaumandreu_mairesse.TERMS)
    table = table.loc[jaumandreu_mairesse.paper(1).index].drop(columns="verdict")
    assert ((table > 0).all(axis=1) & (table.demand > 1)).sum() >= 5


@pytest.mark.parametrize(
    ("paper", "file", "last_table"),
    [
        ("deloecker-warzynski", "colombia.csv", "Table 3"),
        pytest.param("deloecker-warzynski", "ghana.dta", "Section 5.4", marks=pytest.mark.slow),
        pytest.param(
            "doraszelski-jaumandreu", "spain.csv", "Tables 3 and 5", marks=pytest.mark.slow
        ),
        pytest.param("doraszelski-jaumandreu-2018", "spain.csv", "output", marks=pytest.mark.slow),
        pytest.param("jaumandreu-lin", "spain.csv", "Table 9", marks=pytest.mark.slow),
        pytest.param("jaumandreu-mairesse", "spain.csv", "Table B1", marks=pytest.mark.slow),
        pytest.param(
            "deloecker-goldberg-khandelwal-pavcnik", None, "Tables 7 to 11", marks=pytest.mark.slow
        ),
    ],
)
def test_each_command_prints_our_figures_beside_the_papers(
    paper, file, last_table, data, capsys, monkeypatch, tmp_path
):
    monkeypatch.setattr(deloecker_goldberg_khandelwal_pavcnik, "DRAWS", 2)
    assert main([paper, *([str(data / file)] if file else []), "--figures", str(tmp_path)]) == 0
    assert len([*tmp_path.glob("*.pdf")]) == {"Table 9": 4, "Tables 7 to 11": 2}.get(last_table, 0)
    assert re.search(r"\d\.\d{3} \[-?\d\.\d{3}\]", capsys.readouterr().out.split(last_table)[1])


def test_the_wrong_file_is_named(data, capsys):
    assert main(["jaumandreu-lin", str(data / "chile.csv")]) == 2
    assert "This paper's file is spain.csv" in capsys.readouterr().err
