"""Files that Stata can merge and post, and arguments as R sends them."""

import re

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from specifications import quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run

FRAME = jm.SurveyEconomy(n_industries=2, fewest_firms=40, most_firms=60).frame(0)
MODEL = jm.OLS(output="log_output", free=["log_labor", "log_materials"], state="log_capital")
FIT = (
    "fit ols plants.dta --id firm --time year --by industry --output log_output --format dta "
    "--free log(employees) --free log_materials --state log_capital --out results"
)
FIRMS, YEARS = FRAME["firm"], FRAME["year"]
DATES = pd.to_datetime((2000 + YEARS).astype(str))
KEYS = {
    "small numbers": (FIRMS.astype("int16"), YEARS.astype("int8"), None),
    "floats": (FIRMS.astype("float32"), YEARS.astype("float32"), None),
    "long numbers": (FIRMS + 1e14, YEARS.astype("int32"), None),
    "text and days": (FIRMS.map("{:05d}".format), DATES, "td"),
    "clock times": (FIRMS.astype("int32"), DATES, "tc"),
    "years": (FIRMS.astype("int32"), DATES, "ty"),
    "quarters": (FIRMS.astype("int32"), YEARS.map(lambda at: pd.Period("2000Q1") + at), "tq"),
    "months": (FIRMS.astype("int32"), YEARS.map(lambda at: pd.Period("2000-01") + at), "tm"),
}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fit_in_stata(firm, year, dates):
    year = year.dt.to_timestamp() if isinstance(year.dtype, pd.PeriodDtype) else year
    frame = FRAME.filter(regex="^(?!true_)").assign(firm=firm, year=year)
    frame.sample(frac=1, random_state=0).to_stata(
        "plants.dta",
        write_index=False,
        convert_dates={"year": dates} if dates else None,
        variable_labels={"firm": "Plant", "year": "Date"},
    )
    assert run(FIT.split()) == 0


@pytest.mark.parametrize("keys", KEYS.values(), ids=KEYS)
def test_the_rows_merge_with_the_users_file_as_it_stands(keys):
    fit_in_stata(*keys)
    files, names = ("plants.dta", "results/observations.dta"), ["firm", "year"]
    pd.testing.assert_frame_equal(
        *(pd.read_stata(file, convert_dates=False)[names] for file in files)
    )
    (given, before), (written, after) = (
        pyreadstat.read_dta(file, disable_datetime_conversion=True) for file in files
    )
    pd.testing.assert_frame_equal(given[names], written[names])
    for facts in "readstat_variable_types", "original_variable_types", "column_names_to_labels":
        assert all(getattr(before, facts)[name] == getattr(after, facts)[name] for name in names)
    assert all(re.fullmatch(r"[A-Za-z_]\w{0,31}", name) for name in written)
    assert all(after.column_labels)


def test_the_covariance_is_a_named_symmetric_matrix_for_each_group():
    fit_in_stata(*KEYS["floats"])
    table = pd.read_stata("results/covariance.dta")
    other, _ = pyreadstat.read_dta("results/covariance.dta")
    np.testing.assert_array_equal(table.filter(regex=r"v\d"), other.filter(regex=r"v\d"))
    fit = jm.load("results/result.jaxmarkup")
    for label, rows in table.groupby("group"):
        matrix = rows.filter(regex=r"v\d").to_numpy()
        np.testing.assert_allclose(rows["estimate"], fit[label].coef())
        np.testing.assert_allclose(matrix, fit[label].vcov(), atol=1e-15)
        assert (matrix == matrix.T).all() and rows["name"].iloc[0] == "elasticity_log_employees"


def fitted(frame, model=MODEL, **options):
    return quietly(model.fit, jm.Panel(frame, id="firm", time="year"), **options)


def test_a_whole_float_is_an_integer_and_one_value_is_a_list():
    fit = fitted(FRAME)
    whole, floats = (fit.bootstrap(kind(49), seed=kind(1)) for kind in (int, float))
    pd.testing.assert_frame_equal(whole.tidy(), floats.tidy())
    assert jm.ACFEconomy(n_firms=30.0).frame(seed=1.0).equals(jm.ACFEconomy(n_firms=30).frame(1))
    roles = {"output": "y", "free": "l", "state": "k", "proxy": "m"}
    assert type(jm.ACF(**roles, markov_degree=2.0).markov_degree) is int
    medians = jm.aggregate(fit, "productivity", size="sales", percentiles=50.0)
    assert "p50" in set(medians["statistic"])
    assert len(jm.plot_aggregates(medians, "p50").axes) == 1
    assert list(fit.observations(["productivity", "verdict"]))[2:] == ["productivity", "verdict"]
    with pytest.raises(jm.InputError, match=r"49\.5"):
        fit.bootstrap(49.5)


def test_an_integer_na_is_missing():
    sent = FRAME.assign(industry=FRAME["industry"].astype("int32"), n=FIRMS.astype("int32"))
    sent.loc[:4, ["industry", "n"]] = -(2**31)
    assert list(fitted(sent, by="industry").groups()["group"]) == [1, 2]
    assert np.isnan(jm.Panel(sent, id="firm", time="year").evaluate("n")).sum() == 5
