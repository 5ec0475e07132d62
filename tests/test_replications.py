"""The replication commands print the papers' tables, and meet the aims that the manual states."""

import re

import pytest
from specifications import quietly

from replications import doraszelski_jaumandreu, jaumandreu_lin, jaumandreu_mairesse
from replications.__main__ import main
from replications.tables import INDUSTRY, estimates, spain


def by_industry(data, model, terms):
    return estimates(quietly(model.fit, spain(data / "spain.csv"), by=INDUSTRY), terms)


@pytest.mark.slow
def test_the_robust_system_gives_plausible_spanish_markups(data):
    terms = {name: name for name in ("mean_log_markup", "persistence")}
    table = by_industry(data, doraszelski_jaumandreu.SYSTEM, terms)
    assert (table.mean_log_markup.between(0, 0.45) & (table.persistence < 0.97)).sum() >= 9


@pytest.mark.slow
def test_pricing_gives_spanish_labour_its_part(data):
    table = by_industry(data, jaumandreu_lin.MODEL, jaumandreu_lin.TECHNOLOGY)
    assert ((table.labor > 0.1) & table.materials.between(0.4, 0.95)).sum() >= 9


@pytest.mark.slow
def test_spanish_demand_slopes_down_in_the_papers_industries(data):
    table = by_industry(data, jaumandreu_mairesse.MODEL, jaumandreu_mairesse.TERMS)
    table = table.loc[jaumandreu_mairesse.TABLE_1.index].drop(columns="verdict")
    assert ((table > 0).all(axis=1) & (table.demand > 1)).sum() >= 5


@pytest.mark.parametrize(
    ("paper", "file", "last_table"),
    [
        ("deloecker-warzynski", "colombia.csv", "Table 3"),
        pytest.param("deloecker-warzynski", "ghana.dta", "Table 3", marks=pytest.mark.slow),
        pytest.param(
            "doraszelski-jaumandreu", "spain.csv", "Tables 3 and 5", marks=pytest.mark.slow
        ),
        pytest.param("jaumandreu-lin", "spain.csv", "Table 9", marks=pytest.mark.slow),
        pytest.param("jaumandreu-mairesse", "spain.csv", "Table B1", marks=pytest.mark.slow),
        pytest.param(
            "deloecker-goldberg-khandelwal-pavcnik", None, "Tables 7, 10", marks=pytest.mark.slow
        ),
    ],
)
def test_each_command_prints_our_figures_beside_the_papers(paper, file, last_table, data, capsys):
    assert main([paper, *([str(data / file)] if file else [])]) == 0
    assert re.search(r"\d\.\d{3} \[-?\d\.\d{3}\]", capsys.readouterr().out.split(last_table)[1])


def test_the_wrong_file_is_named(data, capsys):
    assert main(["jaumandreu-lin", str(data / "chile.csv")]) == 2
    assert "This paper's file is spain.csv" in capsys.readouterr().err
