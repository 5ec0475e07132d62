import dataclasses
import json
import re

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from benchmarks.pooled_monte_carlo import MATERIALS, POOLED, errors
from jaxmarkup.cli.app import run
from jaxmarkup.data.panels.selection import select
from jaxmarkup.gmm.quasi_likelihood import log_quasi_likelihood
from jaxmarkup.models.pooled import fitting
from jaxmarkup.models.pooled.modes import valley

ECONOMY = jm.SurveyEconomy(n_industries=12, fewest_firms=100, most_firms=800)
INPUTS = ["log_labor", "log_materials", "log_capital"]
TERMS = [*(f"elasticity[{name}]" for name in INPUTS), "persistence"]


@pytest.fixture(scope="module")
def frame():
    return ECONOMY.frame(0)


@pytest.fixture(scope="module")
def posterior(frame):
    return fitted(POOLED, frame, by="industry")


def test_it_recovers_the_truth_where_least_squares_does_not(frame, posterior):
    table = errors(frame, posterior.tidy())
    materials = table[table.term == MATERIALS]
    slopes = [
        np.linalg.lstsq(rows[INPUTS].assign(one=1), rows.log_output)[0][1]
        for _, rows in frame.groupby("industry")
    ]
    assert materials.error.mean() < 0.7 * np.abs(slopes - materials.truth).mean()
    assert table.coverage.mean() > 0.9 and materials.width.mean() < 0.25
    rows = posterior.observations()
    assert frame.true_markup.corr(rows.markup) > 0.7
    planned = frame.true_markup * np.exp(frame.true_output_shock)
    assert planned.between(rows.markup_ci_low, rows.markup_ci_high).mean() > 0.9
    assert (rows.markdown_ci_low < 1).mean() > 0.9 < (rows.markdown_ci_high > 1).mean()
    shares = posterior.diagnostics().set_index("term").loc[MATERIALS, "own_data":"prior"]
    np.testing.assert_allclose(shares.sum(axis=1), 1)


@pytest.mark.slow
def test_units_order_and_labels_change_nothing(frame, posterior):
    other = frame.assign(
        firm=(-frame.firm).map("plant {}".format),
        industry=-frame.industry,
        log_output=frame.log_output - 7,
        log_capital=frame.log_capital + 2,
    )
    again = fitted(POOLED, other.sample(frac=1, random_state=0), by="industry").tidy()
    again = again.assign(group=-again.group).sort_values("group", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(again, posterior.tidy(), atol=1e-5)


def moments_by_firm(rows):
    """By firm, instrument and column, straight from the definition."""
    logs = ["log_output", *INPUTS]
    wide = rows.set_index(["firm", "year"])[logs]
    one, two = (
        wide.reindex(pd.MultiIndex.from_arrays([rows.firm, rows.year - n])).to_numpy()
        for n in (1, 2)
    )
    used, long = np.isfinite(one[:, 0]), np.isfinite(one[:, 0] + two[:, 0])
    years = pd.get_dummies(rows.year).to_numpy(float)
    first = np.column_stack([one[:, 1:], rows.log_capital])

    def rest(values, on, where):
        slopes = np.linalg.lstsq(on[where], values[where], rcond=1e-9)[0]
        return np.where(where[:, None], values - on @ slopes, 0)

    instruments = np.hstack([rest(first, years, used), rest(two, np.hstack([years, first]), long)])
    products = instruments[:, :, None] * rest(np.hstack([wide, one]), years, used)[:, None]
    return pd.DataFrame(products.reshape(len(rows), -1)).groupby(rows.firm.to_numpy()).sum()


def test_the_sums_give_the_quasi_likelihood_of_the_rows(frame, x64):
    rows = frame[(frame.industry == 1) & (frame.index % 11 > 0)]  # with gaps
    (group,) = select(jm.Panel(rows, id="firm", time="year"), POOLED._needs(), None, None).groups
    sums = fitting._prepared(POOLED._design, 0, group, group.sample.shape).group.sums
    points = np.random.default_rng(0).uniform(0.1, 0.7, (4, 5))
    level = np.vstack([np.ones(5), -points[:3]])
    loadings = np.vstack([level, -points[3] * level])
    by_firm = moments_by_firm(rows).to_numpy().reshape(-1, 8, 8) @ loadings
    expected = [
        stats.multivariate_normal.logpdf(moments.sum(0), cov=moments.T @ moments)
        for moments in np.moveaxis(by_firm, -1, 0)
    ]
    found = jax.jit(lambda: log_quasi_likelihood(*sums.at(points)))()
    np.testing.assert_allclose(np.diff(found), np.diff(expected), atol=1e-8)


@pytest.mark.slow
def test_a_single_group_gets_the_plain_posterior(frame):
    """Against importance sampling from the prior, with the moments taken from the rows."""
    rows = frame[frame.industry == frame.groupby("industry").size().idxmin()]
    random, count = np.random.default_rng(0), 200_000
    slopes = random.dirichlet(np.ones(3), count) * random.normal(1, 0.2, (count, 1))
    points = np.column_stack([slopes, random.uniform(size=count)])
    level = np.column_stack([np.ones(count), -slopes])
    loadings = np.hstack([level, -points[:, 3:] * level])
    by_firm = moments_by_firm(rows).to_numpy()
    moments = loadings @ by_firm.sum(0).reshape(8, 8).T
    squares = (by_firm.T @ by_firm).reshape(8, 8, 8, 8)
    variance = np.einsum(
        "na,nb,iajb->nij", loadings, loadings, squares, optimize=["einsum_path", (0, 1), (0, 1)]
    )
    criterion = (moments * np.linalg.solve(variance, moments[..., None])[..., 0]).sum(1)
    weights = np.exp(-criterion / 2) / np.sqrt(np.linalg.det(variance))
    mean = np.average(points, 0, weights)
    spread = np.sqrt(np.average((points - mean) ** 2, 0, weights))

    found = fitted(POOLED, rows, draws=4000)
    np.testing.assert_allclose((found.coef()[TERMS] - mean) / spread, 0, atol=0.12)
    np.testing.assert_allclose(found.se()[TERMS], spread, rtol=0.1)
    assert found.diagnostics().other_groups.max() == 0


@pytest.mark.slow
def test_two_groups_match_their_own_posteriors_reweighted(frame):
    """The common centre and spread are integrated out on a grid."""
    rows = frame[frame.industry.isin([1, 2])]
    traits, first_prior = [], 0
    for _, industry in rows.groupby("industry"):
        draws = (
            fitted(POOLED, industry, draws=40_000)
            .draws()
            .sample(frac=1, random_state=len(industry))
        )
        logs = np.log(draws[TERMS[:2]].to_numpy())
        shares = np.log(industry[["labor_share", "materials_share"]]).mean().to_numpy()
        scale = draws.returns_to_scale.to_numpy()
        traits.append(np.column_stack([logs - shares, scale, draws.persistence]))
        first_prior += stats.norm.logpdf(scale, 1, 0.2) - 2 * np.log(scale) + logs.sum(1)
    grid, weights = np.linspace(-40, 40, 8001), np.exp(-first_prior / 2)
    gap = signal.fftconvolve(*[stats.t.pdf(grid, 4)] * 2, "same")
    spreads = np.sqrt(4 / stats.chi2.ppf(np.linspace(0.005, 0.995, 100), 4))
    for differences, scale in zip((traits[0] - traits[1]).T, (0.3, 0.1, 0.06, 0.1), strict=True):
        weights *= sum(
            np.interp(differences / (scale * spread), grid, gap) / spread for spread in spreads
        )
    mean = np.average(traits[0], 0, weights)
    spread = np.sqrt(np.average((traits[0] - mean) ** 2, 0, weights))

    found = fitted(POOLED, rows, by="industry", draws=8000)[1]
    terms = ["mean_log_markup", "returns_to_scale", "persistence"]
    np.testing.assert_allclose((found.coef()[terms] - mean[1:]) / spread[1:], 0, atol=0.15)
    np.testing.assert_allclose(found.se()[terms], spread[1:], rtol=0.15)


@pytest.mark.slow
def test_a_tiny_group_borrows_an_odd_one_does_not_and_a_broken_one_loses_no_other():
    usual = dataclasses.replace(ECONOMY, lowest_markup=1.15, highest_markup=1.25).frame(0)
    settings = {
        "fewest_firms": 8000,
        "most_firms": 8000,
        "lowest_markup": 2.2,
        "highest_markup": 2.2,
    }
    odd = jm.SurveyEconomy(n_industries=1, **settings).frame(0).assign(industry=0)
    three = usual.firm.isin(usual.firm[usual.industry == 1].unique()[:3])
    usual = usual[(usual.industry != 1) | three]
    usual = usual.assign(labor_share=usual.labor_share.mask(usual.industry == 2))
    rows = pd.concat([usual, odd.assign(firm=-odd.firm)], ignore_index=True)
    found = fitted(POOLED, rows, by="industry")
    table = errors(rows, found.tidy()).query("term == 'mean_log_markup'").set_index("group")
    from_data = found.diagnostics().query("term == @MATERIALS").set_index("group").own_data
    assert table.coverage[[0, 1]].all() and table.ci_low[0] > 0.5 > table.ci_high[3:].max()
    assert (
        table.width[1] > 1.2 * table.width[3:].median() and from_data[1] == 0 and from_data[0] > 0.7
    )
    groups = found.groups().set_index("group")
    assert groups.verdict[1] == "weak" and "Too few firms" in groups.verdict_reason[1]
    assert groups.status[2] == "failed" and "positive labor_share" in groups.reason[2]


@pytest.mark.slow
def test_chains_that_start_in_a_false_mode_leave_it(data, monkeypatch):
    """The survey's prices are indices, so this checks the sampler and not the markups."""
    frame = pd.read_csv(data / "spain.csv")
    with pytest.raises(jm.InputError, match="normalised by firm"):
        fitted(POOLED, frame, by="paper_industry")
    monkeypatch.setattr(fitting, "require_quantities", lambda *_: None)
    found = fitted(POOLED, frame, by="paper_industry")
    means = found.coef().unstack()
    assert set(found.groups().status) == {"converged"}
    # The ranges of an independent NumPy implementation, widened by one posterior s.d.
    assert means[TERMS[0]].between(0.11, 0.32).all() and means[MATERIALS].between(0.67, 0.86).all()
    assert means[TERMS[2]].between(0, 0.07).all() and found.se()[:, MATERIALS].max() < 0.07


def deflated(frame, prices):
    """`prices` turns the true price of output, and of materials, into the deflator at hand."""
    rows = frame.copy()
    for value, log in {"sales": "log_output", "materials_cost": "log_materials"}.items():
        true = frame[value] / np.exp(frame[log])
        rows[log] = np.log(frame[value] / prices(true, frame))
    return rows


def index_of_industry(true, frame):
    """Six indices in each group, printed to one decimal, with no base year in the sample."""
    paths = np.random.default_rng(0).normal(0.02, 0.04, (6, 20)).cumsum(1)
    return (100 * np.exp(paths[frame.firm.astype(int) % 6, frame.year.astype(int) + 10])).round(1)


def over(base):
    return lambda true, frame: 100 * true / base(true, frame)


def in_year(year):
    def base(true, frame):
        that_year = true.where(frame.year == year).groupby(frame.firm).transform("max")
        return that_year.fillna(true.groupby(frame.firm).transform("first"))

    return over(base)


def by_firm(statistic):
    return over(lambda true, frame: true.groupby(frame.firm).transform(statistic))


RATIOS = dataclasses.replace(
    POOLED, labor_share="wage_bill / sales", materials_share="materials_cost / sales"
)
FALSE_QUANTITIES = {
    "revenue": (lambda true, frame: 1.0, "as revenue does"),
    "a group's index": (lambda true, frame: 1 + frame.industry * frame.year, "as revenue does"),
    "finer indices": (index_of_industry, "as revenue does"),
    "a base year": (in_year(3), "normalised by firm"),
    "a rounded index": (lambda *given: in_year(3)(*given).round(), "normalised by firm"),
    "the first year": (by_firm("first"), "normalised by firm"),
    "the last year": (by_firm("last"), "normalised by firm"),
    "the firm's mean": (by_firm("mean"), "normalised by firm"),
}


@pytest.mark.parametrize("model", [POOLED, RATIOS], ids=["shares", "ratios"])
@pytest.mark.parametrize("case", FALSE_QUANTITIES)
def test_revenue_and_indices_are_refused(frame, model, case):
    prices, cause = FALSE_QUANTITIES[case]
    for by in ("industry", None):
        rows = frame if by else frame[frame.industry == 1]
        with pytest.raises(jm.InputError, match=f"{cause}.*jaxmarkup markups"):
            fitted(model, deflated(rows, prices), by=by)


@pytest.mark.slow
def test_a_base_year_just_before_the_sample_is_noticed():
    economy = dataclasses.replace(ECONOMY, n_periods=8, materials_price_persistence=0.9)
    rows = deflated(economy.frame(0), by_firm("first")).query("year > year.min()")
    with pytest.raises(jm.InputError, match="normalised by firm"):
        fitted(RATIOS, rows, by="industry")


def test_revenue_is_refused_beside_true_inputs_if_a_share_names_it(frame):
    with pytest.raises(jm.InputError, match=r"log\(sales\) moves as revenue does"):
        fitted(dataclasses.replace(RATIOS, output="log(sales)"), frame, by="industry")


@pytest.mark.slow
def test_rounded_prices_of_firms_pass_and_one_groups_revenue_fails_alone(frame):
    def prices(true, frame):
        return (true / true.median()).round(2).mask(frame.industry == 2, 1.0)

    groups = fitted(RATIOS, deflated(frame, prices), by="industry").groups().set_index("group")
    assert groups.reason.dropna().index.tolist() == [2] and "revenue" in groups.reason[2]


def test_groups_too_small_to_be_heard_get_nothing_from_the_prior(frame, tmp_path, capsys):
    rows = frame[frame.firm < 100].assign(industry=lambda rows: rows.firm // 10)
    rows.to_parquet(file := tmp_path / "survey.parquet")
    roles = {name: value for name, value in vars(POOLED).items() if isinstance(value, str)}
    keys = "--id=firm", "--time=year", "--by=industry"
    assert run(["fit", "pooled", str(file), *keys, *flags(roles)]) == 1
    assert not re.search(r"\d\.\d", "".join(capsys.readouterr()))
    with pytest.raises(jm.InputError, match="of the 16 firms"):
        fitted(POOLED, rows[rows.industry == 1])


@pytest.mark.slow
def test_tiny_groups_borrow_without_moving_the_others(frame, posterior):
    copies = frame[frame.industry == 1].assign(firm=lambda rows: -rows.firm)
    rows = pd.concat([frame, copies.assign(industry=copies.firm // 5)], ignore_index=True)
    found = fitted(POOLED, rows, by="industry").tidy()
    others = found[found.group > 0].reset_index(drop=True)
    pd.testing.assert_frame_equal(others, posterior.tidy(), atol=1e-6)
    tiny = errors(rows, found[found.group < 0]).query("term == 'mean_log_markup'")
    assert len(tiny) == copies.firm.floordiv(5).nunique() and tiny.coverage.mean() > 0.9


def test_a_prior_that_drowns_the_data_gives_no_estimate(frame):
    model = dataclasses.replace(POOLED, priors={MATERIALS: "normal(0.6, 0.005)"})
    found = fitted(model, frame[frame.industry == 1])
    assert found.tidy().empty and "almost nothing to the prior" in found.groups().reason[0]


@pytest.mark.slow
def test_chains_that_disagree_even_a_little_give_no_estimate(frame, monkeypatch):
    sample_together = fitting.pooling.sample_together

    def apart(*arguments):
        points, states = sample_together(*arguments)
        points[0, ::2, :, -1] -= 0.9 * points[0, ..., -1].std()
        return points, states

    monkeypatch.setattr(fitting.pooling, "sample_together", apart)
    found = fitted(POOLED, frame, by="industry")
    (lost,) = found.groups().query("status != 'converged'").itertuples()
    assert lost.verdict == "failed" and re.search(r"R-hat is 1\.[01]", lost.reason)
    assert lost.group not in {*found.tidy().group, *found.draws().group}
    assert found.observations().markup.isna().equals(frame.industry == lost.group)


@pytest.mark.slow
def test_two_modes_are_not_averaged_and_the_advised_prior_picks_one():
    """Labour answers to productivity and the wage, so either can pass for productivity."""
    random, shape = np.random.default_rng(0), (600, 26)
    productivity, wage, capital = (
        signal.lfilter([0.1], [1, -persistence], random.normal(size=shape))[:, 20:].ravel()
        for persistence in (0.8, 0.3, 0.7)
    )
    labor = capital + (productivity - wage) / 0.4
    rows = pd.DataFrame({"q": 0.3 * labor + 0.7 * capital + productivity, "l": labor, "k": capital})
    rows = rows.assign(firm=rows.index // 6, year=rows.index % 6, share=0.25)
    model = jm.Pooled(output="q", labor="l", capital="k", labor_share="share")
    found = fitted(model, rows)
    (group,) = found.groups().itertuples()
    assert found.tidy().empty and "persistence has two modes" in group.reason
    for prior, truth in zip(re.findall(r"\w+=\S+\)", group.next_step), (0.7, 0.3), strict=True):
        chosen = fitted(dataclasses.replace(model, priors=[prior]), rows)
        assert chosen.coef()["elasticity[l]"] == pytest.approx(truth, abs=0.08)


def test_skewed_and_flat_draws_have_one_mode():
    random = np.random.default_rng(0)
    for draws in (random.uniform(size=(50, 2000)), random.lognormal(size=(50, 2000))):
        assert {valley(row) for row in draws} == {None}


@pytest.mark.slow
def test_investment_cures_noisy_capital():
    rows = jm.SurveyEconomy(n_industries=12, fewest_firms=600, capital_error_sd=0.3).frame(0)
    cured = dataclasses.replace(POOLED, capital_instrument="log(investment)")
    before, after = (
        errors(rows, fitted(model, rows, by="industry").tidy()).query("term == @TERMS[2]")
        for model in (POOLED, cured)
    )
    assert before.bias.mean() < -0.08 and after.error.mean() < 0.04
    assert (rows.investment == 0).any()


@pytest.mark.slow
def test_it_recovers_a_value_added_technology():
    rows = jm.ACFEconomy(n_firms=1500).frame(0).eval("third = firm % 3").assign(share=0.5)
    model = jm.Pooled(
        output="log_output", labor="log_labor", capital="log_capital", labor_share="share"
    )
    found = fitted(model, rows, by="third")
    for term, truth in {TERMS[0]: 0.6, TERMS[2]: 0.4, "median_markup": 1.2}.items():
        assert (abs(found.coef()[:, term] - truth) < 3 * found.se()[:, term]).all(), term
    assert found.se()[:, TERMS[0]].max() < 0.1 and "markdown" not in found.observations()


@pytest.mark.slow
def test_the_command_gives_the_usual_json_and_a_result_that_opens_whole(
    frame, posterior, tmp_path, capsys
):
    frame.to_parquet(file := tmp_path / "survey.parquet")
    roles = {name: value for name, value in vars(POOLED).items() if isinstance(value, str)}
    keys = "--id=firm", "--time=year", "--by=industry", "--json", f"--out={tmp_path}"
    assert run(["fit", "pooled", str(file), *keys, *flags(roles)]) == 0
    group = json.loads(capsys.readouterr().out)["groups"][0]
    assert group["estimates"] == posterior[1].tidy().set_index("term").iloc[:, 1:].to_dict("index")
    assert set(group["posterior"]["sources"][MATERIALS]) == {"own_data", "other_groups", "prior"}
    loaded = jm.load(tmp_path / "result.jaxmarkup")
    assert (loaded.model, repr(loaded)) == (POOLED, repr(posterior))
    pd.testing.assert_frame_equal(loaded.observations(), posterior.observations())


@pytest.mark.slow
def test_a_second_step_on_a_saved_result_carries_its_uncertainty(posterior, tmp_path):
    posterior.save(file := tmp_path / "result.jaxmarkup")
    slope = quietly(jm.SecondStep(jm.load(file)).regress, "log_markup", "industry").iloc[0]
    assert slope.std_error > 3 * slope.naive_std_error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"materials_share": None}, "both materials and materials_share"),
        ({"priors": {"median_markup": "flat"}}, "no estimate 'median_markup'"),
        ({"spreads": {"markup": 0}}, "positive number"),
        ({"labor": "log_capital"}, "appears twice"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jm.InputError, match=message):
        dataclasses.replace(POOLED, **options)
