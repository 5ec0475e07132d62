"""Regressions of estimated markups, costs and productivity on what may move them."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxmarkup.analysis import fixed_effects as linear
from jaxmarkup.analysis.admitted import Admitted
from jaxmarkup.analysis.captions import captioned
from jaxmarkup.analysis.disclosure.fits import rules_for
from jaxmarkup.analysis.disclosure.regressions import released_regression
from jaxmarkup.analysis.disclosure.rules import DOMINANCE
from jaxmarkup.analysis.intervals import with_intervals
from jaxmarkup.analysis.output_shock import SHOCK, first_stage_lacks, with_shock
from jaxmarkup.analysis.variables import Variable
from jaxmarkup.analysis.weighted import require_trim, trimmed
from jaxmarkup.data.panels.rows import Mask, require_indicator
from jaxmarkup.data.panels.weights import row_weights
from jaxmarkup.declared import as_declared
from jaxmarkup.errors import InputError, require_count, warn
from jaxmarkup.gmm.hypothesis import critical_value
from jaxmarkup.results import redrawing
from jaxmarkup.results.contract.group import Floats, Label
from jaxmarkup.results.contract.joint import WITHOUT_PROXY, Joint, Rival, WeakSet
from jaxmarkup.results.contract.options import as_tuple
from jaxmarkup.results.contract.verdict import GRADES
from jaxmarkup.results.fit import Fit, Result
from jaxmarkup.results.inference import Inference
from jaxmarkup.results.tables import require_level

Names = str | Sequence[str]
Column = Callable[[Mapping[str, Floats]], Floats]

_LOG_COST, _LOG_PRICE = "log(marginal_cost)", "log(marginal_cost) + log_markup"


class Regression(pd.DataFrame, Inference):
    """A regression's table, whose draws give `vcov`, `delta` and `wald`. They go by `term`."""

    _metadata = ["_joint"]  # noqa: RUF012
    _joint: Joint | None = None

    def _joints(self) -> dict[Label, Joint]:
        if self._joint is None:
            raise InputError(
                "The coefficients' covariance needs draws, and is not given under disclosure "
                "control. Give SecondStep a bootstrap or a posterior, without min_cell."
            )
        return {None: self._joint}


class SecondStep:
    """Regressions on a fit's per-row values, pooled over its groups. Each method returns a table.

    Formulas may use the panel's columns and those of `fit.observations()`, which win a shared
    name. Given a bootstrap or a posterior, `std_error` and the interval redo the production
    function in each draw. The columns that start with `naive_` treat its results as data, and are
    all that a fit gives. With draws, a table also has `vcov`, `delta` and `wald`.

    Parameters
    ----------
    result
        A fit, its bootstrap or a posterior.
    fixed_effects
        Categorical columns, with ^ for their combinations, as in `sector^year`.
    weights
        Regression weights, which multiply any survey weights of the fit.
    trim
        The share of rows to leave out at each end of the log markup, or of the outcome if the fit
        has no markups, within each of the fit's groups.
    keep_shock
        Leave the output shock in the outcome. By default that is done if the fit's first stage
        lacks a regressor or an instrument, since it takes such a variable's effect for the shock.
    cluster
        The clusters of the naive standard errors; by default the fit's.
    verdicts
        Use only the groups with one of these: by default all that have not failed. A regression
        compares firms, which a level that is implausible need not spoil.
    level
        The confidence level.
    min_cell
        For disclosure control: blank a coefficient that rests on fewer firms than this.
    dominance
        And one for which two firms have more than this share of the leverage.
    """

    @as_declared
    def __init__(
        self,
        result: Result,
        *,
        fixed_effects: Names = (),
        weights: str | None = None,
        trim: float = 0.0,
        keep_shock: bool | None = None,
        cluster: str | None = None,
        verdicts: Names | None = None,
        level: float = 0.95,
        min_cell: int | None = None,
        dominance: float = DOMINANCE,
    ) -> None:
        require_level(level)
        require_trim(trim)
        verdicts = GRADES if verdicts is None else verdicts
        self._admitted, self._trim, self._level = Admitted(result, verdicts), trim, level
        self._fit, self._keep_shock = self._admitted.fit, keep_shock
        panel, resampled = self._fit._panel, self._fit.cluster or self._fit._panel.id
        self._rules = None if min_cell is None else rules_for(self._fit, min_cell, dominance)
        codes = [panel._categories(text)[0] for text in as_tuple(fixed_effects)]
        self._effects = np.column_stack(codes or [np.zeros(len(panel), int)])
        self._cluster = panel._categories(cluster or resampled)[0]
        self._weights, self._cluster_name = row_weights(panel, weights), cluster or resampled
        effects = ", ".join(as_tuple(fixed_effects)).replace("^", " by ")
        self._facts = {
            "Fixed effects": effects or "none",
            "Weights": weights or "",
            "Trimmed at each end": f"{trim:.1%}" if trim else "",
        }
        if not isinstance(result, Fit) and cluster not in (None, resampled):
            warn(
                f"The draws weight by {resampled}, so only the naive errors are clustered "
                f"by {cluster}. For both, fit with cluster={cluster!r}."
            )

    def regress(
        self,
        outcome: str,
        covariates: Names = (),
        *,
        endogenous: Names = (),
        instruments: Names = (),
    ) -> Regression:
        """Least squares, or two-stage least squares for the `endogenous` regressors."""
        return self._run(
            {outcome: outcome}, self._named(covariates), self._named(endogenous), instruments
        )

    def premium(
        self, status: Names, controls: Names = (), *, outcome: str = "log_markup"
    ) -> Regression:
        """The outcome's gap between firms with a status, such as exporting, and the rest."""
        regressors = self._named((*as_tuple(status), *as_tuple(controls)))
        return self._run({outcome: outcome}, regressors, {}, (), shown=len(as_tuple(status)))

    @as_declared
    def event_path(
        self,
        status: str,
        *,
        before: int = 3,
        after: int = 3,
        outcome: str = "log_markup",
        controls: Names = (),
    ) -> Regression:
        """The outcome around the first change of `status` from 0 to 1, less the period before.

        The first and last dummies gather all periods beyond them. Give firm and period effects.
        """
        require_count("before", before, 1, 100)
        require_count("after", after, 0, 100)
        panel = self._fit._panel
        values = panel._read(status)
        require_indicator(panel, status, values)
        starts = pd.Series(panel._period).where((values == 1) & (panel._lag(values, 1) == 0))
        since = np.clip(
            panel._period - starts.groupby(panel._unit).transform("min").to_numpy(), -before, after
        )
        periods = [period for period in range(-before, after + 1) if period != -1]
        dummies = {f"{status} at {period:+d}": _fixed(since == period) for period in periods}
        regressors = dummies | self._named(controls)
        table = self._run({outcome: outcome}, regressors, {}, (), shown=len(periods))
        table["period"] = periods
        return table

    def pass_through(self, controls: Names = (), *, instruments: Names = ()) -> Regression:
        """The log price on log marginal cost, instrumented if instruments are given."""
        cost, others = {"pass_through": self._variable(_LOG_COST)}, self._named(controls)
        if as_tuple(instruments):
            return self._run({"log_price": _LOG_PRICE}, others, cost, instruments)
        return self._run({"log_price": _LOG_PRICE}, cost | others, {}, ())

    def policy_effects(self, policies: Names, controls: Names = ()) -> Regression:
        """Effects on the log price, and on the cost and the markup that add up to it."""
        outcomes = {
            "log_price": _LOG_PRICE,
            "log_marginal_cost": _LOG_COST,
            "log_markup": "log_markup",
        }
        return self._run(outcomes, self._named(policies) | self._named(controls), {}, ())

    def pro_competitive(
        self, policies: Names, controls: Names = (), *, instruments: Names = ()
    ) -> Regression:
        """Effects on the log markup given a cubic in log marginal cost, instrumented if asked."""
        cost = self._variable(_LOG_COST)
        centre = np.nanmean(cost(self._admitted.values))
        cubic = {
            f"centered log_marginal_cost^{power}": self._variable(
                f"({_LOG_COST} - {centre:.17g}) ^ {power}"
            )
            for power in (1, 2, 3)
        }
        others = self._named(policies) | self._named(controls)
        if as_tuple(instruments):
            return self._run({"log_markup": "log_markup"}, others, cubic, instruments)
        return self._run({"log_markup": "log_markup"}, others | cubic, {}, ())

    def _variable(self, text: str) -> Variable:
        if "marginal_cost" in text and "marginal_cost" not in self._admitted.values:
            raise InputError("This fit has no marginal costs. Give its model the output price.")
        return Variable(text, self._fit)

    def _named(self, texts: Names) -> dict[str, Column]:
        return {text: self._variable(text) for text in as_tuple(texts)}

    def _run(
        self,
        outcomes: Mapping[str, str],
        exogenous: Mapping[str, Column],
        endogenous: Mapping[str, Column],
        instruments: Names,
        shown: int | None = None,
    ) -> Regression:
        """The table has only the first regressors, if `shown` counts them."""
        excluded, regressors = self._named(instruments), {**endogenous, **exogenous}
        if not regressors or len(excluded) < len(endogenous) or (excluded and not endogenous):
            raise InputError(
                f"There are {len(exogenous)} covariates, {len(endogenous)} endogenous regressors "
                f"and {len(excluded)} instruments. Give a regressor, and an instrument for each "
                "endogenous one."
            )
        left, at_fit = [self._variable(text) for text in outcomes.values()], self._admitted.values
        trimmed_on = (
            self._variable("log_markup") if "log_markup" in at_fit and self._trim else left[0]
        )
        others: list[Column] = [*regressors.values(), *excluded.values()]
        keeps_shock = SHOCK in at_fit and bool(
            first_stage_lacks(self._fit, others) if self._keep_shock is None else self._keep_shock
        )
        ends = np.cumsum([len(left), len(regressors), len(excluded)])

        def designs(rows: redrawing.Rows) -> tuple[list[linear.Design], Mask, Mask]:
            noisy = with_shock(self._fit, rows.values) if keeps_shock else rows.values
            explained = [column(noisy) for column in left]
            table = np.column_stack(
                [*explained, *(column(rows.values) for column in others), trimmed_on(noisy)]
            )
            complete, kept = self._sample(table, rows.weights)
            lefts, right, outside, _ = np.split(table[kept], ends, axis=1)
            rest = len(endogenous), self._effects[kept], (rows.weights * self._weights)[kept]
            found = [linear.Design(outcome, right, outside, *rest) for outcome in lefts.T]
            return found, complete, kept

        admitted, counts = self._admitted, redrawing.survey_weights(self._fit)
        point, complete, kept = designs(redrawing.Rows(counts, at_fit))
        _require_identified(point[0], list(regressors), admitted.note())
        read = (getattr(column, "estimated", ()) for column in (*left, *others, trimmed_on))
        names = sorted(set([SHOCK] if keeps_shock else []).union(*read))

        def coefficients(rows: redrawing.Rows) -> Floats:
            return np.array([*map(linear.coefficients, designs(rows)[0])])

        estimates, draws = admitted.evaluate(names, coefficients)
        rival = admitted.without_proxy(names, coefficients)
        weak = admitted.weak_set(names, coefficients, draws)
        labels = pd.MultiIndex.from_product(
            [list(outcomes), list(regressors)], names=["outcome", "term"]
        ).to_frame(index=False)
        table = with_intervals(labels, estimates, draws, self._level, rival, weak)
        errors = np.concatenate([linear.naive_errors(each, self._cluster[kept]) for each in point])
        margin = critical_value(self._level) * errors
        not_sound_share, left_out_share = admitted.shares(
            counts * self._weights, np.flatnonzero(kept), np.flatnonzero(admitted.left_out)
        )
        table = table.assign(
            naive_std_error=errors,
            naive_ci_low=table["estimate"] - margin,
            naive_ci_high=table["estimate"] + margin,
            n_obs=kept.sum(),
            n_missing=admitted.rows.sum() - complete.sum(),
            n_trimmed=complete.sum() - kept.sum(),
            n_left_out=admitted.left_out.sum(),
            not_sound_share=not_sound_share,
            left_out_share=left_out_share,
            shock_kept=keeps_shock,
        )
        if self._rules is not None:
            table = released_regression(table, point, kept, admitted, self._rules, self._level)
        notes = ["The outcome keeps the output shock."] * keeps_shock
        if draws is None:
            notes.append(
                f"The errors are clustered by {self._cluster_name}, and take the firms' values "
                "as data."
            )
        regression = captioned(
            Regression(table[:shown]), admitted.result, self._level, "", notes, **self._facts
        )
        if draws is not None and self._rules is None:
            regression._joint = _joint(regression, draws, rival, weak)
        return regression

    def _sample(self, table: Floats, draw_weights: Floats) -> tuple[Mask, Mask]:
        """The complete rows of the fit's groups, and those of them left after trimming."""
        known = np.isfinite(table).all(1) & (self._effects >= 0).all(1) & (self._cluster >= 0)
        known &= self._admitted.rows & (self._weights * draw_weights > 0)
        values = np.where(known, table[:, -1], np.nan)
        return known, trimmed(values, self._admitted.group, draw_weights, self._trim)


def _joint(
    table: pd.DataFrame, draws: Floats, without_proxy: Floats | None, weak: Rival | None
) -> Joint:
    """Of several outcomes, a coefficient is named as in `log_price[tariff]`."""
    names = table["term"]
    if table["outcome"].nunique() > 1:
        names = table["outcome"] + "[" + names + "]"

    def of(found: Floats, centre: ArrayLike | None = None) -> Joint:
        shown = found.reshape(len(found), -1)[:, : len(table)]
        values = np.nanmedian(shown, 0) if centre is None else np.asarray(centre)
        return Joint.of_draws(dict(zip(names, values, strict=True)), shown)

    rivals = [] if without_proxy is None else [Rival(WITHOUT_PROXY, of(without_proxy))]
    if weak is not None and isinstance(every := weak.joint, WeakSet):
        estimates = dict(zip(names, every.values, strict=False))
        shown = every.through(np.eye(len(table), len(every.estimates)), estimates)
        rivals.append(Rival(weak.reason, shown))
    return of(draws, table["estimate"])._replace(rivals=tuple(rivals))


def _fixed(values: Mask) -> Column:
    return lambda _: np.asarray(values, float)


def _require_identified(design: linear.Design, names: list[str], left_out: str) -> None:
    """`left_out` names any groups whose absence may be the cause."""
    if len(design.outcome) <= len(names):
        raise InputError(
            f"Only {len(design.outcome)} rows have every variable of the regression. Check for "
            f"missing values. {left_out}".strip()
        )
    if (place := linear.first_collinear(design)) is not None:
        raise InputError(
            f"{names[place]} is constant, or collinear with the fixed effects and the other "
            f"regressors. Leave it out, or use coarser effects. {left_out}".strip()
        )
    if np.isnan(linear.coefficients(design)).any():
        raise InputError(
            "The instruments do not move the endogenous regressors, given the rest. Use others."
        )
