"""A fit by blocks of firms is the fit with all rows at once."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax import lax
from specifications import CHILE, COLOMBIA, GROSS_OUTPUT, fitted, quietly

import jaxmarkup as jm
from jaxmarkup.batch.compilation import Program
from jaxmarkup.data.panels.selection import select
from jaxmarkup.estimation import compiled, streamed
from jaxmarkup.fitting import solving
from jaxmarkup.gmm.statistics import weighted_median, within
from jaxmarkup.gmm.streaming.axes import NotByBlocks

slow = pytest.mark.slow
PLAIN = {name: COLOMBIA[name] for name in ("output", "free", "state", "share")}
PLAIN["markup_input"] = "log_materials"


@pytest.fixture(scope="module")
def plants(colombia):
    random = np.random.default_rng(0)
    both = pd.concat([colombia, colombia.assign(id=colombia["id"] + colombia["id"].max() + 1)])
    own = both.sample(frac=0.9, random_state=0).assign(region=lambda own: own["id"] % 61)
    return own.assign(count=random.integers(1, 4, own["id"].max() + 1)[own["id"]])


def sample_of(frame, cluster=None):
    panel = jm.Panel(frame, id="id", time="year")
    sample = select(panel, jm.ACF(**COLOMBIA)._needs(), None, cluster).groups[0].sample
    return sample.padded((sample.shape[0] + 8, sample.shape[1] + 8, 0))


def by_blocks(function, sample):
    blocks, room = streamed.blocks_of(sample)
    assert blocks.count > 2
    return jax.jit(lambda *both: streamed.streamed(function, *both, room))(sample, blocks)


@pytest.mark.parametrize(("cluster", "few"), [(None, 100), (None, 10_000), ("region", 100)])
def test_every_kind_of_sum_and_loop_is_taken_over_all_blocks(
    plants, x64, monkeypatch, cluster, few
):
    monkeypatch.setattr(streamed, "_FEW_CLUSTERS", few)

    def function(sample):
        def mean_growth(weights):
            own = weights[sample.cluster] * sample.usable
            return own @ sample.growth("log_labor") / own.sum()

        def shrunk(column, _):
            return column - column.sum() / present.sum() / 2 * present, column.max()

        output, present = sample.values["log_output"], sample.present * 1.0
        median, slopes = weighted_median(output, present), jax.grad(mean_growth)(sample.weights)
        return {
            "slopes": slopes * sample.weights,
            "variance": (slopes * sample.weights) @ slopes,
            "counted": jnp.ones_like(slopes).at[sample.cluster].add(present) * sample.weights,
            "within": within(output[:, None], present, sample.firm) * present[:, None],
            "scan": lax.scan(shrunk, output, length=3),
            "map": lax.map(lambda power: present @ (output - median) ** power, jnp.arange(4)),
            "cond": lax.cond(median > 0, lambda: output / output.max(), lambda: present),
            "any": ((output > 14).any(), (output >= 0).all(), (-output).min()),
        }

    sample = sample_of(plants, cluster)
    expected, found = jax.jit(function)(sample), by_blocks(function, sample)
    for own, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(own, other, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize(
    "function",
    [
        jnp.cumsum,
        jnp.sort,
        jnp.argmax,
        lambda own: own[1:].sum(),
        lambda own: own * np.arange(len(own)),
        lambda own: (own[:, None] * own).sum(0),
        lambda own: lax.scan(lambda total, one: (total + one, total), 0.0, own)[1],
    ],
)
def test_what_mixes_the_rows_is_refused(plants, x64, function):
    with pytest.raises(NotByBlocks):
        by_blocks(lambda sample: function(sample.values["log_output"]), sample_of(plants))


def test_blocks_hold_whole_firms_or_are_refused(plants, monkeypatch):
    sample = sample_of(plants)
    rows = streamed.blocks_of(sample)[0].rows
    inner = rows[(rows > 0) & (rows < len(plants))]
    assert rows[-1] == len(plants)
    assert (sample.firm[inner] != sample.firm[inner - 1]).all()
    monkeypatch.setattr(streamed, "_FEW_CLUSTERS", 1)
    with pytest.raises(NotByBlocks, match="lie apart"):
        streamed.blocks_of(sample_of(plants, "region"))
    halves = plants.assign(half=plants["id"] > plants["id"].median())
    with pytest.raises(NotByBlocks, match="more rows than a block"):
        streamed.blocks_of(sample_of(halves, "half"))


@pytest.fixture
def both_ways(monkeypatch):
    """Two fits, and whether the second went by blocks."""

    def fit(model, frame, **keywords):
        expected, at_once, calls = fitted(model, frame, **keywords), solving.Solver._at_once, []
        monkeypatch.setattr(solving, "_STREAMED_ROWS", 2100)
        monkeypatch.setattr(streamed, "_FEW_CLUSTERS", 1000)
        monkeypatch.setattr(
            solving.Solver, "_at_once", lambda *all_: calls.append(all_) or at_once(*all_)
        )
        return expected, fitted(model, frame, **keywords), not calls

    return fit


def assert_same(found, expected):
    for table in "tidy", "groups", "observations", "influence":
        both = (getattr(own, table)() for own in (found, expected))
        pd.testing.assert_frame_equal(*both, rtol=1e-6, atol=1e-9)
    assert found.warnings == expected.warnings


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (jm.ACF(**COLOMBIA), {}),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (jm.ACF(**COLOMBIA | {"markov_degree": 3}, second_lags=True), {}),
                (jm.ACF(**COLOMBIA, time_effects=True), {"cluster": "region"}),
                (jm.ACF(**COLOMBIA, second_lags=True, weighting="iterated"), {"weights": "count"}),
                (jm.ACF(**COLOMBIA, second_lags=True, weighting="continuous"), {}),
                (jm.ACF(**COLOMBIA | {"first_stage_degree": 3}, technology="translog"), {}),
                (jm.ACF(**COLOMBIA, returns_to_scale=1.0), {}),
                (jm.ACF(**COLOMBIA, shifters="count", choice="persistence"), {}),
                (jm.ACF(**COLOMBIA), {"window": 8}),
                (
                    jm.ACF(**COLOMBIA),
                    {"start": dict.fromkeys(jm.ACF(**COLOMBIA)._start_names, 0.3)},
                ),
                (jm.OLS(**PLAIN, time_effects=True), {}),
                (jm.Within(**PLAIN), {"window": 8}),
                (jm.Wooldridge(**PLAIN, proxy="log_materials"), {}),
                (jm.Wooldridge(**PLAIN, proxy="log_materials", form="single"), {}),
                (
                    jm.Wooldridge(**PLAIN, proxy="log_materials", panel_lags=2, time_effects=True),
                    {},
                ),
            ]
        ),
    ],
)
def test_a_fit_by_blocks_is_the_same_fit(plants, both_ways, model, keywords):
    expected, found, went_by_blocks = both_ways(model, plants, **keywords)
    assert went_by_blocks
    assert_same(found, expected)
    if not keywords:
        draws = (quietly(own.bootstrap, 8).draws() for own in (found, expected))
        pd.testing.assert_frame_equal(*draws, rtol=1e-5, atol=1e-7)


def test_a_solver_that_goes_over_the_rows_keeps_them_all(chile, both_ways):
    expected, found, went_by_blocks = both_ways(jm.LP(**CHILE), chile)
    assert not went_by_blocks
    assert_same(found, expected)


@slow
def test_a_hopeless_sample_is_refused_in_the_same_words(plants, monkeypatch):
    with pytest.raises(jm.InputError) as expected:
        fitted(jm.ACF(**COLOMBIA), frame := plants.assign(log_capital=1.0))
    monkeypatch.setattr(solving, "_STREAMED_ROWS", 2100)
    with pytest.raises(jm.InputError) as found:
        fitted(jm.ACF(**COLOMBIA), frame)
    assert str(found.value) == str(expected.value)


@slow
def test_the_working_memory_is_a_few_columns():
    model, frame = jm.ACF(**GROSS_OUTPUT), jm.MarketEconomy(n_firms=20_000).frame(0)
    sample = select(jm.Panel(frame, id="firm", time="year"), model._needs(), None, None)
    sample = sample.groups[0].sample
    blocks, room = streamed.blocks_of(sample)
    program = Program(compiled.fit_by_blocks.function)
    program.anticipate(model, sample, blocks, None, room=room)
    (build,) = program._built.values()
    assert build.executable.result().memory_analysis().temp_size_in_bytes < 10 * 8 * len(frame)
