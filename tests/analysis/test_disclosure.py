import dataclasses
import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import orth
from specifications import fitted, flags, quietly

import jaxmarkup as jm
from jaxmarkup.analysis.disclosure.accounts import released_markups
from jaxmarkup.analysis.disclosure.comparisons import released_comparison
from jaxmarkup.analysis.disclosure.fits import released_fit, rules_for
from jaxmarkup.analysis.disclosure.leverage import _some_hold
from jaxmarkup.analysis.disclosure.rules import SECONDARY, Rules
from jaxmarkup.cli.app import run

ROLES = {"output": "log_output", "free": ["log_labor", "log_materials"], "state": ["log_capital"]}
ROLES |= {"share": "materials_share", "markup_input": "log_materials"}
QUANTILES = ["p10", "p50", "p90", "p90_p10", "iqr"]


@pytest.fixture(scope="module")
def frame():
    return jm.SurveyEconomy(n_industries=3, fewest_firms=150, most_firms=200).frame(0)


@pytest.fixture(scope="module")
def fit(frame):
    return fitted(jm.OLS(**ROLES), frame, by="industry")


@pytest.fixture(scope="module")
def lasting(frame):
    """The firms that are there in every period."""
    counts = frame.groupby("firm").size()
    return counts.index[counts == frame.year.nunique()].to_numpy()


def seeds(quick, count):
    slow = (pytest.param(seed, marks=pytest.mark.slow) for seed in range(quick, count))
    return [*range(quick), *slow]


def carrying(fit, frame):
    return dataclasses.replace(fit, _panel=jm.Panel(frame, id="firm", time="year"))


def isolates(gradients, firms, count):
    """Whether some combination of the rows of `gradients` is zero outside `count` firms."""
    gradients = np.array([row / np.linalg.norm(row) for row in gradients if row.any()])
    if not len(gradients):
        return False
    basis = orth(gradients.T, 1e-9)
    hat = np.pad(basis @ basis.T, (0, 1))
    places = [np.flatnonzero(firms == firm) for firm in firms.unique()]
    longest = max(map(len, places))
    rows = np.array([np.pad(at, (0, longest - len(at)), constant_values=-1) for at in places])
    sets = rows[np.array([*itertools.combinations(range(len(rows)), count)])]
    sets = sets.reshape(len(sets), -1)
    return np.linalg.eigvalsh(hat[sets[:, :, None], sets[:, None]]).max() > 1 - 1e-11


def gradient(statistic, value, size, cost):
    """Up to a factor and earlier statistics, in the firms' values. Sizes count as known."""
    top = size.rank(ascending=False)
    return {
        "mean": 1 + 0 * value,
        "weighted_mean": size,
        "harmonic": size / value**2,
        "cost_weighted": cost,
        "sd": value - value.mean(),
        "hhi": size - size @ size / size.sum(),
        "top5_share": (top <= 5) - size[top <= 5].sum() / size.sum(),
        "top20_share": (top <= 20) - size[top <= 20].sum() / size.sum(),
    }[statistic]


@pytest.mark.parametrize("seed", seeds(4, 24))
def test_no_combination_of_a_tables_numbers_isolates_too_few_firms(frame, fit, lasting, seed):
    random = np.random.default_rng(seed)
    min_cell, of = 3 + seed % 2, ("markup", "s")[seed // 2 % 2]
    counts = [*random.integers(1, 9, random.integers(1, 4)), random.integers(8, 17)]
    firms = random.choice(lasting, sum(counts), replace=False)
    kind = frame.firm.map(dict(zip(firms, np.repeat(range(len(counts)), counts), strict=True)))
    inside = (
        kind.notna() & (frame.year <= random.integers(1, 4)) & (random.random(len(frame)) < 0.9)
    )
    s, c = random.lognormal(3, 0.5, (2, len(frame)))
    data = frame.assign(kind=kind, s=np.where(inside, s, np.nan), c=c)
    options = {"size": "s", "cost": "c", "by": "kind"}
    table = jm.aggregate(carrying(fit, data), of, **options, min_cell=min_cell)
    exact = jm.aggregate(carrying(fit, data), of, **options)
    shown = table[table.estimate.notna() & ~table.statistic.isin(QUANTILES)]
    np.testing.assert_allclose(shown.estimate, exact.estimate[shown.index])
    assert (shown.statistic == "mean").sum() >= data.year[inside].nunique()

    rows = data.assign(markup=fit.observations().markup)[inside]
    of_sizes = shown.statistic.isin(["hhi", "top5_share", "top20_share"])
    for numbers in [shown] if of == "s" else [shown[of_sizes], shown[~of_sizes]]:
        gradients = []
        for line in numbers.itertuples():
            cell = rows[
                (rows.year == line.period) & ((rows.kind == line.group) | (line.group == "all"))
            ]
            slopes = gradient(line.statistic, cell[of], cell.s, cell.c)
            gradients.append(slopes.reindex(rows.index, fill_value=0).to_numpy(float))
        assert not isolates(gradients, rows.firm, min_cell - 1)

    # No quantile moves with a firm's value, so none adds an equation.
    nudged = data.assign(s=data.s * (1 + 1e-9 * random.random(len(data))))
    first, second = (
        jm.aggregate(carrying(fit, each), "s", **options, min_cell=min_cell)
        .query("statistic in @QUANTILES")
        .estimate
        for each in (data, nudged)
    )
    pd.testing.assert_series_equal(first, second, check_exact=True)


ACCOUNTS = {name: name for name in ("sales", "wage_bill", "materials_cost", "capital_stock")}
ACCOUNTS |= {"id": "firm", "time": "year"}


@pytest.mark.parametrize("seed", seeds(4, 12))
def test_the_industries_and_periods_of_markups_are_judged_together(frame, lasting, seed):
    random = np.random.default_rng(seed)
    firms = random.choice(lasting, 24, replace=False)
    kind = frame.firm.map(dict(zip(firms, random.choice(3, 24, p=[0.55, 0.3, 0.15]), strict=True)))
    seen = random.random(len(frame)) < 0.85
    rows = frame.assign(kind=kind)[kind.notna() & (frame.year <= 2) & seen]
    result = quietly(jm.markups, rows, **ACCOUNTS, by="kind", draws=200)
    found = released_markups(result, rules_for(result, 4, 1.0), 0.95)
    # With two periods, an industry's level and growth give each period's ratio.
    kinds = result.industries().group[found["industries"].over_cost.notna()]
    years = found["trend"].dropna(subset="estimate").period.unique()
    shown = [(rows.year == year) * 1.0 for year in years]
    shown += [(rows.year == year) * (rows.kind == kind) * 1.0 for year in (1, 2) for kind in kinds]
    assert len(years) == 2 and not isolates([*map(np.asarray, shown)], rows.firm, 3)


@pytest.mark.usefixtures("without_plots")
def test_markups_prints_and_writes_no_single_firm(frame, tmp_path, capsys):
    rows = frame.copy()
    rows.loc[rows.firm.isin(rows.firm.unique()[:2]), "industry"] = 77
    rows.loc[rows.index[-1], "wage_bill"] = np.nan
    rows.to_csv(file := tmp_path / "survey.csv", index=False)
    command = ["markups", str(file), *flags(ACCOUNTS), "--by=industry", "--disclosure"]
    assert run([*command, "--json", f"--out={tmp_path / 'out'}"]) == 0
    out, err = capsys.readouterr()
    document = json.loads(out)
    statistics = {row["statistic"]: row for row in document["headline"]}
    assert statistics["over_cost"]["estimate"] > 1 and "sales_covered" not in statistics
    assert document["industries"][-1]["group"] == "withheld 1" and "Dropped" not in err
    assert [row["over_cost"] is None for row in document["industries"]].count(True) == 2
    written = {path.stem for path in (tmp_path / "out").glob("[!.]*")}
    assert written == {*document, "disclosure", "report"} - {"model", "level"}
    assert run([*command, "--compare"]) == 2


@pytest.mark.usefixtures("without_plots")
def test_the_compare_command_releases_its_tables(frame, tmp_path, capsys):
    frame.to_csv(file := tmp_path / "survey.csv", index=False)
    roles = {name: f"log_{name}" for name in ("output", "capital", "labor", "materials", "revenue")}
    roles |= {"variable_cost": "log(wage_bill + materials_cost)", "id": "firm", "time": "year"}
    command = ["compare", str(file), *flags(roles), "--models=pf", "--degree=1", "--disclosure"]
    assert run([*command, "--json", f"--out={tmp_path / 'out'}"]) == 0
    assert json.loads(capsys.readouterr().out)["markups"][0]["blanked"] == ""
    assert not list((tmp_path / "out").glob("observations*"))


@pytest.mark.parametrize(
    ("seed", "method"), [*enumerate(["olley-pakes", "fhk", "melitz-polanec", "reallocation"])]
)
def test_no_combination_of_a_decomposition_isolates_too_few_firms(frame, fit, seed, method):
    random = np.random.default_rng(seed)
    spans = frame.groupby("firm").year.agg(lambda years: "".join(map(str, years)))
    chosen = [
        random.choice(spans.index[spans.str.match(pattern)], count, replace=False)
        for pattern, count in {"12": 10, "1$": 4, "2": 4}.items()
    ]
    inside = frame.firm.isin(np.concatenate(chosen)) & (frame.year <= 2)
    kind = frame.firm.isin([*chosen[0][:2], chosen[1][0]]) * 1
    data = frame.assign(kind=kind, s=np.where(inside, random.uniform(60, 90, len(frame)), np.nan))
    values = random.uniform(1, 2, len(frame))

    def table(x, **rules):
        result = carrying(fit, data.assign(x=x))
        return jm.decompose(result, "x", size="s", by="kind", method=method, **rules).estimate

    shown, base = table(values, min_cell=3).notna(), table(values)
    slopes = np.array(
        [table(values + (frame.index == row)) - base for row in frame.index[inside]]
    ).T
    slopes = np.nan_to_num(slopes) * (np.abs(slopes) > 1e-12)
    assert isolates(slopes, frame.firm[inside], 2)
    assert shown.sum() >= 5 and not isolates(slopes[shown], frame.firm[inside], 2)


def test_a_quantile_is_near_the_truth_and_shared_by_enough_firms():
    random = np.random.default_rng(0)
    for count in (6, 9, 11, 14, 16, 60, 2000):
        values, rows = random.lognormal(0.3, 0.2, count), np.arange(count)
        rules, levels = Rules(5, 0.85, rows, np.ones(count)), [0.1, 0.5, 0.9]
        found = rules.rounded_quantiles(rows, values, np.ones(count), levels)
        assert list(np.isfinite(found)) == [count >= 60, count >= 9, count >= 60]
        for value, exact in zip(found, np.quantile(values, levels), strict=True):
            assert not abs(value - exact) > 10 / count
            assert not np.isclose(values, value, rtol=1e-9).any()


def test_a_sum_that_one_firm_makes_up_is_blanked(frame, fit, lasting):
    one = frame.firm == lasting[0]
    giant = np.where(one, frame.groupby("year").sales.transform("sum"), frame.sales)
    data = frame.assign(one=one * 1.0, giant=giant, x=np.where(one, 60, frame.materials_share))

    def hidden(of, size):
        table = jm.aggregate(carrying(fit, data), of, size=size, by="year", min_cell=5)
        return set(table.query("group == 2 and blanked != ''").statistic)

    # Half of all sales pass the rule on size, but the root of the HHI is nearly that share.
    assert hidden("markup", "giant") >= {"hhi"} and "mean" not in hidden("markup", "giant")
    assert hidden("x", "sales") >= {"sd"} and "mean" not in hidden("x", "sales")
    assert all("mean" in hidden(of, "sales") for of in ("one", "1 - one", "2 + one * sales"))
    assert hidden("markup", "sales") == set()


def test_shares_and_counts_of_a_few_firms_are_blanked(frame, fit, lasting):
    """One firm of a region lies in a doubtful industry, and one in an industry that is left out."""
    grades = zip(fit._groups, ("sound", "weak", "implausible"), strict=True)
    groups = [dataclasses.replace(at, verdict=at.verdict._replace(grade=to)) for at, to in grades]
    strays = frame[frame.firm.isin(lasting)].groupby("industry").firm.first()[[2, 3]]
    data = frame.assign(north=1 * ((frame.industry == 1) | frame.firm.isin(strays)))
    result = carrying(dataclasses.replace(fit, _groups=tuple(groups)), data)
    table = jm.aggregate(result, size="sales", by="north", min_cell=5).query("statistic == 'mean'")
    north, everyone = (table[table.group == label] for label in (1, "all"))
    assert north.estimate.notna().all() and north.n_left_out.isna().all()
    assert north[["not_sound_share", "left_out_share"]].isna().all(axis=None)
    assert everyone.left_out_share.notna().all()


def test_no_end_of_an_interval_is_a_firms_value(frame, fit, lasting):
    data = frame.assign(few=np.where(frame.firm.isin(lasting[:3]), 100 + frame.sales % 7, np.nan))
    data["some"] = data.sales.where(data.firm.isin(lasting[:8]))
    bootstrap = quietly(carrying(fit, data).bootstrap, 40)

    def exposed(**rules):
        table = quietly(jm.aggregate, bootstrap, "few", size="few", **rules)
        ends = table.query("statistic == 'mean'")[["ci_low", "ci_high"]].to_numpy()
        assert np.isfinite(ends).all()
        return np.isclose(ends.reshape(-1, 1), data.few.dropna(), rtol=1e-12).any()

    assert exposed() and not exposed(min_cell=3)
    table = quietly(jm.aggregate, bootstrap, "sales", size="some", min_cell=3)
    assert table.ci_low.min() == 0 and table.estimate.notna().equals(table.ci_low.notna())


def test_the_search_for_a_few_firms_misses_none():
    random, firms = np.random.default_rng(0), np.repeat(range(12), 2)
    for _ in range(20):
        basis = orth(random.standard_t(3, (24, 3)))
        most = max(
            np.linalg.norm(basis[np.isin(firms, some)], 2) ** 2
            for some in itertools.combinations(range(12), 3)
        )
        assert _some_hold(basis, firms, 3, most - 1e-6)
        assert not _some_hold(basis, firms, 3, most + 1e-6)


@pytest.fixture(scope="module")
def dummies(frame, lasting):
    def switching(count):
        return (frame.firm % 2 == 0) ^ (frame.firm.isin(lasting[:count]) & (frame.year > 2))

    odd = frame.firm == lasting[0]
    columns = {f"switch{count}": switching(count) for count in (1, 4, 12)}
    columns |= {f"third{at}": (frame.firm % 3 == at) & ~odd for at in range(3)}
    columns |= {"half": frame.firm % 2 == 0, "nearly_half": (frame.firm % 2 == 0) ^ odd, "odd": odd}
    return frame.assign(**{name: column * 1.0 for name, column in columns.items()})


@pytest.mark.parametrize(
    ("covariates", "options", "shown"),
    [
        (["switch1", "log_labor"], {"fixed_effects": "firm"}, [False, True]),
        (["switch4"], {"fixed_effects": ["firm", "industry^year"]}, [False]),
        (["switch12"], {"fixed_effects": ["firm", "industry^year"]}, [True]),
        (["switch1"], {}, [True]),
        (["third0", "third1", "third2"], {"fixed_effects": "year"}, [False] * 3),
        (["third0", "third1"], {}, [True] * 2),
        (["half", "nearly_half", "log_labor"], {}, [False, False, True]),
        (["log_labor"], {"outcome": "odd * sales"}, [False]),
        (["log_labor"], {"outcome": "switch1", "fixed_effects": "firm"}, [False]),
        ([], {"endogenous": "log_labor", "instruments": "odd"}, [False]),
        ([], {"endogenous": "log_labor", "instruments": "log_capital"}, [True]),
    ],
)
def test_a_coefficient_needs_enough_firms_that_identify_it(
    fit, dummies, covariates, options, shown
):
    sides = {"outcome": "log_markup"} | options
    effects = sides.pop("fixed_effects", ())
    released, exact = (
        jm.SecondStep(carrying(fit, dummies), fixed_effects=effects, **rules).regress(
            covariates=covariates, **sides
        )
        for rules in ({"min_cell": 5}, {})
    )
    assert list(released.estimate.notna()) == list(released.naive_std_error.notna()) == shown
    assert list(released.estimate[shown]) == list(exact.estimate[shown])


def test_two_coefficients_whose_difference_is_a_few_firms_are_not_both_shown(fit, frame, lasting):
    one, many = frame.firm == lasting[0], frame.firm.isin(lasting[1:40])
    data = frame.assign(a=1.0 * many, b=1.0 * (many | one))
    result = jm.Comparison(jm.Panel(data, id="firm", time="year"), {"ols": carrying(fit, data)}, {})
    effects = released_comparison(result, 5, 0.85, determinants=["a", "b"])["effects"]
    assert list(effects.query("group == 1").blanked) == ["", SECONDARY]


def test_a_fits_coefficient_needs_enough_firms_that_identify_it(dummies):
    fit = fitted(jm.Within(**ROLES, controls=["switch1", "switch12 * (year > 3)"]), dummies)
    table = released_fit(fit, fit.tidy(), rules_for(fit, 5, 0.85), 0.95)["estimates"]
    assert list(table.term[table.estimate.isna()]) == ["control[switch1]"]
    median = table.set_index("term").estimate["median_markup"]
    assert median == round(median, 3) == pytest.approx(fit.coef()["median_markup"], abs=0.01)


def test_models_whose_rows_differ_by_a_firm_are_not_both_shown(frame, lasting):
    other = frame.materials_share.mask(frame.firm == lasting[0])
    panel = jm.Panel(frame.assign(other=other), id="firm", time="year")
    models = {"first": jm.OLS(**ROLES), "second": jm.OLS(**ROLES | {"share": "other"})}
    shares = {"log_labor": "labor_share", "log_materials": "materials_share"}
    comparison = quietly(jm.compare, panel, models, by="industry")
    tables = released_comparison(comparison, 5, 0.85, determinants=["log_labor"], shares=shares)
    assert set(tables) == {"markups", "correlations", "effects", "input_check", "estimates"}
    for name in ("markups", "effects", "input_check", "estimates"):
        hidden = tables[name][tables[name].blanked != ""]
        assert set(zip(hidden.model, hidden.group, strict=True)) == {("second", 1)}
        assert hidden.select_dtypes("number").drop(columns="group").isna().all(axis=None)
    assert tables["correlations"]["first"].notna().all()


@pytest.mark.parametrize("more", [[], ["--json"], ["--details"]])
@pytest.mark.usefixtures("without_plots")
def test_the_terminal_shows_no_firm(frame, tmp_path, capsys, more):
    rows = frame.assign(firm=frame.firm.map("P{:06}X".format), industry=frame.industry.astype(str))
    rows.loc[rows.firm == rows.firm[0], "industry"] = "ZEBRA Ltd"
    rows.loc[rows.index[-1], "year"] = 900  # which a warning quotes, with its firm
    rows.to_parquet(file := tmp_path / "panel.parquet")
    command = ["fit", "ols", str(file), "--id=firm", "--time=year", "--by=industry", *flags(ROLES)]
    assert run([*command, *more, f"--out={tmp_path / 'fit'}"]) == 0
    plain = "".join(capsys.readouterr())
    assert "ZEBRA" in plain and re.search(r"P\d{6}X", plain)
    assert run([*command, *more, "--disclosure"]) == 0
    out, err = capsys.readouterr()
    assert "elasticity[log_labor]" in out and "This run has warnings" in err
    assert not re.search(r"ZEBRA|P\d{6}X", out + err)
    if more == ["--json"]:
        medians = [at for at in json.loads(out)["estimates"] if at["term"] == "median_markup"]
        markups = pd.read_csv(tmp_path / "fit" / "observations.csv").markup
        assert len(medians) == 3
        assert not any(np.isclose(markups, at["estimate"], rtol=1e-9).any() for at in medians)
        assert run(["aggregate", str(tmp_path / "fit"), "--size=sales", "--disclosure", *more]) == 0
        assert not re.search(r"ZEBRA|P\d{6}X", "".join(capsys.readouterr()))


def test_groups_that_all_fail_release_nothing(frame, tmp_path, capsys):
    frame[:40].assign(name=frame.firm.map("P{:06}X".format)).to_csv(file := tmp_path / "p.csv")
    command = ["fit", "ols", str(file), "--id=firm", "--time=year", "--by=name", *flags(ROLES)]
    assert run([*command, "--disclosure"]) == 1
    shown = "".join(capsys.readouterr())
    assert "No group could be estimated" in shown and not re.search(r"P\d{6}X", shown)


@pytest.mark.parametrize(
    ("change", "more"),
    [
        (lambda rows: pd.concat([rows, rows[:1]]), []),
        (lambda rows: rows.assign(w=np.where(rows.index == 0, -1, 1)), ["--weights=w"]),
        (lambda rows: rows.assign(log_labor=["P000001X", *rows.log_labor[1:]]), []),
    ],
)
def test_an_error_shows_no_firm(frame, tmp_path, capsys, change, more):
    change(frame.assign(firm=frame.firm.map("P{:06}X".format))).to_csv(file := tmp_path / "p.csv")
    command = ["fit", "ols", str(file), "--id=firm", "--time=year", *flags(ROLES), *more]
    assert run(command) == 2 and re.search(r"P\d{6}X", capsys.readouterr().err)
    assert run([*command, "--disclosure"]) == 2
    assert (
        not re.search(r"\d", error := capsys.readouterr().err) and "without --disclosure" in error
    )
    assert run([*command, "--disclosure", "--by=industri"]) == 2
    assert "Did you mean 'industry'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--size=sales", "--trim=0.7"], "trim must be"),
        (["--size=sales", "--weighted-percentiles"], "cannot check"),
        (["--size=0 * sales"], "No row has both"),
    ],
)
def test_an_error_that_quotes_only_flags_is_shown(fit, tmp_path, capsys, more, message):
    fit.save(file := tmp_path / "fit.jaxmarkup")
    assert run(["aggregate", str(file), *more, "--disclosure"]) == 2
    assert message in capsys.readouterr().err
