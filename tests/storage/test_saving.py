import dataclasses
import datetime
import decimal
import json
import time
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from specifications import quietly

import jaxmarkup as jm
from jaxmarkup.data.panels import selection
from jaxmarkup.results import redrawing
from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.formats.archive import VERSION

STORED = Path(__file__).parent / "saved"
FIRST_VERSIONS = {"fit": 1, "bootstrap": 1, "study": 1, "posterior": 3, "markups": 3, "audit": 4}
ECONOMY = jm.ACFEconomy(n_firms=200, n_periods=6)
OLS = jm.OLS(output="log_output", free="log_labor", state="log_capital")
TABLES = {
    jm.Fit: "tidy groups minima observations tests influence account excluded",
    jm.Bootstrap: "tidy draws groups",
    jm.Study: "tidy summary draws",
}


def assert_same(first, second):
    assert repr(first) == repr(second)
    for name in TABLES[type(first)].split():
        pd.testing.assert_frame_equal(
            getattr(first, name)(), getattr(second, name)(), check_exact=True
        )


def again(result, tmp_path, **options):
    result.save(tmp_path / "a.jaxmarkup")
    return jm.load(tmp_path / "a.jaxmarkup", **options)


@pytest.fixture(scope="module")
def boot():
    frame = ECONOMY.frame(0)
    odd = [1, 1.0, "1", None, True, datetime.date(2001, 1, 1), decimal.Decimal("0.1"), np.nan]
    frame = frame.assign(
        sector=pd.cut(frame.firm, [0, 1, 100, 200]),
        firm=frame.firm.map("{:04}".format),
        year=[pd.Period("2001Q1") + step for step in frame.year],
        odd=pd.Series(odd * 150, dtype=object),
        count=pd.array([1, None] * 600),
        stamp=pd.Timestamp("2001-01-01", tz="Europe/Madrid"),
    )
    frame.loc[17, "log_labor"] = np.nan
    panel = jm.Panel(frame.set_index(["firm", "year"])[::-1])
    return quietly(quietly(OLS.fit, panel, by="sector").bootstrap, 8, seed=3)


def test_a_bootstrap_and_its_fit_come_back_whole_and_can_go_on(boot, tmp_path):
    loaded = again(boot, tmp_path)
    assert_same(loaded, boot)
    assert_same(loaded.fit, boot.fit)
    pd.testing.assert_frame_equal(loaded.fit._panel.frame, boot.fit._panel.frame)
    assert list(map(type, loaded.fit._panel.frame.odd)) == list(
        map(type, boot.fit._panel.frame.odd)
    )
    jm.write_table(loaded.fit.observations(), tmp_path / "rows.csv")
    assert (tmp_path / "rows.csv").read_text().startswith("firm,year,sector,productivity")
    label = pd.Interval(100, 200)
    assert_same(quietly(again(loaded.fit[label], tmp_path).bootstrap, 8, seed=3), boot[label])
    first, second = (
        jm.SecondStep(result).regress("productivity", "log_capital") for result in (loaded, boot)
    )
    pd.testing.assert_frame_equal(first, second)


def test_a_users_function_is_not_stored_but_can_be_given_again(tmp_path):
    def moments(p, d):
        return d["y"] - p["slope"] * d["l"], [d["l"]]

    model = jm.CustomModel(
        moments=moments,
        parameters={"slope": (0, 5)},
        columns={"y": "log_output", "l": "log_labor"},
        n_starts=1,
    )
    fit = quietly(model.fit, jm.Panel(ECONOMY.frame(0), id="firm", time="year"))
    assert_same(again(again(fit, tmp_path), tmp_path), fit)
    with pytest.raises(jm.InputError, match=r"load\(path, model="):
        again(fit, tmp_path).diagnostics()
    pd.testing.assert_frame_equal(
        again(fit, tmp_path, model=model).diagnostics(), fit.diagnostics()
    )
    other = dataclasses.replace(model, columns={"y": "log_output", "l": "log_capital"})
    with pytest.raises(jm.EstimationError, match="does not give the saved results"):
        again(fit, tmp_path, model=other).diagnostics()


def test_a_study_comes_back_whole(tmp_path):
    study = quietly(jm.monte_carlo, ECONOMY, OLS, 10, grid={"depreciation": [0.1, 0.2]})
    loaded = again(study, tmp_path)
    assert_same(loaded, study)
    assert (loaded.economy, loaded.models) == (study.economy, study.models)
    jm.write_report(loaded, tmp_path / "a.html")
    assert "0.1, 0.2" in (tmp_path / "a.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("kind", "version"),
    [(kind, at) for kind, first in FIRST_VERSIONS.items() for at in range(first, VERSION + 1)],
)
def test_a_stored_file_of_every_version_opens_whole(version, kind):
    """Beside each file are its tables as they were when it was written. Neither is ever redone."""
    result = jm.load(STORED / f"{kind}-{version}.jaxmarkup")
    for name, expected in json.loads((STORED / f"{kind}-{version}.json").read_text()).items():
        table = json.loads(getattr(result, name)().to_json(double_precision=12, date_format="iso"))
        assert {column: table[column] for column in expected} == expected


def test_a_stored_table_opens_with_its_notes():
    text = jm.table(jm.load(STORED / "table-4.jaxmarkup")).markdown()
    assert "| Total | -0.049 |" in text and "since 4 periods before" in text


def test_a_version_3_markups_result_prints_aggregates_and_saves_again(tmp_path):
    old = jm.load(STORED / "markups-3.jaxmarkup")
    assert "pooled            1.35 [1.00, 1.69]" in repr(old) and repr(
        again(old, tmp_path)
    ) == repr(old)
    harmonic = jm.aggregate_markups(old, "sales", verdicts=GRADES).query("statistic == 'harmonic'")
    saved = old.trend().query("method == 'pooled' and statistic == 'harmonic'")
    np.testing.assert_allclose(harmonic.estimate, saved.estimate)
    jm.write_report(old, tmp_path / "a.html")
    assert "assumed markdown_sd=0.25" in old.warnings[0]
    with pytest.raises(jm.InputError, match="run markups again"):
        old.headline()


@pytest.mark.slow
def test_a_saved_fit_with_an_empty_column_can_still_be_bootstrapped(tmp_path, monkeypatch):
    model = dataclasses.replace(OLS, share="blank")
    panel = jm.Panel(ECONOMY.frame(0).assign(blank=np.nan), id="firm", time="year")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(selection, "require_values", lambda *_: None)
        fit = quietly(model.fit, panel)
    assert quietly(again(fit, tmp_path).bootstrap, 8).se()["elasticity[log_labor]"] > 0


def test_a_version_1_result_opens_with_verdicts_and_the_defaults_of_its_time(tmp_path):
    roots, hall, pricing = (
        again(jm.load(STORED / f"{name}-1.jaxmarkup").fit, tmp_path)
        for name in ("wild-roots", "hall", "pricing")
    )
    assert roots.coef()[1, "persistence"] == pytest.approx(0.177, abs=1e-3)
    assert set(roots.groups().verdict) == {"weak"} and roots.model.choice == "persistence"
    assert (hall.model.noisy_shares, pricing.model.laws) == (False, "cubic")


@pytest.mark.slow
def test_a_version_1_result_keeps_its_choice_of_minimum(tmp_path):
    """Its first industry has a root that the score would pass over."""
    boot = jm.load(STORED / "wild-roots-1.jaxmarkup")
    fit = again(boot.fit, tmp_path)
    redone = quietly(fit.bootstrap, 16, seed=1).draws()
    settled = boot.draws().status == "converged"
    pd.testing.assert_frame_equal(redone[settled], boot.draws()[settled], atol=1e-6)
    table = quietly(jm.aggregate_markups, boot, "sales", percentiles=())
    expected = pd.DataFrame(json.loads((STORED / "wild-roots-1.json").read_text())["aggregate"])
    np.testing.assert_allclose(table.estimate, expected.estimate, atol=1e-5)

    # The stored intervals left out a draw's negative markups, which now count and lower the ends.
    def means_of_positive(rows):
        markup, period = rows.values["markup"], boot._panel._period
        inside = [(period == value) & (markup > 0) for value in np.unique(period)]
        return np.array([np.average(markup[at], weights=rows.weights[at]) for at in inside])

    means, draws = (
        table.statistic == "mean",
        redrawing.evaluate(boot, ["markup"], means_of_positive)[1],
    )
    ends = np.quantile(draws, [0.025, 0.975], axis=0).T
    np.testing.assert_allclose(ends, expected.loc[means, ["ci_low", "ci_high"]], atol=1e-5)
    assert (table.ci_low[means] < ends[:, 0] - 0.5).all()


@pytest.mark.parametrize(
    "name", ["hall", *(pytest.param(name, marks=pytest.mark.slow) for name in ("pricing", "exits"))]
)
def test_a_version_1_result_keeps_the_form_that_was_then_the_default(name):
    boot = jm.load(STORED / f"{name}-1.jaxmarkup")
    redone = quietly(boot.fit.bootstrap, 8, seed=1).draws()
    pd.testing.assert_frame_equal(redone, boot.draws(), atol=1e-6)


def rewritten(path, change):
    with zipfile.ZipFile(STORED / "fit-1.jaxmarkup") as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(name, old.read(name)))
    return path


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    newer = rewritten(
        tmp_path / "a", lambda _, content: content.replace(b'"version": 1', b'"version": 999')
    )
    with pytest.raises(jm.InputError, match=r"version 999.*Upgrade"):
        jm.load(newer)


def test_damage_anywhere_is_found_or_harmless(tmp_path):
    content, fit = (STORED / "fit-1.jaxmarkup").read_bytes(), jm.load(STORED / "fit-1.jaxmarkup")
    found = 0
    for place in np.linspace(0, len(content) - 1, 25, dtype=int):
        (file := tmp_path / "a").write_bytes(content[:place])
        with pytest.raises(jm.InputError, match="damaged"):
            jm.load(file)
        file.write_bytes(content[:place] + bytes([content[place] ^ 4]) + content[place + 1 :])
        try:
            assert_same(jm.load(file), fit)
        except jm.InputError:
            found += 1
    assert found > 12


def test_a_pickle_in_the_file_is_never_loaded(tmp_path):
    np.save(tmp_path / "p.npy", np.array([{}], object))
    pickled = (tmp_path / "p.npy").read_bytes()
    with pytest.raises(jm.InputError, match="allow_pickle"):
        jm.load(
            rewritten(tmp_path / "a", lambda name, content: pickled if ".npy" in name else content)
        )


@pytest.mark.parametrize("kind", FIRST_VERSIONS)
def test_a_result_is_saved_as_the_same_bytes_on_any_day(kind, tmp_path, monkeypatch):
    result = jm.load(STORED / f"{kind}-{VERSION}.jaxmarkup")
    result.save(tmp_path / "today")
    tomorrow = time.time() + 24 * 3600
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    result.save(tmp_path / "tomorrow")
    assert (tmp_path / "today").read_bytes() == (tmp_path / "tomorrow").read_bytes()


def test_a_failed_save_keeps_the_old_file(tmp_path):
    (file := tmp_path / "a").write_text("old")
    fit = jm.load(STORED / "fit-1.jaxmarkup")
    fit._panel._frame["odd"] = object()
    with pytest.raises(jm.InputError, match=r"column 'odd'.*Convert"):
        fit.save(file)
    assert [left.read_text() for left in tmp_path.iterdir()] == ["old"]
