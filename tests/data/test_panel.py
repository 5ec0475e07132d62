import numpy as np
import pandas as pd
import pytest

import jaxmarkup as jm
from jaxmarkup.data.panels.sample import Needs, shared_shapes
from jaxmarkup.data.panels.selection import select


def panel_of(**columns):
    return jm.Panel(pd.DataFrame(columns), id="id", time="t")


@pytest.mark.parametrize("ids", [["b", "a", "b", "a", "b"], [2, 1, 2, 1, 2], ["b", 1, "b", 1, "b"]])
def test_lags_respect_gaps_in_any_row_order(ids):
    panel = panel_of(id=ids, t=[2004, 2002, 2001, 2003, 2002], x=[1.0, 2, 3, 4, 5])
    np.testing.assert_array_equal(panel.evaluate("lag(x)"), [np.nan, np.nan, np.nan, 2, 3])
    np.testing.assert_array_equal(panel.evaluate("lag(x, 2)"), [5, np.nan, np.nan, np.nan, np.nan])


@pytest.mark.parametrize("every", [None, 5])
def test_empty_rows_between_waves_are_no_periods_whether_or_not_the_spacing_is_given(every):
    frame = pd.DataFrame({"id": 1, "t": [5, 6, 10], "x": [1, np.nan, 2]})
    assert jm.Panel(frame, id="id", time="t", every=every).evaluate("lag(x)")[2] == 1


def test_later_edits_to_the_frame_do_not_reach_the_panel():
    frame = pd.DataFrame({"id": 1, "t": [1, 2], "x": [1.0, 2.0]})
    panel = jm.Panel(frame, id="id", time="t")
    frame.loc[0, "x"] = 9
    assert panel.evaluate("x").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"id": [7, 7], "t": [1, 1]}, r"Duplicate firm-periods: row 2 \(id 7, t 1\) repeats row 1"),
        ({"id": [7, 7], "t": [1, 1.5]}, "whole numbers.*row 2"),
        ({"id": [7, 7], "t": ["early", "late"]}, "must hold periods.*row 1"),
        ({"id": [7, 7], "t0": [1, 2]}, "Did you mean 't0'"),
        ({"id": [None, 7], "t": [1, None]}, "No row has both"),
        ({"id": [], "t": []}, "no rows"),
    ],
)
def test_bad_keys(columns, message):
    with pytest.raises(jm.InputError, match=message):
        panel_of(**columns)


def test_text_in_a_numeric_column_names_the_row():
    with pytest.raises(jm.InputError, match=r"'x' must be numeric, but row 2 .* '1,5'"):
        panel_of(id=1, t=[1, 2], x=["1", "1,5"]).evaluate("x")


def test_every_row_left_out_has_a_reason():
    panel = panel_of(
        id=[1, 1, 1, 1, 1, 2, 2, None, 3, 3],
        t=[1, 2, 3, 4, 6, 1, 2, 1, 1, 2],
        x=[1, 0, 2, 3, 4, np.nan, 1, 1, 1, 1],
        share=[0.5, 0.5, 0.5, 0, 0.5, 0.5, 0.5, 0.5, 0.5, 0.5],
        sector=["a"] * 9 + ["b"],
    )
    needs = Needs(complete=("log(x)",), optional=("share",), shares=("share",))
    selection = select(panel, needs, "sector", None)
    assert selection.exclusions.set_index("position")["reason"].to_dict() == {
        0: "no row for the previous period",
        1: "log of zero or a negative value in log(x)",
        2: "the previous period's row is dropped",
        3: "share is zero or negative",
        4: "no row for the previous period",
        5: "missing or infinite x",
        6: "the previous period's row is dropped",
        7: "missing id",
        8: "no row for the previous period",
        9: "another sector in the previous period",
    }
    first = selection.groups[0]
    assert first.rows[first.sample.usable].tolist() == [3]
    assert first.rows[first.sample.previous[first.sample.usable]].tolist() == [2]


@pytest.mark.parametrize(
    ("columns", "needs", "cluster", "message"),
    [
        ({"t": [1, 3, 1, 4]}, {}, None, "two consecutive periods"),
        ({"x": -1.0}, {}, None, "No row is complete.*log of zero"),
        ({"c": [1, 2, 2, 2]}, {}, "c", "changes within a firm, at row 2"),
        ({}, {"categories": ("id",)}, None, "a level for each firm"),
        (
            {"e": [0, 2, 0, 1]},
            {"current": ("e",), "indicators": ("e",)},
            None,
            "0 or 1, but is 2 in row 2",
        ),
    ],
)
def test_unusable_panels(columns, needs, cluster, message):
    panel = panel_of(**{"id": [1, 1, 2, 2], "t": [1, 2, 1, 2], "x": 1.0, **columns})
    with pytest.raises(jm.InputError, match=message):
        select(panel, Needs(complete=("log(x)",), **needs), None, cluster)


@pytest.mark.parametrize("blank", [np.nan, None, " "])
@pytest.mark.parametrize(
    "role",
    [
        "complete",
        "current",
        "lagged",
        "optional",
        "guides",
        "categories",
        "by",
        "cluster",
        "weights",
    ],
)
def test_an_empty_column_is_refused_in_any_role(role, blank):
    panel = panel_of(id=[1, 1, 2, 2], t=[1, 2, 1, 2], x=1.0, e=blank)
    design = {"by": None, "cluster": None, "weights": None}
    roles = {"complete": ("x",)}
    if role in design:
        design[role] = "e"
    else:
        roles[role] = ("x^e" if role == "categories" else "capital_stock(e, x, 0.1)",)
    with pytest.raises(jm.InputError, match="Column 'e' has no values"):
        select(panel, Needs(**roles), **design)


def test_a_role_needs_a_value_in_the_rows_that_are_kept_unless_its_formula_fills_the_gaps():
    panel = panel_of(id=[1, 1, 2, 2], t=[1, 2, 1, 2], x=1.0, e=[0, 0, np.nan, np.nan])
    with pytest.raises(jm.InputError, match=r"log\(e\) is never defined"):
        select(panel, Needs(complete=("x",), guides=("log(e)",)), None, None)
    panel = jm.prepare(panel, where="id == 2")
    with pytest.raises(jm.InputError, match="'e' has no values in the rows that are kept"):
        select(panel, Needs(complete=("x",), optional=("e",)), None, None)
    filled = select(panel, Needs(complete=("0 if missing(e) else e",)), None, None)
    assert filled.groups[0].rows.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("role", "text", "doubt"),
    [
        ("logs", "x", None),
        ("logs", "log(exp(x))", None),
        ("logs", "exp(x + 5)", "looks like a level"),
        ("logs", "exp(x) / 10", "looks like a level"),
        ("logs", "workers", "looks like a level"),
        ("shares", "s", None),
        ("shares", "log(s)", "looks like a log"),
        ("shares", "100 * s", "looks like a percentage"),
    ],
)
def test_implausible_columns_warn(role, text, doubt):
    random = np.random.default_rng(0)
    panel = panel_of(
        id=1,
        t=np.arange(500),
        x=random.normal(0, 1.5, 500),
        s=random.uniform(size=500),
        workers=random.integers(1, 20, 500),
    )
    warnings = select(panel, Needs(complete=(text,), **{role: (text,)}), None, None).warnings
    assert [doubt in warning for warning in warnings] == ([True] if doubt else [])


def test_groups_of_any_sizes_fit_their_shapes():
    shapes = [(int(rows), int(rows) // 7, 3) for rows in np.geomspace(100, 5e6, 30)]
    assert (np.array(shared_shapes(shapes, 200_000)) >= np.array(shapes)).all()


def test_groups_share_a_shape_unless_another_spares_enough_rows():
    shapes = [(rows, rows // 7, rows % 3) for rows in (100, 9000, 1000, 8200, 128)]
    large, middle, small = (9216, 1408, 1), (1024, 144, 2), (128, 24, 2)
    assert shared_shapes(shapes, 3 * 8192) == [(9216, 1408, 2)] * 5
    assert shared_shapes(shapes, 3 * 8192 - 1) == [middle, large, middle, large, middle]
    assert shared_shapes(shapes, 1000) == [small, large, (1024, 144, 1), large, small]


def test_a_missing_code_among_logs_is_pointed_out():
    panel = panel_of(id=1, t=[1, 2, 3], x=[1.5, -1000, 2.5])
    (warning,) = select(panel, Needs(complete=("x",), logs=("x",)), None, None).warnings
    assert "x is -1000 in 1 rows" in warning
