import json
import re

import numpy as np
import pandas as pd
import pytest
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.analysis.accounts.columns import Columns, Roles
from jaxmarkup.analysis.accounts.result import _survivors
from jaxmarkup.analysis.accounts.screening import screened
from jaxmarkup.cli.app import run
from jaxmarkup.cli.demo import COLUMNS, ECONOMY

AMOUNTS = {name: name for name in ("sales", "wage_bill", "materials_cost", "capital_stock")}


@pytest.fixture(scope="module")
def frame():
    return ECONOMY.frame(0)


def test_the_command_the_demo_and_python_agree_and_find_the_truth(frame, tmp_path, capsys):
    frame.to_parquet(file := tmp_path / "survey.parquet")
    assert run(["markups", str(file), *flags(COLUMNS), "--json", f"--out={tmp_path}"]) == 0
    document, result = json.loads(capsys.readouterr().out), jm.load(tmp_path / "result.jaxmarkup")
    table = result.specifications().set_index("method")
    assert document["model"] == "pooled" and document["identification"] == result.identification
    assert [own["markup"] for own in document["specifications"]] == table.markup.tolist()
    assert list(table.index) == ["pooled", "ACF", "robust", "cost shares", "accounting ratio"]
    sums = frame.assign(cost=frame.sales / frame.true_markup).groupby("year").sum()
    assert (
        table.markup_ci_low["pooled"]
        < (sums.sales / sums.cost).mean()
        < table.markup_ci_high["pooled"]
    )
    ratio = (sums.sales / (sums.wage_bill + sums.materials_cost)).mean()
    assert table.markup["accounting ratio"] == pytest.approx(ratio)

    # The quick aggregates equal the general ones, draw by draw.
    columns, trend = ["estimate", "ci_low", "ci_high"], result.trend().set_index("method")
    general = jm.aggregate_markups(result, "sales", percentiles=())
    np.testing.assert_allclose(trend.loc["pooled", columns], general[columns])
    costs = ["log(wage_bill)", "log(materials_cost)", "log(0.15 * capital_stock)"]
    roles = {"output": "log_output", "free": ["log_labor", "log_materials"], "state": "log_capital"}
    model = jm.CostShare(
        **roles, costs=costs, share="materials_share", markup_input="log_materials"
    )
    general = jm.aggregate_markups(fitted(model, frame, by="industry"), "sales", percentiles=())
    np.testing.assert_allclose(trend.estimate["cost shares"], general.estimate)

    rows = pd.read_csv(tmp_path / "observations.csv")
    for name in ("markup", "markdown", "productivity"):
        assert rows[name].between(rows[f"{name}_ci_low"], rows[f"{name}_ci_high"], "neither").all()
    report = (tmp_path / "report.html").read_text("utf-8")
    assert report.index("Specification curve") < report.index("<table")
    assert report.count("level of markups is identified") == 1

    assert run(["demo"]) == 0
    out = capsys.readouterr().out
    assert "\n".join(result._lead_lines(0.95)) in out
    shown = re.findall(r"(\d\.\d\d) +(\d\.\d\d) \[(\S+), (\S+)\]", out)
    assert len(shown) == 12
    truth, estimate, low, high = np.array(shown, float).T
    assert (abs(estimate - truth) < high - low).all() and np.median(np.log(high / low)) < 0.5


@pytest.mark.slow
def test_a_messy_survey_without_prices_gets_an_answer_and_one_caveat(data):
    columns = {
        "sales": "output",
        "wage_bill": "wages",
        "materials_cost": "mata",
        "capital_stock": "capn",
    }
    keys = {"id": "firm", "time": "year", "by": "secname"}
    result = quietly(jm.markups, data / "ghana.dta", **keys, **columns, employees="worker")
    assert result.coef()[:, "median_markup"].between(1, 2).all()
    assert " ".join(repr(result).split()).count("do not identify the level") == 1
    dropped = result.excluded().query("effect == 'dropped'").index
    assert dropped.equals(result.observations().query("markup != markup").index)
    assert result.se()[:, "mean_log_markdown"].min() > 0.24 and len(result.warnings) == 1
    # Here ACF is plausible for all groups as one, and the robust estimator is not even then.
    curve = result.specifications().set_index("method")
    assert curve.sales_share["ACF"] == 1 and "all groups as one" in curve.note["ACF"]
    assert curve.sales_share["robust"] < 0.5 and "no plausible estimate" in curve.note["robust"]


def test_each_unusable_or_extreme_row_is_left_out_under_its_reason(frame):
    rows = frame.copy()
    long = rows.index[rows.groupby("firm").year.transform("size") == 5]
    rows.loc[long[0], "sales"] = np.nan
    rows.loc[long[5], "wage_bill"] = 0
    rows.loc[long[10], "materials_cost"] /= 1000
    rows.loc[long[15], list(AMOUNTS)] *= 1000
    panel = jm.Panel(rows, id="firm", time="year")
    found = screened(panel, Columns(**AMOUNTS), "industry")._steps
    assert {step.reason: step.rows.tolist() for step in found} == {
        "missing sales": [long[0]],
        "wage_bill is zero or negative": [long[5]],
        "an extreme ratio of materials_cost to sales": [long[10]],
        "a 100-fold jump in sales": [long[15]],
    }
    assert len(screened(panel, Columns(**AMOUNTS, keep_extremes=True), "industry")._steps) == 2


def test_only_a_firms_own_prices_let_the_markdown_be_estimated(frame):
    panel = jm.Panel(frame.eval("index = 1.02 ** year + industry / 99"), id="firm", time="year")
    output, materials = COLUMNS["sales_deflator"], COLUMNS["materials_deflator"]
    cases = {(None, None): 0.25, ("index", "index"): 0.25, (output, "index"): 0.25}
    for pair, expected in (cases | {(output, materials): None}).items():
        deflators = dict(zip(("sales_deflator", "materials_deflator"), pair, strict=True))
        columns = Columns(**AMOUNTS, employees="employees", **deflators)
        assert Roles(columns, panel).pooled().markdown_sd == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({name: f"log({name})" for name in AMOUNTS}, "in levels"),
        ({"wage_bill": "wage_bill * 1000"}, "same money"),
        ({"capital_stock": "-capital_stock"}, "No row has a positive"),
        ({"wage_bill": "sales"}, "two amounts"),
        ({"sales": "sale"}, "Did you mean 'sales'"),
        ({"user_cost": 15}, "fraction"),
    ],
)
def test_bad_input(frame, change, message):
    with pytest.raises(jm.InputError, match=message):
        jm.markups(frame, id="firm", time="year", **AMOUNTS | change)


@pytest.mark.parametrize(
    ("lows", "said"),
    [
        ([1, 1, 1], "All 3 find a clear rise."),
        ([1, -3, -3], "1 of 3 finds a clear rise and 2 of 3 find a clear fall."),
        ([-0.5, -0.5, np.nan], "None finds a clear trend."),
    ],
)
def test_the_verdict_on_the_trend(lows, said):
    table = pd.DataFrame({"markup": [1.1, 1.2, 1.3], "growth_ci_low": lows})
    assert _survivors(table.eval("growth_ci_high = growth_ci_low + 1"))[1] == said
