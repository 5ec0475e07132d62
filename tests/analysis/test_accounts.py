"""What `markups` states, and whether it is true."""

import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from benchmarks.accounts import EVIDENCE, ROLES, as_surveyed
from benchmarks.technologies import WORLDS, Technology, truth
from jaxmarkup.analysis.lineup import Lineup
from jaxmarkup.cli.app import run

MONEY = ["sales", "wage_bill", "materials_cost", "capital_stock"]
MOVING_SCALE = "outsourcing and rising overhead", "rising returns"


def markups(frame, **changes):
    return quietly(jm.markups, frame, **ROLES | {"draws": 200} | changes)


def over_cost(frame, cost="wage_bill + materials_cost + 0.15 * capital_stock", time="year"):
    totals = frame.assign(cost=frame.eval(cost)).groupby(time)[["sales", "cost"]].sum()
    return totals.sales / totals.cost


@pytest.fixture(scope="module")
def frame():
    return Technology(firms=300, years=6)(0)


@pytest.fixture(scope="module")
def result(frame):
    return markups(frame)


@pytest.mark.parametrize("name", WORLDS)
def test_the_ranges_hold_the_truth_unless_the_scale_moves(name):
    frame = as_surveyed(WORLDS[name](0), 0)
    said, (level, growth) = markups(frame).headline(), truth(frame)
    assert said["markup"]["low"] <= level <= said["markup"]["high"]
    assert (said["growth"]["low"] <= growth <= said["growth"]["high"]) == (name not in MOVING_SCALE)
    if name not in MOVING_SCALE:
        assert said["growth"]["finding"] == ("rise" if name == "rising markups" else "unclear")


def test_the_headline_is_a_ratio_of_totals_under_its_stated_assumptions(frame, result):
    said, path = result.headline(), over_cost(frame)
    assert said["over_cost"]["estimate"] == pytest.approx(path.mean())
    slope = 100 * np.polyfit(path.index, np.log(path), 1)[0]
    assert said["readings"]["total cost"]["estimate"] == pytest.approx(slope)
    ends = (
        over_cost(frame, f"wage_bill + materials_cost + {u} * capital_stock") for u in (0.25, 0.05)
    )
    assert (
        said["over_cost"]["low"] < next(ends).mean() < next(ends).mean() < said["over_cost"]["high"]
    )
    assert said["markup"] == {
        "low": max(1, 0.9 * said["over_cost"]["low"]),
        "high": 1.2 * said["over_cost"]["high"],
    }
    assert sum(said["cost_shares"].values()) == pytest.approx(1) and said["sales_covered"] == 1
    assert result.specifications().set_index("method").markup["cost shares"] == pytest.approx(
        path.mean()
    )
    (line,) = (line for line in repr(result).splitlines() if line.startswith("The markup  "))
    assert "if the scale" in line and "0.9 to 1.2" in line and not result.warnings

    other = markups(frame, scale=(1, 1.1), user_cost=0.1, user_cost_range=(0.1, 0.1)).headline()
    cheap = over_cost(frame, "wage_bill + materials_cost + 0.1 * capital_stock").mean()
    assert other["over_cost"]["estimate"] == pytest.approx(cheap)
    assert other["markup"] == {
        "low": other["over_cost"]["low"],
        "high": 1.1 * other["over_cost"]["high"],
    }
    assert other["over_cost"]["high"] - other["over_cost"]["low"] < 0.1


def test_a_growing_industry_that_uses_few_materials_is_no_trend_in_any_reading():
    frame = Technology(industries=2, markup_sd=0.0)(0)
    services = frame.industry == 1
    frame.loc[services, "wage_bill"] += 0.7 * frame.materials_cost
    frame.loc[services, "materials_cost"] *= 0.3
    frame.loc[services, MONEY] = frame[MONEY].mul(1.2 ** (frame.year - 2005), axis=0)
    assert over_cost(frame, "materials_cost").pct_change().mean() > 0.02
    assert abs(markups(frame).headline()["readings"]["materials"]["estimate"]) < 0.5


def test_every_industry_has_its_line_however_small(frame, result):
    split = frame.assign(industry=np.where(frame.firm < 3, 99, frame.firm % 28))
    split.loc[split.firm == 5, "industry"] = 100
    small = markups(split)
    assert small.headline()["over_cost"] == pytest.approx(result.headline()["over_cost"])
    table = small.industries().set_index("group")
    expected = [over_cost(rows).mean() for _, rows in split.groupby("industry")]
    np.testing.assert_allclose(table.over_cost, expected)
    assert len(table) == 30 and len(repr(small).splitlines()) <= 60
    assert max(map(len, repr(small).splitlines())) <= 100
    # One firm shows nothing of how firms differ.
    assert table.loc[100, ["over_cost_low", "markup_high", "growth_low"]].isna().all()


@pytest.mark.slow
def test_the_intervals_of_industries_with_few_unequal_firms_cover():
    everyone = Technology(industries=1, firms=2400, years=3, size_sd=0.0)(0)
    sizes = np.exp(np.random.default_rng(0).standard_normal(2400))[everyone.firm]
    sample = everyone.assign(**everyone[MONEY].mul(sizes, axis=0), industry=everyone.firm % 400)
    table = markups(sample, user_cost_range=(0.15, 0.15)).industries()
    level = over_cost(everyone).mean()
    assert 0.92 < ((table.over_cost_low < level) & (level < table.over_cost_high)).mean() < 0.995


def test_the_rows_values(frame, result):
    rows, cost = result.observations(), frame.wage_bill + frame.materials_cost
    cell = frame.assign(variable=cost, total=cost + 0.15 * frame.capital_stock)
    cell = cell.groupby(["industry", "year"]).transform("sum")
    np.testing.assert_allclose(rows.markup, frame.sales / cost * cell.variable / cell.total)
    wedge = rows.markdown / (frame.materials_cost / frame.wage_bill)
    assert wedge.groupby(frame.industry).std().max() < 1e-12 and 0.9 < rows.markdown.median() < 1.1
    np.testing.assert_allclose(jm.markdowns(result).markdown, rows.markdown)
    for name in ("markup", "markdown", "productivity"):
        assert rows[name].between(rows[f"{name}_ci_low"], rows[f"{name}_ci_high"], "neither").all()
    assert "markdown or technology" in " ".join(repr(result).split())


def test_productivity_from_cost_shares_follows_the_true_one():
    frame = jm.SurveyEconomy(n_industries=3, fewest_firms=150, most_firms=200).frame(0)
    prices = {
        "sales_deflator": "sales / exp(log_output)",
        "materials_deflator": "materials_cost / exp(log_materials)",
    }
    found = markups(frame, **prices).observations().productivity
    assert found.corr(frame.true_productivity + frame.true_output_shock) > 0.9


def test_the_analyses_reweight_the_same_firms(frame, result):
    columns = ["estimate", "std_error"]
    general = jm.aggregate_markups(result, "sales", percentiles=())
    trend = result.trend().query("method == 'cost shares'")
    np.testing.assert_allclose(general[columns], trend[columns])
    np.testing.assert_allclose(trend.query("statistic == 'harmonic'").estimate, over_cost(frame))
    assert jm.decompose_markups(result, "sales").std_error.max() > 0
    slope = jm.SecondStep(result).regress("log_markup", ["log(true_markup)"]).iloc[0]
    assert slope.ci_low < slope.estimate < slope.ci_high and slope.estimate == pytest.approx(
        1, abs=0.1
    )


def test_survey_weights_count_as_copies_and_clusters_widen_the_interval(frame):
    weighted = markups(frame.assign(w=1 + frame.firm % 2), weights="w").headline()
    copies = pd.concat([frame, frame[frame.firm % 2 == 1].eval("firm = firm + 1000")])
    assert weighted["over_cost"]["estimate"] == pytest.approx(over_cost(copies).mean())
    towns = frame.assign(town=frame.firm // 15, sales=frame.sales * (1 + frame.firm // 15 / 40))
    known = {"user_cost_range": (0.15, 0.15)}
    by_firm, by_town = (
        markups(towns, cluster=name, **known).headline()["over_cost"] for name in (None, "town")
    )
    assert by_town["high"] - by_town["low"] > 1.5 * (by_firm["high"] - by_firm["low"])


def test_the_order_of_rows_and_the_unit_of_money_change_nothing(frame, result):
    euros = frame.assign(**frame[MONEY].mul(np.where(frame.year > 2003, 1 / 1936.27, 1), axis=0))
    other = markups(euros.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(other.industries(), result.industries())
    assert other.headline()["growth"] == pytest.approx(result.headline()["growth"])
    assert other.excluded().empty and "new currency" in other.warnings[0]


def test_listed_firms_need_no_wage_bill_and_other_costs_enter_total_cost(frame):
    listed = frame.eval("cogs = materials_cost + 0.5 * wage_bill").eval("sga = 0.4 * wage_bill")
    listed["R&D"] = 0.1 * frame.wage_bill
    none = listed.firm % 3 == 0
    listed.loc[none, "cogs"] += listed.sga + listed["R&D"]
    listed.loc[none, ["sga", "R&D"]] = 0
    roles = {"wage_bill": None, "materials_cost": "cogs", "other_costs": ["sga", "R&D"]}
    result = markups(listed, **roles)
    said = result.headline()
    assert said["over_cost"]["estimate"] == pytest.approx(over_cost(frame).mean())
    assert list(said["cost_shares"]) == ["materials", "other costs", "capital"]
    assert result.observations().productivity.notna().all()
    assert "markdown" not in result.observations()


@pytest.mark.parametrize(("spelling", "parts"), [("Q", 4), ("M", 12)])
def test_the_user_cost_and_growth_are_yearly_at_any_frequency(spelling, parts):
    frame = Technology(firms=100, years=2 * parts, markup=(1.2, 1.4))(0)
    count = frame.year - 2001
    frame["date"] = [f"{2015 + at // parts}{spelling}{1 + at % parts}" for at in count]
    frame["capital_stock"] *= parts
    said = markups(frame, time="date").headline()
    path = over_cost(frame, f"wage_bill + materials_cost + 0.15 / {parts} * capital_stock")
    assert said["over_cost"]["estimate"] == pytest.approx(path.mean())
    yearly = 100 * np.log(path).diff(parts).mean()
    assert said["readings"]["total cost"]["estimate"] == pytest.approx(yearly)


def test_waves_two_years_apart_and_a_single_year(frame, result):
    waves = markups(frame.eval("year = 2 * year - 2001")).headline()
    assert waves["growth"]["high"] == pytest.approx(result.headline()["growth"]["high"] / 2)
    assert waves["over_cost"] == pytest.approx(result.headline()["over_cost"])
    single = markups(frame.query("year == 2003"))
    assert single.headline()["over_cost"]["estimate"] == pytest.approx(over_cost(frame)[2003])
    assert single.headline()["growth"]["finding"] == "unclear" and "too short" in repr(single)


def test_costs_far_above_sales_are_not_shown_as_a_markup_of_one(frame):
    result = markups(frame.eval("sales = sales / 2"))
    assert result.headline()["markup"]["high"] < 1 and "Costs exceed sales" in result.warnings[0]
    assert result.headline()["markup"]["low"] < result.headline()["markup"]["high"]


@pytest.mark.parametrize(("name", "scale"), [("high markups", 1), ("increasing returns", 1.15)])
def test_an_instrument_and_own_prices_measure_the_scale(name, scale):
    frame = WORLDS[name](0)
    result = markups(frame, **EVIDENCE)
    said = result.headline()
    assert (
        said["scale"]["source"] == "instrument" and "replaces the assumed" in result.identification
    )
    assert scale - 0.1 < said["scale"]["low"] < scale < said["scale"]["high"] < scale + 0.1
    assert said["markup"]["high"] == said["scale"]["high"] * said["over_cost"]["high"]
    assert said["markup"]["low"] < truth(frame)[0] < said["markup"]["high"]


def test_a_set_that_is_unbounded_or_empty_leaves_the_assumed_scale():
    frame = WORLDS["high markups"](0)
    frame["noise"] = np.random.default_rng(0).standard_normal(len(frame))
    # Growth in output for each unit of input is productivity itself.
    invalid = [EVIDENCE["scale_instrument"], "diff(log(sales / price_index / materials_cost))"]
    for instrument, word in (("noise", "unbounded"), (invalid, "empty")):
        result = markups(frame, **EVIDENCE | {"scale_instrument": instrument})
        assert word in result.identification
        assert result.headline()["scale"] == {"low": 0.9, "high": 1.2, "source": "assumed"}


def test_no_deflator_is_taken_for_the_firms_own_price(frame):
    indexed = frame.eval("ppi = 1.02 ** (year - 2000) * (1 + firm % 97 * (year - 2000) / 9999)")
    assert markups(indexed, sales_deflator="ppi").identification == markups(frame).identification
    with pytest.raises(jm.InputError, match="growth of ppi hardly differs"):
        markups(indexed, **EVIDENCE | {"sales_deflator": "ppi"})
    rounded = frame.assign(price_index=frame.price_index.round(1))
    assert markups(rounded, **EVIDENCE).headline()["scale"]["source"] == "instrument"
    with pytest.raises(jm.InputError, match="must differ among an industry's firms"):
        markups(frame, **EVIDENCE | {"scale_instrument": "year"})


def test_the_command_its_files_and_python_agree(frame, result, tmp_path, capsys):
    frame.to_parquet(file := tmp_path / "survey.parquet")
    out = tmp_path / "out"
    assert run(["markups", str(file), *flags(ROLES), "--draws=200", "--json", f"--out={out}"]) == 0
    document, saved = json.loads(capsys.readouterr().out), jm.load(out / "result.jaxmarkup")
    assert document["headline"] == result.headline() == saved.headline()
    assert [row["over_cost"] for row in document["industries"]] == [*result.industries().over_cost]
    assert repr(saved) == repr(result)
    for name in ("industries", "specifications", "trend", "observations", "tidy"):
        pd.testing.assert_frame_equal(getattr(saved, name)(), getattr(result, name)())
    np.testing.assert_allclose(
        pd.read_csv(out / "observations.csv").markup, result.observations().markup
    )
    report = (out / "report.html").read_text("utf-8")
    assert report.index("if the scale") < report.index("<img") and "not drawn" not in report
    assert run(["aggregate", str(out), "--size", "sales"]) == 0

    assert run(["markups", str(file), *flags(ROLES), "--scale", "1", "1.1", "--details"]) == 0
    shown = capsys.readouterr().out
    assert "is 1 to 1.1" in shown and "over_cost[low user cost]" in shown


def test_one_industrys_part_has_its_own_tables_and_no_total(result):
    part = result[2]
    assert part.coef()["over_cost"] == result.industries().over_cost[2] and "industry 2" in repr(
        part
    )
    with pytest.raises(jm.InputError, match="whole result"):
        part.headline()


def test_the_demo_gives_no_warning_and_holds_the_truth(capsys):
    assert run(["demo"]) == 0
    out, err = capsys.readouterr()
    assert not err and "in 12 of the 12 industries" in " ".join(out.split())


@pytest.mark.slow
def test_the_conventional_estimators_show_the_scale_that_they_imply():
    frame = dataclasses.replace(WORLDS["increasing returns"], industries=1, years=6)(0)
    result = markups(frame, compare=True)
    table = result.specifications().set_index("method")
    assert list(table.index) == ["cost shares", "accounting ratio", "ACF", "robust", "pooled"]
    assert np.isnan(table.markup["pooled"]) and "revenue" in table.note["pooled"]
    assert result.headline() == markups(frame).headline()
    roles = {"output": "log(sales)", "revenue": "log(sales)", "labor": "log(employees)"}
    roles |= {"materials": "log(materials_cost)", "capital": "log(capital_stock)", "degree": 1}
    model = Lineup().model("pf", roles | {"variable_cost": "log(wage_bill + materials_cost)"})
    at_cost = frame.sales / fitted(model, frame).observations().markup
    robust, expected = table.loc["robust"], over_cost(frame.assign(mc=at_cost), "mc").mean()
    assert robust.markup == pytest.approx(expected)
    assert robust.scale == pytest.approx(expected / over_cost(frame).mean())
    assert robust.markup_ci_low < robust.markup < robust.markup_ci_high
    assert "Implied scale" in repr(result) and len(jm.plot_specifications(result).axes) == 3


def test_the_spanish_and_the_ghanaian_surveys(data):
    amounts = {
        "sales": "exp(log_revenue)",
        "wage_bill": "labor_share * exp(log_revenue)",
        "materials_cost": "materials_share * exp(log_revenue)",
        "capital_stock": "exp(log_capital + log_cpi)",
    }
    said = markups(data / "spain.csv", **amounts, employees=None, draws=1000).headline()
    assert said["over_cost"] == pytest.approx(
        {"estimate": 1.07, "low": 1.03, "high": 1.11}, abs=0.01
    )
    assert said["growth"]["finding"] == "unclear" and said["sales_covered"] == 1

    amounts = dict(zip(MONEY, ["output", "wages", "mata", "capn"], strict=True))
    result = markups(data / "ghana.dta", **amounts, employees="worker", by="secname")
    assert 1.1 < result.headline()["over_cost"]["estimate"] < 1.4
    assert "46% in 1998" in result.warnings[-1]  # its largest firm gave no wage bill
    dropped = result.excluded().query("effect == 'dropped'").index
    assert dropped.equals(result.observations().query("markup != markup").index)
