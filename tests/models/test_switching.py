"""Every figure of docs/how-to/switching.md that concerns prodest or markupest.

Constants named R_ were printed by R's prodest 1.0.1. Stata's programs are redone in NumPy.
"""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import prodest_redone as redone
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from specifications import CHILE, COLOMBIA, fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run

PAGE = (Path(__file__).parents[2] / "docs" / "how-to" / "switching.md").read_text("utf-8")
FREE, STATE = ["log_lab1", "log_lab2"], ["log_k"]
MATERIALS, INVESTMENT = ["log_materials"], ["log_investment"]
COLUMNS = "log_y", FREE, STATE
ROLES = {"output": "log_y", "free": FREE, "state": STATE, "proxy": "log_materials"}
IN_R = ROLES | {"first_stage_degree": 2}
WALK = ROLES | {"random_walk": True}
GROSS = {"output": "log_output", "state": "log_capital", "proxy": "log_materials"}

R_OMEGA, R_FSRES = [9.5807425, 9.5842573, 9.1822976], [-0.9592427, -0.9015258, -0.9799549]
R_TWO_PROXIES = {"lp": [0.195404, 0.167094, 0.112091], "rob": [0.250771, 0.215342, 0.157160]}
# From its own start R stops up to 5e-5 short of these two minima, so we gave it a closer theta0.
R_LP_TREND = [0.201437, 0.176574, 0.111192, 0.022802]
R_EXIT = {"log_materials": 0.120239, "log_investment": 0.202298}
R_ACF = [0.161465, 0.164512, 0.118793]  # with the seed 1
# As the data are, and with materials in a unit a thousand times smaller.
R_WRDG = [0.245648, 0.214146, 0.144679], [0.247061, 0.215814, 0.146726]
R_WRDG_GMM = [0.246794, 0.216804, 0.057605], [0.230303, 0.202032, 0.142434]


def stated(text, values):
    """The page has these figures, and the values round to them."""
    digits = len(text.rpartition(".")[2])
    assert ", ".join(f"{value:.{digits}f}" for value in np.atleast_1d(values)) == text
    assert text in PAGE


def slopes(fit):
    return fit.coef().filter(regex=r"^(elasticity|control)\[").to_numpy()


def test_productivity_with_and_without_the_shock(chile):
    rows = fitted(jm.LP(**IN_R), chile).observations()
    omega = rows.productivity + rows.output_shock
    assert_allclose(omega[:3], R_OMEGA, atol=5e-5)
    assert_allclose(rows.output_shock[:3], R_FSRES, atol=1e-6)
    stated("0.82", omega.corr(rows.productivity))


def test_two_proxies_and_the_shock_from_the_command_line_to_a_saved_file(
    data, chile, tmp_path, capsys
):
    options = IN_R | {"proxy": MATERIALS + INVESTMENT, "out": tmp_path}
    command = ["fit", "lp", str(data / "chile.csv"), "--id=id", "--time=year", "--json"]
    assert run([*command, *flags(options), "--shock-in-productivity"]) == 0
    estimates = json.loads(capsys.readouterr().out)["groups"][0]["estimates"]
    found = [term["estimate"] for term in estimates.values()][:3]
    assert_allclose(found, R_TWO_PROXIES["lp"], atol=5e-6)
    fit = jm.load(tmp_path / "result.jaxmarkup")
    assert fit.model.proxy == ("log_materials", "log_investment")
    assert_allclose(fit.observations().productivity, chile.log_y - chile[FREE + STATE] @ found)


@pytest.mark.slow
def test_r_with_two_proxies_in_one_equation_and_with_a_control(chile):
    single = jm.Wooldridge(**IN_R | {"proxy": MATERIALS + INVESTMENT}, form="single")
    assert_allclose(slopes(fitted(single, chile)), R_TWO_PROXIES["rob"], atol=5e-6)
    frame = chile.assign(trend=chile.year - 2000)
    found = slopes(fitted(jm.LP(**IN_R, controls="trend", second_stage_controls=False), frame))
    assert_allclose(found[[0, 1, 3]], np.array(R_LP_TREND)[[0, 1, 3]], atol=5e-6)
    theirs = redone.two_stages(frame, *COLUMNS, MATERIALS, 2, controls=["trend"])
    assert_allclose(theirs, R_LP_TREND[:3], atol=5e-6)
    stated("0.111", theirs[2])
    stated("0.112", found[2])


@pytest.mark.slow
def test_statas_controls_and_endogenous_variables(chile):
    frame = chile.assign(invests=(chile.log_investment > chile.log_k - 2) * 1.0)
    as_stata = {"later": ["invests"], "controls": ["invests"]}
    fit = fitted(jm.LP(**ROLES, controls="invests", second_stage_controls=True), frame)
    assert_allclose(
        slopes(fit), redone.two_stages(frame, *COLUMNS, MATERIALS, 3, **as_stata), atol=1e-6
    )
    theirs = redone.two_stages(frame, *COLUMNS, MATERIALS, 3, endogenous=["invests"])
    assert_allclose(
        slopes(fitted(jm.LP(**ROLES, shifters="lead(invests)"), frame)), theirs, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.parametrize(("model", "proxy"), [(jm.LP, MATERIALS), (jm.OP, INVESTMENT)])
def test_statas_two_stages(chile, model, proxy):
    fit = fitted(model(**ROLES | {"proxy": proxy}), chile)
    assert_allclose(slopes(fit), redone.two_stages(chile, *COLUMNS, proxy, 3), atol=1e-6)


@pytest.mark.slow
def test_stata_takes_materials_for_exogenous_in_gross_output(colombia):
    columns = "log_output", ["log_labor"], ["log_capital"], MATERIALS
    both = ["log_labor", "log_materials"]
    stated("0.805", redone.two_stages(colombia, *columns, 3, later=MATERIALS)[2])
    stated("0.825", slopes(fitted(jm.LP(**GROSS, free=both), colombia))[1])
    equations = redone.Equations(colombia, *columns, 3)
    materials = colombia.log_materials[equations.rows]
    x, z = (
        np.column_stack([materials, equations.x, equations.h_before]),
        np.column_stack([materials, equations.second]),
    )
    theirs = redone.two_stage(equations.y, redone.with_one(x), z)[1]
    model = jm.Wooldridge(**GROSS, free="log_labor", controls=MATERIALS, form="single")
    assert slopes(fitted(model, colombia))[2] == pytest.approx(theirs, abs=1e-6)
    stated("0.778", theirs)
    stated("0.794", slopes(fitted(jm.Wooldridge(**GROSS, free=both, form="single"), colombia))[1])


def capital_with_exit(chile, proxy, degree, **probit):
    chance = redone.chance_of_exit(chile, STATE + proxy, **probit)
    return redone.two_stages(chile, *COLUMNS, proxy, degree, chance=chance)[2]


@pytest.mark.slow
def test_the_peers_predict_exit_a_period_late(chile):
    for proxy, theirs in R_EXIT.items():
        assert capital_with_exit(chile, [proxy], 2, late=True) == pytest.approx(theirs, abs=5e-6)
    stated("0.202", R_EXIT["log_investment"])
    model = jm.OP(**IN_R | {"proxy": INVESTMENT}, infer_exit=True, survival_interactions=True)
    ours = slopes(fitted(model, chile))[2]
    assert ours == pytest.approx(capital_with_exit(chile, INVESTMENT, 2, late=False), abs=1e-6)
    stated("0.183", ours)


@pytest.mark.slow
def test_statas_attrition(chile):
    chance = redone.chance_of_exit(chile, STATE + INVESTMENT, True, 3, sm.Logit)
    stated("0.174", redone.two_stages(chile, *COLUMNS, INVESTMENT, 3, chance=chance)[2])
    model = jm.OP(**ROLES | {"proxy": INVESTMENT}, infer_exit=True, survival_interactions=True)
    stated("0.159", slopes(fitted(model, chile))[2])


def test_r_stops_at_no_root_of_acf(chile):
    ours = slopes(fitted(jm.ACF(**CHILE), chile))
    assert abs(redone.acf_moments(chile, *COLUMNS, MATERIALS, 2, ours)).max() < 1e-7
    assert abs(redone.acf_moments(chile, *COLUMNS, MATERIALS, 2, R_ACF)).max() > 1e-2


@pytest.mark.slow
def test_acf_with_two_proxies_a_current_shifter_and_survival_solves_the_redone_moments(chile):
    frame, proxies = chile.assign(trend=chile.year - 2000), MATERIALS + INVESTMENT
    options = {"shifters": "lead(trend)", "infer_exit": True, "survival_interactions": True}
    ours = slopes(fitted(jm.ACF(**IN_R | {"proxy": proxies}, **options), frame))
    chance = redone.chance_of_exit(frame, FREE + STATE + proxies, late=False)
    moments = redone.acf_moments(
        frame, *COLUMNS, proxies, 2, ours, endogenous=["trend"], chance=chance
    )
    assert abs(moments).max() < 1e-7


@pytest.mark.slow
def test_statas_translog_has_too_few_instruments_for_two_free_inputs(chile):
    forms = "lag({})", "lag({})^2", "lag({})^2 * log_k"
    instruments = [form.format(name) for name in FREE for form in forms] + ["log_k", "lag(log_k)^2"]
    model = jm.ACF(
        **IN_R, technology="translog", default_instruments=False, instruments=instruments
    )
    with pytest.raises(jm.InputError, match="8 instruments for 9 coefficients"):
        fitted(model, chile)
    assert "8 instruments for 9 coefficients" in PAGE


@pytest.fixture(scope="module")
def cubic(chile):
    return redone.Equations(chile, *COLUMNS, MATERIALS, 3)


def test_the_stacked_regression(chile, cubic):
    fit, (theirs, errors) = fitted(jm.Wooldridge(**ROLES, form="stacked"), chile), cubic.stacked()
    assert_allclose(slopes(fit), theirs, atol=1e-8)
    stated("0.252, 0.216, 0.127", theirs)
    stated("0.014, 0.012, 0.023", errors)
    stated("0.037, 0.031, 0.035", fit.se()[:3])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("overidentify", "figures"), [(False, "0.225, 0.195, 0.093"), (True, "0.228, 0.203, 0.129")]
)
def test_the_system_weighted_by_row(chile, cubic, overidentify, figures):
    fit = fitted(jm.Wooldridge(**WALK, weighting="by-row", overidentify=overidentify), chile)
    first = np.hstack([cubic.first, *[cubic.free_before, cubic.h_before] * overidentify])
    assert_allclose(slopes(fit), cubic.system(first, by_row=True), atol=1e-7)
    stated(figures, slopes(fit))


@pytest.mark.slow
def test_the_system_weighted_by_firm(chile):
    stated("0.221, 0.182, 0.084", slopes(fitted(jm.Wooldridge(**WALK), chile)))


@pytest.mark.slow
@pytest.mark.parametrize("depth", [2, 10])
def test_lags_by_period(chile, cubic, depth):
    ours = slopes(fitted(jm.Wooldridge(**WALK, weighting="first-step", panel_lags=depth), chile))
    lags = cubic.by_period(range(1, depth + 1), centred=True)[cubic.rows]
    expected = cubic.system(np.hstack([cubic.first, lags]), np.hstack([cubic.second, lags]))
    assert_allclose(ours, expected, atol=1e-7)
    if depth == 10:
        stated("0.232, 0.199, 0.130", ours)
        raw = redone.Equations(chile, *COLUMNS, MATERIALS, 3, raw=True)
        stated("0.217, 0.185, 0.131", raw.mollisi_rovigatti(depth))


def test_both_of_rs_wooldridge_estimators_depend_on_units(chile):
    for shift, stacked, system in zip((0, np.log(1000)), R_WRDG, R_WRDG_GMM, strict=True):
        frame = chile.assign(log_materials=chile.log_materials + shift)
        equations = redone.Equations(frame, *COLUMNS, MATERIALS, 2, raw=True)
        assert_allclose(equations.stacked(constants=False), stacked, atol=1e-6)
        assert_allclose(equations.separate_polynomials(), system, atol=1e-6)
    stated("0.246, 0.214, 0.145", R_WRDG[0])
    stated("0.247, 0.217, 0.058", R_WRDG_GMM[0])
    stated("0.142", R_WRDG_GMM[1][2])


@pytest.mark.slow
def test_ours_in_place_of_rs_wooldridge_estimators(chile):
    stated("0.249, 0.217, 0.147", slopes(fitted(jm.Wooldridge(**IN_R, form="stacked"), chile)))
    system = jm.Wooldridge(**IN_R, random_walk=True, weighting="first-step")
    stated("0.227, 0.200, 0.150", slopes(fitted(system, chile)))


def test_markupest_divides_materials_by_value_added(colombia):
    rows = fitted(jm.ACF(**COLOMBIA), colombia).observations()
    output, materials = np.exp(colombia.log_output), np.exp(colombia.log_materials)
    share = materials / (output - materials).where(output > materials)
    theirs = rows["elasticity[log_materials]"] / (share * np.exp(rows.output_shock))
    stated("0.33", theirs.median())
    stated("1.25", rows.markup.median())


AS_MARKUPEST = {
    "labor_share": "L / Y",
    "materials_share": "M / Y",
    "share_timing": "current",
    "constant": False,
    "time_effects": False,
    "inverse": True,
    "log_growth": False,
}
PRICES = [f"deltainst{kind}" for kind in ("Eq", "RD", "Sh", "So", "OP")]
HALL = AS_MARKUPEST | {
    **{"output": "y", "capital": "k", "labor": "l", "materials": "m"},
    "other_inputs": ["s", "e", "k"],
    "other_shares": ["S / Y", "E / Y", "K / Y"],
    "instruments": PRICES,
    "weighting": "first-step",
}
ROEGER = AS_MARKUPEST | {
    **{"output": "log(Y)", "capital": "log(K)", "labor": "log(L)", "materials": "log(M)"},
    "other_inputs": ["log(S)", "log(E)"],
    "other_shares": ["S / Y", "E / Y"],
    "noisy_shares": False,
}


@pytest.fixture(scope="module")
def industries(data):
    table = pd.read_stata(data / "us_klems.dta").rename(columns={"naics": "id"})
    table = table.astype(dict.fromkeys(table.select_dtypes("number"), float))
    panel = jm.Panel(table, id="id", time="year")
    levels = {
        name.lower(): np.log(jm.price_index(panel, f"delta{name} / 100")) for name in "YKLMSE"
    }
    return table.assign(**levels)


@pytest.fixture(scope="module")
def manufacturing(industries):
    return industries[industries.sector == "Manufacturing"]


@pytest.mark.slow
def test_markupests_hall_and_our_defaults(manufacturing):
    (slope,) = redone.hall(manufacturing, "KLMSE", PRICES)
    assert fitted(jm.Hall(**HALL), manufacturing).coef()["markup"] == pytest.approx(1 / slope)
    stated("1.346", 1 / slope)


def test_markupests_trend(manufacturing):
    level, trend = redone.hall(manufacturing, "KLMSE", PRICES, trend=2002)
    fit = fitted(jm.Hall(**HALL, interactions="year - 2002"), manufacturing)
    by_year = fit.observations().groupby("year").markup.mean().dropna()
    years = by_year.index.to_numpy() - 2002
    assert len(years) == 30
    assert_allclose(by_year, 1 / (level + trend * years))
    assert fit.coef()["markup_premium[year - 2002]"] == pytest.approx(by_year[2003] - by_year[2002])
    stated("1.441, 1.293", by_year[[1988, 2017]])
    stated("1.404, 1.324", (1 / level - trend * years)[[0, -1]])


@pytest.mark.slow
def test_a_single_industry_as_the_page_arranges_it(industries):
    table = industries[industries.sector == "Construction"]
    with pytest.raises(jm.InputError, match="too few"):
        fitted(jm.Hall(**HALL), table)
    names = {"table": table, "jm": jm, "pd": pd}
    exec(re.search(r"^pairs = .*\npanel = .*", PAGE, re.M)[0], names)
    markup = quietly(jm.Hall(**HALL).fit, names["panel"]).coef()["markup"]
    assert markup == pytest.approx(1 / redone.hall(table, "KLMSE", PRICES)[0])


def test_markupests_roeger(manufacturing):
    theirs = redone.roeger(manufacturing, list("LMSE"), "K")
    assert fitted(jm.Roeger(**ROEGER), manufacturing).coef()["markup"] == pytest.approx(theirs)
    stated("1.041", theirs)


@pytest.mark.slow
def test_roeger_where_costs_exhaust_revenue_and_by_year(manufacturing):
    assert_allclose(manufacturing[list("KLMSE")].sum(axis=1), manufacturing.Y, rtol=1e-3)
    ours = {
        name: ROEGER[name] for name in ROEGER if name.endswith("share") or name not in AS_MARKUPEST
    }
    stated(
        "1.001", fitted(jm.Roeger(**ours | {"noisy_shares": True}), manufacturing).coef()["markup"]
    )
    rows = fitted(jm.Roeger(**ROEGER), manufacturing, window=2).observations()
    by_year = rows.groupby("year").markup.mean().dropna()
    assert len(by_year) == 30
    for year, markup in by_year.items():
        pair = manufacturing[manufacturing.year.between(year - 1, year)]
        assert markup == pytest.approx(redone.roeger(pair, list("LMSE"), "K"))
