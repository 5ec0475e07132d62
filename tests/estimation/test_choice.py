"""The score, the search's rounds and the verdicts, on the Spanish survey and in simulations."""

import dataclasses
import json
import re

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from specifications import SPAIN, fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.cli.app import run
from jaxmarkup.estimation.score import Merits, Prior
from jaxmarkup.results import doubts


@pytest.fixture(scope="module")
def spain(data):
    return pd.read_csv(data / "spain.csv")


@pytest.fixture(scope="module")
def fit(spain):
    return fitted(jm.ACF(**SPAIN), spain, by="paper_industry")


def plausible(fit):
    table = fit.coef().unstack()
    elasticities = table.filter(like="elasticity")
    inside = ((elasticities > -0.02) & (elasticities < 1.2)).all(axis=1)
    return inside & table.returns_to_scale.between(0.75, 1.25)


def test_every_spanish_industry_is_plausible_where_half_were_not(fit, spain):
    assert plausible(fit).all()
    old = fitted(jm.ACF(**SPAIN, choice="persistence"), spain, by="paper_industry")
    assert plausible(old).sum() == 5
    verdicts = old.groups().set_index("group").verdict
    assert "sound" not in set(verdicts[~plausible(old)])
    assert "implausible" not in set(verdicts[plausible(old)])


@pytest.mark.parametrize(("error", "verdict"), [(0.03, "weak"), (0.02, "implausible")])
def test_a_value_within_two_errors_of_the_plausible_range_is_only_weak(fit, error, verdict):
    estimates, influence = {"elasticity[log_capital]": -0.07}, np.array([[error]])
    group = dataclasses.replace(fit._groups[0], estimates=estimates, influence=influence)
    (doubt,) = doubts.of_values(fit.model, group, fit.model._settings.prior, (), "")
    assert doubt.verdict.grade == verdict


def test_the_score_is_the_stated_sum_and_the_lowest_wins(fit):
    minima = fit.minima()
    elasticities, persistence = minima.filter(like="elasticity"), minima.persistence
    expected = (
        minima.j_statistic
        + ((elasticities.sum(axis=1) - 1) / 0.15) ** 2
        + ((np.minimum(elasticities - 0.03, 0) / 0.04) ** 2).sum(axis=1)
        + (np.maximum(persistence - 0.9, 0) / 0.05) ** 2
        + (np.minimum(persistence - 0.6, 0) / 0.2) ** 2
    )
    np.testing.assert_allclose(minima.score, expected, rtol=1e-6, atol=1e-9)
    parts = minima.filter(like="penalty").sum(axis=1)
    np.testing.assert_allclose(minima.score, minima.j_statistic + parts)
    assert minima.groupby("group").score.idxmin().tolist() == minima.index[minima.chosen].tolist()
    assert (minima.starts[minima.chosen] > 1).all()


def test_a_winner_that_is_no_root_says_so_and_has_no_analytic_errors(fit):
    groups = fit.groups().query("status == 'no_root'")
    assert len(groups)
    assert groups.verdict_reason.str.startswith("No root").all()
    assert fit.se().loc[groups.group].isna().all()


@pytest.mark.slow
def test_draws_choose_again_and_are_counted(fit):
    boot = quietly(fit.bootstrap, 199)
    counts = boot.groups()
    assert (counts.loc[:, "converged":"failed"].sum(axis=1) == 199).all()
    assert counts.switched.sum() > 100
    materials = boot.tidy().query("term == 'elasticity[log_materials]'")
    assert (materials.textbook_low > 0).all() and (materials.textbook_high < 1.2).all()
    assert f"{counts.switched.sum():,} chose a rival minimum" in " ".join(str(boot).split())


@pytest.mark.slow
def test_the_command_fits_on_a_screen_and_every_output_has_the_verdicts(
    fit, data, tmp_path, capsys
):
    arguments = ["fit", "acf", str(data / "spain.csv"), "--id=firm", "--time=year"]
    arguments += ["--by=paper_industry", *flags(SPAIN)]
    assert run([*arguments, "--bootstrap=199", f"--out={tmp_path}"]) == 0
    lines = "".join(capsys.readouterr()).splitlines()
    assert len(lines) <= 50 and max(map(len, lines)) <= 100
    verdicts = fit.groups().set_index("group").verdict
    assert re.findall(r"^\d+ .* (\w+)$", "\n".join(lines), re.M) == verdicts.tolist()
    assert sum("No root" in line for line in lines) == 1
    assert pd.read_csv(tmp_path / "groups.csv").verdict.tolist() == verdicts.tolist()
    rows = pd.read_csv(tmp_path / "observations.csv")
    assert rows.verdict.isna().equals(rows.paper_industry.isna())
    page = (tmp_path / "report.html").read_text("utf-8")
    assert page.index("<table") < page.index("<img") < page.index("Warning")
    assert page.count("<details>") == 11

    assert run([*arguments, "--json"]) == 0
    groups = json.loads(capsys.readouterr().out)["groups"]
    assert [group["verdict"] for group in groups] == verdicts.tolist()
    assert all(group["verdict_reason"] and group["next_step"] for group in groups)


def two_roots(parameters, columns):
    return (parameters["slope"] - 0.1) * (parameters["slope"] - 1.3) * columns["one"], [1]


def test_the_search_goes_on_until_its_winner_is_reached_twice():
    """The starts are 0.75, 1.075, 0.425 and 0.59, and those above 0.7 lead to the upper root."""
    frame = pd.DataFrame({"firm": range(40), "year": 1, "one": 1.0})
    model = jm.CustomModel(
        moments=two_roots, parameters={"slope": (0.1, 1.4)}, columns=["one"], n_starts=1
    )
    minima = fitted(model, frame).minima()
    assert minima[["slope", "starts"]].round(6).to_numpy().tolist() == [[1.3, 2]]
    # Now they are 0.6, 0.9 and 0.3: the second round finds only a root that is out of range.
    model = dataclasses.replace(model, parameters={"slope": (0.0, 1.2)})
    minima = fitted(model, frame).minima()
    assert minima[["slope", "starts"]].round(6).to_numpy().tolist() == [[0.1, 2]]


@pytest.mark.slow
def test_the_constants_and_the_rule_are_the_users(spain):
    frame = spain[spain.paper_industry == 1]
    increasing = jm.ACF(**SPAIN, score={"returns_to_scale": 1.25, "highest_persistence": 1})
    assert fitted(increasing, frame).coef()["returns_to_scale"] == pytest.approx(1.24, abs=0.01)
    assert fitted(jm.ACF(**SPAIN, choice="lowest-j"), frame).minima().root[0]


@pytest.mark.parametrize(
    ("estimates", "bills", "expected"),
    [
        ({"demand_elasticity": 4.0}, {}, {"demand": 0}),
        ({"demand_elasticity": 0.8}, {}, {"demand": 6.25}),
        ({"demand_elasticity": -10.0}, {}, {"demand": 1}),
        ({"markup_persistence": 0.4}, {}, {"markup_persistence": 4}),
        ({"l": 0.2, "m": 0.6}, {"l": np.log(0.1), "m": np.log(0.3)}, {"bills": 0}),
        ({"l": 0.2, "m": 0.6}, {"l": np.log(0.1) + 1, "m": np.log(0.3)}, {"bills": 4}),
        ({"l": 0.2, "m": 0.6}, {"l": np.nan, "m": 0.0}, {"bills": 0}),
    ],
)
def test_each_models_own_terms(estimates, bills, expected):
    merits = Merits.of(
        {name: jnp.array(value) for name, value in estimates.items()}, bills, Prior()
    )
    assert merits.penalties == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"score": {"scale": 1}}, "A name in score must be one of j_weight"),
        ({"score": "elasticity_sd=0"}, "elasticity_sd must be a positive number"),
        ({"score": "elasticity_sd"}, "numbers by name"),
        ({"choice": "best"}, "choice must be one of score"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.ACF(**SPAIN, **options)
