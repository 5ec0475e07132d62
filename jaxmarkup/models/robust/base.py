"""The roles and checks that the estimators built on revenue over variable cost share."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from jaxmarkup.contract.estimator import Unidentified, collinear, left_out, require_rows
from jaxmarkup.contract.options import column, option, require_distinct
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import count_terms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.score import J_ONLY_REJECTS, Prior
from jaxmarkup.fitting.model import Model
from jaxmarkup.parts import roles
from jaxmarkup.parts.doubts import margin_doubts


class MarginModel(roles.Margin, roles.Inputs, roles.ChosenInstruments, roles.Effects, Model):
    """
    Parameters
    ----------
    capital
        Log capital, fixed a period ahead.
    degree
        The degree of the polynomial in the inputs, and of the instruments' one in their lags.
    default_instruments
        Also use the polynomial in the lagged inputs, and the powers of capital.
    flexible
        The inputs that firms adjust at no cost. With one, variable_cost is spending on it alone.
    trend
        The period as a number. It lets the elasticities drift, as labour-augmenting progress does.
    """

    degree: int = option(default=3)
    flexible: Literal["both", "materials", "labor"] = option(default="both")
    trend: str | None = column(default=None)

    _prior: ClassVar[Prior] = J_ONLY_REJECTS

    def _check_options(self) -> None:
        require_count("degree", self.degree, 1, 8)
        require_distinct("the inputs", self._inputs)
        require_distinct("revenue and variable cost", (self.revenue, self.variable_cost))
        require_distinct("the shifters", self._shifter_names)
        if self.trend is not None and not self.time_effects:
            raise InputError("A trend needs time_effects, which take up its neutral part.")

    @property
    def _remedy(self) -> str:
        return "Lower degree, or use more firms." if self.degree > 1 else super()._remedy

    @property
    def _logs(self) -> tuple[str, ...]:
        return self.revenue, self.variable_cost, *self._inputs

    @property
    def _own_instruments(self) -> tuple[str, ...]:
        return tuple(self.instruments)

    def _instruments_of(self, equation: str) -> tuple[str, ...]:
        return tuple(self.instruments)

    @property
    @abstractmethod
    def _shifter_names(self) -> tuple[str, ...]: ...

    def _require_size(self, sample: Sample) -> None:
        terms = count_terms(3, self.degree) + len(self._shifter_names)
        rows = int(sample.usable.sum())
        require_rows(rows, "usable rows", 2 + terms + sample.dummies.shape[1], "lower degree")

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
        if not checks["terms"]:
            raise Unidentified(
                f"Collinear inputs: the polynomial in {', '.join(self._inputs)} has a term that "
                "repeats others. Check that each input varies separately, or lower degree."
            )
        if names := collinear(checks, "shifters", self._shifter_names):
            raise Unidentified(
                f"The shifter {names[0]} is constant, or collinear with the inputs, the effects or "
                "the other shifters, so its effect cannot be estimated. Remove it."
            )
        notes = left_out("instrument", collinear(checks, "instruments", self._own_instruments))
        if self.flexible == "labor":  # whose bill may be any small part of revenue
            return notes
        return notes + margin_doubts(self.revenue, self.variable_cost, checks["median_margin"])
