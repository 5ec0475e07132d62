"""The roles and checks that the estimators of a production function share."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.contract.estimator import require_rows
from jaxmarkup.contract.options import column, given, option, require_distinct
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import monomials, term_names
from jaxmarkup.errors import InputError
from jaxmarkup.fitting.model import Model
from jaxmarkup.gmm.linalg import centre
from jaxmarkup.parts import roles
from jaxmarkup.parts.linear import require_regressors
from jaxmarkup.parts.production import (
    Outcomes,
    Production,
    RatioMarkup,
    coefficient_names,
    stacked,
)


class ProductionModel(roles.TimedInputs, roles.Effects, Model):
    """
    Parameters
    ----------
    markup_input
        The free input whose elasticity gives the markup. By default the proxy if it is free, or
        the only free input.
    share
        That input's nominal expenditure over nominal revenue, as a fraction. Giving it turns on
        the markups.
    price
        The log output price, for marginal costs.
    """

    time_effects: bool = option(default=False)
    markup_input: str | None = column(default=None)
    share: str | None = column(default=None)
    price: str | None = column(default=None)

    def _check_options(self) -> None:
        if not self._inputs:
            raise InputError("The production function has no inputs. Give free or state inputs.")
        require_distinct(
            "the output, inputs and controls", (self.output, *self._inputs, *self.controls)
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

    @property
    def _degree(self) -> int:
        return 1

    @property
    def _markup_input(self) -> str | None:
        proxies = [name for name in getattr(self, "_proxies", ()) if name in self.free]
        only = self.free if len(self.free) == 1 else proxies
        return self.markup_input or (only[0] if len(only) == 1 else None)

    @property
    def _pairing(self) -> tuple[str, ...]:
        if self.share is None:
            return ()
        return self.share, self.output, *dict.fromkeys((str(self._markup_input), *self.free))

    @property
    def _markup_definition(self) -> str | None:
        return (
            self.share
            and f"The markup is the elasticity of {self._markup_input} over {self.share}."
        )

    @property
    def _regressors(self) -> list[str]:
        return [*term_names(self._inputs, self._degree), *self.controls]

    @property
    def _coefficient_names(self) -> list[str]:
        return coefficient_names(self._inputs, self._degree) + [
            f"control[{name}]" for name in self.controls
        ]

    @property
    def _row_errors(self) -> tuple[str, ...]:
        return () if self.share is None else ("markup",)

    def _needs_with(
        self, more: tuple[str, ...] = (), more_logs: tuple[str, ...] = (), **rest: Any
    ) -> Needs:
        logs = self.output, *self._inputs, *more_logs
        return Needs(
            complete=(*logs, *self.controls, *more),
            optional=given(self.share, self.price),
            logs=logs + given(self.price),
            shares=given(self.share),
            pairing=self._pairing,
            **rest,
            **self._effects,
        )

    def _require_size(self, sample: Sample) -> None:
        count = 1 + len(self._regressors) + sample.dummies.shape[1]
        require_rows(int(sample.usable.sum()), "usable rows", count, "use fewer regressors")

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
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
        controls = stacked(sample, self.controls)
        return Outcomes(
            production,
            markup,
            sample.values[self.output],
            controls,
            sample.cluster,
            position,
            tuple(self.controls),
        )

    def _terms(self, outcomes: Outcomes) -> Array:
        """The production function's terms, and the controls."""
        return jnp.hstack([monomials(outcomes.production.centred, self._degree), outcomes.controls])
