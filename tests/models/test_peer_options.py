"""The options that come from prodest and markupest, in economies of optimising firms."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from specifications import assert_recovers, fitted, quietly, refit

import jaxmarkup as jm
from benchmarks.classic_monte_carlo import LP, OPTIONS, WOOLDRIDGE
from benchmarks.specimens import SPECIMENS
from benchmarks.trade_monte_carlo import (
    CAPITAL_SHARE,
    FOUR_INPUTS,
    HALL,
    INSTRUMENTED,
    RENTING,
    SplitMaterials,
)

ROEGER = SPECIMENS["roeger"][1]
VALUE_ADDED = {"elasticity[log_labor]": 0.6, "elasticity[log_capital]": 0.4}
GROSS = {"elasticity[log_labor]": 0.3, "elasticity[log_capital]": 0.15}
EXPORTERS = {"markup": 1.25, "markup_premium[exporter]": 0.1}
CASES = {
    "two proxies": (*OPTIONS["two proxies"], VALUE_ADDED),
    "controls": (*OPTIONS["second_stage_controls"], VALUE_ADDED | {"control[quality]": 0.5}),
    "survival": (*OPTIONS["the same in ACF"], GROSS),
    "overidentify": (*OPTIONS["overidentify"], VALUE_ADDED),
    "panel_lags": (*OPTIONS["panel_lags, two-step"], VALUE_ADDED),
    "stacked": (*OPTIONS["stacked"], GROSS),
    "by-row": (*OPTIONS["by-row"], GROSS),
    "four inputs": (SplitMaterials(jm.ExportEconomy()), FOUR_INPUTS, {}, EXPORTERS),
    "capital's share": (RENTING, CAPITAL_SHARE, {}, {"markup": 1.3}),
    "inverse with no constant": (
        jm.ExportEconomy(exit_quantile=0.0, export_premium=0.0),
        INSTRUMENTED,
        {"inverse": True, "constant": False, "time_effects": False},
        {"markup": 1.25},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_it_recovers_the_truth_in_any_units_and_a_draw_equals_a_refit(name, tmp_path):
    economy, model, changes, truth = CASES[name]
    frame = economy.frame(0)
    fit = fitted(dataclasses.replace(model, **changes), frame)
    assert_recovers(fit, truth, 0.03)
    shifted = {column: frame[column] + 5 for column in ("log_output", "log_labor", "log_materials")}
    other = frame.assign(**shifted).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(fitted(fit.model, other).tidy(), fit.tidy(), atol=1e-5)
    fit.save(tmp_path / "fit.jaxmarkup")
    loaded = jm.load(tmp_path / "fit.jaxmarkup")
    assert loaded.model == fit.model
    expected = refit(fit, frame, "firm", 0, 1).coef()
    drawn = quietly(loaded.bootstrap, 2).draws().loc[1, expected.index].astype(float)
    # A refit centres the lags by period at its own means, and a draw at the sample's.
    np.testing.assert_allclose(drawn, expected, atol=1e-3 if name == "panel_lags" else 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"form": "stacked"}, {"panel_lags": 1, "weighting": "first-step", "random_walk": True}],
    ids=["stacked", "panel_lags"],
)
def test_period_effects_take_up_any_shift_of_output_by_period(chile, changes):
    roles = {"output": "log_y", "free": "log_lab1", "state": "log_k", "proxy": "log_materials"}
    model = jm.Wooldridge(**roles, **changes, time_effects=True)
    moved = chile.assign(log_y=chile.log_y + chile.year % 3)
    np.testing.assert_allclose(fitted(model, moved).coef(), fitted(model, chile).coef(), atol=1e-7)


@pytest.mark.slow
def test_stacked_equations_absorb_many_effects_as_they_would_take_dummies(chile, monkeypatch):
    roles = {"output": "log_y", "free": "log_lab1", "state": "log_k", "proxy": "log_materials"}
    model = jm.Wooldridge(**roles, form="stacked", time_effects=True)
    with_dummies = fitted(model, chile).tidy()
    monkeypatch.setattr("jaxmarkup.data.panels.effects.MAX_DUMMIES", 2)
    pd.testing.assert_frame_equal(fitted(model, chile).tidy(), with_dummies, atol=1e-7)


@pytest.mark.slow
def test_windows_of_two_periods_give_each_years_markup():
    early, late = (jm.ExportEconomy(markup=markup, n_periods=3).frame(0) for markup in (1.25, 1.5))
    frame = pd.concat([early, late.assign(firm=-late.firm, year=late.year + 2)], ignore_index=True)
    fit = fitted(dataclasses.replace(HALL, control="difference"), frame, window=2)
    table = fit.tidy().query("term == 'markup'")
    assert (table.std_error < 0.03).all()
    assert (abs(table.estimate - [1.25, 1.25, 1.5, 1.5]) < 4 * table.std_error).all()


@pytest.mark.slow
def test_a_second_proxy_that_repeats_the_first_is_pointed_out():
    model = dataclasses.replace(LP, proxy=["log_materials", "2 * log_materials"])
    warnings = fitted(model, jm.ACFEconomy(design=2).frame(0)).warnings
    assert [text[:17] for text in warnings if "reveals no" in text] == ["2 * log_materials"]


def test_one_proxy_in_a_list_is_that_proxy():
    assert dataclasses.replace(LP, proxy=["log_materials"]) == LP
    assert LP.proxy == "log_materials"


def test_more_lags_by_period_than_firms_are_refused():
    frame = jm.ACFEconomy(n_firms=1000).frame(0).query("firm <= 100")
    with pytest.raises(jm.InputError, match="180 instruments for 100 firms"):
        fitted(dataclasses.replace(WOOLDRIDGE, panel_lags=99), frame)


@pytest.mark.parametrize(
    ("model", "changes", "message"),
    [
        (LP, {"proxy": []}, "proxy must name a column"),
        (LP, {"proxy": ["m", 3]}, "proxy must name a column"),
        (LP, {"proxy": ["m", "m"]}, "m appears twice"),
        (LP, {"proxy": ["m", "log_capital"]}, "not the proxy"),
        (LP, {"free": ["m", "e"], "proxy": ["m", "e"], "share": "s"}, "markup_input must be"),
        (LP, {"survival_interactions": True, "markov_degree": 2}, "Give exit or infer_exit"),
        (LP, {"survival_interactions": True, "infer_exit": True}, "markov_degree of 2"),
        (WOOLDRIDGE, {"overidentify": True, "form": "stacked"}, "Use the system"),
        (WOOLDRIDGE, {"weighting": "by-row"}, "Turn random_walk on"),
        (WOOLDRIDGE, {"panel_lags": -1}, "panel_lags"),
        (WOOLDRIDGE, {"panel_lags": 1, "fixed_effects": "region"}, "dummies as controls"),
        (HALL, {"other_inputs": "e"}, "1 other_inputs and 0 other_shares"),
        (HALL, {"other_inputs": "log_labor", "other_shares": "s"}, "log_labor appears twice"),
        (HALL, {"constant": False}, "turn time_effects off"),
        (HALL, {"inverse": True, "control": "markov"}, "Use the control none"),
        (CAPITAL_SHARE, {"control": "difference"}, "Use the control none"),
        (CAPITAL_SHARE, {"returns_to_scale": 1.1}, "its share is known"),
        (ROEGER, {"other_inputs": ROEGER.capital, "other_shares": "s"}, "out of other_inputs"),
    ],
)
def test_options_that_contradict_each_other(model, changes, message):
    with pytest.raises(jm.InputError, match=message):
        dataclasses.replace(model, **changes)
