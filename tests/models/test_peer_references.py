"""Figures from R prodest 1.0.1, R gnrprod 1.1.2 and Stata's regress, xtreg and xtabond2."""

import numpy as np
import pandas as pd
import pytest
from specifications import fitted

import jaxmarkup as jm

CHILE = {
    "output": "log_y",
    "free": ["log_lab1", "log_lab2"],
    "state": "log_k",
    "first_stage_degree": 2,
}
US = {"output": "y", "free": "n", "state": "k"}


@pytest.fixture(scope="module")
def us_firms(data):
    return pd.read_csv(data / "us_rd_firms.csv")


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (jm.LP(**CHILE, proxy="log_materials"), [0.198524, 0.169371, 0.11654]),
        (jm.OP(**CHILE, proxy="log_investment"), [0.314346, 0.255582, 0.16754]),
        (
            jm.Wooldridge(**CHILE, proxy="log_materials", form="single"),
            [0.254801, 0.218014, 0.160103],
        ),
    ],
    ids=["lp", "op", "wooldridge"],
)
def test_prodest_with_text_ids(chile, model, expected):
    fit = fitted(model, chile.assign(id="plant " + chile.id.astype(str)))
    np.testing.assert_allclose(fit.coef()[:3], expected, atol=5e-6)
    assert fit.observations().productivity.notna().all()
    assert not [warning for warning in fit.warnings if "rival" in warning]


@pytest.mark.slow
def test_gnrprod_has_the_same_first_stage_and_stops_short_in_the_second(colombia):
    model = jm.GNR(
        output="log_output",
        free="log_materials",
        state=["log_labor", "log_capital"],
        share="exp(log_materials_share)",
        n_starts=4,
    )
    fit = fitted(model, colombia)
    assert fit.coef()["elasticity[log_materials]"] == pytest.approx(0.67926, abs=5e-6)
    assert (fit.observations().output_shock ** 2).sum() == pytest.approx(315.1547, abs=5e-5)
    # These are the exact root of an independent NumPy implementation.
    np.testing.assert_allclose(fit.coef()[1:3], [0.2261, 0.1107], atol=5e-5)
    theirs = {"elasticity[log_labor]": [0.2332], "elasticity[log_capital]": [0.1124]}
    assert fit.profile(theirs, robust=False).criterion[0] > 1e-7 > 1e-14 > fit.minima().criterion[0]
    without_gaps = fitted(model, colombia.assign(year=colombia.groupby("id").year.rank()))
    moved = (without_gaps.coef() - fit.coef())["elasticity[log_labor]"]
    assert abs(moved) == pytest.approx(0.0007, abs=5e-5)


@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (jm.OLS, [0.478965, 0.234810, -0.423400, -0.212062, 0.921642]),
        (jm.Within, [0.488001, 0.176545, -0.023119, -0.130549, 0.403934]),
    ],
)
def test_least_squares(us_firms, estimator, expected):
    fit = fitted(
        estimator(**US, controls=["lag(n)", "lag(k)", "lag(y)"], time_effects=True), us_firms
    )
    np.testing.assert_allclose(fit.coef().filter(like="["), expected, atol=1e-6)


def test_xtabond2(us_firms):
    fit = fitted(
        jm.BlundellBond(
            **US,
            estimator="difference",
            weighting="first-step",
            min_lag=2,
            max_lag=None,
            collapse=False,
        ),
        us_firms,
    )
    names = [
        "elasticity[n]",
        "elasticity[k]",
        "lag_coefficient[n]",
        "lag_coefficient[k]",
        "persistence",
    ]
    np.testing.assert_allclose(
        fit.coef()[names], [0.5129, 0.1318, 0.0726, -0.2066, 0.3264], atol=5e-5
    )
    np.testing.assert_allclose(fit.se()[names[:2]], [0.0892, 0.1179], atol=5e-5)
    z = (fit.coef() / fit.se()).filter(like="autocovariance")
    np.testing.assert_allclose(z, [-6.21, -1.36], atol=0.005)
    # 3 variables times 1 + 2 + ... + 6 lags, less 5 coefficients; xtabond2 prints 56.
    assert fit.tests().loc[0, ["statistic", "df"]].tolist() == pytest.approx([98.39, 58], abs=0.005)
    assert "Test of the common factor" in repr(fit)


def test_too_few_firms_for_the_moments_are_told_the_models_own_remedy(us_firms):
    """The firms outnumber the differenced equation's 12 instruments, but not the system's 15."""
    few = us_firms[us_firms.id.isin(us_firms.id.unique()[:14])]
    with pytest.raises(jm.InputError, match=r"14 firms .* 15 moment .* max_lag and collapse"):
        fitted(jm.BlundellBond(**US, max_lag=6, collapse=True), few)


def test_windmeijers_correction_equals_the_textbook_formula(us_firms):
    fit = fitted(
        jm.BlundellBond(**US, estimator="difference", min_lag=2, max_lag=3, collapse=False),
        us_firms,
    )
    levels = us_firms.sort_values(["id", "year"])[["y", "n", "k"]].to_numpy().reshape(-1, 8, 3)
    change, effects = np.diff(levels, axis=1), np.broadcast_to(np.eye(6), (509, 6, 6))
    y, x = change[:, 1:, 0], np.concatenate([change[:, 1:, 1:], change[:, :-1], effects], 2)
    blocks = [
        np.eye(6)[:, t - 2, None] * levels[:, None, s]
        for t in range(2, 8)
        for s in (t - 2, t - 3)
        if s >= 0
    ]
    z = np.concatenate([*blocks, effects], 2)
    zx, zy = np.einsum("itl,itk->ilk", z, x), np.einsum("itl,it->il", z, y)

    def step(gram):
        weighted = np.linalg.solve(gram, zx.sum(0))
        variance = np.linalg.inv(zx.sum(0).T @ weighted)
        return variance @ weighted.T, variance

    first = step(
        np.einsum(
            "itl,ts,ism->lm", z, 2 * np.eye(6) - np.eye(6, k=1) - np.eye(6, k=-1), z, optimize=True
        )
    )[0]
    scores = zy - zx @ (first @ zy.sum(0))
    second, variance = step(omega := scores.T @ scores)
    estimates = second @ zy.sum(0)
    left = np.linalg.solve(omega, (zy - zx @ estimates).sum(0))
    slope = second @ (
        np.einsum("ilk,i->lk", zx, scores @ left) + scores.T @ np.einsum("ilk,l->ik", zx, left)
    )
    corrected = (
        variance + slope @ variance + variance @ slope.T + slope @ first @ omega @ first.T @ slope.T
    )
    np.testing.assert_allclose(fit.coef()[:2], estimates[:2], atol=1e-7)
    np.testing.assert_allclose(fit.se()[:2], np.sqrt(np.diag(corrected))[:2], rtol=1e-6)
    assert (fit.se()[:2] > 1.1 * np.sqrt(np.diag(variance))[:2]).all()
