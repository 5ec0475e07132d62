"""Nothing here runs on a GPU: it shows that the programs translate for one and stay on it.

`cuda_lowering` checks all that other tests trace. These are traced with a GPU's widths.
"""

from functools import cache, partial

import jax
import numpy as np
import pytest
from cuda_lowering import HOST_CALL

from benchmarks.pooled_monte_carlo import POOLED
from benchmarks.specimens import SPECIMENS
from jaxmarkup.batch import devices
from jaxmarkup.batch.compilation import Program
from jaxmarkup.batch.draws import stream_of
from jaxmarkup.estimation import compiled, posterior
from jaxmarkup.estimation import draws as drawing
from jaxmarkup.estimation.priors import Law
from jaxmarkup.gmm import tempering
from jaxmarkup.models.pooled import sampler
from jaxmarkup.models.pooled.likelihood import Sums
from jaxmarkup.simulation import replication
from jaxmarkup.simulation.economies.base import split_settings
from jaxmarkup.simulation.samples import sample_of

STREAM, INDICES = stream_of(0, "any"), np.arange(2)


@pytest.fixture(autouse=True)
def with_a_cards_widths():
    with devices.using(devices.Emulated(jax.local_devices()[:1])):
        yield


def for_cuda(function, *arguments, **static):
    """The outputs' shapes, once the function is known to lower without a call to the host."""
    leaves, structure = jax.tree.flatten(arguments)
    results = []

    def flat(*values):
        results.append(partial(function, **static)(*jax.tree.unflatten(structure, values)))
        return jax.tree.leaves(results[-1])

    text = jax.export.export(jax.jit(flat), platforms=["cuda"])(*leaves).mlir_module()
    assert not HOST_CALL.search(text)
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), results[-1])


@cache
def simulated(economy):
    numbers, rest = split_settings(economy)
    return for_cuda(replication.simulate_chunk.function, numbers, STREAM, INDICES, rest=rest)


def test_a_host_callback_would_be_found():
    with pytest.raises((NotImplementedError, ValueError, AssertionError)):
        for_cuda(lambda x: jax.pure_callback(np.sin, x, x), np.ones(2, "f"))


def test_a_host_callback_in_any_tests_program_would_be_found(cuda_check):
    def program(x, host):
        sine = (lambda y: jax.pure_callback(np.sin, y, y)) if host else jax.numpy.sin
        return jax.lax.fori_loop(0, 2, lambda _, y: sine(y), x)

    Program(program)(np.ones(2, "f"), host=False)
    assert not cuda_check.faults
    Program(program).output_shapes(np.ones(2, "f"), host=True)
    assert "for CUDA" in (fault := cuda_check.faults.pop()) or "calls the host" in fault


@pytest.mark.slow
def test_posteriors_and_rows_of_draws_lower_for_cuda(x64):
    """These only compose, for any model, what `test_every_model` lowers."""
    economy, model = SPECIMENS["acf"]
    needs, settings = model._needs(), model._settings
    panels = simulated(economy)
    sample = for_cuda(
        lambda all: sample_of(
            jax.tree.map(lambda leaf: leaf[0], all), needs, (3,) * len(needs.categories)
        )[0],
        panels,
    )
    weights = sample.weights
    problem, _ = for_cuda(compiled.prepare.function, model, sample)
    optimum = for_cuda(compiled.search.function, problem, weights, None, settings=settings)
    stored = for_cuda(compiled.store_products.function, problem, n_clusters=len(weights))
    fixed = stored, weights, optimum.contenders, optimum.moments, STREAM, INDICES, np.int64(2)
    draws = for_cuda(drawing.bootstrap_chunk, *fixed, settings=settings, scheme="multinomial")
    fixed = stored, weights, draws.parameters, STREAM, INDICES
    for_cuda(drawing.observe_chunk, *fixed, names=("markup",), scheme="bayesian")
    minima, none = optimum.contenders.parameters, np.zeros((0, 3))
    local = for_cuda(posterior.survey, problem, weights, minima, none, names=("persistence",))
    laws, point, factor = (
        {"persistence": Law(0.0, 1.0, 0.0, 1.0)},
        optimum.parameters,
        optimum.whitener,
    )
    target = posterior.Target(factor, laws, point, point, minima, local.information, np.zeros(4))
    start = tempering.unevaluated(np.zeros((4, 10, 3)), np)
    for_cuda(posterior.advance, problem, None, weights, target, start, STREAM, rows=1)
    for_cuda(posterior.derive, problem, None, weights, factor, draws.parameters, STREAM, INDICES)


@pytest.mark.slow
def test_the_pooled_samplers_lower_for_cuda(x64):
    def zeros(*shape):
        return np.zeros((2, *shape))

    groups = sampler.Group(Sums(zeros(8, 8), zeros(8, 8, 36), zeros(8)), zeros(2))
    prior = POOLED._design.prior
    for_cuda(sampler.alone.function, groups, prior.laws, np.array([STREAM, STREAM]))
    chains = sampler.Chains(zeros(2, 4), zeros(2), zeros(4), zeros(4))
    guide = sampler.Guide(zeros(2, 4), zeros(4), zeros(4, 4), zeros(2, 4))
    states = for_cuda(sampler.together.function, groups, prior, chains, guide, STREAM, 0)[1]
    assert for_cuda(sampler.log_masses.function, groups, prior, states, STREAM).shape == (2,)
