"""Ordinary files and slips that must give the right numbers, or say what is wrong."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from specifications import quietly

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup.data.panels.selection import select

NEEDS = jm.OP(output="y", free="l", state="k", proxy="i", infer_exit=True)._needs()
HALL = {role: f"log_{role}" for role in ("output", "capital", "labor", "materials")}
HALL |= {role: role for role in ("labor_share", "materials_share")}
COLUMNS = {
    word
    for _, model in SPECIMENS.values()
    for word in re.findall(r"\w\w\w+", " ".join(model.columns_used))
} - {"lag", "back", "logs", "year"}


def firms(count=40, years=range(2010, 2016)):
    frame = pd.MultiIndex.from_product([range(1, count + 1), years], names=["firm", "year"])
    values = np.random.default_rng(0).normal(8, 1, (len(frame), 4)).round(3)
    return pd.DataFrame(values, frame, list("ylki")).reset_index()


def read(file, **options):
    return jm.read_panel(file, id="firm", time="year", **options)


def text(tmp_path, content, **options):
    (tmp_path / "a.csv").write_text(content)
    return read(tmp_path / "a.csv", **options)


def selected(data, needs=NEEDS, by=None, window=None):
    panel = data if isinstance(data, jm.Panel) else jm.Panel(data, id="firm", time="year")
    return select(panel, needs, by, None, window)


def assert_same_sample(first, second):
    for name, ours, theirs in zip(first._fields, first, second, strict=True):
        np.testing.assert_equal(ours, theirs, name)


@pytest.mark.parametrize("code", ["10.11", "12.2010", "2010.4"])
def test_a_code_does_not_decide_the_decimal_mark(tmp_path, code):
    content = f"firm;year;code;n\n1;2010;{code};950\n1;2011;{code};1.020\n"
    with pytest.raises(jm.InputError, match="--decimal"):
        text(tmp_path, content).evaluate("n")
    assert text(tmp_path, content, decimal=",").evaluate("n")[1] == 1020


def test_decimal_commas_elsewhere_count_in_a_comma_separated_file_too(tmp_path):
    assert text(tmp_path, 'firm,year,n,x\n1,2010,1.020,"0,5"\n').evaluate("n")[0] == 1020


def test_one_cell_does_not_decide_the_decimal_mark(tmp_path):
    rows = "".join(f"{firm};2010;1.{firm:03};7\n" for firm in range(200))
    with pytest.raises(jm.InputError, match=r"'1\.25'.*--decimal"):
        text(tmp_path, f"firm;year;n;x\n{rows}999;2010;1.25;7\n").evaluate("n")


@settings(max_examples=20)
@given(row=st.integers(0, 200), year=st.sampled_from([20015, 2051, 3012, 201, 1012]))
def test_a_mistyped_year_is_named_and_changes_no_other_firm(row, year):
    frame = firms().drop(index=range(3, 240, 6)).drop(index=[10, 11]).reset_index(drop=True)
    row %= len(frame)
    typo = selected(frame.assign(year=frame.year.mask(frame.index == row, year)))
    assert f"row {row + 1} (firm {frame.firm[row]}, year {year})" in typo.warnings[0]
    for name in ("usable", "last_of_firm", "before_end"):
        ours, right = (
            getattr(group.sample, name)[frame.firm[group.rows] != frame.firm[row]]
            for group in (typo.groups[0], selected(frame).groups[0])
        )
        np.testing.assert_array_equal(ours, right)


@pytest.mark.parametrize(
    ("periods", "typo"),
    [
        ([200111, 200112, 200201], 200113),
        ([20013, 20014, 20021], 20015),
        ([1990, 1995, 2000], 1996),
        (["01/04/2001", "01/07/2001", "01/10/2001"], "07/13/2001"),
    ],
)
def test_one_period_that_would_change_the_calendar_is_refused(periods, typo):
    frame = firms(years=periods)
    frame.loc[4, "year"] = typo
    with pytest.raises(jm.InputError, match=rf"row 5 \(firm 2, year {typo}\)"):
        selected(frame)


@settings(max_examples=20)
@given(kept=st.lists(st.booleans(), min_size=60, max_size=60), every=st.sampled_from([1, 2]))
def test_empty_rows_change_no_sample_and_no_warning(kept, every):
    frame = firms(12, range(2010, 2010 + 6 * every, every))[[True] * 12 + kept]
    grid = firms(14, range(2008, 2024))[["firm", "year"]].merge(frame, how="left")
    plain, filled = (
        selected(rows.assign(sector=rows.firm // 13), by="sector") for rows in (frame, grid)
    )
    assert [group.label for group in filled.groups] == [0]
    assert_same_sample(plain.groups[0].sample, filled.groups[0].sample)
    assert plain.warnings == filled.warnings


@pytest.mark.parametrize("name", [name for name in SPECIMENS if name != "multi-product"])
@settings(max_examples=6)
@given(ends=st.tuples(st.integers(2013, 2015), st.integers(2013, 2015)), empty=st.integers(0, 5))
def test_a_group_has_the_sample_of_its_rows_alone(name, ends, empty):
    needs, frame = SPECIMENS[name][1]._needs(), firms(8)
    columns = {column: frame.y / 20 * (column not in needs.indicators) for column in COLUMNS}
    frame = frame.assign(**columns, sector=frame.firm % 2)
    frame.loc[frame.index[-1 - empty :], list(columns)] = np.nan
    frame = frame[frame.year <= np.array(ends)[frame.sector]]
    for group in selected(frame, needs, "sector").groups:
        alone = selected(frame[frame.sector == group.label].dropna(), needs).groups[0]
        assert_same_sample(group.sample, alone.sample)
    windows = [
        [
            window.sample
            for window in selected(rows, needs, "sector", (3, 1)).groups
            if window.stream == "0"
        ]
        for rows in (frame, frame[frame.sector == 0])
    ]
    for ours, alone in zip(*windows, strict=True):
        assert_same_sample(ours, alone)


def test_an_empty_row_is_none_of_a_firms_products():
    frame = firms(6).assign(product=1)
    frame = frame.assign(**dict.fromkeys(COLUMNS - {"product"}, frame.y))
    filled = pd.concat([frame, frame[["firm", "year"]].assign(product=2)], ignore_index=True)
    panels = (jm.Panel(rows, id="firm", time="year", product="product") for rows in (frame, filled))
    plain, other = (selected(panel, SPECIMENS["multi-product"][1]._needs()) for panel in panels)
    assert_same_sample(plain.groups[0].sample, other.groups[0].sample)
    assert plain.warnings == other.warnings
    both = pd.concat(
        [frame.assign(sector=0), frame.assign(sector=1, firm=-frame.firm, year=frame.year + 1)]
    )
    panel = jm.Panel(both, id="firm", time="year", product="product")
    first = selected(panel, SPECIMENS["multi-product"][1]._needs(), "sector").groups[0]
    assert_same_sample(first.sample, plain.groups[0].sample)


def test_a_filled_grid_hides_no_exit_from_describe():
    frame = firms().query("firm > 5 or year < 2013")
    plain, filled = (
        jm.describe(jm.Panel(rows, id="firm", time="year")).periods
        for rows in (frame, firms()[["firm", "year"]].merge(frame, how="left"))
    )
    pd.testing.assert_frame_equal(plain, filled)


@pytest.mark.parametrize("code", [0, -9])
def test_a_code_far_below_the_logs_is_pointed_out(code):
    frame = firms()
    assert not selected(frame.assign(l=np.log(1 + frame.firm % 9))).warnings
    frame.loc[:9, "k"] = code
    (warning,) = selected(frame).warnings
    assert f"k is {code} in 10 rows" in warning and "--missing" in warning


def test_a_grid_filled_with_zeros_keeps_its_logs_of_one(chile, tmp_path):
    grid = pd.MultiIndex.from_product(
        [chile.id.unique(), chile.year.unique()], names=["id", "year"]
    )
    grid.to_frame(index=False).merge(chile, how="left").fillna(0).to_csv(file := tmp_path / "a.csv")
    roles = {"free": ["log_lab1", "log_lab2"], "state": "log_k", "proxy": "log_investment"}
    needs = jm.OP(output="log_y", **roles)._needs()
    filled = selected(
        jm.read_panel(file, id="id", time="year", missing=0, columns=needs.logs), needs
    )
    plain = selected(jm.Panel(chile, id="id", time="year"), needs)
    assert_same_sample(filled.groups[0].sample, plain.groups[0].sample)
    assert "513 zeros in rows with other data are kept" in filled.warnings[0]


def test_labelled_negative_codes_are_pointed_out(tmp_path):
    frame = firms().assign(i=lambda rows: np.where(rows.firm == 1, -1, rows.firm % 3))
    frame.to_stata(file := tmp_path / "a.dta", value_labels={"i": {-1: "Refused"}})
    assert "-1 (Refused) in 6 rows" in selected(read(file)).warnings[0]
    assert not any("Refused" in warning for warning in selected(read(file, missing=-1)).warnings)


@pytest.mark.parametrize("step", [1, 1000])
def test_identifiers_beyond_a_floats_precision(tmp_path, step):
    frame = firms().assign(firm=lambda rows: (10**8 + step * rows.firm).astype("f4"))
    frame.to_stata(file := tmp_path / "a.dta")
    try:
        (message,) = selected(read(file)).warnings
    except jm.InputError as error:
        message = str(error)
    assert "precision" in message and "Keep one row" not in message


def test_one_misspelt_code_is_named_and_costs_namibia_nothing(tmp_path):
    frame = firms(4).assign(country=["NA"] * 12 + ["ZA"] * 11 + ["za"])
    found = selected(text(tmp_path, frame.to_csv(index=False)), by="country")
    assert [group.label for group in found.groups] == ["NA", "ZA", "za"]
    assert "both 'ZA' and 'za'" in found.warnings[0]


def test_groups_are_labelled_as_the_file_has_them(tmp_path):
    frame = firms(4).assign(country=["NA", "ZA"] * 12, isic=["0111"] * 12 + ["1010"] * 12)
    frame["nace"] = np.repeat(np.float32([10.1, 25.62]), 12)
    frame.to_stata(tmp_path / "a.dta")
    model = jm.OLS(output="y", free="l", state="k")
    panels = {"nace": read(tmp_path / "a.dta")}
    panels["country"] = panels["isic"] = text(tmp_path, frame.to_csv(index=False))
    fits = {by: quietly(model.fit, panel, by=by) for by, panel in panels.items()}
    labels = {by: fit.groups().group.tolist() for by, fit in fits.items()}
    assert labels == {"nace": [10.1, 25.62], "country": ["NA", "ZA"], "isic": ["0111", "1010"]}
    coded = text(tmp_path, frame.to_csv(index=False, float_format="%.2f"))
    assert quietly(model.fit, coded, by="nace")[10.1].groups().group.tolist() == ["10.10"]
    assert fits["isic"][111].groups().group.tolist() == ["0111"]
    assert fits["nace"][float(np.float32(10.1))].groups().group.tolist() == [10.1]


@pytest.mark.parametrize(
    ("shown", "unit"),
    [
        *(("%tdDD/NN/CCYY", "D"), ("%-tdnn/dd/YY", "D"), ("%dCY", "D"), ("%tcDDmonCCYY", "ms")),
        *(("YYMMDDN8.", "D"), ("MONYY7.", "D"), ("YEAR4.", "D"), ("DTDATE9.", "s")),
    ],
)
def test_dates_are_dates_under_every_display_format(tmp_path, shown, unit):
    frame = firms(2)
    dates = pd.to_datetime(frame.year.astype(str) + "-12-31") - pd.Timestamp("1960")
    write = pyreadstat.write_dta if shown[0] == "%" else pyreadstat.write_xport
    file = str(tmp_path / "a.data")
    write(frame.assign(year=dates / pd.Timedelta(1, unit)), file, variable_format={"year": shown})
    assert jm.describe(read(file)).periods.period.tolist() == list(range(2010, 2016))


@pytest.mark.parametrize("kind", ["csv", "xlsx", "dta", "parquet"])
@pytest.mark.parametrize("ending", ["csv", "xls", "dta", "dat"])
def test_the_content_decides_the_format(tmp_path, kind, ending):
    jm.write_table(firms(2), file := tmp_path / f"a.{kind}")
    found = read(file.rename(tmp_path / f"b.{ending}")).frame
    pd.testing.assert_frame_equal(found, firms(2), check_dtype=False)


@pytest.mark.parametrize("form", ["{} {}", "{}{}", "{}_{}", "{}\n{}", "{1} {0}"])
def test_a_wide_file_is_named_and_reshaped(tmp_path, form):
    frame = firms(3).drop(index=4).reset_index(drop=True).astype({"y": object})
    frame.loc[1, "y"] = "n.s."
    wide = frame.pivot(index="firm", columns="year")
    wide.columns = [form.format(*column) for column in wide]
    jm.write_table(wide.assign(sector=7), file := tmp_path / "a.xlsx")
    with pytest.raises(jm.InputError, match=r"is wide.*--wide"):
        read(file)
    frame.loc[1, "y"] = np.nan
    found = read(file, wide=True).frame
    expected = frame.assign(sector=7).astype(float)
    pd.testing.assert_frame_equal(found.astype(float), expected, check_like=True)


def test_a_share_that_belongs_to_another_input_or_exceeds_one(data):
    panel = read(data / "spain.csv")
    roles = {"output": "log_output", "free": ["log_labor", "log_materials"], "state": "log_capital"}

    def warnings(**options):
        model = jm.LP(**roles, proxy="log_materials", **options)
        return " ".join(selected(panel, model._needs()).warnings)

    assert "that share moves with log_labor" in warnings(share="labor_share")
    right = warnings(share="labor_share", markup_input="log_labor")
    assert "moves with" not in right + warnings(share="materials_share")
    hall = selected(panel, jm.Hall(**HALL)._needs()).warnings
    assert "labor_share is above one in 52 rows" in hall[0]
    assert "above one" in warnings(share="1.2 * materials_share")


@pytest.mark.parametrize("by", ["firm", "y"])
def test_groups_of_one_firm_are_refused(by):
    with pytest.raises(jm.InputError, match="Group by a category"):
        selected(firms(), by=by)


def test_windows_over_a_mistyped_year_are_refused():
    frame = firms()
    frame.loc[5, "year"] = 20015
    with pytest.raises(jm.InputError, match=r"row 6 .*windows"):
        selected(frame, window=(3, 1))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("L.y", r"write lag\(y\)"),
        ("log(l2.y)", r"write lag\(y, 2\)"),
        ("D.y", r"write y - lag\(y\)"),
        ("i.year", "--time-effects"),
        ("l k", "Repeat the flag"),
        ("region", "--fixed-effects"),
    ],
)
def test_a_slip_gets_its_remedy(formula, message):
    panel = jm.Panel(firms(2).assign(region="north"), id="firm", time="year")
    np.testing.assert_array_equal(panel.evaluate("ln(y)"), panel.evaluate("log(y)"))
    with pytest.raises(jm.InputError, match=message):
        panel.evaluate(formula)


@pytest.mark.parametrize("origin", ["1899-12-30", "1960-01-01"])
@pytest.mark.parametrize("spacing", ["YE", "QE", "MS"])
def test_dates_that_have_lost_their_format_are_refused(origin, spacing):
    days = (pd.date_range("2010", periods=6, freq=spacing) - pd.Timestamp(origin)).days
    with pytest.raises(jm.InputError, match=r"seems to count days.*Format the column as dates"):
        selected(firms(years=days))
    assert selected(firms(years=[1950, 1980, 2010])).groups


def test_an_id_with_a_point_is_the_same_firm_in_the_next_file(tmp_path):
    (tmp_path / "1.csv").write_text("firm,year,x\n7.0,2001,1\n,2001,2\n")
    (tmp_path / "2.csv").write_text("firm,year,x\n7,2002,3\n")
    assert read(tmp_path / "*.csv").evaluate("lag(x)")[2] == 1
