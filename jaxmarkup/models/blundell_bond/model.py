"""The Blundell-Bond estimator's options and tests."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from jaxmarkup.batch.draws import require_count
from jaxmarkup.data.expressions import lagged
from jaxmarkup.data.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.group import GroupFit
from jaxmarkup.estimation.model import TooSmall
from jaxmarkup.estimation.options import option
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.residuals import Residuals
from jaxmarkup.estimation.score import QUASI_DIFFERENCED, Prior
from jaxmarkup.estimation.verdict import Doubt
from jaxmarkup.gmm.hypothesis import ChiSquared, chi_squared, wald
from jaxmarkup.models.blundell_bond.problem import instrument_pairs, prepare
from jaxmarkup.models.doubts import markup_of_one
from jaxmarkup.models.restricted_model import RestrictedModel


class BlundellBond(RestrictedModel):
    """A Cobb-Douglas production function with firm effects and AR(1) productivity, by panel GMM.

    Output is regressed on its lag, the inputs and their lags, with period effects. Earlier levels
    of output and of all inputs instrument the differences.

    Parameters
    ----------
    estimator
        The differenced equation alone, or with the one in levels, instrumented by earlier changes.
    common_factor
        Impose that each lagged input's coefficient is minus the persistence times its elasticity.
    min_lag
        The nearest lag among the instruments. 2 is valid only if output has no transitory noise.
    max_lag
        The deepest one; by default all.
    collapse
        One instrument for each variable and lag, instead of one for each period too.
    windmeijer
        Correct two-step standard errors for the estimated weights.
    """

    estimator: Literal["difference", "system"] = option(default="system")
    common_factor: bool = option(default=False)
    min_lag: int = option(default=3)
    max_lag: int | None = option(default=None)
    collapse: bool = option(default=False)
    windmeijer: bool = option(default=True)
    time_effects: bool = option(default=True)
    n_starts: int = option(default=16)

    _prior: ClassVar[Prior] = QUASI_DIFFERENCED
    _name: ClassVar[str] = "blundell-bond"
    _example: ClassVar[str] = """firms.dta --id firm --time year --output "log(sales)" \\
  --free "log(workers)" --state "log(capital)" --common-factor"""

    def _check_options(self) -> None:
        super()._check_options()
        require_count("min_lag", self.min_lag, 2, 50)
        if self.max_lag is not None:
            require_count("max_lag", self.max_lag, self.min_lag, 1000)
        if self.fixed_effects or not self.time_effects:
            raise InputError("This model always has firm and period effects, and takes no others.")

    @property
    def _title(self) -> str:
        restricted = ", common factor imposed" * self.common_factor
        return f"{self.estimator.title()} GMM for {self.output} ({self.weighting}{restricted})"

    @property
    def _start_names(self) -> list[str]:
        return ["persistence"] * self.common_factor

    @property
    def _first_restrictable(self) -> int:
        return 1

    def _needs(self) -> Needs:
        lags = (lagged(name, back) for back in (1, 2) for name in (self.output, *self._inputs))
        return self._needs_with(current=(*lags, *map(lagged, self.controls)))

    def _require_size(self, sample: Sample) -> None:
        super()._require_size(sample)
        n_periods, n_clusters = sample.dummies.shape[1] + 1, len(np.unique(sample.cluster))
        count = len(np.unique(instrument_pairs(self, n_periods)[2])) * (1 + len(self._inputs))
        if not count:
            raise TooSmall(
                f"{n_periods} periods leave no lag of {self.min_lag} as an instrument. Lower "
                "min_lag."
            )
        if count >= n_clusters:
            raise TooSmall(
                f"There are {count} instruments for {n_clusters} firms or clusters, too many to "
                "weight. Set max_lag or collapse."
            )

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _tests(self, fit: GroupFit) -> Mapping[str, ChiSquared]:
        tests = {}
        for order in (1, 2):
            name = f"error_autocovariance[{order}]"
            if fit.std_error(name) > 0:
                z = fit.estimates[name] / fit.std_error(name)
                tests[f"no autocorrelation of order {order} in differences"] = chi_squared(z**2, 1)
        if not self.common_factor:
            persistence, value, influence = fit.estimates["persistence"], [], []
            for name in self._inputs:
                own, lag = f"elasticity[{name}]", f"lag_coefficient[{name}]"
                value.append(fit.estimates[lag] + persistence * fit.estimates[own])
                slopes = {lag: 1, own: persistence, "persistence": fit.estimates[own]}
                influence.append(
                    sum(slope * fit.influence_on(term) for term, slope in slopes.items())
                )
            tests["the common factor"] = wald(
                np.array(value), np.array(influence) @ np.array(influence).T
            )
        return tests

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        return markup_of_one(fit)

    def _doubts(self, fit: GroupFit) -> list[str]:
        second = fit.tests.get("no autocorrelation of order 2 in differences")
        if self.min_lag == 2 and second is not None and second.p_value < 0.05:
            return [
                "The differenced errors are correlated at order 2, so second lags are invalid. "
                "Raise min_lag."
            ]
        return []
