import dataclasses
import io
import json
import re
import zipfile
from base64 import b64decode

import numpy as np
import pandas as pd
import pytest
from specifications import VALUE_ADDED, fitted, flags, quietly

import jaxmarkup as jm
from benchmarks.pooled_monte_carlo import POOLED
from jaxmarkup.analysis.aggregates.labor import NO_REGIME, with_regimes
from jaxmarkup.cli.app import run
from jaxmarkup.results.contract.verdict import GRADES

ROLES = {"output": "log_output", "free": ["log_labor", "log_materials"], "state": ["log_capital"]}
ROLES |= {"share": "materials_share", "markup_input": "log_materials"}
OLS = jm.OLS(**ROLES)
ECONOMY = jm.SurveyEconomy(n_industries=3, fewest_firms=150, most_firms=200)
METHODS = "olley-pakes", "fhk", "reallocation", "griliches-regev", "melitz-polanec"


@pytest.fixture(scope="module")
def frame():
    survey = ECONOMY.frame(0).eval("w = 1 + firm % 3")
    return survey.assign(
        industry=survey.industry.mask((survey.firm % 40 == 0) & (survey.year > 3), 1)
    )


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(OLS, frame, by="industry")


@pytest.fixture(scope="module")
def bootstrap(fit):
    return quietly(fit.bootstrap, 20)


def carrying(frame, fit, **columns):
    """The fit, with more columns in its panel."""
    return type(fit)(
        **fit._fields | {"_panel": jm.Panel(frame.assign(**columns), id="firm", time="year")}
    )


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("fhk", [-0.1872, -0.022822, 0.0067, -0.179238, 0.05416]),
        ("griliches-regev", [-0.18385, -0.037534, -0.128336, 0.02132]),
        ("melitz-polanec", [-0.305, 0.021123, -0.112223, 0.0677]),
    ],
)
def test_the_decompositions_match_dfvad(frame, fit, method, expected):
    """Eight of the panel's firms carry the R package's example, and the others no value."""
    spans = (
        frame[frame.industry == 2].groupby("firm").year.agg(lambda years: "".join(map(str, years)))
    )
    stay, leave, enter = (spans.index[spans.str.match(pattern)] for pattern in ("12", "1$", "2"))
    rows = [(firm, 1) for firm in (*stay[:4], *leave[:2])] + [
        (firm, 2) for firm in (*stay[:4], *enter[:2])
    ]
    values = [1.95, 1.73, 1.64, 1.85, 1.39, 1.57, 1.68, 1.76, 1.04, 1.47, 1.17, 1.23]
    shares = [0.33, 0.25, 0.10, 0.12, 0.09, 0.11, 0.30, 0.21, 0.17, 0.01, 0.25, 0.06]
    example = pd.DataFrame({"omega": values, "s": shares}, pd.MultiIndex.from_tuples(rows))
    placed = example.reindex(pd.MultiIndex.from_frame(frame[["firm", "year"]]))
    carrier = carrying(frame, fit, omega=placed.omega.to_numpy(), s=placed.s.to_numpy())
    table = jm.decompose(carrier, "omega", size="s", method=method).query("group == 2")
    np.testing.assert_allclose(table.estimate, [*expected, -0.3284], atol=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_parts_add_up_and_a_technologys_level_never_matters(frame, fit, method):
    table = jm.decompose(fit, size="sales", method=method, horizon=2)
    parts = table.pivot(index=["group", "period"], columns="part", values="estimate").dropna()
    np.testing.assert_allclose(parts.drop(columns="total").sum(axis=1), parts.total, atol=1e-12)
    shifted = jm.decompose(
        fit, "productivity + 9 * industry", size="sales", method=method, horizon=2
    )
    same = (table.part == "covariance") | (method != "olley-pakes")
    np.testing.assert_allclose(shifted.estimate[same], table.estimate[same], atol=1e-9)
    assert set(table.query("group == 'all'").part) == set(table.part[same])


def test_a_gap_is_no_exit_and_a_change_of_industry_is_counted(frame, fit):
    table = jm.decompose(fit, "markup", size="sales").query("group == 'all' and period == 4")
    rows = frame.assign(markup=fit.observations().markup)
    years = rows.groupby("firm").year
    before = rows[
        (rows.year == 3)
        & (rows.firm.isin(rows.firm[rows.year == 4]) | (years.transform("max") == 3))
    ]
    gap = before.markup - np.average(before.markup, weights=before.sales)
    leavers = (years.transform("max") == 3)[before.index]
    found = table.set_index("part").loc["exit"]
    assert found.estimate == pytest.approx(
        -(before.sales * gap)[leavers].sum() / before.sales.sum()
    )
    industries = rows.pivot(index="firm", columns="year", values="industry")[[3, 4]].dropna()
    assert found.n_gaps > 0 and found.n_switchers == (industries[3] != industries[4]).sum() > 0


def estimates_by_period(table, name="statistic"):
    return table.pivot(index="period", columns=name, values="estimate")


@pytest.mark.parametrize("by", [None, "industry"])
def test_a_label_has_one_definition_in_both_aggregates(frame, bootstrap, by):
    options = {"cost": "wage_bill", "percentiles": (25, 90)}
    general = jm.aggregate(bootstrap, size="sales", weighted_percentiles=True, **options)
    general = general[general.group == (2 if by else "all")]
    short = jm.aggregate_markups(bootstrap, "sales", by=by, **options)
    short = short[short.group == 2] if by else short
    short = short.replace({"statistic": {"sales_weighted": "weighted_mean"}})
    pd.testing.assert_frame_equal(
        *(
            table[table.statistic.isin(short.statistic)]
            .drop(columns="group")
            .reset_index(drop=True)
            for table in (general, short)
        )
    )
    rows = frame.assign(markup=bootstrap.observations().markup).query("year == 4")
    rows = (rows[rows.industry == 2] if by else rows).sort_values("markup")

    def reaching(share, sizes):
        return rows.markup[np.cumsum(sizes) >= share * np.sum(sizes)].iloc[0]

    assert estimates_by_period(short).loc[4].to_dict() == pytest.approx(
        {
            "mean": rows.markup.mean(),
            "weighted_mean": np.average(rows.markup, weights=rows.sales),
            "harmonic": rows.sales.sum() / (rows.sales / rows.markup).sum(),
            "cost_weighted": np.average(rows.markup, weights=rows.wage_bill),
            **{f"p{at}": reaching(at / 100, np.ones(len(rows))) for at in (25, 90)},
            **{f"weighted_p{at}": reaching(at / 100, rows.sales) for at in (25, 90)},
        }
    )


@pytest.mark.parametrize("gaps", ["omit", "turnover"])
def test_a_label_has_one_definition_in_both_decompositions(frame, fit, gaps):
    short = estimates_by_period(jm.decompose_markups(fit, "sales", gaps=gaps))
    table = jm.decompose(fit, "markup", size="sales", gaps=gaps).query("group == 'all'")
    general = estimates_by_period(table, "part").eval("reallocation = between + cross")
    np.testing.assert_allclose(short, general.rename(columns={"total": "change"})[short.columns])

    rows = frame.assign(markup=fit.observations().markup).set_index("firm")
    before, now = rows[rows.year == 3], rows[rows.year == 4]
    if gaps == "omit":
        years = rows.groupby("firm").year
        before = before[before.index.isin(now.index) | (years.max()[before.index] == 3)]
        now = now[now.index.isin(before.index) | (years.min()[now.index] == 4)]
    past = np.average(before.markup, weights=before.sales)
    parts = now.sales * (now.markup - past) / now.sales.sum()
    assert short.change[4] == pytest.approx(parts.sum())
    assert short.entry[4] == pytest.approx(parts.drop(before.index, errors="ignore").sum())
    within = (before.sales * (now.markup - before.markup)).sum() / before.sales.sum()
    assert short.within[4] == pytest.approx(within)
    level = estimates_by_period(jm.aggregate_markups(fit, "sales")).sales_weighted
    assert np.allclose(short.change, np.diff(level)) == (gaps == "turnover")


def test_a_markup_that_is_not_positive_enters_neither_a_mean_nor_its_decomposition(fit):
    first, *others = fit._groups
    markups = np.where(first.rows % 9 == 0, -1, first.observations["markup"])
    first = dataclasses.replace(first, observations=first.observations | {"markup": markups})
    spoilt = dataclasses.replace(fit, _groups=(first, *others))
    means = jm.aggregate(spoilt, size="sales").query("statistic == 'weighted_mean'")
    parts = jm.decompose(spoilt, "markup", size="sales", method="olley-pakes")
    np.testing.assert_allclose(parts.estimate[parts.part == "total"], means.estimate)
    assert means.n_missing.sum() == 2 * (markups < 0).sum()


def test_a_firm_that_changes_industry_keeps_its_value_in_a_draw_that_lacks_it(bootstrap):
    table = jm.decompose(bootstrap, "2 + 0 * markup", size="sales").query("group == 'all'")
    assert table.n_switchers.any() and table.std_error.max() < 1e-12


def test_an_interval_of_markups_that_reaches_below_zero_has_no_ends(frame):
    noise = np.random.default_rng(0).normal(0, 30, len(frame))
    noisy = fitted(OLS, frame.assign(log_output=frame.log_output + noise), by="industry")
    draws = quietly(noisy.bootstrap, 20)
    markups = draws.tidy().query("term == 'median_markup' and estimate > 0 and ci_low == 0")
    table = jm.aggregate(draws, size="sales", verdicts=GRADES)
    table = table[table.group.isin(markups.group)].set_index("statistic")
    assert (table.ci_low["mean"] == 0).all() and (table.ci_high["p50"] == np.inf).all()
    assert np.isfinite(table.ci_high["sd"]).all()


def test_a_variable_without_values_does_not_blame_the_size(fit):
    with pytest.raises(jm.InputError, match="No row has a value"):
        jm.aggregate(fit, "log(-markup)", size="sales")


def test_bad_options(fit):
    with pytest.raises(jm.InputError, match="between 0 and 100"):
        jm.aggregate(fit, size="sales", percentiles=[150])
    with pytest.raises(jm.InputError, match="gaps"):
        jm.decompose_markups(fit, "sales", gaps="fill")
    for unchecked in ({"percentiles": [99]}, {"weighted_percentiles": True}):
        with pytest.raises(jm.InputError, match="Disclosure control cannot check"):
            jm.aggregate(fit, size="sales", min_cell=5, **unchecked)


def test_a_whole_weight_repeats_the_firm_in_estimates_and_aggregates(frame):
    rows = frame[frame.firm % 2 == 0].assign(
        industry=lambda rows: rows.groupby("firm").industry.transform("first")
    )
    copies = rows.loc[rows.index.repeat(rows.w)].assign(source=lambda rows: rows.firm)
    copies["firm"] = copies.firm * 10 + copies.groupby(["source", "year"]).cumcount()
    weighted = fitted(OLS, rows, by="industry", weights="w")
    repeated = fitted(OLS, copies.reset_index(drop=True), by="industry", cluster="source")
    pd.testing.assert_frame_equal(weighted.tidy().iloc[:, :3], repeated.tidy().iloc[:, :3])
    terms = weighted.tidy().term.str.startswith("elasticity").to_numpy()
    np.testing.assert_allclose(weighted.se()[terms], repeated.se()[terms])
    np.testing.assert_allclose(
        *(quietly(result.bootstrap, 20).draws().iloc[:, 3:] for result in (weighted, repeated))
    )
    for table in (
        lambda result: jm.aggregate(result, "productivity", size="sales"),
        lambda result: jm.aggregate(result, "misallocation", size="sales"),
        lambda result: jm.aggregate(result, "markdown", size="sales", labor_share="labor_share"),
        lambda result: jm.decompose(result, size="sales", method="melitz-polanec"),
        lambda result: jm.aggregate_markups(result, "sales"),
    ):
        np.testing.assert_allclose(table(weighted).estimate, table(repeated).estimate, atol=1e-9)


@pytest.mark.slow
def test_weights_in_an_overidentified_model():
    rows = jm.ACFEconomy(n_firms=400, n_periods=6).frame(0).eval("w = 1 + 4 * (firm % 2)")
    copies = rows.loc[rows.index.repeat(rows.w)].assign(source=lambda rows: rows.firm)
    copies["firm"] = copies.firm * 10 + copies.groupby(["source", "year"]).cumcount()
    model = jm.ACF(**VALUE_ADDED, second_lags=True)
    weighted, copies = fitted(model, rows, weights="w"), copies.reset_index(drop=True)
    np.testing.assert_allclose(weighted.coef(), fitted(model, copies).coef(), atol=1e-5)
    clustered = fitted(model, copies, cluster="source")
    assert weighted.tests().statistic[0] == pytest.approx(clustered.tests().statistic[0], rel=0.1)


def test_the_gain_is_that_of_moving_inputs_until_revenue_productivity_is_equal(frame, fit):
    rows = frame.query("industry == 2 and year == 1")
    shares = fit[2].coef()[:3] / fit[2].coef()[:3].sum()
    inputs = np.exp(rows[["log_labor", "log_materials", "log_capital"]].to_numpy())
    efficiency = rows.sales.to_numpy() ** 1.5 / (inputs ** shares.to_numpy()).prod(1)

    def output(used):
        return ((efficiency * (used ** shares.to_numpy()).prod(1)) ** (2 / 3)).sum() ** 1.5

    best = np.outer(efficiency**2 / (efficiency**2).sum(), inputs.sum(0))
    table = jm.aggregate(fit, "misallocation", size="sales", trim=0).query(
        "group == 2 and period == 1"
    )
    assert table.set_index("statistic").estimate["gain"] == pytest.approx(
        output(best) / output(inputs) - 1
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("markdown", "regime"), [(1, "competition not rejected"), (2, "monopsony")]
)
def test_markdowns_find_monopsony(markdown, regime):
    rows = jm.SurveyEconomy(
        n_industries=12, fewest_firms=2000, most_firms=3000, markdown=markdown
    ).frame(0)
    posterior = fitted(POOLED, rows, by="industry")
    table = jm.aggregate(posterior, "markdown", size="sales").query("group == period == 'all'")
    found = table.set_index("statistic")
    assert (
        found.ci_low["aggregate"]
        < markdown
        < found.ci_high["aggregate"]
        < 2 * found.ci_low["aggregate"]
    )
    assert found.regime["psi"] == regime and found.estimate["raval_slope"] == pytest.approx(1)
    np.testing.assert_allclose(
        jm.markdowns(posterior).markdown, posterior.observations().markdown, rtol=0.1
    )


def test_no_regime_is_named_where_ravals_test_rejects():
    rows = [
        ("psi", -0.5, -0.2),
        ("raval_slope", 0.9, 1.1),
        ("psi", -0.5, -0.2),
        ("raval_slope", -1.2, -0.8),
    ]
    table = with_regimes(pd.DataFrame(rows, columns=["statistic", "ci_low", "ci_high"]))
    assert list(table.regime[::2]) == ["monopsony", NO_REGIME]


def saved(frame, folder, *more):
    frame.to_parquet(file := folder / "panel.parquet")
    keys = "--id=firm", "--time=year", "--by=industry"
    assert run(["fit", "ols", str(file), *keys, *flags(ROLES), *more]) == 0


def judged(fit, *grades):
    """The fit, with these verdicts for its groups."""
    groups = [
        dataclasses.replace(group, verdict=group.verdict._replace(grade=grade))
        for group, grade in zip(fit._groups, grades, strict=True)
    ]
    return dataclasses.replace(fit, _groups=tuple(groups))


AFTERWARDS = {
    "aggregate": lambda fit, **more: jm.aggregate(fit, size="sales", trim=0.1, **more),
    "formula": lambda fit, **more: jm.aggregate(
        fit, "markup / median(markup, year)", size="sales", **more
    ),
    "markdown": lambda fit, **more: jm.aggregate(
        fit, "markdown", size="sales", labor_share="labor_share", **more
    ),
    "misallocation": lambda fit, **more: jm.aggregate(fit, "misallocation", size="sales", **more),
    "decompose": lambda fit, **more: jm.decompose(fit, "markup", size="sales", trim=0.1, **more),
    "aggregate_markups": lambda fit, **more: jm.aggregate_markups(fit, "sales", **more),
    "decompose_markups": lambda fit, **more: jm.decompose_markups(fit, "sales", **more),
    "regress": lambda fit, **more: jm.SecondStep(fit, **more).regress("log_markup", "log_labor"),
    "markdowns": lambda fit, **more: jm.markdowns(fit, labor_share="labor_share", **more).rename(
        columns={"markdown": "estimate"}
    ),
}


@pytest.mark.parametrize("name", AFTERWARDS)
def test_a_failed_group_enters_nothing_and_an_implausible_one_only_if_asked(fit, name):
    def estimates(*grades, spoilt=False, **more):
        first, *others = (result := judged(fit, *grades))._groups
        noise = np.random.default_rng(0).lognormal(3, 1, len(first.rows)) if spoilt else 1
        values = {key: column * noise for key, column in first.observations.items()}
        groups = dataclasses.replace(first, observations=values), *others
        table = AFTERWARDS[name](dataclasses.replace(result, _groups=groups), **more)
        return table.estimate.dropna().tolist()

    without, everything = estimates("failed", "weak", "sound"), estimates("sound", "weak", "sound")
    asked = ["sound", "weak", "implausible", "failed"]
    assert without and without != everything
    assert estimates("failed", "weak", "sound", spoilt=True, verdicts=asked) == without
    plausible = {"verdicts": ["sound", "weak"]} if name == "regress" else {}
    assert estimates("implausible", "weak", "sound", spoilt=True, **plausible) == without
    assert (estimates("implausible", "weak", "sound") == everything) == (name == "regress")
    assert estimates("implausible", "weak", "sound", verdicts=asked) == everything
    with pytest.raises(jm.EstimationError, match="--verdicts implausible"):
        estimates("implausible", "failed", "failed", **plausible)
    with pytest.raises(jm.EstimationError, match=r"3 failed\. A failed group never enters"):
        estimates("failed", "failed", "failed", verdicts=asked)


@pytest.mark.usefixtures("without_plots")
def test_the_weight_that_is_left_out_is_stated(frame, fit, tmp_path, capsys):
    partial, rows = judged(fit, "implausible", "sound", "sound"), frame[frame.year == 2]
    out = rows[rows.industry == 1]
    for table in (
        jm.aggregate(partial, size="sales").query("group == 'all' and period == 2"),
        jm.aggregate_markups(partial, "sales").query("period == 2"),
    ):
        assert set(table.n_left_out) == {len(out)}
        np.testing.assert_allclose(table.left_out_share, out.sales.sum() / rows.sales.sum())
    step = jm.SecondStep(partial, verdicts="sound")
    found = step.regress("log_markup", "log_labor").left_out_share[0]
    assert found == pytest.approx((frame.industry == 1).mean())

    saved(frame.assign(log_labor=-frame.log_labor), tmp_path, f"--out={tmp_path / 'fit'}")
    command = ["aggregate", str(tmp_path / "fit"), "--size=sales"]
    capsys.readouterr()
    assert run(command) == 1
    advice = re.findall(r"--verdicts \w+", capsys.readouterr().err)
    assert run([*command, *" ".join(advice).split()]) == 0
    flipped = frame.log_labor.mask(frame.industry == 1, -frame.log_labor)
    saved(frame.assign(log_labor=flipped), tmp_path, f"--out={tmp_path / 'fit'}")
    capsys.readouterr()
    assert run(command) == 0
    assert re.search(r"1 implausible, with [\d.]+% to [\d.]+% of the", capsys.readouterr().err)


def test_a_failed_group_has_no_effect_or_check_in_a_comparison(fit):
    comparison = jm.Comparison(fit._panel, {"ols": judged(fit, "failed", "weak", "sound")}, {})
    shares = {"log_labor": "labor_share", "log_materials": "materials_share"}
    assert list(comparison.effects("log_labor").estimate.isna()) == [True, False, False]
    assert list(comparison.input_check(shares).difference.isna()) == [True, False, False]


@pytest.mark.parametrize("weights", ["w / 5000", "w / 2"])
def test_weights_that_are_no_counts_give_no_concentration(fit, weights):
    with pytest.warns(jm.JaxmarkupWarning, match="no count of firms"):
        table = jm.aggregate(fit, size="sales", weights=weights)
    concentration = table.statistic.isin(["hhi", "top5_share", "top20_share"])
    assert table.estimate.isna().equals(concentration)
    counted = jm.aggregate(fit, size="sales", weights="w")
    assert counted.estimate[concentration].between(0, 1).all()


@pytest.mark.usefixtures("without_plots")
def test_a_group_may_be_named_all(frame, fit, tmp_path, capsys):
    names = frame.industry.map({1: "all", 2: "food", 3: "other"})
    saved(frame.assign(industry=names), tmp_path, f"--out={tmp_path / 'fit'}")
    for name, table in {"aggregate": "aggregates", "decompose": "decomposition"}.items():
        command = [name, str(tmp_path / "fit"), "--of=markup", "--size=sales"]
        assert run([*command, f"--out={tmp_path / name}"]) == 0
        expected = getattr(jm, name)(fit, "markup", size="sales")
        groups, overall = (pd.read_csv(tmp_path / name / f"{at}.csv") for at in (table, "overall"))
        assert (set(groups.group), set(overall.group)) == (set(names), {"all groups"})
        np.testing.assert_allclose([*groups.estimate, *overall.estimate], expected.estimate)


@pytest.mark.parametrize("size", ["log(sales + 1)", "ln_wages", "turnover"])
def test_a_size_in_logs_is_refused(frame, fit, size):
    logs = {"ln_wages": np.log(frame.wage_bill) + 9, "turnover": np.log(frame.sales) + 9}
    wider = carrying(frame, fit, **logs, small=frame.sales / frame.sales.max())
    for function in (jm.aggregate, jm.decompose):
        with pytest.raises(jm.InputError, match="seems to be a log"):
            function(wider, size=size)
    with pytest.raises(jm.InputError, match="seems to be a log"):
        jm.aggregate_markups(wider, "sales", cost=size)
    tables = (jm.aggregate(wider, size=level).estimate for level in ("small", "sales"))
    np.testing.assert_allclose(*tables)


def test_an_amount_is_no_group(frame, fit):
    amounts = {"whole": (1000 * frame.sales).round(), "start": frame.firm / 7}
    wider = carrying(frame, fit, **amounts, code=10 + frame.firm % 40 / 10)
    for by in ("sales", *amounts):
        with pytest.raises(jm.InputError, match=f"{by} has .* seems to be an amount"):
            jm.aggregate(wider, size="sales", by=["industry", by])
    with pytest.raises(jm.InputError, match="seems to be an amount"):
        jm.aggregate_markups(wider, "sales", by="sales")
    assert jm.aggregate(wider, size="sales", by="code").group.nunique() == 41
    assert jm.aggregate(wider, size="sales", by="sales > median(sales)").group.nunique() == 3


@pytest.mark.usefixtures("without_plots")
def test_the_commands_give_intervals_and_find_a_column_that_the_fit_did_not_use(
    frame, fit, tmp_path, capsys
):
    saved(frame, tmp_path, "--bootstrap=20", f"--out={tmp_path / 'fit'}")
    assert "Firm-level data are in result.jaxmarkup, observations.csv" in capsys.readouterr().err
    result, out = str(tmp_path / "fit"), f"--out={tmp_path / 'out'}"
    assert run(["decompose", result, "--size=sales", "--gaps=turnover", "--json", out]) == 0
    table = pd.DataFrame(json.loads(capsys.readouterr().out)["decomposition"])
    np.testing.assert_allclose(
        table.estimate,
        jm.decompose(fit, size="sales", gaps="turnover").query("group != 'all'").estimate,
    )
    assert list(table.part[:6]) == ["within", "between", "cross", "entry", "exit", "total"]
    assert (table.ci_low < table.ci_high).all()
    assert run(["aggregate", result, "--of=markdown", "--size=sales"]) == 2
    assert "needs labor_share" in capsys.readouterr().err
    assert (
        run(
            ["aggregate", result, "--of=markdown", "--size=sales", "--labor-share=labor_share", out]
        )
        == 0
    )
    firms = pd.read_csv(tmp_path / "out" / "firms.csv")
    assert (firms.ci_low < firms.ci_high).all() and (
        tmp_path / "out" / "decomposition.csv"
    ).exists()
    assert run(["regress", result, "--covariates=log(sales)", "--fixed-effects=industry^year"]) == 0
    assert "naive 95% interval" in capsys.readouterr().out
    percentiles = "--percentiles=5", "--percentiles=99.5", "--weighted-percentiles"
    assert run(["aggregate", result, "--size=sales", *percentiles]) == 0
    assert re.search(r" p5 +p99.5 +weighted_p5 ", capsys.readouterr().out)
    assert run(["decompose", result, "--size=sale"]) == 2
    assert "Did you mean 'sales'" in capsys.readouterr().err
    assert run(["decompose", result, "--size=sales", f"--out={result}"]) == 0


def test_no_byte_of_a_disclosed_folder_shows_a_firm(frame, tmp_path):
    rows = frame.assign(firm=frame.firm.map("P{:06}X".format), industry=frame.industry.astype(str))
    planted = rows.firm == rows.groupby("firm").size().idxmax()
    rows.loc[planted, ["firm", "industry", "sales", "materials_share"]] = (
        "ZEBRA",
        "ZEBRA Ltd",
        7654321.0,
        0.0123,
    )
    rows.loc[
        (rows.industry == "3.0") & (rows.year == 2) & ~rows.duplicated(["industry", "year"]),
        "sales",
    ] = 1e12
    saved(rows, tmp_path, f"--out={tmp_path / 'fit'}")
    saved(rows, tmp_path, f"--out={tmp_path / 'safe' / 'fit'}", "--disclosure")
    commands = {
        "aggregate": "--size=sales",
        "decompose": "--size=sales",
        "regress": "--covariates=sales > 1e11",
    }
    for name, flag in commands.items():
        assert (
            run(
                [
                    name,
                    str(tmp_path / "fit"),
                    flag,
                    f"--out={tmp_path / 'safe' / name}",
                    "--disclosure",
                ]
            )
            == 0
        )
    assert pd.read_csv(tmp_path / "safe" / "regress" / "regression.csv").estimate.isna().all()
    assert 'alt="Decomposition"' in (tmp_path / "safe/decompose/report.html").read_text("utf-8")
    markups = pd.read_csv(tmp_path / "fit" / "observations.csv").markup.dropna()
    for file in (path for path in (tmp_path / "safe").rglob("*") if path.is_file()):
        text = file.read_text("utf-8")
        text += "".join(
            b64decode(picture).decode() for picture in re.findall(r"base64,([\w+/=]+)", text)
        )
        text = re.sub(r"base64,[\w+/=]+", "", text)
        assert not re.search(r"ZEBRA|P\d{6}X", text) and not zipfile.is_zipfile(
            io.BytesIO(file.read_bytes())
        )
        numbers = {f"{float(number):.10f}" for number in re.findall(r"\d+\.\d{10,}", text)}
        assert not numbers & set(markups.map("{:.10f}".format)), file
    cells = pd.read_csv(
        tmp_path / "safe" / "aggregate" / "aggregates.csv", dtype={"group": str}
    ).query("period == 2")
    assert cells.groupby("group").blanked.first().dropna().to_dict().items() >= {
        ("3.0", "two firms dominate"),
    }
    assert cells[cells.blanked.notna()].estimate.isna().all() and cells.estimate.notna().any()
    assert "n_firms" in pd.read_csv(tmp_path / "safe" / "fit" / "disclosure.csv")


def test_a_blanked_cell_cannot_be_worked_out_from_the_total(frame, fit):
    few = np.where(
        frame.firm.isin(frame.firm[frame.year == 1][:3]),
        "few",
        "many" + (frame.firm % 2).astype(str),
    )
    table = jm.aggregate(carrying(frame, fit, kind=few), size="sales", by="kind", min_cell=5)
    reasons = table.query("period == 1").groupby("group").blanked.first()
    assert (reasons["few"], reasons["all"]) == ("too few firms", "")
    assert sorted(reasons[["many0", "many1"]]) == ["", "others could be worked out from it"]
