"""Which rows `markups` uses, and which files it refuses."""

import numpy as np
import pandas as pd
import pytest
from test_accounts import MONEY, markups, over_cost

import jaxmarkup as jm
from benchmarks.technologies import Technology


@pytest.fixture(scope="module")
def frame():
    return Technology(firms=300, years=6)(0)


def dropped(result):
    rows = result.excluded().query("effect == 'dropped'")
    return {reason: list(index) for reason, index in rows.groupby("reason").groups.items()}


def test_each_unusable_row_is_left_out_under_its_reason(frame):
    rows = frame.drop(index=[44, 45, 46, 47]).copy()  # the eighth firm keeps two rows
    rows.loc[0, "sales"] = np.nan
    rows.loc[7, "wage_bill"] = 0
    rows.loc[13, "materials_cost"] /= 1000
    rows.loc[[19, 42], MONEY] *= 1000
    rows.loc[25, "capital_stock"] = -1
    rows.loc[30:35, "wage_bill"] *= 1000  # in all of the firm's rows
    rows.loc[48:53, "sales"] *= 1000
    rows.loc[54, "year"] = 2020
    result = markups(rows)
    assert dropped(result) == {
        "missing or infinite sales": [0],
        "wage_bill is zero, unlike in the firm's other periods": [7],
        "materials_cost and sales are evidently in different units": [13],
        "all its amounts leap a hundredfold, as in another unit": [19, 42],
        "capital_stock is negative": [25],
        "wage_bill and sales are evidently in different units": [*range(30, 36)],
        "sales and the costs are evidently in different units": [*range(48, 54)],
        "hardly any other firm is seen in its period": [54],
    }
    used = rows.drop(index=result.excluded().index)
    assert result.headline()["over_cost"]["estimate"] == pytest.approx(over_cost(used).mean())
    assert result.headline()["sales_covered"] == pytest.approx(used.sales.sum() / rows.sales.sum())
    assert len(dropped(markups(rows, keep_extremes=True))) == 4


def test_unusual_rows_that_may_be_true_stay_in_the_totals(frame):
    rows = frame.copy()
    rows.loc[0:5, "wage_bill"] = 0  # an owner who works alone
    rows.loc[6:11, "capital_stock"] *= 20
    rows.loc[12:17, MONEY] = rows.loc[12:17, MONEY].mul(8.0 ** np.arange(-5, 1), axis=0)
    rows.loc[18:23, "industry"] = np.nan
    rows.loc[24, "employees"] = np.nan
    result = markups(rows)
    assert not dropped(result) and result.industries().group.iloc[-1] == "(no industry)"
    assert result.headline()["over_cost"]["estimate"] == pytest.approx(over_cost(rows).mean())
    assert np.isnan(result.observations().productivity[24]) and result.observations().markup[24] > 0


def test_the_headline_without_extreme_ratios_is_shown_if_the_finding_differs(frame):
    assert markups(frame).headline()["without_extremes"] is None
    rows, late = frame.copy(), (frame.firm % 12 == 0) & (frame.year > 2004)
    rows.loc[late, "sales"] *= 10
    result = markups(rows)
    said = result.headline()
    assert said["growth"]["finding"] == "rise" and said["sales_covered"] == 1
    assert said["without_extremes"]["growth"]["finding"] == "unclear"
    assert f"Without the {late.sum()} rows that have extreme ratios" in repr(result)


def test_an_industry_that_may_have_another_unit_is_named(frame):
    rows = frame.assign(wage_bill=frame.wage_bill / np.where(frame.industry == 1, 1000, 1))
    assert "industry of row 7 (firm 1, year 2001), wage_bill" in markups(rows).warnings[0]


def test_changing_coverage_is_named(frame):
    gaps = frame.assign(wage_bill=frame.wage_bill.mask((frame.year == 2006) & (frame.firm < 90)))
    assert "% in 2006 to 100% in" in markups(gaps).warnings[-1]
    joining = frame[(frame.firm < 100) | (frame.year > 2003)]
    joining = joining.assign(sales=joining.sales * np.where(joining.firm < 100, 1, 1.3))
    assert "Most of the rise comes from firms that join" in markups(joining).warnings[-1]
    assert not markups(Technology(markup=(1.2, 1.4))(0)).warnings


def test_trimmed_sales_count_as_not_covered_and_a_condition_defines_the_file(frame):
    keys = {"id": "firm", "time": "year"}
    trimmed = jm.prepare(frame, **keys, trim="sales", tails=5)
    covered = trimmed.sample.sales.sum() / frame.sales.sum()
    assert markups(trimmed).headline()["sales_covered"] == pytest.approx(covered)
    bad = frame.assign(bad=frame.index % 17 == 0)
    bad.loc[bad.bad, "materials_cost"] *= 4
    one, other = markups(jm.prepare(bad, **keys, where="bad == 0")), markups(bad[~bad.bad])
    assert one.headline() == other.headline()


@pytest.mark.parametrize("column", [*MONEY, "employees"])
@pytest.mark.parametrize(
    ("years", "factor", "said"),
    [
        ([2003], 1e-3, "2003 it is about 1,000 times smaller"),
        ([2005, 2006], 100, "2005, 2006 it is about 100 times larger"),
    ],
)
def test_a_column_whose_unit_changes_is_refused(frame, column, years, factor, said):
    rows = frame.assign(**{column: frame[column] * np.where(frame.year.isin(years), factor, 1)})
    with pytest.raises(jm.InputError, match=f"unit of {column} changes: in {said}"):
        markups(rows)


@pytest.mark.parametrize(("spelling", "parts"), [("H", 2), ("Q", 4), ("M", 12)])
@pytest.mark.parametrize("columns", [MONEY[:3], ["wage_bill"]])
def test_flows_cumulated_within_any_fiscal_year_are_refused(spelling, parts, columns):
    frame = Technology(firms=100, years=3 * parts)(0)
    count = frame.year - 2001
    frame["date"] = [f"{2015 + at // parts}{spelling}{1 + at % parts}" for at in count]
    frame[columns] = frame.groupby([frame.firm, (count + frame.firm) // parts])[columns].cumsum()
    with pytest.raises(jm.InputError, match=f"{columns[0]} looks cumulated"):
        markups(frame, time="date")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({name: f"log({name})" for name in MONEY}, "in levels"),
        ({"wage_bill": "wage_bill * 1000"}, "same money"),
        ({"materials_cost": "materials_cost / 1000"}, "same money"),
        ({"capital_stock": "capital_stock * 1000"}, "different units"),
        ({"capital_stock": "capital_stock / 1000"}, "different units"),
        ({"other_costs": "wage_bill * 100"}, "same money"),
        ({"capital_stock": "-capital_stock"}, "No row has a positive"),
        ({"wage_bill": "sales"}, "two amounts"),
        ({"sales": "sale"}, "Did you mean 'sales'"),
        ({"user_cost": 15}, "fraction"),
        ({"user_cost_range": (0.2, 0.3)}, "either side"),
        ({"scale": (1.2, 0.9)}, "the lower first"),
        ({"scale": 1}, "two numbers"),
        ({"scale_instrument": "materials_index"}, "own output price"),
        ({"wage_bill": None, "compare": True}, "Give --wage-bill"),
    ],
)
def test_bad_input(frame, change, message):
    with pytest.raises(jm.InputError, match=message):
        markups(frame, **change)


@pytest.mark.parametrize(
    "role",
    [
        "sales",
        "other_costs",
        "employees",
        "sales_deflator",
        "capital_deflator",
        "investment",
        "weights",
        "by",
        "cluster",
    ],
)
def test_a_column_with_no_values_is_refused_in_any_role(frame, role):
    with pytest.raises(jm.InputError, match="blank"):
        markups(frame.assign(blank=pd.Series(dtype=float)), **{role: "blank"})
