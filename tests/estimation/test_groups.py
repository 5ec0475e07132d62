import jax
import numpy as np
import pandas as pd
import pytest
from specifications import VALUE_ADDED, fitted, quietly

import jaxmarkup as jm
from jaxmarkup.estimation import compiled
from jaxmarkup.results import doubts, resampling
from jaxmarkup.simulation.economies import ACFEconomy

MODEL = jm.ACF(**VALUE_ADDED, n_starts=48)
ROLES = {role: VALUE_ADDED[role] for role in ("output", "free", "state")}


@pytest.fixture(scope="module")
def frame():
    frame = ACFEconomy().frame(0)
    edges = [0, 400, 700, 900, 999, 1000]
    frame["sector"] = pd.cut(frame.firm, edges, labels=["a", "b", "c", "collinear", "tiny"])
    frame.loc[frame.sector == "collinear", "log_capital"] = 1.0
    return frame


@pytest.fixture(scope="module")
def fit(frame):
    before = compiled.search.compilations
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXMARKUP_CACHE", "off")
        fit = fitted(MODEL, frame, by="sector")
    assert compiled.search.compilations == before + 1
    return fit


def test_bad_groups_get_a_status_and_the_rest_are_returned(fit, frame):
    groups = fit.groups().set_index("group")
    assert groups.status.tolist() == ["converged"] * 3 + ["unidentified", "too_small"]
    assert "log_capital" in groups.reason["collinear"]
    assert fit.observations().productivity.notna().equals(frame.firm <= 900)
    assert fit.coef().index.names == ["group", "term"]
    assert "sector tiny: too small" in str(fit)
    assert fit["tiny"].tidy().empty
    with pytest.raises(KeyError, match="The groups are 'a', 'b'"):
        fit["z"]
    with pytest.raises(jm.InputError, match="Pick one first"):
        fit.vcov()


def test_a_warning_points_at_the_callers_line(fit, frame):
    with pytest.warns(jm.JaxmarkupWarning, match="sector tiny") as caught:
        MODEL.fit(jm.Panel(frame, id="firm", time="year"), by="sector")
    assert [warning.filename for warning in caught] == [__file__]


def test_padding_and_other_groups_change_nothing(fit, frame):
    alone = fitted(MODEL, frame[frame.sector == "c"], by="sector")
    pd.testing.assert_frame_equal(fit["c"].vcov(), alone.vcov(), atol=1e-10)
    draws = [quietly(each.bootstrap, 20)["c"].draws() for each in (fit, alone)]
    pd.testing.assert_frame_equal(*draws, atol=1e-7)


def test_a_padded_sample_reaches_the_device_without_a_copy(fit, x64):
    for column in fit["c"]._groups[0].resumable.sample.values.values():
        assert jax.device_put(column).unsafe_buffer_pointer() == column.ctypes.data


@pytest.mark.slow
def test_many_draws_of_a_small_group_shed_its_padding_and_stay_the_same(frame, monkeypatch):
    rows = frame[frame.firm <= 700].assign(sector=lambda rows: rows.firm <= 100)
    fit, shapes = fitted(jm.OLS(**ROLES), rows, by="sector"), {}
    run = resampling._Draws.run

    def recorded(jobs, indices):
        shapes.update({job.restart.stream: job.restart.sample.shape for job in jobs})
        return run(jobs, indices)

    monkeypatch.setattr(resampling._Draws, "run", staticmethod(recorded))
    padded = quietly(fit.bootstrap, 20).draws()
    assert shapes == {"False": (6144, 640, 0), "True": (6144, 640, 0)}
    monkeypatch.setattr(resampling, "_ROWS_PER_COMPILATION", 20 * 5000)
    pd.testing.assert_frame_equal(quietly(fit.bootstrap, 20).draws(), padded, rtol=0, atol=1e-12)
    assert shapes == {"False": (6144, 640, 0), "True": (1024, 104, 0)}


def test_an_unforeseen_failure_loses_no_other_group(fit, frame, monkeypatch):
    def failing_for_b(function, label_of):
        def wrapped(*arguments):
            if label_of(arguments) == "b":
                raise MemoryError("out of memory")
            return function(*arguments)

        return wrapped

    monkeypatch.setattr(
        doubts, "judged", failing_for_b(doubts.judged, lambda given: given[1].label)
    )
    groups = fitted(MODEL, frame, by="sector").groups()
    assert groups.status[:3].tolist() == ["converged", "failed", "converged"]
    monkeypatch.setattr(
        resampling._Draws,
        "run",
        staticmethod(
            failing_for_b(resampling._Draws.run, lambda given: given[0][0].restart.stream)
        ),
    )
    with pytest.warns(jm.JaxmarkupWarning, match="sector b: The bootstrap failed"):
        assert fit.bootstrap(20).groups().failed.tolist() == [0, 20, 0]


def test_cloned_firms_add_precision_only_if_not_clustered(frame):
    original = frame[frame.sector == "c"]
    doubled = pd.concat(
        [original.assign(owner=original.firm, firm=original.firm + copy / 2) for copy in (0, 1)]
    )
    errors = fitted(MODEL, original).se()
    np.testing.assert_allclose(fitted(MODEL, doubled, cluster="owner").se(), errors, rtol=1e-7)
    np.testing.assert_allclose(fitted(MODEL, doubled).se(), errors / np.sqrt(2), rtol=1e-7)


def test_no_global_jax_setting_changes(fit):
    assert jax.numpy.ones(1).dtype == np.float32
