import dataclasses
import re

import numpy as np
import pytest
from linearmodels.iv import IV2SLS
from specifications import assert_recovers, fitted, flags, quietly

import jaxmarkup as jm
from benchmarks.augmenting_monte_carlo import BINNED
from benchmarks.specimens import SPECIMENS
from jaxmarkup.cli.app import run
from replications.doraszelski_jaumandreu_2018 import WHOLE
from replications.tables import INDUSTRY, spain

ECONOMY, MODEL = SPECIMENS["labor-augmenting"]
MIX = dataclasses.replace(MODEL, output=None, capital=None, labor_share=None, materials_share=None)
SIGMA = "substitution_elasticity"


def drawn(**settings):
    return dataclasses.replace(ECONOMY, **settings).frame(0)


@pytest.fixture(scope="module")
def frame():
    return drawn(markup_sd=0.0)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(MODEL, frame)


def trend(result, frame):
    return 100 * np.polyfit(frame.year, result.observations().log_markup, 1)[0]


def test_the_firms_minimise_the_cost_of_a_ces():
    rows = drawn(
        hiring_wedge_sd=0.0,
        output_shock_sd=0.0,
        labor_elasticity=0.3,
        materials_elasticity=0.6,
        capital_elasticity=0.1,
    )
    labor = rows.log_labor + np.log(30 / 0.3) + rows.true_labor_augmenting_productivity
    parts = np.exp(-labor) / 3, np.exp(np.log(0.6) - rows.log_materials) * 2 / 3
    rest = rows.log_output + 0.9 * np.log(sum(parts)) - 0.1 * rows.log_capital
    assert (rest - rows.true_productivity).std() < 1e-9
    np.testing.assert_allclose(rows.wage_bill / rows.materials_cost, parts[0] / parts[1])


@pytest.mark.parametrize("sigma", [0.8, 1.3])
def test_it_recovers_other_elasticities(sigma):
    rows = drawn(substitution_elasticity=sigma)
    truth = {SIGMA: sigma, "median_markup": rows.true_markup.median()}
    assert_recovers(fitted(MODEL, rows), truth, 0.06)


def test_constant_markups_have_no_trend_where_a_cobb_douglas_finds_one(fit, frame):
    assert abs(trend(fit, frame)) < 0.15
    assert trend(fitted(dataclasses.replace(BINNED, bins=1), frame), frame) < -0.4
    rows = fit.observations()
    assert rows.labor_augmenting_productivity.corr(frame.true_labor_augmenting_productivity) > 0.95
    from_labor = 0.04 * frame["true_elasticity[log_labor]"].mean()
    assert_recovers(
        fit, {"growth_from_labor_augmenting": from_labor, "growth_from_neutral": 0}, 0.003
    )


def test_the_first_stage_stands_alone_and_its_errors_reach_the_second(fit, frame):
    alone = fitted(MIX, frame)
    np.testing.assert_allclose(alone.tidy().iloc[:, 2:4], fit.tidy().iloc[:3, 2:4], rtol=1e-6)
    ratios = quietly(fit.bootstrap, 100).se() / fit.se()
    assert ratios.between(0.75, 1.33).all(), ratios


def test_sigma_is_two_stage_least_squares_at_the_estimated_persistence(frame):
    found = fitted(dataclasses.replace(MIX, weighting="first-step"), frame).coef()
    panel, rho = jm.Panel(frame, id="firm", time="year"), found["labor_augmenting_persistence"]
    mix, prices = "(log_materials - log_labor)", f"({MIX.materials_price} - ({MIX.wage}))"
    texts = {"y": f"{mix} - {rho} * lag({mix})", "x": f"{rho} * lag({prices}) - {prices}"}
    texts |= {"a": prices, "b": f"lag({prices})", "c": f"lag({prices}, 2)", "d": f"lag({mix}, 2)"}
    rows = frame.assign(**{name: panel.evaluate(text) for name, text in texts.items()})
    rows["e"] = 1.0 * (rows.b + rows.d).notna()
    rows = rows.dropna(subset="y").fillna(0)
    exogenous = (rows.year.to_numpy()[:, None] == rows.year.unique()) * 1.0
    other = IV2SLS(rows.y, exogenous, rows.x, rows[[*"abcde"]]).fit()
    assert found[SIGMA] == pytest.approx(other.params["x"], abs=1e-6)


def test_a_shifter_moves_the_law_of_labours_productivity(frame):
    """Labour that is more productive by a falls by (1 - sigma) a, relative to materials."""
    shifter = np.random.default_rng(0).integers(0, 2, len(frame))
    rows = frame.assign(research=shifter, gain=0.0)
    for _ in range(ECONOMY.n_periods):
        panel = jm.Panel(rows, id="firm", time="year")
        rows["gain"] = panel.evaluate("0.9 * lag(gain) + 0.1 * lag(research)").fillna(0)
    rows = rows.eval("log_labor = log_labor - gain / 2 \n wage_bill = wage_bill * exp(-gain / 2)")
    fit = fitted(dataclasses.replace(MIX, shifters="research"), rows)
    assert_recovers(fit, {"labor_augmenting_shifter[research]": 0.1, SIGMA: 0.5}, 0.02)


def test_near_one_it_gives_the_cobb_douglas_answer():
    rows = drawn(substitution_elasticity=1.0)
    fit = fitted(MODEL, rows)
    assert any("cannot be told from the neutral" in text for text in fit.warnings)
    assert fit.coef().filter(like="labor_augmenting_growth").isna().all()
    assert fit.observations().labor_augmenting_productivity.isna().all()
    names = [f"elasticity[log_{name}]" for name in ("labor", "materials")]
    assert_recovers(fit, {name: rows[f"true_{name}"].mean() for name in names}, 0.04)
    assert fit.observations()[names].std().max() < 1e-12


def test_prices_that_are_indices_leave_the_scale_right():
    rows = drawn(price_indices=True, fixed_productivity_sd=0.15, materials_elasticity=0.7)
    fit = fitted(MODEL, rows)
    assert not any("constant returns" in text for text in fit.warnings)
    assert_recovers(fit, {"short_run_scale": rows.true_short_run_scale.mean()}, 0.03)


@pytest.mark.slow
def test_in_spain_labour_and_materials_are_complements_and_the_scale_is_assumed(data):
    fit = quietly(WHOLE.fit, spain(data / "spain.csv"), by=INDUSTRY)
    table = fit.tidy().set_index("term")
    assert len(table.loc[SIGMA]) == 10 and (table.ci_high[SIGMA] < 1).all()
    assert table.estimate[SIGMA].min() > 0.2 and table.estimate["median_markup"].min() > 0.8
    assert sum("assume constant returns" in text for text in fit.warnings) == 10


def test_without_prices_the_error_points_to_the_bins(frame):
    with pytest.raises(jm.InputError, match=r"wage and materials_price.*bins=5"):
        jm.LaborAugmenting(labor="log_labor", materials="log_materials")
    common = dataclasses.replace(MIX, wage="year / 20", materials_price="year / 50")
    with pytest.raises(jm.InputError, match=r"does not vary between firms.*bins=5"):
        fitted(common, frame)
    with pytest.raises(jm.InputError, match="also needs capital"):
        dataclasses.replace(MODEL, capital=None)


def test_it_has_aggregates_but_no_markdown(fit):
    parts = jm.decompose(fit, "labor_augmenting_productivity", size="sales")
    assert parts.query("part == 'total'").estimate.mean() == pytest.approx(0.04, abs=0.02)
    with pytest.raises(jm.InputError, match="leaves no markdown"):
        jm.markdowns(fit)


def test_bins_take_cost_shares_within_quantiles_of_each_period(frame):
    rows = fitted(BINNED, frame).observations()
    rank = (frame.wage_bill / frame.materials_cost).groupby(frame.year).rank() - 0.5
    quintile = (5 * rank / frame.groupby("year").year.transform("size")).astype(int)
    share = frame.eval("materials_cost / (wage_bill + materials_cost + 0.18 * capital_stock)")
    expected = share.groupby([frame.year, quintile]).transform("mean")
    np.testing.assert_allclose(rows["elasticity[log_materials]"], expected)
    np.testing.assert_allclose(rows.markup, expected / frame.materials_share)


def test_where_ravals_test_rejects_the_command_names_this_model(frame, tmp_path, capsys):
    frame.to_parquet(file := tmp_path / "firms.parquet")
    roles = {"output": "log_output", "free": [*BINNED.free], "state": "log_capital"}
    roles |= {"costs": [*BINNED.costs], "share": "materials_share", "markup_input": "log_materials"}
    options = {"id": "firm", "time": "year", "bootstrap": 20, "out": tmp_path / "fit", **roles}
    assert run(["fit", "cost-share", str(file), *flags(options)]) == 0
    options = {"of": "markdown", "size": "sales", "labor_share": "labor_share"}
    assert run(["aggregate", str(tmp_path / "fit"), *flags(options)]) == 0
    assert re.search(r"none: see labor-augmenting[\s\S]*--bins\s+5", capsys.readouterr().out)
