import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm


def panel(**columns):
    """One firm with a gap before its last row, and another, in reverse order."""
    frame = pd.DataFrame({"firm": list("aaaab"), "year": [1, 2, 3, 5, 1], **columns})
    return jm.Panel(frame[::-1], id="firm", time="year")


def test_the_price_index_is_a_chained_paasche_with_mean_one():
    data = panel(
        home=[0.5, 0.1, 0.2, 0.3, 0.0],
        abroad=[0, -0.1, np.nan, 0, 0],
        home_sales=[60, 60, 100, 50, 50],
        abroad_sales=[40, 40, np.nan, 50, 50],
    )
    index = jm.price_index(data, ["home", "abroad"], ["home_sales", "abroad_sales"]).sort_index()
    chain = np.cumprod([1, 1 / (0.6 / 1.1 + 0.4 / 0.9), 1.2])
    np.testing.assert_allclose(index, [*chain / chain.mean(), 1, 1])
    with pytest.raises(jm.InputError, match=r"row 4 \(firm a, year 2\).*percentages"):
        jm.price_index(data, "100 * abroad")
    with pytest.raises(jm.InputError, match="one share for each"):
        jm.price_index(data, ["home", "abroad"])


def test_no_growth_rate_spans_a_missing_change():
    frame = pd.DataFrame({"firm": 1, "year": range(9), "change": 0.05})
    frame.loc[[0, 5], "change"] = np.nan
    frame["index"] = jm.price_index(jm.Panel(frame, id="firm", time="year"), "change")
    indexed = jm.Panel(frame, id="firm", time="year")
    growth = indexed.evaluate("index / lag(index) - 1")
    np.testing.assert_allclose(growth.dropna(), [0.05] * 6)
    assert jm.price_rigidity(indexed, "index / lag(index) - 1").decreases[0] == 0


def test_the_capital_stock_accumulates_real_investment():
    data = panel(bought=[10, 40, 5, 5, 5], book=[100, 1, 1, 300, 70], cost=[1, 2, 2, 3, 1])
    stock = jm.capital_stock(data, "bought", "book", 0.1, price="cost").sort_index()
    np.testing.assert_allclose(stock, [100, 100, 110, 100, 70])
    with pytest.raises(jm.InputError, match="outside 0 to 1"):
        jm.capital_stock(data, "bought", "book", 10)


def test_price_rigidity():
    row = jm.price_rigidity(panel(change=[0, 0, -0.1, np.nan, 0.3]), "change").iloc[0]
    expected = {
        "n_missing": 1,
        "inaction": 0.5,
        "decreases": 0.25,
        "duration": 1.5,
        "hazard_duration": 1 / np.log(2),
        "change_p50": 0.1,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
