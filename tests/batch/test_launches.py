"""On an accelerator, a wider program must not be a longer one.

`benchmarks.gpu_programs` counts the compiled kernels. This counts operations, and needs no CUDA.
"""

import dataclasses

import pytest
from cuda_lowering import HOST_CALL
from jax.extend.core import jaxprs_in_params

from benchmarks.programs import WIDENING, WIDTHS, Programs, as_on_an_accelerator
from benchmarks.specimens import SPECIMENS

QUICK = ("wooldridge", "bootstrap"), ("lp", "bootstrap"), ("ols", "monte-carlo")
CASES = [
    pytest.param(name, task, marks=[pytest.mark.slow] * ((name, task) not in QUICK))
    for name in SPECIMENS
    for task in ("bootstrap", "monte-carlo")
]
ODD_WIDTH = 1009


def operations(jaxpr):
    """A loop of known length counts in full."""
    return sum(
        1
        + (equation.params["length"] if equation.primitive.name == "scan" else 1)
        * sum(map(operations, jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def longest_loop(jaxpr):
    lengths = [
        equation.params["length"] for equation in jaxpr.eqns if equation.primitive.name == "scan"
    ]
    inner = (part for equation in jaxpr.eqns for part in jaxprs_in_params(equation.params))
    return max([0, *lengths, *map(longest_loop, inner)])


def length(economy, model, task, width):
    with as_on_an_accelerator():
        return sum(operations(one.jaxpr.jaxpr) for one in Programs(economy, model).of(task, width))


@pytest.mark.parametrize(("name", "task"), CASES)
def test_no_loop_goes_over_the_draws_or_replications(name, task):
    """The width is a prime, so a loop over it cannot hide in batches."""
    with as_on_an_accelerator():
        programs = Programs(*SPECIMENS[name]).of(task, ODD_WIDTH)
        assert max(longest_loop(one.jaxpr.jaxpr) for one in programs) < ODD_WIDTH / 4
        assert not HOST_CALL.search(programs[-1].lower(lowering_platforms=("cuda",)).as_text())


def test_sixteen_times_the_groups_starts_and_rows_take_no_more_operations():
    economy, model = SPECIMENS["acf"]
    narrow = length(dataclasses.replace(economy, n_firms=100), model, "fit", WIDTHS["fit"])
    economy = dataclasses.replace(economy, n_firms=100 * WIDENING)
    model = dataclasses.replace(model, n_starts=model.n_starts * WIDENING)
    assert length(economy, model, "fit", WIDTHS["fit"] * WIDENING) < 1.1 * narrow
