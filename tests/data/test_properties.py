"""The reader, the grammar and the lags, on generated input."""

import contextlib
import csv
import gzip
import io
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxmarkup as jm

reusing_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
THOUSANDTHS = st.none() | st.integers(-(10**10), 10**10) | st.integers(1000, 999_999)


@reusing_folder
@given(
    values=st.lists(THOUSANDTHS, min_size=1, max_size=6),
    decimals=st.sampled_from([0, 2, 3]),
    marks=st.sampled_from(
        [(".", ""), (".", ","), (",", ""), (",", "."), (",", "\u202f"), (".", "'")]
    ),
    separator=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    marker=st.sampled_from(["", ".", "NA", " #N/A", ".a", "-"]),
    title=st.sampled_from([[], [["Plants, 2001; draft"], []], [["Plants", "", ""], ["", "", ""]]]),
    compress=st.booleans(),
)
def test_a_number_is_read_right_or_refused(
    tmp_path, values, decimals, marks, separator, encoding, ending, marker, title, compress
):
    if separator == "," or (separator != ";" and marks == (",", ".") and not decimals):
        marks = ".", marks[1].replace(".", ",")  # nobody writes, or could tell, the others
    expected = [math.nan if value is None else round(value / 1000, decimals) for value in values]
    spelling = str.maketrans(dict(zip(".,", marks, strict=True)))
    cells = [
        marker if math.isnan(number) else f"{number:,.{decimals}f}".translate(spelling)
        for number in expected
    ]
    rows = [[f"{at:03}", 2001, cell] for at, cell in enumerate(cells)]
    writer = csv.writer(text := io.StringIO(), delimiter=separator, lineterminator=ending)
    writer.writerows([*title, [" Firm", "YEAR ", "Net  Sales"], *rows, ["", "", ""]])
    content = text.getvalue().encode(encoding)
    (file := tmp_path / "a.csv.gz").write_bytes(gzip.compress(content) if compress else content)

    def read(**options):
        panel = jm.read_panel(file, id="firm", time="year", **options)
        assert panel.frame["Firm"].tolist() == [row[0] for row in rows]
        return panel.evaluate("net sales")

    np.testing.assert_array_equal(read(decimal=marks[0]), expected)
    try:
        np.testing.assert_array_equal(read(), expected)
    except jm.InputError as error:
        refusal = str(error)
    else:
        return
    assert "--decimal" in refusal
    assert decimals != 2


@reusing_folder
@given(st.binary(max_size=60) | st.text('at1,;"\n .', max_size=40).map(str.encode), st.booleans())
def test_any_bytes_give_a_panel_or_a_clear_error(tmp_path, content, with_header):
    (file := tmp_path / "a.csv").write_bytes(b"a,t\n1,1\n" * with_header + content)
    with contextlib.suppress(jm.InputError):
        assert len(jm.read_panel(file, id="a", time="t")) >= 1


FRAME = pd.DataFrame({"id": 1, "t": [1, 2, 3], "x": [0.5, 2.0, np.nan], "net y": [3.0, 0.0, -1.0]})
PANEL = jm.Panel(FRAME, id="id", time="t")


def defined(function, *arguments):
    with np.errstate(all="ignore"):
        values = function(*arguments)
    return np.where(np.isfinite(values), values, np.nan)


def combinations(parts):
    operators = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}
    functions = {
        "log": np.log,
        "exp": np.exp,
        "-": np.negative,
        "lag": lambda x: np.r_[np.nan, x[:-1]],
    }
    binary = st.builds(
        lambda name, a, b: (f"({a[0]} {name} {b[0]})", defined(operators[name], a[1], b[1])),
        st.sampled_from(list(operators)),
        parts,
        parts,
    )
    unary = st.builds(
        lambda name, a: (f"{name}({a[0]})", defined(functions[name], a[1])),
        st.sampled_from(list(functions)),
        parts,
    )
    return binary | unary


LEAVES = [
    ("x", FRAME.x.to_numpy()),
    ("`Net Y`", FRAME["net y"].to_numpy()),
    ("(t / 2.5)", FRAME.t.to_numpy() / 2.5),
]


@given(st.recursive(st.sampled_from(LEAVES), combinations, max_leaves=10))
def test_a_formula_equals_numpy(formula):
    np.testing.assert_array_equal(PANEL.evaluate(formula[0]), formula[1])


@given(
    st.text(max_size=20)
    | st.lists(st.sampled_from([*"x()[]`.,+-*/^_1 ", "lag", "log", "import", "1e999"])).map("".join)
)
def test_any_text_gives_values_or_a_clear_error(text):
    with contextlib.suppress(jm.InputError):
        assert not np.isinf(PANEL.evaluate(text)).any()


CALENDARS = {
    "count": lambda period: period - 3,
    "every third year": lambda period: 1990 + 3 * period,
    "fiscal year": lambda period: pd.Timestamp(1990 + period, 3, 31),
    "quarter": lambda period: pd.Period("1999Q3") + period,
    "quarter as text": lambda period: str(pd.Period("1999Q3") + period),
    "month end": lambda period: f"{(pd.Period('1999-10') + period).end_time:%d.%m.%Y}",
    "packed month": lambda period: int((pd.Period("1999-12") + period).strftime("%Y%m")),
}


@pytest.mark.parametrize("calendar", CALENDARS)
@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.sampled_from(["7", "007", "b"]), st.integers(0, 7)), unique=True),
    st.integers(1, 3),
)
def test_a_lag_is_the_same_firms_earlier_row(calendar, keys, back):
    keys = keys + [("always there", period) for period in range(24)]
    frame = pd.DataFrame(
        [(firm, CALENDARS[calendar](period), at) for at, (firm, period) in enumerate(keys)],
        columns=["id", "t", "x"],
    )
    position = {key: at for at, key in enumerate(keys)}
    expected = [position.get((firm, period - back), np.nan) for firm, period in keys]
    np.testing.assert_array_equal(
        jm.Panel(frame, id="id", time="t").evaluate(f"lag(x, {back})"), expected
    )
