"""Files as R, SAS, Stata, Spark and the vendors of company accounts write them."""

import datetime
import gzip
import itertools

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pyreadstat
import pytest

import jaxmarkup as jm

YEARS = [2001, 2002, 2003]
FRAME = pd.DataFrame({"firm": [1, 1, 1, 2, 2, 2], "year": YEARS * 2, "x": np.arange(6) + 0.5})


def read(file, **options):
    return jm.read_panel(file, id="firm", time="year", **options)


def periods(panel):
    return jm.describe(panel).periods.period.tolist()


def warnings(panel):
    return " ".join(jm.describe(panel).warnings)


def r_vector(values, attributes=()):
    """The lines of a vector in R's ASCII format. A dict is a list of such lines, by name."""
    attributes = dict(attributes)
    if isinstance(values, dict):
        attributes["names"] = list(values)
        kind, items = 19, itertools.chain(*values.values())
    elif all(isinstance(value, str) for value in values) and len(values):
        kind, items = 16, itertools.chain(*([262153, len(text), text] for text in values))
    else:
        kind, items = 14, ("NA" if np.isnan(value) else float(value) for value in values)
    lines = [kind + 512 * bool(attributes) + 256 * ("class" in attributes), len(values), *items]
    for name, value in attributes.items():
        lines += [1026, 1, 262153, len(name), name, *r_vector(value)]
    return [*lines, 254] if attributes else lines


def r_bytes(lines):
    return "".join(f"{line}\n" for line in ["A", 3, 263427, 197888, 5, "UTF-8", *lines]).encode()


def rds(folder, **columns):
    columns = {name: r_vector(list(values)) for name, values in FRAME.items()} | columns
    table = r_vector(columns, {"class": ["data.frame"], "row.names": range(1, 7)})
    (folder / "a.rds").write_bytes(r_bytes(table))
    return folder / "a.rds"


def instants(day, zone):
    return pd.to_datetime([f"{year}-{day}" for year in FRAME.year]).tz_localize(zone)


def posixct(times, zone):
    attributes = {"class": ["POSIXct", "POSIXt"]} | ({} if zone is None else {"tzone": [zone]})
    return r_vector([time.timestamp() for time in times], attributes)


@pytest.mark.parametrize(
    ("day", "zone"),
    [("01-01", "Europe/Madrid"), ("12-31 23:00", "America/Lima"), ("01-01 08:10", "Asia/Tokyo")],
)
def test_r_times_are_read_in_their_zone(tmp_path, day, zone):
    panel = read(rds(tmp_path, year=posixct(times := instants(day, zone), zone)))
    assert list(panel.frame.year) == list(times.tz_localize(None))
    assert (periods(panel), warnings(panel)) == (YEARS, "")


@pytest.mark.parametrize("stated", ["", None, "CET-1CEST"])
@pytest.mark.parametrize(
    ("day", "zone", "offset"),
    [
        ("01-01", "Asia/Kolkata", "+5.5"),
        ("01-01", "Pacific/Auckland", "+13"),
        ("12-31 23:59:59", "America/Lima", "-5"),
    ],
)
def test_r_dates_with_no_zone_were_midnights(tmp_path, day, zone, offset, stated):
    panel = read(rds(tmp_path, year=posixct(instants(day, zone), stated)))
    assert periods(panel) == YEARS
    assert f"midnights at UTC{offset}." in warnings(panel)


@pytest.mark.parametrize("day", ["12-31 12:00", "12-31 17:23"])
def test_other_times_with_no_zone_stay_in_utc(tmp_path, day):
    panel = read(rds(tmp_path, year=posixct(instants(day, "UTC"), "")))
    assert periods(panel) == YEARS and "read in UTC" in warnings(panel)


def test_rs_other_classes_of_time(tmp_path):
    clock = {"year": FRAME.year - 1900, "mon": [11] * 6, "mday": [31] * 6, "hour": [23] * 6}
    clock |= {"min": [59] * 6, "sec": [0] * 6}
    fields = {name: r_vector(list(values)) for name, values in clock.items()}
    panel = read(rds(tmp_path, year=r_vector(fields, {"class": ["POSIXlt", "POSIXt"]})))
    assert list(panel.frame.year) == list(instants("12-31 23:59", None))
    for kind, parts, labels in (
        ("yearqtr", 4, ["2001Q4", "2002Q1", "2002Q2"]),
        ("yearmon", 12, ["2001-12", "2002-01", "2002-02"]),
    ):
        times = r_vector(list(2002 + (FRAME.year - 2002) / parts), {"class": [kind]})
        assert periods(read(rds(tmp_path, year=times))) == labels


@pytest.mark.parametrize("writer", ["spark", "r"])
def test_parquet_instants_with_no_zone_were_midnights(tmp_path, writer):
    table = pa.table(FRAME.assign(year=instants("01-01", "Europe/Madrid").tz_convert(None)))
    table = table.replace_schema_metadata({"r": ""} if writer == "r" else {})
    file = tmp_path / "a.parquet"
    pyarrow.parquet.write_table(table, file, use_deprecated_int96_timestamps=writer == "spark")
    assert periods(read(file)) == YEARS


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_midnights_that_were_exported_in_utc_are_pointed_out(tmp_path, kind):
    local, file = instants("01-01", "Europe/Madrid"), tmp_path / f"a.{kind}"
    jm.write_table(FRAME.assign(year=local), file)
    assert (periods(read(file)), warnings(read(file))) == (YEARS, "")
    jm.write_table(FRAME.assign(year=local.tz_convert("UTC")), file)
    assert "periods are one too early" in warnings(read(file))


SPSS_CLASS = {"class": ["haven_labelled_spss", "haven_labelled", "vctrs_vctr"]}
DECLARED = {"na_values": [-99, -98], "na_range": [990, 1000], **SPSS_CLASS}


@pytest.mark.parametrize("kind", ["rds", "sav", "parquet", "feather"])
def test_declared_missing_values_are_missing(tmp_path, kind):
    frame, file = FRAME.assign(x=[1, -99, 990, 1000, 1001, np.nan]), tmp_path / f"a.{kind}"
    if kind == "rds":
        rds(tmp_path, x=r_vector(list(frame.x), DECLARED))
    elif kind == "sav":
        pyreadstat.write_sav(frame, file, missing_ranges={"x": [{"lo": 990, "hi": 1000}, -99]})
    else:
        extension = {"name": "arrow.r.vctrs", "metadata": r_bytes(r_vector([], DECLARED))}
        metadata = {f"ARROW:extension:{key}": value for key, value in extension.items()}
        table = pa.table(frame).set_column(
            2, pa.field("x", pa.float64(), True, metadata), [frame.x]
        )
        write = pyarrow.parquet.write_table if kind == "parquet" else pyarrow.feather.write_feather
        write(table, file)
    np.testing.assert_array_equal(read(file).evaluate("x"), [1, *[np.nan] * 3, 1001, np.nan])


def test_declared_missing_text_is_missing(tmp_path):
    panel = read(rds(tmp_path, x=r_vector(list("aXbaXb"), {"na_values": ["X"], **SPSS_CLASS})))
    assert list(panel.evaluate("missing(x)")) == [0, 1, 0, 0, 1, 0]


def test_stata_files_with_labelled_missing_values_are_stacked(tmp_path):
    options = {"variable_value_labels": {"x": {1: "yes", "a": "refused"}}}
    for year in YEARS:
        frame = pd.DataFrame({"firm": [1, 2], "year": year, "x": [1, "a"]})
        pyreadstat.write_dta(
            frame, str(tmp_path / f"{year}.dta"), missing_user_values={"x": ["a"]}, **options
        )
    np.testing.assert_array_equal(read(tmp_path / "*.dta").evaluate("x"), [1, np.nan] * 3)


@pytest.mark.parametrize(
    "shown", ["MONEY8.", "DAYS4.", "YEARFMT.", "DTYPE.", "QTRSALES9.2", "TIME8."]
)
def test_a_sas_format_that_only_starts_like_a_dates_leaves_numbers(tmp_path, shown):
    pyreadstat.write_xport(FRAME, file := str(tmp_path / "a.xpt"), variable_format={"x": shown})
    np.testing.assert_array_equal(read(file).evaluate("x"), FRAME.x)


@pytest.mark.parametrize(
    ("shown", "per_day"),
    [
        ("DATE9.", 1),
        ("NLDATEYM.", 1),
        ("ESPDFDD8.", 1),
        ("DATETIME22.3", 86400),
        ("DTDATE.", 86400),
    ],
)
def test_sas_dates_from_the_first_day_to_an_open_end(tmp_path, shown, per_day):
    days = [datetime.date(1960, 1, 2), datetime.date(9999, 12, 31)] * 3
    frame = FRAME.assign(x=[(day - datetime.date(1960, 1, 1)).days * per_day for day in days])
    pyreadstat.write_xport(frame, file := str(tmp_path / "a.xpt"), variable_format={"x": shown})
    assert list(read(file).frame.x.dt.date) == days


@pytest.mark.parametrize("shown", ["DATE11", "SDATE10", "DATETIME20", "QYR8", "MOYR8"])
def test_spss_dates(tmp_path, shown):
    days = [(datetime.date(year, 1, 1) - datetime.date(1582, 10, 14)).days for year in FRAME.year]
    frame = FRAME.assign(year=np.array(days) * 86400.0)
    pyreadstat.write_sav(frame, file := tmp_path / "a.sav", variable_format={"year": shown})
    assert list(read(file).frame.year) == list(instants("01-01", None))


def table(file, rows):
    frame = pd.DataFrame(rows)
    (frame.to_csv if file.suffix == ".csv" else frame.to_excel)(file, header=False, index=False)
    return file


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "descriptions",
    [
        [["证券代码", "会计期间", "营业收入"], ["没有单位", "没有单位", "元"]],
        [["", "", "1000 EUR of 2015"]],
    ],
)
def test_descriptions_under_the_header_are_skipped_and_counted(tmp_path, kind, descriptions):
    body = [[firm, datetime.date(year, 12, 31), x] for firm, year, x in FRAME.itertuples(False)]
    panel = read(table(tmp_path / f"a.{kind}", [list(FRAME), *descriptions, *body]))
    assert (list(panel.frame.firm), periods(panel)) == (list(FRAME.firm), YEARS)
    np.testing.assert_array_equal(panel.evaluate("x"), FRAME.x)
    assert f"Skipped {len(descriptions)} row" in warnings(panel)


@pytest.mark.parametrize("first", ["A,2001Q1,secret", "A,,n.a.", "A,,hidden"])
def test_a_first_row_of_data_is_no_description(tmp_path, first):
    (file := tmp_path / "a.csv").write_text(f"firm,year,x\n{first}\nA,2001Q2,1\nA,2001Q3,2\n")
    assert len(read(file, missing="hidden")) == 3


RELATIVE = {
    "firm": ["A", "B"],
    "Sales\nth EUR\nLast avail. yr": [3, 30],
    "Sales\nth EUR\nYear - 1": ["n.a.", 20],
    "Sales\nth EUR\nYear - 2": [1, 10],
}


def orbis(file, more):
    jm.write_table(pd.DataFrame(RELATIVE | more), file)
    return file


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    "last",
    [
        {"Last avail. year": [2015, 2012]},
        {"Last available year": ["31/12/2015", "30/06/2012"], "NAICS 2017": [31, 32]},
    ],
)
def test_relative_years_count_back_from_each_firms_last(tmp_path, kind, last):
    file = orbis(tmp_path / f"a.{kind}", last)
    with pytest.raises(jm.InputError, match=r"is wide.*--wide"):
        read(file)
    panel = read(file, wide=True)
    found = panel.frame[["firm", "year", "Sales th EUR"]].to_numpy().tolist()
    assert found == [
        ["A", 2013, 1],
        ["A", 2015, 3],
        ["B", 2010, 10],
        ["B", 2011, 20],
        ["B", 2012, 30],
    ]
    assert "counted back" in warnings(panel)


def test_closing_dates_show_a_gap_in_relative_years(tmp_path):
    closing = {
        "Last avail. year": [2015, 2012],
        "Closing date Last avail. yr": ["2015-12-31", "2012-12-31"],
        "Closing date Year - 1": ["n.a.", "2011-12-31"],
        "Closing date Year - 2": ["2013-12-31", "2008-12-31"],
    }
    frame = read(orbis(tmp_path / "a.xlsx", closing), wide=True).frame.dropna(subset="Sales th EUR")
    assert list(frame.year) == [2013, 2015, 2008, 2011, 2012]


def test_relative_years_need_the_last_one(tmp_path):
    with pytest.raises(jm.InputError, match=r"Export it again with the column 'Last avail\. year'"):
        read(orbis(tmp_path / "a.csv", {}), wide=True)
    with pytest.raises(jm.InputError, match=r"Row 2 .* 'soon'"):
        read(orbis(tmp_path / "a.csv", {"Last avail. year": [2015, "soon"]}), wide=True)
    panel = read(orbis(tmp_path / "a.csv", {"Last avail. year": [2015, None]}), wide=True)
    assert "3 rows lack firm or year" in warnings(panel)


@pytest.mark.parametrize("keys", [["year"], ["isic", "year"], ["firm", "place"]])
@pytest.mark.parametrize("index", [False, True])
def test_a_partitioned_folder_is_one_table(tmp_path, keys, index):
    frame = FRAME.assign(isic=["0111"] * 3 + ["1010"] * 3, place=["A/B é"] * 5 + [None])
    written = frame.set_index(["firm", "year"]) if index else frame
    written.to_parquet(folder := tmp_path / "panel", partition_cols=keys)
    (folder / "_SUCCESS").touch()
    for source in (folder, folder / f"{keys[0]}=*"):
        found = read(source).frame.sort_values(["firm", "year"])[list(frame)]
        assert found.to_csv(index=False) == frame.to_csv(index=False)
    assert set(read(folder, columns=["x"]).frame) == {"firm", "year", "x"}


def test_a_folder_that_is_not_simply_a_table(tmp_path):
    (tmp_path / "more.csv").write_text("firm,year,x\n3,2001,1\n")
    with pytest.raises(jm.InputError, match=r"no Parquet files.*\*\.csv"):
        read(tmp_path)
    FRAME.to_parquet(tmp_path, partition_cols=["year"])
    assert "not 'more.csv'" in warnings(read(tmp_path))
    (tmp_path / "year=2002" / "cut.parquet").touch()
    with pytest.raises(jm.InputError, match=r"year=2002.*Cannot read"):
        read(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(jm.InputError, match="deleted rows"):
        read(tmp_path)


@pytest.mark.parametrize("name", ["a.rds", "a.csv.zst"])
def test_zstd(tmp_path, name):
    plain = rds(tmp_path).read_bytes() if name == "a.rds" else FRAME.to_csv(index=False).encode()
    (file := tmp_path / name).write_bytes(packed := pa.compress(plain, "zstd", asbytes=True))
    pd.testing.assert_frame_equal(read(file).frame, FRAME, check_dtype=False)
    file.write_bytes(packed[:-5])
    with pytest.raises(jm.InputError, match="Cannot read"):
        read(file)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda dta: dta.replace(b"<release>118", b"<release>120"), "format 120.*frunalias"),
        (lambda dta: b"\x67\x02\x01\x00" + dta, "Stata 1 or 2"),
        (gzip.compress, "Unpack it"),
        (lambda dta: b"**COMPRESSED** " * 5, "PROC CIMPORT"),
        (lambda dta: b"\x1c" + bytes(7) + b"ENCRYPTEDSAV", "without a password"),
    ],
)
def test_a_whole_file_that_cannot_be_read_is_not_called_incomplete(tmp_path, change, cause):
    jm.write_table(FRAME, file := tmp_path / "a.dta")
    file.write_bytes(change(file.read_bytes()))
    with pytest.raises(jm.InputError, match=cause):
        read(file)
