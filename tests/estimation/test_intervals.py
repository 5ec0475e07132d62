"""No interval of a positive quantity reaches below zero."""

import json

import numpy as np
import pandas as pd
import pytest
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.results.contract.ranges import within_range
from jaxmarkup.simulation.cells import Cell

ROLES = {"output": "q", "free": "l", "state": "k", "share": "share"}
MARKUP = "median_markup"


@pytest.fixture(scope="module")
def frame():
    """Labour's elasticity is 0.3, and so is its standard error."""
    random = np.random.default_rng(0)
    labor, capital, noise = random.normal(size=(3, 400))
    inputs = np.column_stack([np.ones(400), labor, capital])
    noise -= inputs @ np.linalg.lstsq(inputs, noise)[0]
    rows = pd.DataFrame({"q": 0.3 * labor + 0.7 * capital + 6 * noise, "l": labor, "k": capital})
    return rows.assign(firm=rows.index // 4, year=rows.index % 4, share=0.25)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(jm.OLS(**ROLES), frame)


def test_a_markup_that_may_be_zero_has_no_bound_in_any_kind_of_interval(fit):
    boot = quietly(fit.bootstrap, 99)
    posterior = quietly(fit.posterior, priors={"elasticity": "flat"})
    kinds = [boot.confint(interval=kind) for kind in ("percentile", "basic", "normal")]
    for table in (fit.confint(), *kinds, posterior.confint()):
        assert table.loc[MARKUP].tolist() == [0, np.inf]
        assert table.ci_low["elasticity[l]"] < 0 < table.ci_high["elasticity[l]"] < 2
    assert fit.coef()[MARKUP] == pytest.approx(1.2)
    assert fit.se()[MARKUP] == pytest.approx(4 * fit.se()["elasticity[l]"])
    assert "unbounded" in str(fit) and "unbounded" in jm.table(boot, intervals=0.95).text()


def test_an_interval_above_zero_stays_the_textbooks(fit):
    margin = 0.6744897501960817 * fit.se()[MARKUP]
    assert fit.confint(0.5).loc[MARKUP].tolist() == pytest.approx([1.2 - margin, 1.2 + margin])


def test_a_robust_set_starts_at_zero(fit):
    (piece,) = fit.robust_set(MARKUP).itertuples()
    assert piece.ci_low == 0 and not piece.open_below and 1.2 < piece.ci_high < 6


def test_spreads_and_shares_are_cut_at_their_limits():
    names = "log_markup_sd", "negative_log_markup_share", "markup_premium[x]", "markup"
    low, high = within_range(names, [-1, -1, -1, np.nan], [2, 2, 2, np.nan])
    np.testing.assert_array_equal([low, high], [[0, 0, -1, np.nan], [2, 1, 2, np.nan]])


def test_the_command_writes_an_unbounded_interval(frame, tmp_path, capsys):
    frame.to_parquet(file := tmp_path / "panel.parquet")
    command = ["fit", "ols", str(file), "--id=firm", "--time=year", *flags(ROLES)]
    assert run([*command, "--json", f"--out={tmp_path}"]) == 0
    markup = json.loads(capsys.readouterr().out)["groups"][0]["estimates"][MARKUP]
    assert (markup["ci_low"], markup["ci_high"]) == (0, None)
    assert pd.read_csv(tmp_path / "estimates.csv").set_index("term").ci_high[MARKUP] == np.inf


def test_a_study_measures_the_interval_that_a_fit_gives():
    estimates, errors = pd.DataFrame({MARKUP: [0.1, 3.0]}), pd.DataFrame({MARKUP: [0.2, 0.2]})
    status, truth = np.array(["converged"] * 2), pd.Series({MARKUP: 1.2})
    cell = Cell({}, "ols", status, estimates, errors, pd.DataFrame(), truth, {})
    assert cell.table(0.95).coverage[0] == 0.5
