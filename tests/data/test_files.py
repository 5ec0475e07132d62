import datetime
import os

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from python_calamine import CalamineWorkbook

import jaxmarkup as jm
from jaxmarkup.atomic import write_atomically
from jaxmarkup.data.files import request

FRAME = pd.DataFrame({"id": ["007", "007", "7"], "t": [1, 2, 2], "x": [1.5, None, 3.0]})


def read(tmp_path, content, name="a.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return jm.read_panel(tmp_path / name, id="id", time="t", **options)


def workbook(path, **sheets):
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=False, startrow=2, startcol=1)
            book.sheets[name].write(0, 0, "A title")


@pytest.mark.parametrize(
    ("name", "write"),
    [
        *(
            (f"a.csv{end}", lambda frame, path: frame.to_csv(path, index=False))
            for end in ("", ".gz", ".bz2", ".xz", ".zip")
        ),
        (
            "a.csv",
            lambda frame, path: frame.to_csv(
                path, sep=";", decimal=",", na_rep=".", encoding="utf-8-sig"
            ),
        ),
        ("a.TSV", lambda frame, path: frame.to_csv(path, index=False, sep="\t", encoding="utf-16")),
        ("a.txt", lambda frame, path: path.write_text(frame.to_string(index=False))),
        ("a.parquet", lambda frame, path: frame.set_index(["id", "t"]).to_parquet(path)),
        ("a.dta", lambda frame, path: frame.to_stata(path, write_index=False)),
        ("a.xpt", lambda frame, path: pyreadstat.write_xport(frame, str(path))),
        ("a.xlsx", lambda frame, path: workbook(path, notes=frame[["other"]], data=frame)),
    ],
)
def test_formats_agree_and_load_only_what_is_used(tmp_path, name, write):
    write(FRAME.assign(other="unused"), tmp_path / name)
    frame = jm.read_panel(tmp_path / name, id="ID", time="t", columns=["log(X) + 1"]).frame
    pd.testing.assert_frame_equal(frame, FRAME, check_dtype=False)


@pytest.mark.parametrize(
    "convert", [pl.from_pandas, lambda frame: pl.from_pandas(frame).lazy(), pa.table]
)
def test_polars_and_arrow(convert):
    pd.testing.assert_frame_equal(jm.Panel(convert(FRAME), id="id", time="t").frame, FRAME)


def test_long_ids_survive_a_missing_one():
    table = pa.table({"id": [2**60, 2**60 + 1, None], "t": [1, 1, 1]})
    assert "2 firms" in repr(jm.Panel(table, id="id", time="t"))


def test_a_multiindex_gives_the_keys_and_is_kept():
    indexed = FRAME.set_index(["id", "t"])
    lags = jm.Panel(indexed).evaluate("lag(x)")
    assert lags.index.equals(indexed.index)
    assert lags["007", 2] == 1.5


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "is empty"),
        ("a.csv", b"id,t,x\n", "no rows"),
        ("a.csv", b"id,t,x\n1,1,2\n1,2\n", "Line 3 .* has 2 cells"),
        ("a.csv", b"id,t,x\n1,1,2,5\n1,2,3,5\n", "Line 2 .* has 4 cells"),
        ("a.csv", b'id,t,x\n1,1,"2\n1,2,3\n', "quote on line 2"),
        ("a.csv", b"id,t,t\n1,1,2\n", "2 columns are named 't'"),
        ("a.csv", b"Id,ID,t\n1,1,2\n", "could be 'Id' or 'ID'"),
        ("a.csv", b"A title\nid;time\n1;1\n", "no column 't'.*'id', 'time'"),
        (
            "a.csv",
            b"id,t\n1,01/02/2001\n1,02/03/2001\n1,03/05/2001\n1,04/06/2001\n",
            "day or the month",
        ),
        ("a.csv", b"id,t\n1,2001-01-01\n1,2001-01-08\n", "less than a month apart"),
        ("a.csv", b"id,t\n1,2001Q1\n1,spring\n", r"row 2 \(id 1, t spring\)"),
        ("a.csv.gz", b"\x1f\x8b\x08\x00cut off", "Cannot read 'a.csv.gz'"),
        ("a.dta", b"not stata", "Cannot read 'a.dta'"),
        ("a.sas7bdat", b"not sas", "Cannot read 'a.sas7bdat'"),
        ("a.xlsx", b"not excel", "Cannot read 'a.xlsx'"),
        ("a.parquet", b"not parquet", "Cannot read 'a.parquet'"),
        ("a.doc", b"", "extension"),
    ],
)
def test_bad_files(tmp_path, name, content, message):
    with pytest.raises(jm.InputError, match=message):
        read(tmp_path, content, name)


def test_other_columns_settle_an_ambiguous_number_even_if_not_loaded(tmp_path):
    assert read(tmp_path, "id;t;x;y\n1;1;1.234;0,5\n", columns="x").evaluate("x")[0] == 1234
    assert read(tmp_path, "id;t;x;y\n1;1;1.234;0.5\n", columns="x").evaluate("x")[0] == 1.234
    panel = read(tmp_path, "id;t;x;y\n1;1;1.234;5\n")
    assert panel.evaluate("y")[0] == 5
    with pytest.raises(jm.InputError, match=r"'x'.*'1\.234'.*--decimal"):
        panel.evaluate("x")


def test_the_odd_cell_is_named_not_a_good_one(tmp_path):
    with pytest.raises(jm.InputError, match=r"row 3 .*'secret'.*--missing"):
        read(tmp_path, "id;t;x\n1;1;1,5\n1;2;2,5\n1;3;secret\n").evaluate("x")


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_missing_codes_spare_the_keys(tmp_path, name):
    cells = {"id": [99, 1, 1, 1], "T": ["99", 1, 2, 3], "x": ["-1000.0", 99, "secret", 4]}
    jm.write_table(pd.DataFrame(cells), tmp_path / name)
    panel = jm.read_panel(tmp_path / name, id="id", time="t", missing=[-1000, 99, "secret"])
    np.testing.assert_array_equal(
        panel.frame.to_numpy(float), [[99, 99, np.nan], [1, 1, np.nan], [1, 2, np.nan], [1, 3, 4]]
    )


def test_codes_that_are_equal_as_numbers_stay_apart(tmp_path):
    panel = read(tmp_path, "id,t,nace\n1,1,10.1\n2,1,10.10\n3,1,011\n4,1,11\n")
    assert panel.frame["nace"].nunique() == 4


def test_sheets(tmp_path):
    dated = FRAME.assign(
        t=[datetime.date(year, 12, 31) for year in (2001, 2002, 2002)], x=[9, ".", "2,5"]
    )
    workbook(file := tmp_path / "a.xlsx", old=FRAME, new=dated)
    with pytest.raises(jm.InputError, match=r"'old', 'new'.*--sheet"):
        jm.read_panel(file, id="id", time="t")
    for sheet in ("New", 2):
        panel = jm.read_panel(file, id="id", time="t", sheet=sheet)
        np.testing.assert_array_equal(panel.evaluate("x"), [9, np.nan, 2.5])
        assert panel.evaluate("lag(x)")[1] == 9


@pytest.mark.parametrize("kind", ["td", "tq", "tc"])
def test_stata_dates_and_value_labels(tmp_path, kind):
    dates = pd.to_datetime(["2001-10-01", "2002-01-01", "2002-01-01"])
    labels = {"sector": {10: "Food", 20: "Wood"}}
    FRAME.assign(t=dates, sector=[10, 10, 20]).to_stata(
        file := tmp_path / "a.dta", convert_dates={"t": kind}, value_labels=labels
    )
    panel = jm.read_panel(file, id="id", time="t")
    assert panel.evaluate("lag(sector)")[1] == 10
    with pytest.warns(jm.JaxmarkupWarning):
        fit = jm.OLS(output="x", free="sector", state=[]).fit(panel, by="sector")
    assert fit.groups()["group"].tolist() == ["Food", "Wood"]
    assert fit[20].groups()["group"].tolist() == ["Wood"]
    assert jm.price_rigidity(panel, "x", by="sector")["group"].tolist() == ["Food", "Wood"]


def test_waves():
    frame = pd.DataFrame({"id": 1, "t": [1992, 1997, 2007], "x": [1.0, 2.0, 3.0]})
    assert "5 periods apart" in jm.describe(jm.Panel(frame, id="id", time="t")).warnings[0]
    assert jm.describe(jm.Panel(frame, id="id", time="t", every=5)).warnings == []
    with pytest.raises(jm.InputError, match=r"every is 3, but row 2"):
        jm.Panel(frame, id="id", time="t", every=3)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_COLUMNS", "MAX_ROWS", "MAX_VALUES"])
def test_limits_on_size(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(request, limit, 2)
    with pytest.raises(jm.InputError, match=r"more than 2 .* the limit"):
        read(tmp_path, FRAME.to_csv(index=False))


def test_limits_on_terms():
    roles = {"output": "y", "free": "m", "state": list("abcdefghij")}
    for cls, more in ((jm.Wooldridge, {"proxy": "m"}), (jm.GNR, {"share": "s"})):
        with pytest.raises(jm.InputError, match="the limit is 1,000"):
            cls(**roles, **more, first_stage_degree=6)


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx", "dta"])
@pytest.mark.parametrize("ids", [["007", "007", "Łódź"], [2**60, 2**60, 2**60 + 1]])
def test_a_written_table_merges_back(tmp_path, suffix, ids):
    table = FRAME.assign(
        id=ids, t=pd.to_datetime(["2001-12-31", "2002-12-31", "2002-12-31"]), group=None
    )
    jm.write_table(
        table.rename(columns={"x": "elasticity[log(x)]"}), file := tmp_path / f"a.{suffix}"
    )
    panel = jm.read_panel(file, id="id", time="t")
    assert list(map(str, panel.frame["id"])) == list(map(str, ids))
    name = "elasticity_log_x" if suffix == "dta" else "elasticity[log(x)]"
    np.testing.assert_array_equal(panel.evaluate(name), FRAME.x)
    assert panel.evaluate(f"lag(`{name}`)")[1] == 1.5


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    table = pd.DataFrame({"=name": ["=1+1", "{=1+1}", "@x", "-5"]})
    jm.write_table(table, tmp_path / "a.xlsx")
    with CalamineWorkbook.from_path(tmp_path / "a.xlsx") as book:
        assert book.get_sheet_by_index(0).to_python() == [["=name"], *table.to_numpy().tolist()]
    with pytest.warns(jm.JaxmarkupWarning, match="apostrophe"):
        jm.write_table(table, tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().split() == ["'=name", "'=1+1", "{=1+1}", "'@x", "-5"]


@pytest.mark.parametrize(("label", "start"), [("Logroño", b"\xef\xbb\xbfid,"), ("Leon", b"id,")])
def test_a_csv_file_tells_excel_its_encoding_where_that_matters(tmp_path, label, start):
    jm.write_table(FRAME.assign(town=label), file := tmp_path / "a.csv")
    assert file.read_bytes().startswith(start)
    assert pd.read_csv(file, dtype={"id": str}).equals(FRAME.assign(town=label))


def test_stata_gets_legal_names_and_keeps_the_others_as_labels(tmp_path):
    names = {
        "nº": "no",
        "m²": "m2_2",
        "m2": "m2",
        "str10": "_str10",
        "µ": "μ",
        "an\u0303o": "año",
        "½ día": "_1_2_día",
        "a\u00d7b": "a_b",
        "企业": "企业",
        "x" * 33: "x" * 32,
        "x" * 34: "x" * 30 + "_2",
    }
    jm.write_table(pd.DataFrame([range(len(names))], columns=[*names]), tmp_path / "a.dta")
    with pd.read_stata(tmp_path / "a.dta", iterator=True) as reader:
        assert reader.variable_labels() == {short: name for name, short in names.items()}
        assert reader.read().iloc[0].to_dict() == {
            short: at for at, short in enumerate(names.values())
        }


def test_a_failed_write_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space")

    write_atomically(tmp_path / "a.csv", "old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        write_atomically(tmp_path / "a.csv", "new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("text", ["é" * 1500, "企" * 700], ids=["accents", "chinese"])
def test_text_that_is_long_only_in_bytes_reaches_stata(tmp_path, text):
    jm.write_table(FRAME.assign(note=[text, None, "a"]), file := tmp_path / "a.dta")
    assert list(jm.read_panel(file, id="id", time="t").frame.note) == [text, "", "a"]
