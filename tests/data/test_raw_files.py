import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import jaxmarkup as jm

FRAME = pd.DataFrame(
    {
        "firm": ["007", "007", "7", "7"],
        "year": [2001, 2003, 2001, 2002],
        "sales": [1.5, np.nan, 3.0, 4.0],
        "sector": pd.Categorical(["wood", "wood", "food", "food"]),
    }
)
KEYS = {"id": "firm", "time": "year"}


def spss(frame, path):
    labels = {"sector": {1: "food", 2: "wood"}}
    coded = frame.assign(sector=frame.sector.cat.codes + 1.0, sales=frame.sales.fillna(-9))
    options = {"compress": path.suffix == ".zsav", "missing_ranges": {"sales": [-9]}}
    pyreadstat.write_sav(coded, path, variable_value_labels=labels, **options)


def for_r(frame):
    return frame.astype({"firm": object, "year": "category"}).assign(
        year=lambda rows: rows.year.cat.rename_categories(
            pd.Index(["2001", "2002", "2003"], object)
        ),
        sector=lambda rows: rows.sector.cat.rename_categories(pd.Index(["food", "wood"], object)),
    )


WRITERS = {
    "rds": lambda frame, path: rdata.write_rds(path, for_r(frame)),
    "RData": lambda frame, path: rdata.write_rda(
        path, {"plants": for_r(frame), "n": 3, "other": {"a": [1, "b"]}}, compression="xz"
    ),
    "sav": spss,
    "zsav": spss,
    "feather": lambda frame, path: frame.to_feather(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_same_panel_whatever_its_ending(kind, tmp_path):
    WRITERS[kind](FRAME, file := tmp_path / f"a.{kind}")
    panel = jm.read_panel(file.rename(tmp_path / "a.dat"), **KEYS)
    assert list(panel.frame.firm) == list(FRAME.firm)
    np.testing.assert_array_equal(panel.evaluate("lag(sales)"), [np.nan, np.nan, np.nan, 3])
    np.testing.assert_array_equal(panel.evaluate("sales + 0 * year"), FRAME.sales)
    assert list(panel.evaluate('sector == "food"')) == [0, 0, 1, 1]
    if kind != "feather":
        assert list(panel.evaluate("sector")) == [2, 2, 1, 1]
    file.write_bytes((tmp_path / "a.dat").read_bytes()[:150])
    with pytest.raises(jm.InputError, match="Cannot read"):
        jm.read_panel(file, **KEYS)


def test_an_r_file_with_several_tables_needs_a_name(tmp_path):
    rdata.write_rda(file := tmp_path / "a.rda", {"a": for_r(FRAME), "b": for_r(FRAME)[:3].copy()})
    with pytest.raises(jm.InputError, match=r"tables a, b.*--table"):
        jm.read_panel(file, **KEYS)
    assert len(jm.read_panel(file, **KEYS, table="b")) == 3


def test_yearly_files_are_stacked_with_one_type_for_each_column(tmp_path):
    (tmp_path / "y1.csv").write_text("firm,year,x\n007,2001,1\n7,2001,2\n")
    (tmp_path / "y2.csv").write_text("X,Firm,YEAR\n3,7,2002\n")
    panel = jm.read_panel(tmp_path / "y*.csv", **KEYS)
    np.testing.assert_array_equal(panel.evaluate("lag(x)"), [np.nan, np.nan, 2])
    (tmp_path / "y3.csv").write_text("firm,year,z\n7,2003,1\n")
    with pytest.raises(jm.InputError, match="only one has 'x', 'z'"):
        jm.read_panel(tmp_path / "y*.csv", **KEYS)
    with pytest.raises(jm.InputError, match=r"In 'y3\.csv': There is no column 'x'"):
        jm.read_panel(tmp_path / "y*.csv", **KEYS, columns=["x"])


def test_codes_whose_labels_differ_between_files_go_by_their_labels(tmp_path):
    for year, labels in {1: {1: "food", 2: "wood"}, 2: {1: "wood", 2: "food"}}.items():
        frame = pd.DataFrame({"firm": [1, 2], "year": year, "sector": [year, 3 - year]})
        frame.to_stata(tmp_path / f"{year}.dta", value_labels={"sector": labels}, write_index=False)
    assert list(jm.read_panel(tmp_path / "*.dta", **KEYS).frame.sector) == ["food", "wood"] * 2
