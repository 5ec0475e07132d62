import itertools

import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.data.panels import parsing
from jaxmarkup.data.panels.expressions import Expression


@pytest.fixture
def panel():
    frame = pd.DataFrame(
        {
            "id": 1,
            "t": [1, 2, 3],
            "sales": [1.0, 4.0, 0.0],
            "cost": [2.0, 2.0, np.nan],
            "net sales": 3.0,
            "log(cost)": 7.0,
        }
    )
    return jm.Panel(frame, id="id", time="t")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(sales)", [0, np.log(4), np.nan]),
        ("exp(log(sales))", [1, 4, np.nan]),
        ("cost / sales", [2, 0.5, np.nan]),
        ("1 / (1 / sales)", [1, 4, np.nan]),
        ("-sales^2 + 2 * sales", [1, -8, 0]),
        ("cost ** 0", [1, 1, np.nan]),
        ("`net sales` - sales", [2, -1, 3]),
        ("net sales", [3, 3, 3]),
        ("log(cost)", [7, 7, 7]),
        ("lag(sales) + 1", [np.nan, 2, 5]),
        ("lag(sales, 2)", [np.nan, np.nan, 1]),
        ("lead(sales)", [4, 0, np.nan]),
        ("diff(sales)", [np.nan, 3, -4]),
        ("sqrt(abs(-sales))", [1, 2, 0]),
        ("min(sales, cost, 1.5) + max(sales, 3)", [4, 5.5, np.nan]),
        ("cost != 5", [1, 1, np.nan]),
        ("not cost > 5", [1, 1, np.nan]),
        ("0 < sales <= 1", [1, 0, 0]),
        ("cost > 1 and sales > 2", [0, 1, 0]),
        ("cost > 5 or sales < 2", [1, 0, 1]),
        ("cost > 5 or sales > 2", [0, 1, np.nan]),
        ("sales in (0, 4)", [0, 1, 1]),
        ("cost not in [3]", [1, 1, np.nan]),
        ("0 if missing(cost) else cost", [2, 2, 0]),
        ("where(cost > 1, sales, 9)", [1, 4, np.nan]),
        ("mean(cost) + sum(sales, sales > 0) + median(sales, id)", [8, 8, 3]),
    ],
)
def test_values(panel, text, expected):
    np.testing.assert_allclose(panel.evaluate(text), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(sale)", "no column 'sale'. Did you mean 'sales'"),
        ("zzz", "Choose from 'id'"),
        ("sales +", "Nor is it a formula"),
        ("sales # 2", "Nor is it a formula"),
        ("sqr(sales)", "cannot use 'sqr.*Did you mean sqrt"),
        ("sales = 1", "at character 7, from '= 1'. Write == to compare"),
        ("`net sales` ^ 2 > 1 & cost > 1", "at character 21.*Write and"),
        ("sales > 1 and cots > 1", "Did you mean 'cost'.*at character 15"),
        ("sales > ", "ends too soon"),
        ("sales + 'cost'", "A text can only be compared"),
        ("min(sales)", r"Write min\(x, y"),
        ("__import__('os')", "cannot use"),
        ("sales == 'many'", "cannot be compared"),
        ("sales.sum()", "cannot use"),
        ("sales[0]", "cannot use"),
        ("lag(sales, 0)", "cannot use"),
        ("2 + 2", "names no column"),
        ("sales" + "+1" * 200, "deeper than"),
        ("sales" + " " * 2000 + "+ 1", "longer than"),
    ],
)
def test_refusals(panel, text, message):
    with pytest.raises(jm.InputError, match=message):
        panel.evaluate(text)


def test_texts_codes_and_dates():
    frame = pd.DataFrame(
        {
            "país": ["ES", "a#b'", None],
            "code": [111, 2011, 2029],
            "text": ["0111", "C20.11", "2"],
            "dotted": np.array([1.1, 10.11, 10.1], np.float32),
            "date": pd.to_datetime(["2001-06-30", "2002-12-31", None]),
        }
    )
    panel = jm.Panel(frame.assign(id=range(3), t=1), id="id", time="t")
    panel._value_labels = {"code": {111: "wheat"}}
    for text, expected in {
        'país != "ES"': [0, 1, np.nan],
        """país in ('PT', "a#b'")""": [0, 1, np.nan],
        'code == "wheat" and code == 111': [1, 0, 0],
        'digits(code, 2, 4) == "01"': [1, 0, 0],
        "digits(code, 2, 0)": [11, 20, 20],
        "digits(text, 2)": [1, 20, np.nan],
        "digits(dotted, 3, 4)": [11, 101, 101],
        "dotted == 10.1": [0, 0, 1],
        'year(date) + (date > "2002-01-01")': [2001, 2003, np.nan],
        "count(code, país)": [1, 1, np.nan],
    }.items():
        np.testing.assert_array_equal(panel.evaluate(text), expected, text)
    with pytest.raises(jm.InputError, match=r"differ in length.*digits\(code, 2, 4\)"):
        panel.evaluate("digits(code, 2)")


def test_group_and_survey_functions_equal_their_twins():
    frame = pd.DataFrame(itertools.product(range(120), range(5)), columns=["firm", "year"])
    amounts = np.random.default_rng(0).lognormal(8, 1, (3, len(frame)))
    frame = frame.assign(sales=amounts[0], employees=amounts[1], capital_stock=amounts[2])
    frame["investment"] = frame.capital_stock.shift(-1) - 0.88 * frame.capital_stock
    frame["book"] = frame.capital_stock.where(frame.year == 0)
    frame = frame.assign(industry=frame.firm % 3, change=frame.sales / 1e5 - 0.02)
    frame = frame.sample(frac=1, random_state=0)
    panel = jm.Panel(frame.assign(big=(frame.sales > 3000) * 1), id="firm", time="year")
    sales = frame.groupby(["industry", "year"]).sales
    for text, expected in {
        "bin(sales, 4, industry, year)": sales.transform(pd.qcut, 4, labels=False) + 1,
        "median(sales, industry^year)": sales.transform("median"),
        "market_shares(sales, industry)": frame.sales / sales.transform("sum"),
        "price_index(change)": jm.price_index(panel, "change"),
        "capital_stock(investment, book, 0.12)": frame.capital_stock,
        'export_history(big, "always")': jm.export_history(panel, "big")["always"],
        "unit_values(sales, employees)": frame.sales / frame.employees,
    }.items():
        np.testing.assert_allclose(panel.evaluate(text), expected, err_msg=text)


def nested(form, depth):
    text = "x"
    for _ in range(depth):
        text = form.format(text)
    return text


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("diff({})", lambda x: x.diff()),
        ("(0 < {} < 2)", lambda x: 1.0 * ((x > 0) & (x < 2))),
        ("({} in (0, 2))", lambda x: 1.0 * x.isin([0, 2])),
        ("({} not in ('1', 2))", lambda x: 1.0 * ~x.isin([1, 2])),
        ("(digits({}, 1) in ('0', '2'))", lambda x: 1.0 * x.isin([0, 2])),
    ],
)
def test_a_shared_operand_is_parsed_and_computed_once(form, step, monkeypatch):
    frame = pd.DataFrame({"id": 1, "t": range(40), "x": np.arange(40.0) ** 2 % 3})
    panel, expected = jm.Panel(frame, id="id", time="t"), frame.x
    for _ in range(30):
        expected = step(expected)
    steps = itertools.count()

    def counted(method):
        def call(*arguments):
            assert next(steps) < 2000  # and not a billion
            return method(*arguments)

        return call

    monkeypatch.setattr(parsing._Translator, "_node", counted(parsing._Translator._node))
    monkeypatch.setattr(Expression, "_apply", counted(Expression._apply))
    np.testing.assert_array_equal(panel.evaluate(nested(form, 30)), expected)
    assert len(panel._parse(nested(form, 30)).walk(True)) < 300


def test_a_date_in_a_time_zone_is_on_that_zones_calendar():
    days = pd.to_datetime(["2001-01-01", "2001-07-01", "2002-01-01"]).tz_localize("Europe/Madrid")
    frame = pd.DataFrame({"id": range(3), "t": 1, "date": days, "text": days.astype(str)})
    panel = jm.Panel(frame, id="id", time="t")
    assert list(panel.evaluate("year(date)")) == [2001, 2001, 2002]
    assert list(panel.evaluate("year(text)")) == [2001, 2001, 2002]
    assert list(panel.evaluate('date >= "2001-07-01"')) == [0, 1, 1]
