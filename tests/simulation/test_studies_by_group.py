"""Monte Carlo studies of a survey of several industries."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from specifications import fitted, quietly

import jaxmarkup as jm
from jaxmarkup.batch import devices
from jaxmarkup.batch.draws import draw_key, stream_of
from jaxmarkup.benchmark.measuring import agreement
from jaxmarkup.cli.app import run
from jaxmarkup.simulation import fitting
from jaxmarkup.simulation.study import STREAM

SURVEY = jm.SurveyEconomy(n_industries=3, fewest_firms=40, most_firms=160)
OLS = jm.OLS(output="log_output", free=["log_labor", "log_materials"], state="log_capital")
ROLES = {name: name for name in ("sales", "wage_bill", "materials_cost", "capital_stock")}
MODELS = {"ols": OLS, "markups": jm.Accounts(**ROLES)}
GRID = {"highest_markup": [1.2, 1.6]}
MATERIALS = "elasticity[log_materials]"


@pytest.fixture(scope="module")
def study():
    return quietly(jm.monte_carlo, SURVEY, MODELS, 4, grid=GRID, by="industry")


def test_each_industry_gets_its_own_fit_and_its_own_truth(study):
    frame = study.frame(3, highest_markup=1.6)
    expected = fitted(OLS, frame, by="industry").tidy().query("term == @MATERIALS")
    drawn = study.draws().query("highest_markup == 1.6 and model == 'ols' and replication == 3")
    assert drawn.group.tolist() == expected.group.tolist() == [1, 2, 3]
    np.testing.assert_allclose(drawn[MATERIALS], expected.estimate, atol=1e-9)
    np.testing.assert_allclose(drawn[f"{MATERIALS}_std_error"], expected.std_error, atol=1e-9)
    truth = study.tidy().query("highest_markup == 1.6 and term == @MATERIALS").truth
    by_row = frame.groupby("industry")[f"true_{MATERIALS}"].mean()
    np.testing.assert_allclose(truth, by_row, atol=1e-12)
    assert np.ptp(truth) > 0.05


def test_a_replication_of_markups_is_that_call_on_its_panel(study):
    frame = study.frame(2, highest_markup=1.6)
    keys = {"id": "firm", "time": "year", "by": "industry"}
    result = quietly(jm.markups, frame, **ROLES, **keys, draws=400, seed=2)
    drawn = study.draws().query("highest_markup == 1.6 and model == 'markups' and replication == 2")
    whole, industries, said = drawn.iloc[0], drawn.iloc[1:], result.headline()
    assert whole.group is None
    for term in ("markup", "growth"):
        assert [whole[f"{term}_low"], whole[f"{term}_high"]] == [
            said[term]["low"],
            said[term]["high"],
        ]
    np.testing.assert_allclose(industries.markup_high, result.industries().markup_high)


def test_the_ranges_of_markups_are_held_against_the_true_aggregate(study):
    def aggregate(frame):
        totals = frame.assign(at_cost=frame.sales / frame.true_markup).groupby("year").sum()
        return (totals.sales / totals.at_cost).mean()

    row = study.tidy().query("highest_markup == 1.6 and term == 'markup'").iloc[0]
    truths = [aggregate(study.frame(number, highest_markup=1.6)) for number in range(4)]
    assert row.truth == pytest.approx(np.mean(truths))
    assert (row.coverage, row.intervals) == (1, 4) and 0.2 < row.median_width < 0.8
    with pytest.raises(jm.InputError, match=r"at 0\.95 only"):
        study.tidy(0.9)


def test_it_is_saved_whole(study, tmp_path):
    study.save(tmp_path / "study")
    loaded = jm.load(tmp_path / "study")
    assert (repr(loaded), loaded.by, loaded.models) == (repr(study), "industry", MODELS)
    pd.testing.assert_frame_equal(loaded.draws(), study.draws())


@pytest.mark.slow
def test_a_card_takes_the_grid_and_the_industries_in_one_batch(study, monkeypatch):
    batches, estimate = [], fitting.estimate_chunk

    def recorded(model, simulations, labels, *rest, **options):
        batches.append((*simulations.observed.shape[:2], len(labels)))
        return estimate(model, simulations, labels, *rest, **options)

    monkeypatch.setattr(fitting, "estimate_chunk", recorded)
    card = devices.Emulated(jax.local_devices()[:1])
    there = quietly(jm.monte_carlo, SURVEY, MODELS, 4, grid=GRID, by="industry", device=card)
    assert sorted(batches) == [(4, 2, 1), (4, 2, 2)]  # the large industry has a shape of its own
    assert agreement(study.draws(), there.draws())["agrees"]


class Shuffled(jm.Economy):
    """The seed decides each firm's sector, and later panels may have a third."""

    def simulate(self, key):
        noise, sectors, extra = jax.random.split(key, 3)
        labor, capital, shock = jax.random.normal(noise, (3, 80, 2))
        sector = jax.random.randint(sectors, (80, 1), 0, 2) + jax.numpy.zeros((80, 2))
        is_later = key != draw_key(stream_of(0, STREAM), 0)
        sector = sector.at[0].set(7 * (is_later & jax.random.bernoulli(extra)))
        columns = {"l": labor, "k": capital, "y": (1 + sector) * labor + shock, "sector": sector}
        return jm.Simulation.balanced(columns, {"elasticity[k]": 0.0}, {})


def test_groups_may_change_with_the_seed_but_no_row_is_dropped_in_silence():
    model = jm.OLS(output="y", free="l", state="k")
    found = quietly(jm.monte_carlo, Shuffled(), model, 12, by="sector")
    for number, drawn in found.draws().groupby("replication"):
        if (frame := found.frame(number)).sector.max() == 7:
            assert set(drawn.status) == {"bad_panel"}
        else:
            expected = fitted(model, frame, by="sector").tidy().query("term == 'elasticity[l]'")
            np.testing.assert_allclose(drawn["elasticity[l]"], expected.estimate, atol=1e-9)
    assert set(found.draws().status) == {"converged", "bad_panel"}


@pytest.mark.parametrize(
    ("by", "message"),
    [("region", "one of the economy's columns"), ("sales", "too many for groups")],
)
def test_a_column_that_makes_no_groups_is_refused(by, message):
    with pytest.raises(jm.InputError, match=message):
        jm.monte_carlo(SURVEY, OLS, 4, by=by)


def test_the_command_studies_markups(study, capsys, tmp_path):
    settings = "n_industries=3", "fewest_firms=40", "most_firms=160", "highest_markup=1.2,1.6"
    flags = [f"--{name.replace('_', '-')}={name}" for name in ROLES]
    flags += [f"--set={setting}" for setting in settings]
    more = "--by=industry", "--replications=4", "--json", f"--out={tmp_path}"
    assert run(["monte-carlo", "markups", "survey", *flags, *more]) == 0
    printed = pd.DataFrame(json.loads(capsys.readouterr().out)["estimates"])
    np.testing.assert_allclose(printed.bias, study.tidy().query("model == 'markups'").bias)
    assert "Median range for markup" in (tmp_path / "report.html").read_text()
