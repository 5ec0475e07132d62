"""The manual's recipe for listed firms, against the same steps in plain pandas."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.cli.app import run

(PAGE,) = (Path(__file__).parents[2] / "docs").rglob("listed-firms.md")


def accounts():
    """With industries 48 and 49, firms that report no overhead, and falls in capital."""
    economy = jm.SurveyEconomy(n_industries=3, fewest_firms=400, most_firms=400, n_periods=8)
    survey, random = economy.frame(0), np.random.default_rng(0)
    overhead = 0.3 * survey.wage_bill * random.lognormal(0, 0.2, len(survey))
    columns = {
        "gvkey": survey.firm,
        "fyear": survey.year + 2000,
        "naics": np.array([3111, 4841, 4931])[pd.factorize(survey.industry)[0]],
        "sale": survey.sales,
        "cogs": survey.materials_cost + survey.wage_bill - overhead,
        "xsga": overhead.mask(survey.firm % 10 == 0),
        "ppegt": survey.capital_stock * random.lognormal(0, 0.05, len(survey)),
    }
    return pd.DataFrame(columns)


def without_tails(rows, *ratios):
    inside = [
        ratio.between(*(ratio.groupby(rows.fyear).transform(np.percentile, p) for p in (1, 99)))
        for ratio in map(rows.eval, ratios)
    ]
    return rows[np.all(inside, axis=0)]


def with_lags(rows):
    return rows.join(rows.rename(lambda year: year + 1, level="fyear").add_prefix("last_"))


def elasticity(rows, stocks):
    logs = np.log(rows[rows.last_investment > 0].drop(columns="investment"))
    past = logs[[f"last_{name}" for name in stocks]]
    rest = np.column_stack([logs[stocks], past, past**2, logs.last_investment, np.ones(len(logs))])
    instruments, regressors = (np.column_stack([logs[x], rest]) for x in ("last_cogs", "cogs"))
    return np.linalg.solve(instruments.T @ regressors, instruments.T @ logs.sale)[0]


@pytest.mark.slow
@pytest.mark.usefixtures("without_plots")
def test_the_recipe_for_listed_firms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (raw := accounts()).to_csv("funda.csv", index=False)
    for block in re.findall(r"```toml\n(.*?)```", PAGE.read_text("utf-8"), re.S):
        Path("run.toml").write_text(block)
        assert run(["run", "run.toml"]) == 0
    rows = without_tails(raw.query("sale > 0 and cogs > 0"), "sale / cogs").dropna()
    shares = "cogs / (cogs + 0.12 * ppegt)", "cogs / (cogs + xsga + 0.12 * ppegt)"
    rows = without_tails(rows, *shares).set_index(["gvkey", "fyear"])
    rows = with_lags(rows.assign(investment=with_lags(rows).eval("ppegt - 0.9 * last_ppegt")))
    assert (rows.investment < 0).any()
    for year in (2004, 2006):
        window, now = rows.query(f"{year - 2} <= fyear <= {year + 2}"), rows.xs(year, level=1)
        markups = {}
        for folder, stocks in {"elasticities": ["ppegt"], "overhead": ["ppegt", "xsga"]}.items():
            slopes = {
                transport: elasticity(industry, stocks)
                for transport, industry in window.groupby(window.naics > 4800)
            }
            markups[folder] = (now.naics > 4800).map(slopes) * now.sale / now.cogs
            found = pd.read_csv(f"{folder}/observations.csv").query(f"fyear == {year}")
            np.testing.assert_allclose(
                found.set_index("gvkey").markup.sort_index(), markups[folder].sort_index(), 1e-6
            )
        medians = now.eval(shares[0]).groupby(now.naics).transform("median")
        means = {"aggregate": markups["elasticities"], "cost-shares": medians * now.sale / now.cogs}
        for folder, markup in means.items():
            table = pd.read_csv(f"{folder}/overall.csv").query("statistic == 'weighted_mean'")
            found = table.estimate[table.period == year].item()
            assert found == pytest.approx(np.average(markup, weights=now.sale))
    assert set(pd.read_csv("parts/overall.csv").part) >= {"within", "entry", "total"}
