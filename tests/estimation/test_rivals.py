"""An interval spans every answer that the data support as well."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from specifications import fitted, quietly

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup.results.contract.verdict import GRADES

CAPITAL, LABOR = "elasticity[log_capital]", "elasticity[log_labor]"
# Demand and input prices move its firms' inputs, and no column records them.
SURVEY = jm.SurveyEconomy(n_industries=1, fewest_firms=1500, most_firms=1500)
ROLES = {
    "output": "log_output",
    "free": ["log_labor", "log_materials"],
    "state": "log_capital",
    "share": "materials_share",
    "markup_input": "log_materials",
}
LP = jm.LP(**ROLES, proxy="log_materials", first_stage_degree=2, markov_degree=1)


@pytest.fixture(scope="module")
def frame():
    return SURVEY.frame(0)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(LP, frame)


def ends(result, **options):
    return result.tidy(**options).set_index("term")


def test_a_residual_that_lasts_widens_the_interval_to_the_truth(frame, fit):
    row, truth = ends(fit).loc[LABOR], frame[f"true_{LABOR}"].iloc[0]
    assert row.ci_low < truth < row.ci_high
    assert not row.textbook_low < truth < row.textbook_high
    assert row.textbook_high - row.estimate == pytest.approx(1.959964 * row.std_error)
    assert "the estimate that needs no proxy" in row.widened
    assert f"{row.ci_high:.4f}]!" in repr(fit) and "! The interval is wider" in repr(fit)
    assert "! The interval is wider" in jm.table(fit).text()


@pytest.mark.parametrize("level", [0.5, 0.95])
@pytest.mark.parametrize("n_firms", [1500, 200])
def test_it_is_the_hull_of_the_two_estimators_intervals(frame, n_firms, level):
    fit = fitted(LP, frame := frame[frame.firm <= n_firms])
    assert fit.tidy().widened.str.contains("weak instruments").any() or n_firms > 200
    ours, other = ends(fit, level=level), ends(fitted(jm.DynamicPanel(**ROLES), frame), level=level)
    other.loc["median_markup_uncorrected"] = other.loc["median_markup"]
    ours = ours.loc[other.index]
    np.testing.assert_allclose(ours.ci_low, np.minimum(ours.textbook_low, other.ci_low))
    np.testing.assert_allclose(ours.ci_high, np.maximum(ours.textbook_high, other.ci_high))


def test_functions_tests_and_the_bootstrap_span_it_too(frame, fit):
    row, truth = ends(fit).loc[LABOR], frame[f"true_{LABOR}"].iloc[0]
    doubled = fit.delta(lambda b: 2 * b[LABOR]).iloc[0]
    assert [doubled.ci_low, doubled.ci_high] == pytest.approx([2 * row.ci_low, 2 * row.ci_high])
    assert fit.wald(lambda b: b[LABOR] - truth).p_value.item() > 0.05
    drawn = ends(quietly(fit.bootstrap, 20)).loc[LABOR]
    assert drawn.ci_low < truth < drawn.ci_high and drawn.widened
    assert not drawn.textbook_low < truth < drawn.textbook_high


def test_aggregates_and_their_release_span_it_too(frame, fit):
    boot, size = quietly(fit.bootstrap, 20), {"size": "sales", "verdicts": GRADES}

    def means(result, of="markup", **options):
        table = quietly(jm.aggregate, result, of, **size, **options)
        return table[table.statistic == "mean"].reset_index()

    ours, truth = means(boot), means(fit, "true_markup").estimate
    assert truth.between(ours.ci_low, ours.ci_high).all() and all(ours.widened)
    other = means(quietly(fitted(jm.DynamicPanel(**ROLES), frame).bootstrap, 20))
    np.testing.assert_allclose(ours.ci_low, np.minimum(ours.textbook_low, other.ci_low))
    np.testing.assert_allclose(ours.ci_high, np.maximum(ours.textbook_high, other.ci_high))
    spreads = quietly(jm.aggregate, boot, **size).query("statistic == 'sd'")
    assert (spreads.ci_low == 0).all() and (spreads.textbook_low > 0).all()
    released = means(boot, min_cell=5)
    assert (released.ci_low <= ours.ci_low).all() and (released.ci_high >= ours.ci_high).all()
    assert "textbook_low" not in released


def test_the_proxy_is_tested(fit):
    economy, model = SPECIMENS["lp"]
    hidden, revealed = (
        one.tests().set_index("test").p_value["an invertible proxy"]
        for one in (fit, fitted(model, economy.frame(0)))
    )
    assert hidden < 1e-6 and revealed > 0.01


def test_the_rivals_are_saved_and_resumed(frame, fit, tmp_path):
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "fit").tidy(0.9), fit.tidy(0.9))
    for _ in range(2):
        again = fitted(LP, frame, checkpoint=tmp_path / "progress")
        pd.testing.assert_frame_equal(again.tidy(), fit.tidy())


def test_nothing_is_widened_where_the_proxy_reveals_productivity():
    economy, model = SPECIMENS["lp"]
    table = fitted(model, economy.frame(0)).tidy()
    assert set(table.widened) == {""} and table.ci_low.equals(table.textbook_low)


def test_a_minimum_that_fits_alike_is_spanned_with_its_own_errors():
    economy, model = SPECIMENS["op"]
    fit = fitted(model, frame := economy.frame(0))
    start = fit.coef().to_dict() | {CAPITAL: fit.minima()[CAPITAL].iloc[1]}
    ours, there = ends(fit), ends(fitted(model, frame, start=start)).loc[CAPITAL]
    assert there.ci_low > ours.loc[CAPITAL].textbook_high
    assert ours.loc[CAPITAL].ci_high == pytest.approx(there.ci_high, abs=1e-5)
    assert ours.loc[CAPITAL].widened == "a rival minimum" and not ours.loc[LABOR].widened


@pytest.mark.slow
@pytest.mark.parametrize(("economy", "model"), [(SURVEY, LP), SPECIMENS["op"]])
def test_a_study_measures_the_intervals_that_a_fit_prints(economy, model, tmp_path):
    study = quietly(jm.monte_carlo, economy, model, 2)
    tables = [ends(fitted(model, study.frame(number))) for number in range(2)]
    assert all(any(table.widened) for table in tables)
    widths = sum(table.ci_high - table.ci_low for table in tables) / 2
    np.testing.assert_allclose(study.tidy().median_width, widths, atol=1e-6)
    study.save(tmp_path / "study")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "study").tidy(0.8), study.tidy(0.8))


def test_the_estimator_without_a_proxy_keeps_the_restrictions():
    model = jm.ACF(**ROLES, proxy="log_materials", technology="translog", returns_to_scale=1)
    other = dataclasses.replace(model, fixed={CAPITAL: 0.1})._without_proxy
    assert other._imposed == {CAPITAL: 0.1, "returns_to_scale": 1}
    assert other.technology == "translog"


@pytest.mark.parametrize("name", ["cost-share", "gnr", "ols", "within"])
def test_an_assumption_that_no_test_can_check_heads_the_table(name):
    economy, model = SPECIMENS[name]
    heading = repr(fitted(model, economy.frame(0))).partition("-----")[0]
    assert "No test can" in " ".join(heading.split())
