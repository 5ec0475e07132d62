"""The Blundell-Bond estimator's options and tests."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import block_diag
from jaxtyping import Array

from jaxmarkup.data.panels.expressions import lagged
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.score import J_ONLY_REJECTS
from jaxmarkup.gmm.hypothesis import ChiSquared, chi_squared, wald
from jaxmarkup.gmm.linalg import centre, orthonormalise
from jaxmarkup.models.blundell_bond.problem import PanelProblem
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import markup_of_one
from jaxmarkup.models.parts.production import Column, stacked
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.results.contract.estimator import TooSmall
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import Assignments, option, switch
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt


class BlundellBond(ProductionModel):
    """A Cobb-Douglas production function with firm effects and AR(1) productivity, by panel GMM.

    Output is regressed on its lag, the inputs and their lags, with period effects. Earlier levels
    of output and of all inputs instrument the differences.
    """

    output: str = roles.output_or_value_added()
    free: Sequence[str] = roles.free()
    state: Sequence[str] = roles.state()
    controls: Sequence[str] = roles.controls()

    share: str | None = roles.share()
    markup_input: str | None = roles.markup_input()
    price: str | None = roles.price_for_costs()

    estimator: Literal["difference", "system"] = option(
        "The differenced equation alone, or with the one in levels, instrumented by earlier "
        "changes.",
        default="system",
    )
    common_factor: bool = switch(
        "Impose that each lagged input's coefficient is minus the persistence times its elasticity."
    )
    min_lag: int = option(
        "The nearest lag among the instruments. 2 is valid only if output has no transitory noise.",
        default=3,
    )
    max_lag: int | None = option("The deepest one. None, or a large number, takes all.", default=7)
    collapse: bool = switch(
        "One instrument for each variable and lag, instead of one for each period too.",
        default=True,
    )
    windmeijer: bool = switch(
        "Correct two-step standard errors for the estimated weights.", default=True
    )

    returns_to_scale: float | None = roles.returns_to_scale()
    fixed: Assignments = roles.fixed()
    bounds: Assignments = roles.bounds()
    free_shares: Sequence[str] = roles.free_shares()

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _prior = J_ONLY_REJECTS
    _fewer_moments = "Use fewer instruments (see max_lag and collapse)"
    _name = "blundell-bond"
    _listing = Listing(
        example='firms.dta --id firm --time year --output "log(sales)" --free "log(workers)" '
        '--state "log(capital)" --common-factor',
        needs="output labor capital",
        periods=4,
        order=6,
        economy="market",
        settings=ONE_MARKUP,
        options={"common_factor": True, "max_lag": 4},
    )

    def _check_options(self) -> None:
        super()._check_options()
        require_count("min_lag", self.min_lag, 2, 50)
        if self.max_lag is not None:
            require_count("max_lag", self.max_lag, self.min_lag, 1000)

    @property
    def _title(self) -> str:
        restricted = ", common factor imposed" if self.common_factor else ""
        return f"{self.estimator.title()} GMM for {self.output} ({self.weighting}{restricted})"

    @property
    def _start_names(self) -> list[str]:
        return ["persistence"] if self.common_factor else []

    @property
    def _first_restrictable(self) -> int:
        return 1

    def _needs(self) -> Needs:
        lags = (lagged(name, back) for back in (1, 2) for name in (self.output, *self._inputs))
        current = *lags, *map(lagged, self.controls)
        return dataclasses.replace(self._needs_with(), current=current, time_effects=True)

    def _require_size(self, sample: Sample) -> None:
        super()._require_size(sample)
        n_periods, n_clusters = sample.dummies.shape[1] + 1, sample.count_clusters()
        count = len(np.unique(self._instrument_pairs(n_periods)[2])) * (1 + len(self._inputs))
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

    def _instrument_pairs(self, n_periods: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each period and lag in differences: the period, its source, and a column."""
        deepest = self.max_lag or n_periods
        pairs = [
            (now, now - lag)
            for now in range(2, n_periods)
            for lag in range(self.min_lag, min(deepest, now) + 1)
        ]
        now, source = np.array(pairs, int).reshape(-1, 2).T
        return now, source, now - source - self.min_lag if self.collapse else np.arange(len(now))

    def _prepare(self, sample: Sample) -> PanelProblem:
        usable, variables = sample.usable, (self.output, *self._inputs)
        n_rows, n_periods = len(usable), sample.dummies.shape[1] + 1
        period = sample.dummies @ jnp.arange(1, n_periods)
        # Centred, so that the zero for an unobserved period does not depend on the units.
        levels, mean = centre(stacked(sample, variables), sample.present)
        by_period = jnp.zeros((n_rows, n_periods, len(variables) + 1))
        by_period = by_period.at[sample.firm, period].add(
            jnp.column_stack([levels, sample.present])
        )
        history, seen = by_period[sample.firm, :, :-1], by_period[sample.firm, :, -1:]
        at = (period[:, None] == jnp.arange(n_periods)) & usable[:, None]

        def placed(values: Array, now: np.ndarray, column: np.ndarray) -> Array:
            into = np.eye(column.max(initial=-1) + 1)[column]
            return jnp.einsum("rpv,pc->rcv", values * at[:, now, None], into).reshape(n_rows, -1)

        def regressors(back: int) -> Array:
            later, before = (
                stacked(sample, [lagged(name, lag) if lag else name for name in variables]) - mean
                for lag in (back, back + 1)
            )
            controls = stacked(sample, [lagged(name) if back else name for name in self.controls])
            both = jnp.hstack([later[:, :1], before[:, :1], later[:, 1:], controls, before[:, 1:]])
            return jnp.where(usable[:, None], both, 0.0)

        now, source, column = self._instrument_pairs(n_periods)
        controls = slice(1 + len(variables), 1 + len(variables) + len(self.controls))
        columns = [regressors(0) - regressors(1)]
        instruments = [
            jnp.hstack([placed(history[:, source], now, column), columns[0][:, controls]])
        ]
        if self.estimator == "system":
            now = np.arange(max(2, self.min_lag), n_periods)
            late, early = now - self.min_lag + 1, now - self.min_lag
            changes = (history[:, late] - history[:, early]) * seen[:, late] * seen[:, early]
            columns.append(regressors(0))
            instruments.append(
                placed(changes, now, 0 * now if self.collapse else np.arange(len(now)))
            )
        effects, count = block_diag(*[at[:, 2:] * 1.0] * len(columns)), len(columns)
        scale = lax.rsqrt(usable.sum() * 1.0)

        def differenced_only(mask: Array) -> Column:
            return jnp.pad(mask * 1.0, (0, n_rows * (count - 1)))

        varying = orthonormalise(
            jnp.hstack([at, columns[0][:, 2 : controls.stop]]), usable
        ).independent
        return PanelProblem(
            scale * jnp.hstack([effects, block_diag(*instruments)]),
            scale * jnp.vstack(columns),
            differenced_only(usable),
            differenced_only(usable & jnp.roll(usable, 1)),
            jnp.tile(sample.cluster, count),
            self._outcomes(sample),
            {"regressors": varying[n_periods:]},
            effects.shape[1],
            self.common_factor,
            self.windmeijer,
        )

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
                current, lag = f"elasticity[{name}]", f"lag_coefficient[{name}]"
                value.append(fit.estimates[lag] + persistence * fit.estimates[current])
                slopes = {lag: 1, current: persistence, "persistence": fit.estimates[current]}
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
