"""Warnings that several estimators share."""

from jaxmarkup.gmm.hypothesis import chi_squared
from jaxmarkup.results.contract.estimator import Checks
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt

# Beyond its sampling error: the mean log of exp(ε) and the like move it by a few points.
_NEAR_ONE = 0.02


def unrevealed_productivity(residuals: Residuals, next_step: str) -> list[Doubt]:
    """A first stage that reveals all of productivity leaves a shock that does not last."""
    return residuals.lasting(
        "The first stage's residual lasts (autocorrelation {:.2f}), so it may hold productivity "
        "and leave some of the bias of OLS.",
        next_step,
    )


def markup_of_one(fit: GroupFit) -> list[Doubt]:
    """A firm that maximises profit makes an input's revenue elasticity equal to its share."""
    name = "mean_log_markup"
    if name not in fit.estimates or not fit.estimates[name] < 2 * fit.std_error(name) + _NEAR_ONE:
        return []
    return [
        Doubt.of(
            "weak",
            "The markup is not clearly above one, which is also what revenue in place of quantity "
            "gives at any true markup.",
            "Check that output is deflated by each firm's own prices.",
            warns=False,
        )
    ]


def margin_doubts(revenue: str, variable_cost: str, checks: Checks) -> list[str]:
    median = checks["median_margin"]
    if -0.7 < median < 2:
        return []
    return [
        f"The median of {revenue} less {variable_cost} is {median:.3g}, an implausible log margin. "
        "Check that both are logs of nominal values in the same units."
    ]


def increasing_scale(fit: GroupFit) -> list[str]:
    scale, error = fit.estimates["short_run_scale"], fit.std_error("short_run_scale")
    if not scale - 2 * error > 1:
        return []
    return [
        f"The short-run elasticity of scale is clearly above one ({scale:.3f}), so marginal cost "
        "falls with output. Try older instruments, since noise in revenue raises it."
    ]


def lender_troubles(checks: Checks) -> str:
    """What is wrong with the fit from which estimates were borrowed, as a sentence's predicate."""
    troubles = {
        "did not converge": not checks["lender_converged"],
        "has implausible values": not checks["lender_admissible"],
        "has a rival minimum": checks["lender_rivals"],
        "is rejected by Hansen's J": chi_squared(*checks["lender_j"]).p_value < 0.05,
    }
    return " and ".join(trouble for trouble, applies in troubles.items() if applies)


def idle_proxy(proxy: str) -> str:
    return (
        f"{proxy} is constant, or a linear combination of the inputs and effects, so it reveals "
        "no productivity and removes no bias. Give each firm's own value, or another proxy."
    )
