"""The manual's three runs, each on a simulated file, against a plain pandas script."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.cli.app import run

PAGE = (Path(__file__).parents[2] / "docs" / "how-to" / "data.md").read_text("utf-8")
OFFICE, COMPUSTAT, ORBIS = re.findall(r"```toml\n(.*?)```", PAGE, re.S)


@pytest.fixture(scope="module")
def survey():
    return jm.SurveyEconomy(n_industries=4, fewest_firms=12, most_firms=900).frame(0)


def some(frame, share, seed):
    return np.random.default_rng(seed).uniform(size=len(frame)) < share


def markups_of(run_file, folder):
    (folder / "run.toml").write_text(run_file, "utf-8")
    assert run(["run", str(folder / "run.toml")]) == 0
    result = jm.load(folder / "results" / "result.jaxmarkup")
    rows = result.observations()
    dropped = result.account().query("effect == 'dropped'").rows.sum()
    assert dropped + result.groups().n_rows.sum() == len(rows)
    return rows[rows.markup.notna()]


def pairs(frame, *names):
    return sorted(frame[list(names)].astype(str).itertuples(index=False, name=None))


@pytest.mark.slow
def test_a_statistical_office(survey, tmp_path):
    names = {"firm": "plant", "year": "year", "sales": "turnover", "wage_bill": "payroll"}
    names |= {"materials_cost": "purchases", "capital_stock": "assets", "employees": "workers"}
    raw = survey[list(names)].rename(columns=names)
    raw["isic"] = survey.industry.astype(int) * 400 + 11 + 400 * some(raw, 0.02, 0)
    raw.loc[some(raw, 0.03, 1), "payroll"] = -9
    for year, rows in raw.groupby("year"):
        rows.to_csv(tmp_path / f"census_{year}.csv", index=False)
    index = pd.MultiIndex.from_product([range(4, 24, 4), range(1, 6)], names=["sector", "year"])
    index.to_frame().eval("ppi = 1.03 ** year").to_csv(tmp_path / "deflators.csv", index=False)

    kept = raw[raw.workers >= 5].assign(sector=lambda rows: (rows.isic // 100).map("{:02}".format))
    kept["n"] = kept.groupby(["plant", "sector"]).year.transform("size")
    kept["sector"] = kept.sort_values(["n", "year"]).groupby("plant").sector.transform("last")
    kept["sector"] = kept.sector.mask(
        kept.groupby("sector").plant.transform("nunique") < 20, "other"
    )
    kept = kept[kept.payroll != -9]
    found = markups_of(OFFICE, tmp_path)
    assert pairs(found, "plant", "year", "sector") == pairs(kept, "plant", "year", "sector")
    assert "other" in set(found.sector)


def test_compustat(survey, tmp_path):
    raw = pd.DataFrame({"gvkey": survey.firm.map("{:06}".format), "fyear": survey.year + 2000})
    raw = raw.assign(
        sale=survey.sales, cogs=survey.wage_bill + survey.materials_cost, indfmt="INDL"
    )
    raw = raw.assign(ppegt=survey.capital_stock.mask(some(raw, 0.05, 0)), at=survey.sales)
    raw = raw.assign(curcd=np.where(survey.firm % 9, "USD", "CAD"))
    raw["naics"] = np.where(survey.industry > 2, 334413, 3119)
    moved = raw[some(raw, 0.02, 1)].eval("sale = sale * 1.1").assign(at=lambda rows: rows["at"] * 2)
    raw = pd.concat([raw[some(raw, 0.1, 2)].assign(indfmt="FS", at=1e9), raw, moved])
    raw.to_stata(tmp_path / "funda.dta", write_index=False)

    kept = raw.query("indfmt == 'INDL' and curcd == 'USD' and sale > 0 and cogs > 0 and ppegt > 0")
    kept = kept.sort_values("at").drop_duplicates(["gvkey", "fyear"], keep="last").reset_index()
    ratio = kept.sale / kept.cogs
    kept = kept[
        ratio.between(*(ratio.groupby(kept.fyear).transform(np.percentile, p) for p in (1, 99)))
    ]
    found = markups_of(COMPUSTAT, tmp_path)
    assert pairs(found, "gvkey", "fyear") == pairs(kept, "gvkey", "fyear")
    share = kept.cogs / (kept.cogs + 0.12 * kept.ppegt)
    expected = share.groupby(kept.naics).transform("mean") * kept.sale / kept.cogs
    np.testing.assert_allclose(np.sort(found.markup), np.sort(expected))


@pytest.mark.slow
def test_orbis(survey, tmp_path):
    names = {"sales": "Turnover", "materials_cost": "Material costs", "employees": "Employees"}
    names |= {"wage_bill": "Costs of employees", "capital_stock": "Fixed assets"}
    long = survey.rename(columns=names).assign(year=survey.year + 2014)
    long["Country"] = np.array(["ES", "PT", "LU"])[long.firm % 3]
    long["BvD ID number"] = long.Country + long.firm.astype(str)
    long["NACE code"] = "0111"
    keys = ["BvD ID number", "Country", "NACE code"]
    wide = long.pivot(index=keys, columns="year", values=list(names.values()))
    wide = wide.set_axis([f"{name} {year}" for name, year in wide.columns], axis=1).astype(object)
    wide = wide.fillna("n.a.").reset_index().assign(**{"Consolidation code": "U1"})
    groups = wide[some(wide, 0.1, 0)].assign(**{"Consolidation code": "C2"})
    pd.concat([groups, wide]).to_excel(tmp_path / "orbis.xlsx", index=False)

    kept = long[(long.Country != "LU") & (long.Turnover > long["Material costs"])]
    found = markups_of(ORBIS, tmp_path)
    assert pairs(found, "BvD ID number", "year") == pairs(kept, "BvD ID number", "year")
    assert set(found.iloc[:, 2]) == {"ES / 01", "PT / 01"}
