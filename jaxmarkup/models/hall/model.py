"""The Hall estimator's roles and options."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmarkup.contract.estimator import Unidentified, collinear, left_out, require_rows
from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import given, number, option, require_distinct
from jaxmarkup.data.derived.trade import HISTORIES
from jaxmarkup.data.panels.expressions import lagged
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.markups import weighted_input_growth
from jaxmarkup.economics.polynomials import count_terms, monomials
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.staged import Staged
from jaxmarkup.fitting.model import Model
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise, regress
from jaxmarkup.gmm.system import Weights
from jaxmarkup.models.hall.problem import HallProblem
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import idle_proxy
from jaxmarkup.parts.linear import require_regressors
from jaxmarkup.parts.production import Column, stacked
from jaxmarkup.parts.survival import Survival, review_exit


class Hall(roles.Output, roles.Inputs, roles.Shares, roles.Instruments, roles.Effects, Model):
    """Hall's markup from growth rates, with De Loecker and Warzynski's controls for productivity.

    Give quantities as log levels: they are differenced for you.

    Parameters
    ----------
    investment
        Log investment, which reveals productivity. A row with none cannot be used, and is counted.
    instruments
        Instruments for the growth of inputs, used as given. They are interacted like it. If the
        shares are noisy, give the inputs' own growth, such as `labor - lag(labor)`.
    exit
        For the selection control: 1 in a firm's last period before it exits. By default a firm
        that leaves the panel early has exited.
    control
        How productivity growth is controlled for: not at all; by investment and capital in both
        periods (difference), or in the last (markov), with the chance of survival (selection) or
        with labour as a state (labor-state); by materials and capital; or by a first stage (acf).
    degree
        The degree of the control's polynomial.
    share_timing
        Which period's revenue shares, and interactions, weight the growth of inputs.
    returns_to_scale
        Assumed for productivity growth, and for the markup under the controls none and acf.
    capital_share
        For productivity growth: returns to scale over the markup, less the other shares, as cost
        minimisation implies; or the paper's, without that division (residual).
    """

    investment: str | None = option(default=None)
    exit: str | None = option(default=None)
    control: Literal[
        "none", "difference", "markov", "selection", "labor-state", "materials", "acf"
    ] = option(default="none")
    degree: int = option(default=3)
    share_timing: Literal["average", "current", "previous"] = option(default="average")
    returns_to_scale: float = number(default=1.0)
    capital_share: Literal["cost-minimizing", "residual"] = option(default="cost-minimizing")

    _name: ClassVar[str] = "hall"
    _listing: ClassVar[Listing] = Listing(
        example='plants.dta --id plant --time year --control difference --output "log(output)" '
        '--capital "log(capital)" --labor "log(workers)" --materials "log(materials)" '
        '--investment "log(investment)" --labor-share "wages / sales" '
        '--materials-share "materials_cost / sales" --interactions exporter',
        needs="output labor capital materials labor_share materials_share",
        order=16,
        economy="export",
        options={
            "control": "markov",
            "investment": "log_investment",
            "interactions": "exporter",
            "degree": 2,
        },
        recovers=("markup", "markup_premium"),
    )

    def _check_options(self) -> None:
        require_count("degree", self.degree, 1, 6)
        require_distinct("the roles", (*self._logs, *self._shares, *given(self.investment)))
        require_distinct("the interactions", tuple(self.interactions))
        if self.investment is None and self.control not in ("none", "materials"):
            raise InputError(
                f"The {self.control} control needs investment. Give it, or use the materials "
                "control."
            )
        if self.returns_to_scale <= 0:
            raise InputError(f"returns_to_scale must be positive, not {self.returns_to_scale}.")

    @property
    def _logs(self) -> tuple[str, ...]:
        return self.output, self.capital, self.labor, self.materials

    @property
    def _shares(self) -> tuple[str, ...]:
        return self.labor_share, self.materials_share

    @property
    def _states(self) -> tuple[str, ...]:
        """What the control's polynomial is in."""
        usual = str(self.investment), self.capital
        return {
            "none": (),
            "materials": (self.materials, self.capital),
            "labor-state": (*usual, self.labor),
            "acf": (*usual, self.labor, self.materials),
        }.get(self.control, usual)

    @property
    def _second_lags(self) -> tuple[str, ...]:
        return tuple(
            lagged(name, 2) for name in (self.labor, self.capital) if self.control == "acf"
        )

    @property
    def _title(self) -> str:
        return f"Hall's markup for {self.output} (control: {self.control})"

    def _needs(self) -> Needs:
        investment = given(self.investment if self.investment in self._states else None)
        exits = given(self.exit if self.control == "selection" else None)
        timed = *self._shares, *self.interactions
        only_lagged = self.control in ("markov", "selection")
        return Needs(
            complete=self._logs + exits,
            current=(
                *timed * (self.share_timing != "previous"),
                *investment * (not only_lagged),
                *self.instruments,
                *self._second_lags,
            ),
            lagged=timed * (self.share_timing != "current") + investment,
            logs=self._logs + investment,
            shares=self._shares,
            indicators=exits,
            **self._effects,
        )

    def _require_size(self, sample: Sample) -> None:
        terms = 2 * count_terms(len(self._states), self.degree) + 2 * (1 + len(self.interactions))
        require_rows(
            int(sample.usable.sum()), "usable rows", terms + sample.dummies.shape[1], "lower degree"
        )

    def _prepare(self, sample: Sample) -> Problem:
        if self.control not in ("selection", "acf"):
            return self._regression(sample, None)
        survival, checks = None, {}
        if self.control == "selection":
            variables = stacked(sample, self._states)
            invests = sample._replace(present=sample.present & ~jnp.isnan(variables).any(1))
            whitened = orthonormalise(variables, invests.present).columns
            survival = Survival.of(whitened, self.exit, invests)
            checks = survival.checks(sample)
        inner = StagedHall({}, sample, survival, self).build(sample.weights)
        return StagedHall(checks | inner.checks(), sample, survival, self)

    def _polynomial(self, sample: Sample, variables: Array) -> Array:
        return monomials(orthonormalise(variables, sample.usable).columns, self.degree)

    def _both_periods(self, sample: Sample) -> Array:
        states = stacked(sample, self._states)
        return jnp.hstack(
            [self._polynomial(sample, own) for own in (states, states[sample.previous])]
        )

    def _regression(self, sample: Sample, staged: Column | None) -> HallProblem:
        """`staged` is the survival probability under selection, and purged growth under acf."""
        usable, previous, control = sample.usable, sample.previous, self.control

        def on_usable(values: Array) -> Array:
            return jnp.where(usable, values.T, 0.0).T

        def timed(values: Array) -> Array:
            both = {"current": [values], "previous": [values[previous]]}
            return on_usable(
                jnp.mean(jnp.stack(both.get(self.share_timing, [values, values[previous]])), 0)
            )

        # An elasticity is a period's markup times its share, so they are averaged together.
        groups = jnp.column_stack([jnp.ones(len(usable)), stacked(sample, self.interactions)])
        shares = timed(
            groups[:, :, None] * stacked(sample, (self.labor_share, self.materials_share))[:, None]
        )
        groups, inputs = timed(groups), stacked(sample, (self.labor, self.materials))
        growth = (inputs - inputs[previous])[:, None]
        output, capital = sample.growth(self.output), sample.growth(self.capital)
        per_capital = weighted_input_growth(shares, growth - capital[:, None, None])
        scaled_capital = self.returns_to_scale * capital

        dependent, weighted = output, weighted_input_growth(shares, growth)
        controls, instruments = [groups[:, 1:]], [stacked(sample, self.instruments)]
        if control in ("none", "acf"):
            dependent, weighted = (
                (output if staged is None else staged) - scaled_capital,
                per_capital,
            )
        if control == "acf":
            instruments.append(stacked(sample, self._second_lags))
        if control in ("markov", "selection"):
            states = stacked(sample, self._states)[previous]
            controls.append(
                self._polynomial(
                    sample, states if staged is None else jnp.column_stack([states, staged])
                )
            )
            instruments.append(inputs[previous])
        if control in ("difference", "labor-state", "materials"):
            controls.append(self._both_periods(sample))
            counted = np.array([control != "labor-state", control != "materials"])
            weighted = weighted_input_growth(shares * counted, growth)
        excluded = centre(jnp.hstack(instruments), usable)[0]
        names = ["markup", *(f"markup_premium[{name}]" for name in self.interactions)]
        as_printed = self.capital_share == "residual"
        problem = HallProblem.of(
            sample,
            dependent,
            dict(zip(names, weighted.T, strict=True)),
            jnp.hstack([excluded * group[:, None] for group in groups.T])
            if excluded.shape[1]
            else None,
            jnp.hstack(controls),
            groups=groups,
            unexplained=on_usable(output if as_printed else output - scaled_capital),
            weighted_inputs=on_usable(per_capital + groups * scaled_capital[:, None] * as_printed),
        )
        if self.investment in self._states:
            before = stacked(sample, (self.capital, str(self.investment)))[previous]
            problem.sample_checks["proxy"] = last_varies(sample.dummies, before, usable)
        return problem

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        notes = review_exit(checks) if self.control == "selection" else []
        notes += idle_proxy(checks, str(self.investment))
        if not checks["regressors"][0]:
            raise Unidentified(
                "The markup is not identified: the control and the effects explain all growth of "
                "the inputs. Something besides productivity and capital, such as input prices, "
                "must move them. Use another control."
            )
        require_regressors(checks, ["", *(f"The interaction {name}" for name in self.interactions)])
        own = {"instruments": checks["instruments"][: len(self.instruments)]}
        return notes + left_out("instrument", collinear(own, "instruments", self.instruments))

    def _doubts(self, fit: GroupFit) -> list[str]:
        if self.control == "none" and not self.instruments:
            return [
                "With no control and no instruments the markup is biased, since inputs respond to "
                "productivity. Choose a control."
            ]
        keeps_shocks = self.control in ("none", "markov", "selection", "acf")
        if keeps_shocks and any(name.endswith(tuple(HISTORIES)) for name in self.interactions):
            return [
                "Export histories depend on later exporting, and so on the productivity shocks "
                "that this control leaves in the residual. That biases the markup and the premia. "
                "Use the difference or labor-state control."
            ]
        return []


class StagedHall(Staged):
    """The controls that follow the survival probit, or the purge of the output shock."""

    sample: Sample
    survival: Survival | None
    model: Hall = eqx.field(static=True)

    def build(self, weights: Weights) -> Problem:
        sample, by_row = self.sample, weights[self.sample.cluster]
        if self.survival is not None:
            return self.model._regression(
                sample, self.survival.probability(by_row)[sample.previous]
            )
        terms = jnp.hstack([sample.dummies, self.model._both_periods(sample)])
        design = jnp.column_stack([sample.usable, orthonormalise(terms, sample.usable).columns])
        return self.model._regression(
            sample, design @ regress(design, sample.growth(self.model.output), by_row)
        )

    @property
    def n_linear(self) -> int:
        return 1 + len(self.model.interactions)

    @property
    def numbers_per_draw(self) -> int:
        return len(self.sample.present) * 8 * (self.sample.shape[2] + 50)
