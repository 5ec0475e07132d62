"""The roles, the instruments and the messages."""

from collections.abc import Sequence

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.prices import PriceRoles
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.borrowing import Borrowed
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import centre
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.labor_augmenting.problem import SIGMA, BundleProblem, MixProblem, near_one
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import lender_troubles, markup_of_one
from jaxmarkup.models.parts.production import RatioMarkup, stacked
from jaxmarkup.models.parts.quasi_differences import (
    earlier_changes,
    has_second_lag,
    second_lags,
    with_lags,
)
from jaxmarkup.results.contract.estimator import Checks, Unidentified, require_usable
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    columns,
    given,
    number,
    require_distinct,
    switch,
)
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import Doubt, Notice

_BINS = "Without such prices, take cost shares within bins, with cost-share and bins=5."
_MARKUP, _SCALE = "median_markup", "short_run_scale"
_LOWEST_MARKUP, _IMPRECISE = 0.9, 0.1
_SECOND_STAGE = "output", "capital", "labor_share", "materials_share"


class LaborAugmenting(Model):
    """Labour-augmenting productivity, from how the mix of inputs answers to their prices.

    With output, capital and the shares it also gives neutral productivity and the markups.
    """

    labor: str = roles.labor()
    materials: str = roles.materials()
    wage: str | None = roles.wage(default=None)
    materials_price: str | None = roles.materials_price(default=None)
    output: str | None = roles.output(default=None)
    capital: str | None = roles.capital(default=None)
    labor_share: str | None = roles.labor_share(default=None)
    materials_share: str | None = roles.materials_share(default=None)
    price: str | None = roles.price_for_costs()
    shifters: Sequence[str] = roles.shifters()
    fixed_effects: Sequence[str] = roles.fixed_effects()

    current_prices: bool = switch(
        "Use this period's input prices as instruments. An error in hours then biases the "
        "elasticity of substitution towards one, but older prices alone are often weak.",
        default=True,
    )
    instruments: Sequence[str] = columns("Extra instruments for the mix of inputs.")
    output_instruments: Sequence[str] = columns(
        "Extra instruments for the production function, such as the state of demand."
    )
    returns_to_scale: float | None = number("Impose this sum of the elasticities.", default=None)
    free_scale: bool = switch(
        "Estimate the returns to scale even where that is imprecise or puts markups well below "
        "one. By default such a group gets constant returns."
    )

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=16)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _name = "labor-augmenting"
    _listing = Listing(
        example='plants.dta --id plant --time year --labor "log(hours)" --materials '
        '"log(purchases / input_prices)" --wage "log(wages / hours)" --materials-price '
        '"log(input_prices)"',
        needs="labor materials wage materials_price",
        periods=3,
        order=12,
        economy="survey",
        settings={"n_industries": 1, "fewest_firms": 1000, "most_firms": 1000, "n_periods": 8}
        | {"technology": "ces", "substitution_elasticity": 0.5, "hiring_wedge_sd": 0.1}
        | {"labor_augmenting_sd": 0.5, "labor_augmenting_growth": 0.04},
        options={role: f"log_{role}" for role in ("output", "capital")}
        | {role: role for role in ("labor_share", "materials_share")}
        | {"wage": "log(wage_bill) - log_labor"}
        | {"materials_price": "log(materials_cost) - log_materials"},
        recovers=("elasticity", SIGMA, "labor_augmenting_growth", "median_markup"),
    )

    def _check_options(self) -> None:
        if self.wage is None or self.materials_price is None:
            raise InputError(f"Give each firm's wage and materials_price. {_BINS}")
        wanting = self.price, self.output_instruments, self.returns_to_scale, self.free_scale
        missing = [role for role in _SECOND_STAGE if getattr(self, role) is None]
        if missing and (len(missing) < len(_SECOND_STAGE) or any(wanting)):
            raise InputError(
                f"The production function also needs {' and '.join(missing)}. Give that, or only "
                "labour, materials and their prices."
            )
        if self.returns_to_scale is not None and (self.free_scale or self.returns_to_scale <= 0):
            raise InputError("Give either a positive returns_to_scale or free_scale, or neither.")
        require_distinct("the output, inputs and prices", self._logs)

    @property
    def _logs(self) -> tuple[str, ...]:
        return given(
            self.labor, self.materials, self.wage, self.materials_price, self.output, self.capital
        )

    @property
    def _log_shares(self) -> tuple[str, ...]:
        return tuple(f"log({share})" for share in given(self.labor_share, self.materials_share))

    @property
    def _title(self) -> str:
        return "Labour-augmenting productivity"

    @property
    def _assumption(self) -> str:
        return (
            "Whatever prices leave of the ratio of materials to labour is read as technology. It "
            "could also be a markdown, and no test can tell which."
        )

    @property
    def _mix_is_technology(self) -> bool:
        return True

    @property
    def _markup_definition(self) -> str | None:
        return self.output and "The markup is the short-run scale times revenue over variable cost."

    @property
    def _price_roles(self) -> PriceRoles | None:
        paid = {"materials": (self.materials, str(self.materials_share))}
        return None if self.output is None else PriceRoles(self.output, paid)

    @property
    def _imposed(self) -> dict[str, float]:
        return {"returns_to_scale": self.returns_to_scale} if self.returns_to_scale else {}

    @property
    def _row_errors(self) -> tuple[str, ...]:
        return () if self.output is None else ("markup",)

    @property
    def _start_names(self) -> list[str]:
        return ["persistence" if self.output else "labor_augmenting_persistence"]

    def _needs(self) -> Needs:
        shares = given(self.labor_share, self.materials_share)
        return Needs(
            complete=self._logs + self._log_shares,
            current=(*self.instruments, *self.output_instruments),
            lagged=tuple(self.shifters),
            optional=shares + given(self.price),
            categories=tuple(self.fixed_effects),
            time_effects=True,
            logs=self._logs + given(self.price),
            shares=shares,
        )

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, 4 + len(self.shifters), "use fewer shifters")

    def _prepare(self, sample: Sample) -> Problem:
        mix = self._mix(sample)
        if self.output is None:
            return mix
        lender = Borrowed(mix, sample.weights, self._settings)
        imposed = jnp.asarray(self.returns_to_scale is not None)
        if self.returns_to_scale is None and not self.free_scale:
            free = self._bundle(sample, mix, lender, imposed)
            trial = Borrowed(free, sample.weights, self._settings, _MARKUP, _SCALE)
            imposed = ~(trial.values[_MARKUP] > _LOWEST_MARKUP) | ~(
                trial.error(_SCALE) < _IMPRECISE
            )
        return self._bundle(sample, mix, lender, imposed)

    def _mix(self, sample: Sample) -> MixProblem:
        labor, materials, wage, price = stacked(sample, self._logs[:4]).T
        ratios = centre(jnp.column_stack([materials - labor, price - wage]), sample.present)[0]
        shifters, prices = stacked(sample, self.shifters)[sample.previous], ratios[:, 1:]
        # Last period's mix holds any error of hiring, so its second lag serves.
        instruments = [prices[sample.previous], shifters, *[prices] * self.current_prices]
        instruments += [has_second_lag(sample)[:, None], second_lags(sample, ratios)]
        equation = Equation(
            sample.dummies * 1.0,
            jnp.hstack([*instruments, stacked(sample, self.instruments)]),
            jnp.hstack([with_lags(sample, ratios), shifters]),
            sample.usable,
            sample.cluster,
        )
        checks = {"instruments": equation.independent}
        return MixProblem((equation,), checks, ratios, sample.previous, tuple(self.shifters))

    def _bundle(self, sample: Sample, mix: MixProblem, lender: Borrowed, imposed: Array) -> Problem:
        labor, materials = stacked(sample, self._log_shares).T
        variable = jnp.logaddexp(labor, materials)
        logs = stacked(sample, given(self.output, self.capital, self.materials, self.labor))
        columns = jnp.column_stack([logs, materials - variable])
        equation = Equation(
            jnp.hstack([sample.dummies, stacked(sample, self.shifters)[sample.previous]]),
            self._output_instruments(sample, logs[:, :3], imposed),
            jnp.column_stack([with_lags(sample, columns), has_second_lag(sample)]),
            sample.usable,
            sample.cluster,
        )
        price = None if self.price is None else sample.values[self.price]
        return BundleProblem(
            (equation,),
            mix.sample_checks | lender.checks | {"imposed": imposed},
            lender,
            mix,
            columns,
            sample.present,
            RatioMarkup.of(jnp.exp(variable), sample.present, price),
            jnp.asarray(near_one(lender.values[SIGMA], lender.error(SIGMA))),
            imposed,
            jnp.asarray(self.returns_to_scale or 1.0, float),
            given(self.labor, self.materials, self.capital),
        )

    def _output_instruments(self, sample: Sample, logs: Array, imposed: Array) -> Array:
        """Changes stay valid if firms differ lastingly or their prices are indices. With the scale
        imposed only capital's part is left to find, and levels say far more about that.

        `logs` are output, capital and materials. Labour is none, since it holds errors of hiring.
        """
        prices, previous = stacked(sample, self._logs[2:4]), sample.previous
        now = jnp.hstack([logs[:, 1:2], *[prices] * self.current_prices])
        before = jnp.hstack([logs[:, 1:], prices])
        older = earlier_changes(sample, logs[:, :1])[previous]
        changes = jnp.hstack([now - now[previous], earlier_changes(sample, before), older])
        levels = jnp.column_stack(
            [now, before[previous], has_second_lag(sample), second_lags(sample, logs)]
        )
        changes = jnp.pad(changes, ((0, 0), (0, levels.shape[1] - changes.shape[1])))
        return jnp.hstack(
            [jnp.where(imposed, levels, changes), stacked(sample, self.output_instruments)]
        )

    def _review(self, checks: Checks) -> list[str]:
        if not checks["instruments"][0]:
            raise Unidentified(
                f"{self.materials_price} less {self.wage} does not vary between firms within a "
                f"period, so nothing shows how inputs answer to prices. {_BINS}"
            )
        for name, varies in zip(self.shifters, checks["instruments"][1:], strict=False):
            if not varies:
                raise Unidentified(
                    f"The shifter {name} does not vary beside the effects. Leave it out."
                )
        notes = []
        if self.output is not None and (found := lender_troubles(checks)):
            notes.append(f"The equation for the mix of inputs {found}. Fit it without output.")
        if checks.get("imposed") and self.returns_to_scale is None:
            notes.append(
                "The data do not show the returns to scale, so the elasticities and the markups "
                "assume constant returns. Give returns_to_scale or output_instruments to vary that."
            )
        return notes

    def _doubts(self, fit: GroupFit) -> list[str]:
        if not near_one(fit.estimates[SIGMA], fit.std_error(SIGMA)):
            return []
        result = "The estimates are a Cobb-Douglas's." if self.output else "Use a Cobb-Douglas."
        return [
            Notice(
                "The elasticity of substitution is near one, so labour-augmenting productivity "
                f"cannot be told from the neutral kind. {result}"
            )
        ]

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        if not (error := fit.std_error(SIGMA)) > 1.5 * _IMPRECISE:
            return markup_of_one(fit)
        reason = f"Imprecise: a standard error is {error:.2f} (of {SIGMA})."
        return [Doubt.of("weak", reason, "Add instruments or firms.", warns=False)]
