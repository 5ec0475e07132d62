"""What follows from a production function's roles: its names, its needs and its markups."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.prices import PriceRoles
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import monomials, term_names
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.restrictions import Restricted, Restrictions
from jaxmarkup.gmm.linalg import centre
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.parts.imposed import restrictions
from jaxmarkup.models.parts.linear import require_regressors
from jaxmarkup.models.parts.production import (
    Outcomes,
    Production,
    RatioMarkup,
    coefficient_names,
    mean_log,
    stacked,
)
from jaxmarkup.results.contract.estimator import Checks, require_usable
from jaxmarkup.results.contract.options import as_tuple, given, require_distinct


class ProductionModel(Model):
    """A subclass declares the six roles below.

    Each of these takes effect too, if it declares it: `controls`, `proxy`, `investment`,
    `free_shares`, `fixed_effects`, `time_effects`, and together `returns_to_scale`, `fixed` and
    `bounds`.
    """

    output: str
    free: Sequence[str]
    state: Sequence[str]
    share: str | None
    markup_input: str | None
    price: str | None

    _absorbs: ClassVar[bool] = False  # whether its problem takes `Sample.effects`

    def _check_options(self) -> None:
        if not self._inputs:
            raise InputError("The production function has no inputs. Give free or state inputs.")
        require_distinct(
            "the output, inputs and controls", (self.output, *self._inputs, *self._controls)
        )
        if self.share is None and given(self.markup_input, self.price):
            raise InputError(
                "Markups and marginal costs need share: the input's nominal expenditure over "
                "nominal revenue, such as 'materials / sales'."
            )
        if self.share is not None and self._markup_input not in self.free:
            raise InputError(
                f"markup_input must be one of the free inputs ({', '.join(self.free)}), written "
                "the same way: the markup comes from the flexible input whose share is given."
            )
        if self._investment is not None and not self.state:
            raise InputError("investment instruments capital. Give that as the first state input.")
        if self._free_shares and len(self._free_shares) != len(self.free):
            raise InputError(
                f"Give one of free_shares for each of {', '.join(self.free)}, in that order."
            )
        self._restrictions  # noqa: B018, since making them checks them

    @property
    def _inputs(self) -> tuple[str, ...]:
        return *self.free, *self.state

    @property
    def _controls(self) -> tuple[str, ...]:
        return getattr(self, "controls", ())

    @property
    def _proxies(self) -> tuple[str, ...]:
        return as_tuple(getattr(self, "proxy", ()))

    @property
    def _investment(self) -> str | None:
        return getattr(self, "investment", None)

    @property
    def _free_shares(self) -> tuple[str, ...]:
        return getattr(self, "free_shares", ())

    @property
    def _degree(self) -> int:
        return 1

    @property
    def _markup_input(self) -> str | None:
        proxies = [name for name in self._proxies if name in self.free]
        only = self.free if len(self.free) == 1 else proxies
        return self.markup_input or (only[0] if len(only) == 1 else None)

    @property
    def _markup_definition(self) -> str | None:
        if self.share is None:
            return None
        return f"The markup is the elasticity of {self._markup_input} over {self.share}."

    @property
    def _price_roles(self) -> PriceRoles | None:
        paid = {} if self.share is None else {"input": (str(self._markup_input), self.share)}
        return PriceRoles(self.output, paid)

    @property
    def _regressors(self) -> list[str]:
        return [*term_names(self._inputs, self._degree), *self._controls]

    @property
    def _coefficient_names(self) -> list[str]:
        return coefficient_names(self._inputs, self._degree) + [
            f"control[{name}]" for name in self._controls
        ]

    @property
    def _row_errors(self) -> tuple[str, ...]:
        return () if self.share is None else ("markup",)

    @property
    def _restrictable(self) -> list[str]:
        """The estimates that the problem's parameters stand for, from `_first_restrictable` on."""
        return coefficient_names(self._inputs, 1) + self._coefficient_names[len(self._inputs) :]

    @property
    def _first_restrictable(self) -> int:
        return 0

    @property
    def _restrictions(self) -> Restrictions | None:
        if not hasattr(self, "fixed"):
            return None
        return self._restrictions_with(vars(self)["returns_to_scale"])

    def _restrictions_with(self, returns_to_scale: float | None) -> Restrictions | None:
        return restrictions(
            self._restrictable,
            self._first_restrictable,
            self._inputs,
            self._degree,
            returns_to_scale,
            vars(self)["fixed"],
            vars(self)["bounds"],
        )

    @property
    def _imposed(self) -> dict[str, float]:
        values = dict(rules.fixed) if (rules := self._restrictions) else {}
        if (total := getattr(self, "returns_to_scale", None)) is not None:
            values["returns_to_scale"] = float(total)
        return values

    @property
    def _remedy(self) -> str:
        step = super()._remedy
        if hasattr(self, "fixed") and "returns_to_scale" not in self._imposed:
            try:
                self._restrictions_with(returns_to_scale=1.0)
                step = "Try returns_to_scale=1, or use more firms."
            except InputError:  # as in LP, whose second stage would have nothing left to estimate
                step = "Check the columns' units, or use more firms."
        if set(self._proxies) <= set(self._inputs):
            return step
        # A proxy that is no input suits value added. With sales it absorbs materials' returns.
        return (
            f"If {self.output} is sales or other gross output, add materials to the free inputs "
            f"unless they are there: to be the proxy is not enough. {step}"
        )

    def _needs_with(self, more: Sequence[str] = (), more_logs: Sequence[str] = ()) -> Needs:
        """Those of the production function, with more columns that every row must have."""
        logs = self.output, *self._inputs, *self._proxies, *more_logs
        pairing: tuple[str, ...] = ()
        if self.share is not None:
            pairing = self.share, self.output, *dict.fromkeys(given(self._markup_input, *self.free))
        return Needs(
            complete=(*logs, *self._controls, *more),
            optional=given(self.share, self.price),
            guides=(*self._free_shares, *given(self._investment)),
            categories=getattr(self, "fixed_effects", ()),
            time_effects=getattr(self, "time_effects", False),
            absorbs=self._absorbs,
            logs=logs + given(self.price, self._investment),
            shares=tuple(dict.fromkeys(given(self.share, *self._free_shares))),
            pairing=pairing,
        )

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, 1 + len(self._regressors), "use fewer regressors", "usable rows")

    def _renamed(self, names: Mapping[str, str]) -> Self:
        copy = super()._renamed(names)
        if (rules := self._restrictions) is None:
            return copy
        renamed = dict(zip(self._restrictable, copy._restrictable, strict=True))
        return copy._unchecked_copy(
            fixed=tuple((renamed[name], value) for name, value in rules.fixed),
            bounds=tuple((renamed[name], ends) for name, ends in rules.bounds),
        )

    def _problem(self, sample: Sample) -> Problem:
        problem, rules = self._prepare(sample), self._restrictions
        return problem if rules is None else Restricted.of(problem, rules, sample.weights)

    def _review(self, checks: Checks) -> list[str]:
        require_regressors(checks, self._regressors)
        return []

    def _outcomes(self, sample: Sample) -> Outcomes:
        inputs, mean = centre(stacked(sample, self._inputs), sample.present)
        production = Production.of(
            inputs,
            mean,
            sample.present,
            sample.cluster,
            len(sample.weights),
            self._inputs,
            len(self.free),
            self._degree,
        )
        markup = position = None
        if self.share is not None:
            log_price = None if self.price is None else sample.values[self.price]
            markup = RatioMarkup.of(sample.values[self.share], sample.present, log_price)
            position = self._inputs.index(str(self._markup_input))
        means = [mean_log(sample.values[share], sample.present) for share in self._free_shares]
        return Outcomes(
            production,
            markup,
            sample.values[self.output],
            stacked(sample, self._controls),
            sample.cluster,
            position,
            self._controls,
            log_shares=jnp.stack(means) if means else None,
        )

    def _invested(self, sample: Sample) -> Array:
        """Centred log investment, in which none counts as the least that any firm has."""
        values = sample.values[str(self._investment)]
        known = sample.present & jnp.isfinite(values)
        least = jnp.where(known.any(), jnp.min(values, where=known, initial=jnp.inf), 0.0)
        return centre(jnp.where(known, values, least)[:, None], sample.present)[0]

    def _state_instruments(self, sample: Sample) -> Array:
        """The centred state inputs, with lagged investment in place of capital if it is given."""
        state = centre(stacked(sample, self.state), sample.present)[0]
        if self._investment is None:
            return state
        return jnp.hstack([self._invested(sample)[sample.previous], state[:, 1:]])

    @property
    def _state_instrument_names(self) -> list[str]:
        if self._investment is None:
            return [*self.state]
        return [f"lag({self._investment})", *self.state[1:]]

    def _terms(self, outcomes: Outcomes) -> Array:
        """The production function's terms, and the controls."""
        return jnp.hstack([monomials(outcomes.production.centred, self._degree), outcomes.controls])
