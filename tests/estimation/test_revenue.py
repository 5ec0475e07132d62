"""Output that is evidently revenue heads the table, and gives the markup's level no interval."""

import dataclasses

import numpy as np
import pytest
from specifications import MARGIN, fitted, quietly

import jaxmarkup as jm

SURVEY = jm.SurveyEconomy(n_industries=2, fewest_firms=200, most_firms=200)
INPUTS = {"free": ["log_labor", "log_materials"], "state": "log_capital"}
OLS = jm.OLS(output="log_output", **INPUTS, share="materials_share", markup_input="log_materials")
HALL = jm.Hall(
    **{role: f"log_{role}" for role in ("output", "capital", "labor", "materials")},
    labor_share="wage_bill / sales",
    materials_share="materials_cost / sales",
)
ROBUST = jm.RobustMarkup(**MARGIN, output="log_output", variant="pf", degree=1)


@pytest.fixture(scope="module")
def frames():
    return SURVEY.frame(0), dataclasses.replace(SURVEY, revenue_only=True).frame(0)


@pytest.mark.parametrize("model", [OLS, HALL, pytest.param(ROBUST, marks=pytest.mark.slow)])
def test_revenue_has_a_heading_and_no_interval_for_the_level(frames, model):
    quantities, revenue = (fitted(model, frame, by="industry") for frame in frames)
    assert "evidently revenue" not in repr(quantities)
    assert quantities.tidy().ci_low.notna().all()
    table = revenue.tidy()
    levels = table.term.isin(["markup", "median_markup", "mean_log_markup"])
    assert levels.any() and table.ci_low.isna().equals(levels) and table.textbook_low.notna().all()
    assert "run jaxmarkup markups" in " ".join(repr(revenue).split())
    assert "cannot give the level of markups" in jm.table(revenue).markdown()
    assert revenue.observations().markup.notna().any()


def test_so_have_its_bootstrap_its_aggregates_and_its_file(frames, tmp_path):
    quietly(fitted(OLS, frames[1], by="industry").bootstrap, 10).save(tmp_path / "boot")
    boot = jm.load(tmp_path / "boot")
    assert "revenue elasticities" in repr(boot)
    assert np.isnan(boot.confint().loc[(1, "median_markup")]).all()
    table = quietly(jm.aggregate, boot, size="sales")
    assert table[table.statistic == "harmonic"].ci_low.isna().all()
    assert table[table.statistic == "hhi"].ci_low.notna().all()


@pytest.mark.parametrize(
    ("output", "is_revenue"),
    [
        ("log(sales)", True),
        ("log(sales / (1 + year * industry / 10))", True),
        ("log(sales / price)", False),
        ("log_output", False),
    ],
)
def test_without_a_share_the_outputs_own_formula_tells(frames, output, is_revenue):
    frame = frames[0].eval("price = sales / exp(log_output)")
    assert ("revenue elasticities" in repr(fitted(jm.OLS(output=output, **INPUTS), frame))) is (
        is_revenue
    )
