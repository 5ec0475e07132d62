"""Both stages' columns, centred, orthonormal and masked, and what their checks mean."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.gmm.absorption import Absorbed
from jaxmarkup.gmm.linalg import centre, orthonormalise
from jaxmarkup.models.parts.production import Outcomes, Production, stacked
from jaxmarkup.models.parts.proxy.problem import ACFProblem, Data, Units
from jaxmarkup.models.parts.proxy.reduced import ReducibleACF
from jaxmarkup.results.contract.estimator import Checks, Unidentified, collinear, left_out


def plain_problem(
    sample: Sample,
    data: Data,
    units: Units,
    inputs: Sequence[str],
    degree: int,
    controls: Array,
    model: Any,
) -> ACFProblem:
    """The stages alone, for a `model` with `markov_degree`, `shifters` and its own results."""
    centred, mean = centre(stacked(sample, inputs), sample.present)
    production = Production.of(
        centred, mean, sample.present, sample.cluster, len(sample.weights), inputs, 0, degree
    )
    unnamed = ("",) * controls.shape[1]
    outcomes = Outcomes(production, None, data.output, controls, sample.cluster, None, unnamed)
    return ReducibleACF(data, units, outcomes, None, {}, model.markov_degree, tuple(model.shifters))


def first_stage_design(sample: Sample, terms: Array, explained: Array) -> Array:
    """With what stands for any absorbed effects in the fit of output and of the inputs' terms."""
    return Absorbed(sample.effects, sample.present).design(terms, explained)


def conditioned(
    sample: Sample,
    output: Array,
    terms: Array,
    first_stage_terms: Array,
    shifters: Array,
    instruments: Array,
) -> tuple[Data, Units, dict[str, Array]]:
    """Both stages' columns in orthonormal bases, the way back, and `review_stages`' checks."""
    present, usable, dummies = sample.present, sample.usable, sample.dummies.astype(float)
    regressors = orthonormalise(terms, present)
    first_stage = orthonormalise(first_stage_terms, present)

    # Output is measured from its OLS fit, in units of the productivity that then remains.
    centred = centre(output[:, None], present)[0][:, 0]
    ols = centred @ regressors.columns / present.sum()
    ols_residual = centred - regressors.columns @ ols
    spread = jnp.linalg.norm(ols_residual @ first_stage.columns / present.sum())

    absorbed = Absorbed(sample.effects, usable)
    second_stage = orthonormalise(
        absorbed.of_data(jnp.hstack([dummies, shifters[sample.previous], instruments])), usable
    )
    n_exogenous = dummies.shape[1] + shifters.shape[1]
    shifter_block = slice(dummies.shape[1], n_exogenous)
    beside_effects = regressors
    if dummies.size or sample.effects is not None:
        purged = Absorbed(sample.effects, present).of_data(terms)
        beside_effects = orthonormalise(jnp.hstack([dummies, purged]), present)
    data = Data(
        output=ols_residual / spread,
        regressors=regressors.columns,
        first_stage=jnp.column_stack([present, first_stage.columns]),
        exogenous=jnp.column_stack([usable, second_stage.columns[:, :n_exogenous]]),
        instruments=second_stage.columns[:, n_exogenous:],
        present=present.astype(float),
        usable=usable / usable.sum(),
        previous=sample.previous,
        cluster=sample.cluster,
        absorbed=None if sample.effects is None else absorbed,
    )
    shifter_transform = second_stage.transform[shifter_block, shifter_block]
    checks = {
        "regressors": beside_effects.independent[-terms.shape[1] :],
        "productivity_varies": spread > 1e-7 * jnp.sqrt(centred @ centred / present.sum()),
        "instruments": second_stage.independent[n_exogenous:],
        "shifters": second_stage.independent[shifter_block],
        "first_stage": first_stage.independent,
    }
    return (
        data,
        Units(ols, spread, regressors.transform, shifter_transform),
        checks,
    )


def review_stages(
    checks: Checks,
    regressors: Sequence[str],
    instruments: Sequence[str],
    shifters: Sequence[str],
    proxy: str,
    needed: int | None = None,
) -> list[str]:
    """`needed` counts the coefficients to estimate, if restrictions make them fewer."""
    if names := collinear(checks, "regressors", regressors):
        raise Unidentified(
            f"Collinear inputs: {names[0]} is constant, or a linear combination of the other "
            "inputs, controls and effects. Remove it, or one of those."
        )
    if not checks["productivity_varies"]:
        raise Unidentified(
            "The model is not identified: the first stage holds nothing beyond the production "
            f"function, so the proxy {proxy} reveals no productivity. Raise "
            "first_stage_degree, add demand_shifters such as input prices, or use another "
            "proxy."
        )
    redundant = collinear(checks, "instruments", instruments)
    needed = len(regressors) if needed is None else needed
    if len(instruments) - len(redundant) < needed:
        if not redundant:
            raise Unidentified(
                f"The model is not identified: there are {len(instruments)} instruments for "
                f"{needed} coefficients. Add instruments, or restrictions."
            )
        raise Unidentified(
            f"The model is not identified: the instrument {redundant[0]} is collinear with the "
            "other instruments, shifters and effects, which leaves too few. Add an instrument, "
            "or remove the shifter or effect that repeats it."
        )
    if names := collinear(checks, "shifters", shifters):
        raise Unidentified(
            f"The shifter {names[0]} is constant, or collinear with the other shifters and "
            "effects, so its effect cannot be estimated. Remove it."
        )
    return left_out("instrument", redundant)
