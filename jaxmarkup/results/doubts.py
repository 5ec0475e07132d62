"""What there is to doubt in any model's estimates, from the weightiest reason to the lightest."""

import dataclasses
from collections.abc import Container, Iterator

import numpy as np

from jaxmarkup.estimation.choice import CLOSE_SCORE, RANKED
from jaxmarkup.estimation.inference import Inference
from jaxmarkup.estimation.score import Prior
from jaxmarkup.estimation.search import Optimum
from jaxmarkup.estimation.terms import ADMISSIBLE, family
from jaxmarkup.gmm.hypothesis import chi_squared, critical_value
from jaxmarkup.results import advice
from jaxmarkup.results.advice import either
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.joint import OTHER_MINIMUM, WEAK_SET
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.sampled import GroupPosterior
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.contract.verdict import Doubt, Notice, from_warning, worst

FEW_CLUSTERS = 30
_NEARLY_SINGULAR = 1e-3  # the Jacobian's smallest singular value over its largest
# Standard errors of an elasticity or a log markup.
_IMPRECISE, _VERY_IMPRECISE = 0.1, 0.25
_FAR_APART = 1.2  # an R-hat at which runs differ by most of a standard deviation
_ZERO = 1e-14
_IDLE = 0.08  # the sum of all elasticities but the largest
_NEARLY_PERMANENT = 0.95
_WILD_SCALE = 0.25
_MUCH_LESS_PERSISTENT = 0.1
_PLAUSIBLE = {
    "elasticity": (-0.02, 1.2),
    "median_markup": (0.5, 5.0),
    "markup": (0.5, 5.0),
    **{name: ADMISSIBLE[name] for name in ("persistence", "markup_persistence")},
    "demand_elasticity": ADMISSIBLE["demand_elasticity"],
}
_PLAUSIBLE_SCALE = 0.25 / 0.15  # in the score's standard deviations
_AT_BOUND = "A bound holds the estimate back, so it has no analytic errors."
_BOOTSTRAP = "take its intervals from the bootstrap"


def judged(model: Estimator, fit: GroupFit, residuals: Residuals, more: list[Doubt]) -> GroupFit:
    """With its verdict and its warnings, the first of which are `more`."""
    of_model = [as_doubt(message) for message in model._doubts(fit)]
    values = of_values(model, fit, model._settings.prior, model._imposed, model._remedy)
    at_bound = any(doubt.verdict.reason == _AT_BOUND for doubt in more)
    found = [*more, *of_model, *_of_status(model, fit, at_bound), *values]
    if all(one.verdict.grade != "implausible" for one in found):  # or the rest is beside the point
        found += [*_of_shape(model, fit), *_of_precision(model, fit)]
        found += [*model._caveats(fit, residuals), *_of_rivals(fit)]
    return with_doubts(fit, found)


def with_doubts(fit: GroupFit, found: list[Doubt]) -> GroupFit:
    # A warning is worth more of the reader's attention than a doubt that gives none.
    ranked = sorted(found, key=lambda one: not one.warning)
    verdict = worst(one.verdict for one in ranked if one.verdict.grade != "sound")
    if verdict.grade == "failed":
        return fit.failed(fit.status, verdict)
    warnings = tuple(one.warning for one in found if one.warning)
    return dataclasses.replace(fit, verdict=verdict, warnings=warnings)


def as_doubt(message: str) -> Doubt:
    return Doubt(from_warning("sound" if isinstance(message, Notice) else "weak", message), message)


def of_search(
    model: Estimator, fit: GroupFit, optimum: Optimum, inference: Inference
) -> Iterator[Doubt]:
    """The doubts that need more than a saved result holds."""
    if inference.on_bound:
        yield Doubt.of("weak", _AT_BOUND, either(_wider_bounds(model), _BOOTSTRAP))
    if optimum.minima.strayed[optimum.minima.choice.winner]:
        yield Doubt.of(
            "weak",
            "Reweighting moved the estimate from the chosen minimum to nearer another.",
            "Compare it under another weighting.",
        )
    if not optimum.searched_enough and fit.status != "not_converged":
        yield Doubt.of(
            "weak",
            "Only one start reached the chosen minimum, so a better one may be unseen.",
            "Raise n_starts.",
        )
    ratio = inference.singular_values.min() / inference.singular_values.max()
    if np.isfinite(fit.std_errors).any() and ratio < _NEARLY_SINGULAR:
        yield Doubt.of(
            "weak",
            f"The Jacobian is nearly singular (condition number {1 / ratio:,.0f}), so the standard "
            "errors may mislead.",
            either("quote the intervals", advice.simpler_form(model)),
            warns=False,
        )


def _wider_bounds(model: Estimator) -> str | None:
    """Some models have bounds of their own, which no option moves."""
    return "widen the bounds" if vars(model).get("bounds") else None


def _of_status(model: Estimator, fit: GroupFit, at_bound: bool) -> Iterator[Doubt]:
    if fit.status == "not_converged" and isinstance(fit, GroupPosterior):
        yield Doubt.of(
            "failed" if fit.r_hats.max() > _FAR_APART else "weak",
            f"The sampler has not converged (its largest R-hat is {fit.r_hats.max():.2f}).",
            either("ask for more draws", "give firmer priors", advice.simpler_form(model)),
        )
    elif fit.status == "not_converged":
        yield Doubt.of(
            "failed",
            "The solver did not converge.",
            either(
                advice.simpler_form(model),
                advice.other_weighting(fit),
                advice.larger_groups(fit.label),
                "try another solver" if "solver" in vars(model) else None,
            ),
        )
    elif fit.status == "no_root":
        if not at_bound:
            yield Doubt.of(
                "weak", "No root: the best minimum has no analytic errors.", either(_BOOTSTRAP)
            )
        if chi_squared(misfit := fit.minima["j_statistic"].iloc[0], 1).p_value < 0.001:
            yield Doubt.of(
                "rejected",
                f"The best minimum misses the moment conditions by far (J = {misfit:.1f}).",
                either(
                    _wider_bounds(model) if at_bound else None,
                    advice.simpler_form(model),
                    advice.other_instruments(model),
                ),
            )
    yield from of_overidentification(model, fit)


def of_overidentification(model: Specification, fit: GroupFit) -> Iterator[Doubt]:
    test = fit.overidentification
    if test is not None and test.p_value < 0.05:
        yield Doubt.of(
            "rejected",
            f"Hansen's J rejects the overidentifying restrictions (p = {test.p_value:.2g}).",
            either(advice.fewer_restrictions(model), advice.other_instruments(model)),
        )


def of_values(
    model: Specification, fit: GroupFit, prior: Prior, imposed: Container[str], remedy: str
) -> Iterator[Doubt]:
    reach = _PLAUSIBLE_SCALE * prior.returns_to_scale_sd
    scale = prior.returns_to_scale - reach, prior.returns_to_scale + reach
    ranges = _PLAUSIBLE | {"returns_to_scale": scale}
    estimates = {name: value for name, value in fit.estimates.items() if name not in imposed}
    beyond = {
        name: max(limits[0] - value, value - limits[1])
        for name, value in estimates.items()
        if (limits := ranges.get(family(name))) and not limits[0] <= value <= limits[1]
    }
    listed = ", ".join(f"{name} {estimates[name]:.3f}" for name in beyond)
    admissible = fit.minima.empty or bool(fit.minima["admissible"].iloc[0])
    negative = any(family(name) == "elasticity" and estimates[name] < 0 for name in estimates)
    if beyond and all(gap <= 2 * fit.std_error(name) for name, gap in beyond.items()):
        yield Doubt.of(
            "weak",
            f"Some values are implausible, though by less than two standard errors ({listed}).",
            remedy,
            warns=negative or not admissible,
        )
    elif beyond or not admissible:
        yield Doubt.of(
            "implausible",
            f"The {'posterior' if fit.minima.empty else 'best minimum'} has values "
            f"that no real industry is likely to have{listed and f' ({listed})'}.",
            remedy,
            warns=negative or not admissible,
        )
    sizes = zip(fit.estimates, np.abs([*fit.estimates.values()]) + fit.std_errors, strict=True)
    if void := [n for n, size in sizes if n != family(n) and n in estimates and size < _ZERO]:
        yield Doubt.of(
            "implausible",
            f"Exactly zero, with no sampling error ({', '.join(void)}): the outcome, or that "
            "column, does not vary beside the effects.",
            "Check that it is the firm's own.",
        )
    if estimates.get("negative_log_markup_share", 0) > 0.5:
        yield Doubt.of(
            "implausible",
            "Most markups are below one, which firms could not sustain.",
            "Check that revenue and costs are in the same units.",
        )
    if (spread := estimates.get("short_run_scale_sd", 0)) > _WILD_SCALE:
        yield Doubt.of(
            "implausible",
            f"The short-run elasticity of scale varies implausibly (s.d. {spread:.2f}), so the "
            "markups are mostly noise.",
            either(advice.simpler_form(model), advice.larger_groups(fit.label)),
        )
    if count := int(np.sum(fit.observations.get("markup", np.ones(1)) <= 0)):
        yield Doubt.of(
            "weak",
            f"{count:,} markups are not positive, and have no part in the mean log markup.",
            "Look at the elasticities behind them.",
        )


def _of_shape(model: Estimator, fit: GroupFit) -> Iterator[Doubt]:
    elasticities = {
        name: value for name, value in fit.estimates.items() if family(name) == "elasticity"
    }
    if len(elasticities) > 1 and sum(sorted(map(abs, elasticities.values()))[:-1]) < _IDLE:
        yield Doubt.of(
            "weak",
            "One input takes nearly all of the returns, as at the false root whose productivity "
            "is really a markup or an input price.",
            "See the list of minima, and check that output and inputs are quantities.",
        )
    persistence = fit.estimates.get("persistence", 0)
    # A posterior has weighed that minimum against the others.
    if len(fit.minima) and (
        persistence > _NEARLY_PERMANENT
        or (persistence and persistence + 2 * fit.std_error("persistence") > 1)
    ):
        yield Doubt.of(
            "weak",
            f"Productivity may be permanent (persistence {persistence:.2f}), as at the false "
            "minimum that only differences away the firms' lasting sizes.",
            either("see the list of minima", advice.more_instruments(model)),
            warns=False,
        )
    positive = (name for name, value in elasticities.items() if value >= 0)
    shares = (np.mean(fit.observations.get(name, np.zeros(1)) < 0) for name in positive)
    if (share := max(shares, default=0)) > 0.05:
        yield Doubt.of(
            "weak",
            f"An elasticity is negative in {share:.0%} of the rows.",
            either("see which in the observations", advice.simpler_form(model)),
        )


def _of_precision(model: Estimator, fit: GroupFit) -> Iterator[Doubt]:
    errors = {
        name: error / abs(value if name == "markup" else 1)
        for (name, value), error in zip(fit.estimates.items(), fit.std_errors, strict=True)
        if family(name) in ("elasticity", "mean_log_markup", "markup") and value
    }
    more_precision = either(
        advice.larger_groups(fit.label), advice.more_instruments(model), advice.restriction(model)
    )
    largest = max(errors, key=lambda name: np.nan_to_num(errors[name]), default=None)
    if largest is not None and errors[largest] > _IMPRECISE:
        very = bool(errors[largest] > _VERY_IMPRECISE)
        yield Doubt.of(
            "weak",
            f"{'Weakly identified' if very else 'Imprecise'}: a standard error is "
            f"{fit.std_error(largest):.2f} (of {largest}).",
            more_precision,
            warns=False,
        )
    weak_sets = (joint for reason, joint in fit.rivals if reason == WEAK_SET)
    for _, high in (joint.interval(0.95) for joint in weak_sets):
        if np.isinf(
            [end for name, end in zip(fit.estimates, high, strict=True) if name in errors]
        ).any():
            reason = "The instruments are too weak to bound an elasticity or the markup."
            yield Doubt.of("weak", reason, more_precision, warns=False)
    if fit.n_clusters < FEW_CLUSTERS:
        yield Doubt.of(
            "weak",
            f"With only {fit.n_clusters} clusters, intervals tend to be too narrow.",
            either(*advice.more_clusters(fit.label, fit.n_clusters, fit.n_firms)),
        )


def _of_rivals(fit: GroupFit) -> Iterator[Doubt]:
    """Only a rival that scores nearly as well, and that the standard errors do not allow for."""
    if (minima := fit.minima).empty:
        return
    rivals, chosen = minima[minima["rival"]], minima.iloc[0]
    if "score" in minima:
        rivals = rivals[rivals["score"] < chosen["score"] + CLOSE_SCORE]
    for name in set(RANKED) & set(minima):
        # The known false roots recover an input price or noise in productivity's place.
        rivals = rivals[rivals[name] > chosen[name] - _MUCH_LESS_PERSISTENT]
    shown = [name for name in fit.estimates if name in rivals and name != "residual_sd"]
    margins = [critical_value(0.95) * fit.std_error(name) for name in shown]
    gaps = (rivals[shown] - chosen[shown]).abs()
    for position in np.flatnonzero((gaps > margins).any(axis=1))[:1]:
        name = gaps.iloc[position].idxmax()
        where = f"({name} {rivals.iloc[position][name]:.3f})"
        if any(rival.reason == OTHER_MINIMUM for rival in fit.rivals):
            reason = f"A rival minimum does about as well {where}, and the intervals span it."
            yield Doubt.of("weak", reason, "See the list of minima.", warns=False)
            return
        yield Doubt.of(
            "weak",
            f"A rival minimum outside the confidence intervals does about as well {where}.",
            "See the list of minima, and use the bootstrap, which chooses again in each draw.",
        )
