import json

import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.cli.app import run

KEYS = {"id": "firm", "time": "year"}
RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame({"firm": np.repeat(range(101), 3), "year": np.tile([1, 2, 3], 101)}).assign(
    x=RANDOM.normal(size=303),
    y=RANDOM.normal(size=303),
    country=lambda rows: np.where(rows.firm % 2, "ES", "PT"),
    code=lambda rows: np.where(rows.firm < 98, 2011, 111),
)


def prepared(frame=FRAME, **steps):
    return jm.prepare(frame, **KEYS, **steps)


def test_conditions_see_lags_of_earlier_periods_and_no_missing_value_passes():
    frame = FRAME.assign(x=FRAME.x.mask(FRAME.firm == 1))
    panel = prepared(frame, where=["year >= 2", 'country == "ES" and lag(x) != 0'])
    assert panel.sample.index.equals(frame.query("year >= 2 and country == 'ES' and x == x").index)
    assert panel.account().rows.tolist() == [101, 104]


@pytest.mark.parametrize(
    ("where", "lending"),
    [
        ("year >= 3", [1, 2]),
        ("2 <= year <= 3", [1]),
        ("twice > 2", [1]),
        ("year < 3 or year > 3", []),
        ("year != 1", []),
        ("year not in (1, 2)", []),
        ("year > 1 and x > -9", []),
        ("boom == 1", []),
    ],
)
def test_only_the_periods_before_a_condition_on_time_alone_are_lags(where, lending):
    frame = pd.DataFrame({"firm": 1, "year": [1, 2, 3, 4], "x": [1.0, 2, 3, 4]})
    booms = pd.DataFrame({"year": [1, 2, 3, 4], "boom": [0, 1, 1, 1]})
    panel = prepared(frame, where=where, derive="twice = 2 * year", merge=booms)
    seen = {*panel.evaluate("lag(x)").dropna(), *panel.evaluate("lead(x)").dropna()}
    assert sorted(seen - set(panel.sample.x)) == lending
    assert panel.account().rows.tolist() == [4 - len(panel.sample)]


def test_an_earlier_period_lends_no_bad_row_and_no_outlier_and_enters_no_mean():
    panel = prepared(where=["year > 1", "y < 1"], trim="x", tails=10, tails_by="year")
    rows = FRAME.query("y < 1")
    low, high = (rows.groupby("year").x.transform(np.percentile, cut) for cut in (10, 90))
    rows = rows[rows.x.between(low, high)]
    kept = panel.sample.index
    np.testing.assert_array_equal(
        panel.evaluate("lag(x)")[kept], jm.Panel(rows, **KEYS).evaluate("lag(x)")[kept]
    )
    alone = jm.Panel(panel.sample, **KEYS)
    for text in ("mean(x, country)", "count(x, firm)", "bin(x, 4, y > 0)"):
        np.testing.assert_allclose(panel.evaluate(text)[kept], alone.evaluate(text))
    for name in ("mean", "count"):
        lags = panel.evaluate(f"lag({name}(x, year))")[FRAME.year == 2].dropna()
        assert lags.unique() == pytest.approx([rows.query("year == 1").x.agg(name)])


@pytest.mark.parametrize("order", [1, -1])
def test_a_row_that_fails_on_its_own_values_enters_no_other_condition(order):
    rows = FRAME.query("y < 0")
    expected = rows.index[rows.x * rows.y > (rows.x * rows.y).mean()]
    derive = ["z = x * y", "usual = mean(z)"]
    for above in ("x * y > mean(x * y)", "z > usual"):
        kept = prepared(where=["y < 0", above][::order], derive=derive).sample
        assert kept.index.equals(expected)
    np.testing.assert_allclose(kept.usual, (rows.x * rows.y).mean())


def test_derived_columns_keep_their_order_around_a_condition():
    derive = ["before = lag(x)", "x = 10 * x", "after = x + 1"]
    kept, rows = prepared(derive=derive, where="x > 2").sample, FRAME.query("x > 0.2")
    np.testing.assert_allclose(kept.after, 10 * rows.x + 1)
    np.testing.assert_array_equal(kept.before, jm.Panel(rows, **KEYS).evaluate("lag(x)"))


def test_a_condition_is_applied_once_beside_duplicates():
    frame = pd.concat([FRAME, FRAME[:150].eval("x = x + 1")], ignore_index=True)
    above = frame[frame.x > frame.groupby("year").x.transform("median")]
    kept = prepared(frame, where="x > median(x, year)", duplicates="first").sample
    assert kept.index.equals(above.drop_duplicates(["firm", "year"]).index)
    kept = prepared(frame, derive="g = diff(x)", where="g > 0", duplicates="first").sample
    assert kept.index.equals(FRAME.index[FRAME.groupby("firm").x.diff() > 0])


@pytest.mark.parametrize("year", [7, 7.5, "total", -900, 900])
def test_the_periods_are_counted_without_the_dropped_rows(year):
    waves = FRAME.assign(year=5 * FRAME.year)
    frame = pd.concat([waves, waves[:1].assign(year=year, x=99)], ignore_index=True)
    panel, alone = prepared(frame, where="x < 99"), jm.Panel(waves, **KEYS)
    np.testing.assert_array_equal(panel.evaluate("lag(x)")[:-1], alone.evaluate("lag(x)"))
    assert panel._notes == alone._notes and panel._calendar.fault is None


def test_dropping_some_of_a_firms_products_is_pointed_out():
    frame = pd.concat([FRAME.assign(good="a"), FRAME.assign(good="b", x=1)], ignore_index=True)
    (note,) = prepared(frame, product="good", where="x > 0")._notes
    assert f"In {(FRAME.x <= 0).sum()} firm-periods" in note
    assert not prepared(frame, product="good", where=note.split('"')[1])._notes


def test_tails_are_numpys_percentiles_and_a_value_at_the_cut_stays():
    kept = prepared(trim=["x", "y"], tails_by="year", where="firm >= 0").sample
    cuts = FRAME.groupby("year")[["x", "y"]]
    low, high = (cuts.transform(np.percentile, percent) for percent in (1, 99))
    inside = (FRAME[["x", "y"]] >= low) & (FRAME[["x", "y"]] <= high)
    assert kept.index.equals(FRAME.index[inside.all(axis=1)]) and (~inside.x).sum() == 6
    panel, rows = prepared(winsorize="x", tails=10, where="year > 1"), FRAME.query("year > 1")
    np.testing.assert_allclose(panel.sample.x, rows.x.clip(*np.percentile(rows.x, [10, 90])))
    assert panel.account().rows.tolist() == [101, 42]


def test_a_merge_matches_codes_however_they_are_stored_and_counts_the_rest():
    table = pd.DataFrame({"Sector": ["01", "20", "20"], "year": [1.0, 1, 2], "p": [5, 6, 7]})
    steps = {"derive": ["sector = digits(code, 2, 4)", "real = x / p"]}
    with_codes = prepared(merge=table.assign(Sector=[1, 20, 20]), **steps)
    pd.testing.assert_frame_equal(with_codes.frame, prepared(merge=table, **steps).frame)
    expected = np.where(FRAME.code == 111, FRAME.year.map({1: 5}), FRAME.year.map({1: 6, 2: 7}))
    np.testing.assert_allclose(with_codes.frame.real, FRAME.x / expected)
    assert "104 rows have no match in table 1 by Sector, year" in with_codes._notes[0]
    with pytest.raises(jm.InputError, match=r"several rows for year 1.*would repeat"):
        prepared(merge=table)


@pytest.mark.parametrize(
    ("steps", "kept"),
    [
        ({"duplicates": "first"}, [1]),
        ({"duplicates": "last"}, [2]),
        ({"duplicates": "largest:x"}, [9]),
        ({"duplicates": "drop"}, []),
        ({"where": "x < 2 or year == 2"}, [1]),
        ({"where": "x != 9", "duplicates": "largest:x"}, [2]),
    ],
)
def test_duplicates(steps, kept):
    panel = prepared(pd.DataFrame({"firm": 1, "year": [1, 2, 1, 1], "x": [1, 5, 9, 2]}), **steps)
    assert panel.sample.query("year == 1").x.tolist() == kept
    np.testing.assert_array_equal(panel.evaluate("lag(x)")[1], kept[0] if kept else np.nan)
    assert panel.account().rows.sum() == 3 - len(kept)


def test_the_error_for_duplicates_shows_a_column_that_was_not_asked_for(tmp_path):
    (file := tmp_path / "a.csv").write_text("firm,year,x,code\n1,1,5,C1\n1,1,5,U1\n1,2,6,U1\n")
    for read in (jm.read_panel, jm.prepare):
        with pytest.raises(jm.InputError, match=r"differ in code \(C1 and U1\)"):
            read(file, **KEYS, columns=["x"])


@pytest.mark.parametrize(
    ("rule", "expected"),
    [("first", "aaaaa"), ("last", "ccccc"), ("commonest", "bbbbb"), ("keep", "abbc-")],
)
def test_a_firm_that_changes_group(rule, expected):
    frame = pd.DataFrame({"firm": 1, "year": range(5), "sector": [*"abbc", None]})[::-1]
    assert (
        "".join(prepared(frame, by="sector", switchers=rule).frame.sector[::-1].fillna("-"))
        == expected
    )


def test_small_groups_are_gathered_or_set_aside_by_name():
    steps = {"by": ["country", "digits(code, 2, 4)"], "min_firms": 3}
    gathered, dropped = prepared(**steps), prepared(**steps, small_groups="drop")
    counts = gathered.frame.iloc[:, -1].value_counts().to_dict()
    assert counts == {"ES / 20": 147, "PT / 20": 147, "other": 9}
    assert len(dropped.sample) == 294 and "set aside: ES / 01, PT / 01." in dropped._notes[0]


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        (
            {"where": 'x > -9 and country == "es"'},
            "character 12, country holds values such as 'ES'",
        ),
        ({"where": ["year > 1", "year < 2"]}, "of the 202 .* year runs from 2 to 3"),
        ({"where": "country == ES"}, "no column 'ES'.*needs quotes"),
        ({"where": "x"}, "no condition"),
        ({"winsorize": "x / y"}, "Only a column"),
        ({"trim": "x", "tails": 50}, "percentage"),
        ({"tails": 5}, "Give trim"),
        ({"duplicates": "largest"}, "largest:COLUMN"),
        ({"min_firms": 5}, "Give by"),
        ({"derive": "x == 1"}, "a new name and a formula"),
        ({"merge": pd.DataFrame({"a": [1]})}, "shares no column"),
    ],
)
def test_bad_steps(steps, message):
    with pytest.raises(jm.InputError, match=message):
        prepared(**steps)


def test_the_command_writes_the_sample_and_never_over_its_input(tmp_path, capsys):
    FRAME[:99].to_csv(first := tmp_path / "first.csv", index=False)
    FRAME[99:].to_csv(file := tmp_path / "raw.csv", index=False)
    command = [
        "prepare",
        str(first),
        str(file),
        "--id=firm",
        "--time=year",
        "--where=x > 0",
        "--derive=z=lag(y)",
    ]
    assert run([*command, "--json", f"--out={tmp_path / 'clean.parquet'}"]) == 0
    expected = FRAME.assign(z=FRAME.y.where(FRAME.x > 0).groupby(FRAME.firm).shift()).query("x > 0")
    assert json.loads(capsys.readouterr().out)["account"][0]["rows"] == 303 - len(expected)
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "clean.parquet").z, expected.z)
    assert run([*command, f"--out={file}"]) == 2
    assert run([*command[:5], "--where=year > 1", "--json", f"--out={tmp_path / 'late.csv'}"]) == 0
    assert "lacks the 101 rows" in json.loads(capsys.readouterr().out)["warnings"][0]
