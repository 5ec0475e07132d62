import numpy as np
import pytest
from specifications import VALUE_ADDED, fitted

import jaxmarkup as jm
from jaxmarkup.simulation.economies import ACFEconomy


@pytest.fixture(scope="module")
def frame():
    return ACFEconomy(n_firms=200, n_periods=6).frame(0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"technology": "leontief"}, "technology must be one of cobb-douglas, translog"),
        ({"weighting": "best"}, "weighting must be one of"),
        ({"state": ["log_labor"]}, "log_labor appears twice"),
        ({"free": [], "state": []}, "no inputs"),
        ({"free": [3]}, "free must name a column"),
        ({"exit": True}, "exit must name a column"),
        ({"exit": "gone", "infer_exit": True}, "not both"),
        ({"markov_degree": 0}, "markov_degree must be between 1 and 6"),
        ({"markov_degree": 1.5}, "whole number"),
        ({"technology": "translog", "first_stage_degree": 1}, "first_stage_degree of 2"),
        ({"free": list("abcdefgh"), "first_stage_degree": 5}, "the limit is 1,000"),
        ({"markup_input": "log_labor"}, "need share"),
        ({"share": "s", "markup_input": "log_capital"}, "one of the free inputs"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(jm.InputError, match=message):
        jm.ACF(**VALUE_ADDED | options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda frame: frame.assign(log_capital=2 * frame.log_labor + 1),
            "Collinear inputs: log_capital",
        ),
        (lambda frame: frame.assign(log_labor=3.3), "Collinear inputs: log_labor"),
        (lambda frame: frame.assign(log_output=frame.log_labor), "reveals no productivity"),
        (
            lambda frame: frame.assign(log_capital=frame.log_labor.shift(fill_value=0)),
            "the instrument log_capital is collinear",
        ),
        (lambda frame: frame[:12], "12 complete rows for 10 coefficients"),
    ],
)
def test_hopeless_samples(frame, change, message):
    with pytest.raises(jm.InputError, match=message):
        fitted(jm.ACF(**VALUE_ADDED), change(frame))


def test_exit_correction_needs_exits(frame):
    with pytest.raises(jm.InputError, match="No firm exits"):
        fitted(jm.ACF(**VALUE_ADDED, infer_exit=True), frame)


def test_bad_arguments_to_fit(frame):
    model = jm.ACF(**VALUE_ADDED)
    with pytest.raises(jm.InputError, match="takes a Panel"):
        model.fit(frame)
    with pytest.raises(jm.InputError, match=r"start must map each of elasticity\[log_labor\]"):
        fitted(model, frame, start={"labor": 1})
    with pytest.raises(jm.InputError, match="Only 2 firms or clusters"):
        fitted(model, frame.assign(half=frame.firm % 2), cluster="half")


def test_dropped_rows_are_counted_and_keep_their_place(frame):
    holed = frame.assign(log_labor=frame.log_labor.mask(frame.index % 100 == 5)).set_axis(
        frame.index * 2
    )
    with pytest.warns(
        jm.JaxmarkupWarning, match="Dropped 12 of 1,200 rows .12: missing or infinite log_labor"
    ):
        fit = jm.ACF(**VALUE_ADDED).fit(jm.Panel(holed, id="firm", time="year"))
    missing = holed.index[holed.log_labor.isna()]
    assert fit.excluded().query("effect == 'dropped'").index.equals(missing)
    assert fit.observations().query("productivity.isna()").index.equals(missing)
    assert fit.account()["rows"].sum() + fit.groups().loc[0, "n_obs"] == len(frame)
    np.testing.assert_allclose(fit.coef(), fitted(jm.ACF(**VALUE_ADDED), holed.dropna()).coef())
