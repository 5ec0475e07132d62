"""What the steps of `prepare`, crossed groups and absorbed effects do to a fit."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from specifications import MARGIN, VALUE_ADDED, fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.data.panels import effects, selection

KEYS = {"id": "firm", "time": "year"}
PLAIN = {"output": "log_output", "free": ["log_labor"], "state": ["log_capital"]}
FRAME = jm.ACFEconomy(n_firms=200, n_periods=6).frame(0).eval("a = firm % 2").eval("b = firm % 7")


def test_an_earlier_period_gives_a_lag_and_nothing_else_and_a_trimmed_row_not_even_that(tmp_path):
    model, doubled = jm.ACF(**VALUE_ADDED), pd.concat([FRAME, FRAME[-1:]], ignore_index=True)
    panel = jm.prepare(doubled, **KEYS, where="year >= 2", duplicates="first")
    fit = quietly(model.fit, panel)
    pd.testing.assert_series_equal(fit.coef(), fitted(model, FRAME).coef())
    assert fit.groups()[["n_rows", "n_obs"]].to_numpy().tolist() == [[1000, 1000]]
    assert fit.observations().productivity.count() == 1000 and fit.account().rows.tolist() == [
        200,
        1,
    ]
    fit.save(tmp_path / "a")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "a").diagnostics(), fit.diagnostics())

    panel = jm.prepare(FRAME, **KEYS, trim="log_labor")
    trimmed, alone = (
        selection.select(one, model._needs(), None, None).groups[0].sample
        for one in (panel, jm.Panel(panel.sample, **KEYS))
    )
    np.testing.assert_array_equal(trimmed.usable, alone.usable)


def test_groups_and_clusters_may_be_several_columns_or_formulas(tmp_path, capsys):
    FRAME.to_parquet(file := tmp_path / "a.parquet")
    keys = (
        "--id=firm",
        "--time=year",
        "--by=a",
        "--by=b > 3",
        "--cluster=b",
        "--cluster=bin(firm, 9)",
    )
    assert run(["fit", "ols", str(file), *keys, *flags(PLAIN), "--where=a == 1", "--json"]) == 0
    groups = json.loads(capsys.readouterr().out)["groups"]
    assert [group["group"] for group in groups] == ["1 / 0", "1 / 1"]
    rows = FRAME.assign(ninth=pd.qcut(FRAME.firm, 9)).query("a == 1 and b > 3")
    slopes = np.linalg.lstsq(rows[["log_labor", "log_capital"]].assign(one=1), rows.log_output)[0]
    assert groups[1]["estimates"]["elasticity[log_labor]"]["estimate"] == pytest.approx(slopes[0])
    assert groups[1]["n_clusters"] == len(rows[["b", "ninth"]].drop_duplicates())


def test_a_thousand_effects_are_absorbed_as_pyfixest_absorbs_them():
    import pyfixest

    frame = (
        jm.ACFEconomy(n_firms=2000, n_periods=6)
        .frame(0)
        .eval("a = firm % 150")
        .eval("b = firm % 31")
    )
    frame = frame.sample(frac=0.8, random_state=0)
    fit = fitted(jm.OLS(**PLAIN, fixed_effects=["a^year", "b^year"]), frame)
    plain = pyfixest.ssc(k_adj=False, G_adj=False)
    formula = "log_output ~ log_labor + log_capital | a^year + b^year"
    with warnings.catch_warnings(action="ignore"):  # its own deprecations
        peer = pyfixest.feols(formula, frame, vcov={"CRV1": "firm"}, ssc=plain, fixef_rm="none")
    np.testing.assert_allclose(fit.coef()[:2], peer.coef(), rtol=1e-6)
    np.testing.assert_allclose(fit.se()[:2], peer.se(), rtol=1e-5)
    with pytest.raises(jm.InputError, match="cannot absorb"):
        fitted(jm.Within(**PLAIN, fixed_effects="a^year"), frame)


MARKET = {"output": "log_output", "free": ["log_labor", "log_materials"], "state": "log_capital"}
ABSORBING = {
    "acf": jm.ACF(**VALUE_ADDED | {"markov_degree": 2}, fixed_effects=["b^year", "a"]),
    "lp": jm.LP(**VALUE_ADDED, fixed_effects=["b^year", "a"]),
    "wooldridge": jm.Wooldridge(**PLAIN, proxy="log_materials", fixed_effects=["b^year", "a"]),
    "robust": jm.RobustMarkup(**MARGIN, output="log_output", degree=2, fixed_effects="b^year"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ABSORBING)
def test_absorbed_effects_give_what_dummies_give(name, monkeypatch):
    economy = jm.MarketEconomy(n_firms=400) if name == "robust" else jm.ACFEconomy(n_firms=400)
    frame = (
        economy.frame(0).eval("a = firm % 2").eval("b = firm % 3").sample(frac=0.9, random_state=0)
    )
    by_dummies = fitted(ABSORBING[name], frame)
    monkeypatch.setattr(effects, "MAX_DUMMIES", 5)
    absorbed = fitted(ABSORBING[name], frame)
    np.testing.assert_allclose(absorbed.coef(), by_dummies.coef(), atol=1e-5)
    np.testing.assert_allclose(absorbed.se(), by_dummies.se(), rtol=0.05)
    spreads = (
        quietly(fit.bootstrap, 40).tidy().std_error_iqr[:2] for fit in (absorbed, by_dummies)
    )
    np.testing.assert_allclose(*spreads, rtol=0.25)
