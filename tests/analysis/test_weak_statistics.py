"""Aggregates and second steps allow for weak instruments, as the fit's own intervals do."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from specifications import fitted, quietly

import jaxmarkup as jm
from benchmarks.classic_monte_carlo import STALE_HALL, STALE_PRICES
from benchmarks.survey_monte_carlo import BLUNDELL_BOND
from jaxmarkup.cli.app import run
from jaxmarkup.gmm.weak_sets import Limits, Weakness
from jaxmarkup.results.contract.joint import WeakSet

HALL = dataclasses.replace(STALE_HALL, instruments=["z"])
SIZE = "exp(log_revenue)"
ONE = jm.SurveyEconomy(n_industries=1, fewest_firms=500, most_firms=500)


def exporters(strength):
    """With an instrument that is so much of the wage's growth, and otherwise noise."""
    frame = STALE_PRICES.frame(0)
    growth = frame.groupby("firm").log_wage.diff()
    noise = np.random.default_rng(0).normal(size=len(frame))
    return frame.assign(z=strength * growth / growth.std() + noise)


def drawn(model, frame, **options):
    return quietly(fitted(model, frame, **options).bootstrap, 19)


def last(boot, statistic="weighted_mean", **options):
    table = quietly(jm.aggregate, boot, size=SIZE, **options)
    return table[table.statistic == statistic].iloc[-1]


@pytest.fixture(scope="module")
def system():
    return drawn(BLUNDELL_BOND, ONE.frame(0))


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_the_mean_of_one_markup_has_the_interval_of_that_markup(level):
    boot = drawn(HALL, exporters(0.11))
    mean, markup = last(boot, level=level), boot.tidy(level).iloc[0]
    assert "weak instruments" in mean.widened
    assert [mean.ci_low, mean.ci_high] == pytest.approx([markup.ci_low, markup.ci_high])


def test_strong_instruments_change_nothing():
    assert "widened" not in last(drawn(HALL, exporters(3.0)))


def test_irrelevant_ones_bound_no_mean_in_any_output(tmp_path, capsys):
    boot = drawn(HALL, exporters(0.0))
    assert last(boot).ci_high == last(boot, min_cell=5).ci_high == np.inf
    assert not last(boot, "hhi").widened
    table = quietly(jm.aggregate, boot, size=SIZE).query("period == period.max()")
    (axes,) = jm.plot_aggregates(table, ["mean", "hhi"]).axes
    assert [line.get_ydata()[0] for line in axes.lines if line.get_linewidth() == 8] == [0]
    boot.save(file := tmp_path / "boot.jaxmarkup")
    for command in (
        ["aggregate", str(file), "--size", SIZE],
        ["regress", str(file), "--outcome", "markup * log_labor", "--covariates", "log_labor"],
    ):
        assert run([*command, "--out", str(tmp_path / command[0]), "--format", "dta"]) == 0
        assert "unbounded!" in capsys.readouterr().out


def test_a_coefficient_spans_every_elasticity_that_the_instruments_allow(system):
    assert np.isinf(system.confint().ci_high["elasticity[log_labor]"])
    inputs = ["log_labor", "log_materials", "log_capital"]
    table = quietly(jm.SecondStep(system).regress, "productivity", inputs)
    # Productivity is output less each input times its elasticity, which may be from 0 to 1.2.
    plain = quietly(jm.SecondStep(system.fit).regress, "log_output", inputs).estimate
    np.testing.assert_allclose(table.ci_low, np.minimum(plain - 1.2, table.textbook_low))
    assert (table.ci_high >= plain - 1e-9).all() and (table.ci_high < plain + 1).all()
    assert table.widened.str.endswith("of elasticities from 0 to 1.2").all()
    far = table.ci_low[2] + 0.01
    assert table.wald(lambda b: b["log_capital"] - far).p_value.item() > 0.05
    assert table.wald(lambda b: b["log_capital"] - far + 0.5).p_value.item() < 0.001


def test_a_coefficient_that_no_elasticity_moves_keeps_its_interval(system):
    table = quietly(jm.SecondStep(system, fixed_effects="year").regress, "log_markup", "log_labor")
    assert table.widened.item() == "" and np.isfinite(table.ci_high.item())


def test_a_saved_bootstrap_gives_the_same(system, tmp_path):
    system.save(tmp_path / "boot")
    pd.testing.assert_series_equal(last(jm.load(tmp_path / "boot")), last(system))


def test_like_groups_shift_the_set_together_and_their_margins_average_out():
    def mean_of(count):
        noise = np.array([[1.0, 0.2], [0.2, 0.15]])
        part = Weakness(np.array([[1 / count]]), np.zeros(1), noise, 0.0, 0.0)
        return np.ravel(WeakSet({"mean": 0.0}, (part,) * count).interval(0.95))

    one, four = mean_of(1), mean_of(4)
    assert one.mean() > 1 and four.mean() == pytest.approx(one.mean())
    assert np.ptp(four) == pytest.approx(np.ptp(one) / 2)


def test_a_group_without_instruments_moves_a_total_only_as_far_as_its_elasticity_can():
    unit, irrelevant = np.ones((1, 1)), np.eye(2)
    part = Weakness(0.1 * unit, np.zeros(1), irrelevant, 0.0, 0.0)
    total, limits = WeakSet({"total": 1.0}, (part,)), Limits(unit, np.array([[-0.5], [0.7]]))
    assert np.isinf(total.interval(0.95)).all()
    assert np.ravel(total._replace(limits=(limits,)).interval(0.95)) == pytest.approx([0.95, 1.07])
    twice = WeakSet({"total": 1.0}, (part, part), (limits, limits))
    assert np.ravel(twice.interval(0.95)) == pytest.approx([0.9, 1.14])
