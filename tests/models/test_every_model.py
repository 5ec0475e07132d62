"""What holds for every estimator, the manual's example included, as its listing specifies it."""

import functools
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from specifications import fitted, quietly, resampled

import jaxmarkup as jm
from benchmarks.specimens import specimen
from jaxmarkup.batch import devices
from jaxmarkup.batch.compilation import Program
from jaxmarkup.benchmark.measuring import agreement
from jaxmarkup.estimation import compiled
from jaxmarkup.estimation.terms import family, subject
from jaxmarkup.models.catalogue import ESTIMATORS, MODELS
from jaxmarkup.results import other_answers

EXAMPLE = Path(__file__).parents[2] / "docs" / "example" / "lagged_inputs.py"
_SPEC = importlib.util.spec_from_file_location("jaxmarkup.models.lagged_inputs", EXAMPLE)
_SPEC.loader.exec_module(
    example := sys.modules.setdefault(_SPEC.name, importlib.util.module_from_spec(_SPEC))
)
CLASSES = MODELS | {"lagged-inputs": example.LaggedInputs}
NAMES = [
    pytest.param(name, marks=[pytest.mark.slow] * (name in ("multi-product", "pricing")))
    for name in CLASSES
]


@functools.cache
def case(name):
    economy, model = specimen(CLASSES[name])
    with jax.enable_x64(True):
        simulation = economy._draw(jax.random.key(0))
    frame = simulation.to_frame()
    return frame, fitted(model, frame), jax.device_get(simulation.truth)


@pytest.mark.parametrize("name", NAMES)
def test_it_recovers_the_truth_whatever_the_units_order_and_labels(name):
    frame, fit, truth = case(name)
    kinds = CLASSES[name]._listing.recovers
    terms = [term for term in fit.coef().index if family(term) in kinds and term in truth]
    assert set(map(family, terms)) == set(kinds)
    for term in terms:
        error = fit.se()[term]
        assert error < 0.15 * max(1, truth[term])
        assert abs(fit.coef()[term] - truth[term]) < 4 * error + 1e-9, term

    # Money and quantities in thousands, and capital in a unit of its own.
    scaled = "output labor materials materials_cost revenue variable_cost investment capital"
    shifts = {f"log_{role}": np.log(1e3 if role != "capital" else 7) for role in scaled.split()}
    other = frame.assign(
        **{column: frame[column] - shifts[column] for column in shifts if column in frame}
    )
    other = other.assign(firm=(-other.firm).map("plant {}".format)).sample(frac=1, random_state=0)
    pd.testing.assert_frame_equal(fitted(fit.model, other).tidy(), fit.tidy(), atol=1e-5, rtol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_weak_instruments_would_move_the_rows_as_they_move_the_estimates(name):
    fit = case(name)[1]
    (group,) = fit._groups
    if (weakness := group.resumable.weakness) is None:
        assert not group.resumable.problem(fit.model).instrumented
        return
    rows = [row for row in group.observations if not row.endswith("_std_error")]
    changes = list(other_answers._changes(fit.model, group, rows))
    assert all(np.isfinite([*change.values()]).all() for _, change in changes)
    for term, loadings in zip(group.estimates, weakness.loadings, strict=True):
        if family(term) == "elasticity" and term in rows:
            moved = sum(direction * change[term].mean() for direction, change in changes)
            assert np.linalg.norm(moved - loadings) <= 0.01 * np.linalg.norm(loadings), term


def compilations():
    programs = (value for value in vars(compiled).values() if isinstance(value, Program))
    return sum(program.compilations for program in programs)


@pytest.mark.parametrize("name", NAMES)
def test_columns_with_other_names_need_no_new_program(name, monkeypatch):
    frame, fit, _ = case(name)
    drawn = quietly(fitted(fit.model, frame).bootstrap, 2).draws()
    # In the opposite alphabetical order.
    columns = sorted(set(frame) - {"firm", "year"}, reverse=True)
    names = {column: f"x{number:02}_" for number, column in enumerate(columns)}

    def renamed(text):
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)

    model = fit.model._renamed({text: renamed(text) for text in fit.model._column_texts})
    monkeypatch.setenv("JAXMARKUP_CACHE", "off")
    before = compilations()
    other = fitted(model, frame.rename(columns=names))
    np.testing.assert_array_equal(quietly(other.bootstrap, 2).draws(), drawn)
    assert compilations() == before
    np.testing.assert_array_equal(other.se(), fit.se())
    assert "<column" not in " ".join([*other.coef().index, *other.observations(), *other.minima()])
    for term, expected in zip(other.coef().index, fit.coef().index, strict=True):
        assert subject(term) in (subject(expected), renamed(subject(expected)))


@pytest.mark.parametrize("name", NAMES)
def test_a_draw_equals_a_refit_and_is_saved_whole(name, tmp_path, monkeypatch):
    frame, fit, _ = case(name)
    boot = quietly(fit.bootstrap, 2)
    expected = fitted(fit.model, resampled(frame, "firm", 0, 1)).coef()
    drawn = boot.draws().loc[1, expected.index].astype(float)
    np.testing.assert_allclose(drawn, expected, rtol=0, atol=1e-6)

    monkeypatch.setitem(ESTIMATORS, name, CLASSES[name])
    boot.save(tmp_path / "boot.jaxmarkup")
    loaded = jm.load(tmp_path / "boot.jaxmarkup")
    assert (loaded.fit.model, repr(loaded)) == (fit.model, repr(boot))
    pd.testing.assert_frame_equal(loaded.draws(), boot.draws())
    pd.testing.assert_frame_equal(loaded.fit.observations(), fit.observations())


@pytest.mark.slow
@pytest.mark.parametrize("name", CLASSES)
def test_a_cards_layout_gives_the_same_fits_and_draws_in_groups_side_by_side(name):
    frame, fit, _ = case(name)
    # Each group is the whole panel, in which the second lacks some firms.
    fewer = frame[frame.firm % 25 > 0].assign(firm=lambda rows: -rows.firm)
    survey = pd.concat([frame.assign(sector="all"), fewer.assign(sector="most")])
    card = devices.Emulated(jax.local_devices()[:1])
    fits = [fitted(fit.model, survey, by="sector", device=on) for on in (None, card)]
    pd.testing.assert_frame_equal(*(one.tidy() for one in fits), rtol=1e-6, atol=1e-6)
    draws = (quietly(fits[0].bootstrap, 2, device=on).draws() for on in (None, card))
    assert (found := agreement(*draws))["agrees"], found


def test_a_file_among_the_models_gets_a_command_a_saved_form_and_a_line_in_describe(tmp_path):
    frame, fit, _ = case("lagged-inputs")
    frame.to_parquet(tmp_path / "panel.parquet")
    script = f"""
import jaxmarkup as jm, jaxmarkup.models
jaxmarkup.models.__path__.append({str(EXAMPLE.parent)!r})
from jaxmarkup.cli.app import run
flags = "--id firm --time year --output log_output --free log_labor --free log_materials"
assert run(f"fit lagged-inputs panel.parquet {{flags}} --state log_capital --out .".split()) == 0
fit = jm.load("result.jaxmarkup")
assert jm.describe(fit._panel).estimators.set_index("estimator").allowed["lagged-inputs"]
print(type(fit.model).__name__, round(fit.coef()["returns_to_scale"], 6))
"""
    result = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.stdout.endswith(f"LaggedInputs {round(fit.coef()['returns_to_scale'], 6)}\n"), (
        result.stderr
    )
