"""Where instruments are weak, an interval spans the set that allows for that."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import scipy
from specifications import fitted, quietly

import jaxmarkup as jm
from benchmarks.classic_monte_carlo import STALE_HALL, STALE_PRICES
from jaxmarkup.gmm.weak_sets import Lines

FRAME = STALE_PRICES.frame(0)


def hall_with(strength, count=1):
    """And a panel whose instruments are that much of the wage's growth, and otherwise noise."""
    noise = np.random.default_rng(0).normal(size=(count, len(FRAME)))
    growth = FRAME.groupby("firm").log_wage.diff()
    columns = {f"z{at}": strength * growth / growth.std() + one for at, one in enumerate(noise)}
    return dataclasses.replace(STALE_HALL, instruments=[*columns]), FRAME.assign(**columns)


def markup_of(result, **options):
    return result.tidy(**options).set_index("term").loc["markup"]


@pytest.fixture(scope="module")
def weak():
    return fitted(*hall_with(0.11))


@pytest.mark.parametrize("level", [0.8, 0.95])
def test_with_one_instrument_it_is_anderson_and_rubins(weak, level):
    row = markup_of(weak, level=level)
    ends = weak._groups[0].rivals[0].joint.interval(level)
    at_ends = weak.profile({"markup": [end[0] for end in ends]})
    np.testing.assert_allclose(at_ends.p_value, 1 - level, atol=1e-4)
    assert row.ci_low == min(row.textbook_low, ends[0][0]) and "weak instruments" in row.widened
    assert row.ci_high == max(row.textbook_high, ends[1][0])


def test_functions_tests_and_saved_results_keep_it(weak, tmp_path):
    row = markup_of(weak)
    doubled = weak.delta(lambda b: 2 * b["markup"]).iloc[0]
    assert [doubled.ci_low, doubled.ci_high] == pytest.approx([2 * row.ci_low, 2 * row.ci_high])
    for end in row.ci_low, row.ci_high:
        p_value = weak.wald(lambda b, end=end: b["markup"] - end).p_value.item()
        assert p_value == pytest.approx(0.05, abs=1e-4)
    weak.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "fit").tidy(0.9), weak.tidy(0.9))


def test_irrelevant_instruments_bound_nothing_and_strong_ones_change_nothing():
    fit = fitted(*hall_with(0.0))
    assert markup_of(fit).ci_high == np.inf and "unbounded!" in repr(fit)
    assert "unbounded" in jm.table(fit, intervals=0.95).text()
    assert set(fitted(*hall_with(3.0)).tidy().widened) == {""}


@pytest.mark.parametrize(("spare", "strength"), [(1, 6.0), (5, 20.0), (40, 90.0)])
def test_the_critical_value_is_that_of_the_conditional_likelihood_ratio(spare, strength):
    lines = Lines(*np.array([[0.0, 1, 1, 0, 1 / strength, 0, spare]]).T)
    end = lines.interval(0.95)[1][0]
    bar = end**2 / (1 + end**2 / strength)
    random, given = np.random.default_rng(0), strength - bar
    one, rest = (scipy.stats.chi2.rvs(df, size=400_000, random_state=random) for df in (1, spare))
    ratio = (one + rest - given + np.sqrt((one + rest + given) ** 2 - 4 * rest * given)) / 2
    assert (ratio < bar).mean() == pytest.approx(0.95, abs=0.002)


@pytest.mark.slow
def test_stale_instruments_cover_by_default_and_not_by_the_textbook(tmp_path):
    study = quietly(jm.monte_carlo, STALE_PRICES, STALE_HALL, 60)
    draws = study.draws()
    textbook = (draws.markup - STALE_PRICES.markup).abs() < 1.96 * draws.markup_std_error
    assert textbook.mean() < 0.8 and study.tidy().coverage[0] >= 0.9
    study.save(tmp_path / "study")
    pd.testing.assert_frame_equal(jm.load(tmp_path / "study").tidy(0.8), study.tidy(0.8))
