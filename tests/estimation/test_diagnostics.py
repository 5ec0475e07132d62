import json

import numpy as np
import pandas as pd
import pytest
from specifications import VALUE_ADDED, fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.results import redrawing

LABOR, CAPITAL = "elasticity[log_labor]", "elasticity[log_capital]"
IV = jm.CustomModel(
    moments=lambda p, d: (d["y"] - p["slope"] * d["x"], [d["z"], d["w"]]),
    parameters={"slope": (-5, 5)},
    columns=["y", "x", "z", "w"],
    weighting="first-step",
    n_starts=2,
)


def linear(strength):
    z, w, u, v = np.random.default_rng(0).normal(size=(4, 2000))
    x = strength * z + u + v
    rows = np.arange(2000)
    return pd.DataFrame(
        {"firm": rows // 4 + 100, "year": rows % 4, "y": x + u, "x": x, "z": z, "w": w}
    )


def test_s_is_the_clustered_anderson_rubin_statistic():
    frame = linear(0.5)
    found = fitted(IV, frame).profile({"slope": [0.8, 1.0]})
    for slope, statistic in zip(found.slope, found.criterion, strict=True):
        scores = frame[["z", "w"]].mul(frame.y - slope * frame.x, axis=0).groupby(frame.firm).sum()
        total = scores.sum()
        assert statistic == pytest.approx(
            total @ np.linalg.solve(scores.T @ scores, total), rel=1e-4
        )


def test_weak_instruments_show_in_the_strength_and_in_an_unbounded_set():
    strong, weak = (fitted(IV, linear(strength)) for strength in (0.5, 0.0))
    assert (
        strong.diagnostics().instrument_strength[0]
        > 50
        > 4
        > weak.diagnostics().instrument_strength[0]
    )
    (piece,) = strong.robust_set("slope").itertuples()
    assert piece.ci_low < 1 < piece.ci_high < piece.ci_low + 0.4 and not piece.open_above
    assert weak.robust_set("slope").open_above.any()
    with pytest.raises(jm.InputError, match="Choose from slope"):
        weak.robust_set("intercept")


def test_influence_and_sensitivity_predict_a_refit():
    frame = linear(0.5)
    fit = fitted(IV, frame)
    largest = fit.influence().set_index("firm").slope.abs().idxmax()
    change = fit.coef().slope - fitted(IV, frame[frame.firm != largest]).coef().slope
    assert fit.influence().set_index("firm").slope[largest] == pytest.approx(change, rel=0.05)
    error = np.linalg.norm((frame.z * fit.observations()["residual[1]"]).groupby(frame.firm).sum())
    # Moves the moment of z by one standard error, and that of w not at all.
    direction = frame.z - frame.w * (frame.z @ frame.w) / (frame.w @ frame.w)
    shifted = fitted(IV, frame.assign(y=frame.y + direction * error / (direction @ frame.z)))
    assert fit.sensitivity().slope[0] == pytest.approx(
        shifted.coef().slope - fit.coef().slope, rel=1e-4
    )


@pytest.mark.slow
def test_the_robust_set_includes_the_first_stage(tmp_path, capsys):
    frame = jm.ACFEconomy().frame(0)
    fit = fitted(jm.ACF(**VALUE_ADDED), frame)
    estimate, error = fit.coef()[LABOR], fit.se()[LABOR]
    # Near a well identified estimate, S is the squared t ratio with every stage's uncertainty.
    near = fit.profile({LABOR: [estimate, estimate + error / 10]})
    np.testing.assert_allclose(near.criterion, [0, 0.01], atol=2e-4)
    frame.to_csv(file := tmp_path / "panel.csv")
    arguments = [
        str(file),
        "--id=firm",
        "--time=year",
        "--json",
        "--diagnostics",
        *flags(VALUE_ADDED),
    ]
    assert run(["fit", "acf", *arguments]) == 0
    document = json.loads(capsys.readouterr().out)
    assert [row["moment"] for row in document["sensitivity"]] == ["lag(log_labor)", "log_capital"]
    assert document["diagnostics"][0]["rivals"] == 1


@pytest.mark.slow
def test_windows_equal_fits_on_their_periods_and_share_their_draws():
    frame = jm.MarketEconomy().frame(0).eval("region = firm % 2")
    model = jm.OLS(
        output="log_output",
        free="log_materials",
        state="log_capital",
        share="materials_share",
        time_effects=True,
    )
    fit = fitted(model, frame, by="region", window=5, step=3)
    assert list(fit.groups().group[:3]) == ["0 1-5", "0 4-8", "0 6-10"]
    inside = frame.query("region == 1 and 4 <= year <= 8")
    alone = fitted(model, inside)
    pd.testing.assert_series_equal(fit["1 4-8"].se(), alone.se())
    middle = inside.index[inside.year.between(5, 7)]
    np.testing.assert_allclose(
        fit.observations().markup[middle], alone.observations().markup[middle]
    )
    assert fit.observations().markup.notna().all()
    bootstrap = quietly(fit.bootstrap, 64)
    weights = pd.DataFrame(redrawing.evaluate(bootstrap, [], lambda rows: rows.weights)[1].T)
    assert (weights.groupby(frame.firm).nunique() == 1).all(axis=None) and weights[0].nunique() > 3
    assert jm.aggregate_markups(bootstrap, "exp(log_revenue)").std_error.gt(0).all()
    with pytest.raises(jm.InputError, match="spans only 10 periods"):
        fitted(model, frame, window=11)
