"""A draw that is solved on the picked firms' rows alone is the draw on all rows."""

import dataclasses

import jax
import numpy as np
import pandas as pd
import pytest
from specifications import CHILE, fitted, quietly

import jaxmarkup as jm
from benchmarks.specimens import SPECIMENS
from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.selection import select
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.drawn_rows import Owners, on_drawn_rows, room_for_drawn
from jaxmarkup.results import resampling

slow = pytest.mark.slow


def sample_of(model, frame, firm="firm", cluster=None):
    panel = jm.Panel(frame, id=firm, time="year", product=model._product)
    sample = select(panel, model._needs(), None, cluster).groups[0].sample
    return sample.padded((sample.shape[0] + 8, *sample.shape[1:]))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("robust", {}),
        ("lp", {}),
        pytest.param("acf", {"infer_exit": True}, marks=slow),
        pytest.param("acf", {"infer_exit": True, "returns_to_scale": 1.0}, marks=slow),
        pytest.param("op", {}, marks=slow),
        pytest.param("gnr", {}, marks=slow),
        pytest.param("pricing", {}, marks=slow),
        pytest.param("pricing", {"laws": "cubic", "summary": "margin"}, marks=slow),
        pytest.param("pricing", {"pricing": "static"}, marks=slow),
        pytest.param("multi-product", {"method": "two-stages"}, marks=slow),
    ],
)
def test_the_picked_rows_give_the_same_moments_and_estimates(name, options):
    economy, model = SPECIMENS[name]
    model, random = dataclasses.replace(model, **options), np.random.default_rng(0)
    frame = dataclasses.replace(economy, n_firms=300).frame(0)
    sample = sample_of(model, frame.sample(frac=0.95, random_state=0))
    count = len(sample.weights)
    weights = random.multinomial(count, np.full(count, 1 / count)).astype(float)
    room = int((weights[sample.cluster] > 0).sum()) + 5

    def both(sample, weights):
        whole = model._problem(sample).reduced()
        assert whole.needs_only_drawn_rows
        fewer = on_drawn_rows(whole, Owners(sample.cluster, sample.present), weights, room)
        assert not any(own.shape[:1] == sample.present.shape for own in jax.tree.leaves(fewer))
        size = whole.n_searched(whole.starts(1, whole.context(weights))) + whole.n_linear
        point = random.uniform(0.2, 0.4, size)

        def values(problem):
            context = problem.context(weights)
            return problem.moments(point, context), problem.estimates(point, context)

        return values(whole), values(fewer)

    expected, found = map(jax.tree.leaves, Program(both)(sample, weights, brief=True))
    assert np.isfinite(expected[0]).all()
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), rtol=1e-8, atol=1e-11)


def test_a_technology_that_may_be_undefined_in_a_row_keeps_them_all(chile):
    def plan(model):
        return resampling._Plan.of(model, sample_of(model, chile, "id"), True, 999, "multinomial")

    assert plan(jm.LP(**CHILE)).room is not None
    assert plan(jm.ACF(**CHILE, technology="ces")).room is None


def test_a_draw_that_needs_more_room_is_solved_on_all_rows(chile, monkeypatch):
    fit, rooms, program = fitted(jm.LP(**CHILE), chile), [], compiled.bootstrap_chunk

    def recorded(*arguments, room, **static):
        rooms.append(room)
        return program(*arguments, room=room, **static | {"brief": True})

    def draws_with(room):
        rooms.clear()
        monkeypatch.setattr(resampling, "room_for_drawn", lambda _: room)
        return quietly(fit.bootstrap, 40).draws()

    monkeypatch.setattr(compiled, "bootstrap_chunk", recorded)
    expected = draws_with(None)
    # A draw picks about 1,610 rows, so most of them fit and a few do not.
    pd.testing.assert_frame_equal(draws_with(1664), expected, rtol=0, atol=1e-9)
    assert set(rooms) == {1664, None}


def test_the_room_holds_nearly_every_draw_and_is_refused_for_uneven_clusters(chile):
    model, random = jm.LP(**CHILE), np.random.default_rng(0)
    sample = sample_of(model, chile, "id")
    sizes, room = np.bincount(sample.cluster, sample.present), room_for_drawn(sample)
    picks = random.multinomial(len(sizes), np.full(len(sizes), 1 / len(sizes)), 10_000)
    assert ((picks > 0) @ sizes > room).mean() < 1e-3
    assert room < 0.75 * len(chile)
    owned = chile.assign(owner=chile.id.clip(lower=chile.id.median()))
    assert room_for_drawn(sample_of(model, owned, "id", "owner")) is None
