"""The Hall estimator's roles and options."""

from collections.abc import Sequence
from typing import Literal

from jaxmarkup.data.panels.expressions import lagged
from jaxmarkup.data.panels.prices import PriceRoles
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import count_terms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.hall.preparation import prepare
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import idle_proxy
from jaxmarkup.models.parts.linear import require_regressors
from jaxmarkup.models.parts.survival import review_exit
from jaxmarkup.results.contract.estimator import (
    Checks,
    Unidentified,
    collinear,
    left_out,
    require_usable,
)
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    column,
    columns,
    given,
    number,
    option,
    require_distinct,
    require_instruments,
    require_terms,
    switch,
)

_FEW_ZEROS = 0.02


class Hall(Model):
    """Hall's markup from growth rates, with De Loecker and Warzynski's controls for productivity.

    Give quantities as log levels: they are differenced for you.
    """

    output: str = roles.output()
    capital: str = roles.capital()
    labor: str = roles.labor()
    materials: str = roles.materials()
    labor_share: str = roles.labor_share()
    materials_share: str = roles.materials_share()
    other_inputs: Sequence[str] = columns(
        "More log inputs, such as energy and services. If capital is among them, its own share "
        "takes the place of the returns to scale."
    )
    other_shares: Sequence[str] = roles.other_shares()
    interactions: Sequence[str] = roles.interactions()
    histories: Sequence[str] = columns(
        "Interactions that depend on later periods, such as the dummies of `export_history`."
    )
    biased_histories: bool = switch(
        "Allow histories under the controls markov, selection and acf, as the paper does."
    )
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()

    control: Literal[
        "none", "difference", "markov", "selection", "labor-state", "materials", "acf"
    ] = option(
        "How productivity growth is controlled for: not at all; by investment and capital in both "
        "periods (difference), or in the last (markov), with the chance of survival (selection) "
        "or with labour as a state (labor-state); by materials and capital; or by a first stage "
        "(acf).",
        default="none",
    )
    investment: str | None = column(
        "Log investment, which reveals productivity. A row with none is left out, and counted.",
        default=None,
    )
    zero_investment: bool = switch(
        "Keep the rows with no investment, as the paper does. Nothing reveals their productivity."
    )
    exit: str | None = column(
        "For the selection control: 1 in a firm's last period before it exits. By default a firm "
        "that leaves the panel early has exited.",
        default=None,
    )
    degree: int = option("The degree of the control's polynomial.", default=3)
    varying_control: bool = switch(
        "Let the control's polynomial differ by period and by each fixed effect, as the paper "
        "writes."
    )

    instruments: Sequence[str] = columns(
        "Instruments for the growth of inputs, used as given. They are interacted like it."
    )
    default_instruments: bool = switch(
        "Also use the lagged inputs, under the controls markov, selection and acf.", default=True
    )
    noisy_shares: bool = switch(
        "Under the other controls, and with no instruments, instrument the inputs' growth "
        "weighted by shares of revenue with that weighted by shares of cost. The paper uses least "
        "squares.",
        default=True,
    )

    returns_to_scale: float = number(
        "Assumed for productivity growth, and for the markup under the controls none and acf.",
        default=1.0,
    )
    capital_share: Literal["cost-minimizing", "residual"] = option(
        "For productivity growth: returns to scale over the markup, less the other shares, as "
        "cost minimisation implies; or the paper's, without that division (residual).",
        default="cost-minimizing",
    )
    share_timing: roles.ShareTiming = roles.share_timing()
    constant: bool = roles.constant()
    inverse: bool = roles.inverse()
    log_growth: bool = roles.log_growth()
    weighting: roles.Weighting = roles.weighting()

    _name = "hall"
    _listing = Listing(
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
        require_instruments(self.default_instruments, self.instruments)
        require_count("degree", self.degree, 1, 6)
        require_distinct("the roles", (*self._logs, *self._shares, *given(self.investment)))
        require_distinct("the interactions and histories", self._groups)
        if self.investment is None and self.control not in ("none", "materials"):
            raise InputError(
                f"The {self.control} control needs investment. Give it, or use the materials "
                "control."
            )
        keeps_shocks = self.control in ("markov", "selection", "acf")
        if keeps_shocks and self.histories and not self.biased_histories:
            raise InputError(
                f"Histories depend on the productivity shocks that the {self.control} control "
                "leaves in the residual, which biases the premia. Use the difference or "
                "labor-state control, or give biased_histories to repeat the paper."
            )
        if self.returns_to_scale <= 0:
            raise InputError(f"returns_to_scale must be positive, not {self.returns_to_scale}.")
        self._check_regression()

    def _check_regression(self) -> None:
        if len(self.other_inputs) != len(self.other_shares):
            raise InputError(
                f"There are {len(self.other_inputs)} other_inputs and {len(self.other_shares)} "
                "other_shares. Give each input's spending over revenue, in the same order."
            )
        require_distinct("the other inputs", tuple(self.other_inputs))
        plain = {
            "inverse": self.inverse,
            "A regression with no constant": not self.constant,
            "Capital among other_inputs": self._observes_capital,
        }
        asked = [what for what, is_asked in plain.items() if is_asked]
        if asked and self.control != "none":
            raise InputError(
                f"{asked[0]} does not go with the {self.control} control. Use the control none, "
                "with instruments."
            )
        if not self.constant and (self.time_effects or self.fixed_effects):
            raise InputError(
                "Effects are constants too. With no constant, turn time_effects off and give no "
                "fixed_effects."
            )
        if self._observes_capital and self.returns_to_scale != 1:
            raise InputError(
                "With capital among other_inputs its share is known, and returns_to_scale is not "
                "used. Leave out one of the two."
            )

    @property
    def _observes_capital(self) -> bool:
        return self.capital in self.other_inputs

    @property
    def _paid_inputs(self) -> tuple[str, ...]:
        """Those that have a share."""
        return self.labor, self.materials, *self.other_inputs

    @property
    def _logs(self) -> tuple[str, ...]:
        if self._observes_capital:
            return self.output, *self._paid_inputs
        return self.output, self.capital, *self._paid_inputs

    @property
    def _shares(self) -> tuple[str, ...]:
        return self.labor_share, self.materials_share, *self.other_shares

    @property
    def _groups(self) -> tuple[str, ...]:
        return *self.interactions, *self.histories

    @property
    def _instruments_shares(self) -> bool:
        return self.noisy_shares and self.control in ("difference", "labor-state", "materials")

    @property
    def _keeps_zeros(self) -> bool:
        return self.zero_investment and self.investment in self._states

    @property
    def _states(self) -> tuple[str, ...]:
        """What the control's polynomial is in."""
        usual = str(self.investment), self.capital
        return {
            "none": (),
            "materials": (self.materials, self.capital),
            "labor-state": (*usual, self.labor),
            "acf": (*usual, *self._paid_inputs),
        }.get(self.control, usual)

    @property
    def _second_lags(self) -> tuple[str, ...]:
        wanted = self.control == "acf" and self.default_instruments
        return (lagged(self.labor, 2), lagged(self.capital, 2)) if wanted else ()

    @property
    def _price_roles(self) -> PriceRoles:
        return PriceRoles(self.output, {"materials": (self.materials, self.materials_share)})

    @property
    def _assumption(self) -> str | None:
        if self.control != "none":
            return None
        what = "the instruments are" if self.instruments else "the growth of inputs is"
        return (
            f"With no control, this assumes that {what} unrelated to the growth of productivity. "
            "No test can confirm that."
        )

    @property
    def _title(self) -> str:
        return f"Hall's markup for {self.output} (control: {self.control})"

    def _needs(self) -> Needs:
        investment = given(self.investment if self.investment in self._states else None)
        required = () if self.zero_investment else investment
        exits = given(self.exit if self.control == "selection" else None)
        timed = *self._shares, *self._groups
        timed_now = () if self.share_timing == "previous" else timed
        timed_before = () if self.share_timing == "current" else timed
        required_now = () if self.control in ("markov", "selection") else required
        return Needs(
            complete=self._logs + exits,
            current=(*timed_now, *required_now, *self.instruments, *self._second_lags),
            lagged=timed_before + required,
            guides=investment,
            logs=self._logs + investment,
            shares=self._shares,
            indicators=exits,
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
        )

    def _require_size(self, sample: Sample) -> None:
        terms = 2 * count_terms(len(self._states), self.degree)
        if self.varying_control:
            terms *= 1 + sample.dummies.shape[1]
        require_terms(terms, "degree, or leave out varying_control")
        require_usable(sample, terms + 2 * (1 + len(self._groups)), "lower degree", "usable rows")

    def _prepare(self, sample: Sample) -> Problem:
        return prepare(self, sample)

    def _review(self, checks: Checks) -> list[str]:
        notes = review_exit(checks) if self.control == "selection" else []
        if not checks.get("proxy", True):
            notes.append(idle_proxy(str(self.investment)))
        if self._keeps_zeros and checks["no_investment"] > _FEW_ZEROS:
            notes.append(
                f"{checks['no_investment']:.0%} of the observations follow a period with no "
                "investment. Nothing controls for their productivity, which raises the markup. "
                "Compare with zero_investment off."
            )
        if not checks["regressors"][0]:
            raise Unidentified(
                "The markup is not identified: the control and the effects explain all growth of "
                "the inputs. Something besides productivity and capital, such as input prices, "
                "must move them. Use another control."
            )
        require_regressors(checks, ["", *(f"The interaction {name}" for name in self._groups)])
        listed = {"instruments": checks["instruments"][: len(self.instruments)]}
        return notes + left_out("instrument", collinear(listed, "instruments", self.instruments))

    def _doubts(self, fit: GroupFit) -> list[str]:
        if self.control == "none" and not self.instruments:
            return [
                "With no control and no instruments the markup is biased, since inputs respond to "
                "productivity. Choose a control."
            ]
        keeps_shocks = self.control in ("none", "markov", "selection", "acf")
        if keeps_shocks and self.histories:
            return [
                "Export histories depend on later exporting, and so on the productivity shocks "
                "that this control leaves in the residual. That biases the markup and the premia. "
                "Use the difference or labor-state control."
            ]
        return []
