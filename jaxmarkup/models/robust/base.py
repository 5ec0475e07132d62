"""The checks that the estimators built on revenue over variable cost share."""

from abc import abstractmethod
from collections.abc import Sequence

from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.economics.polynomials import count_terms
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.score import J_ONLY_REJECTS
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import margin_doubts
from jaxmarkup.results.contract.estimator import (
    Checks,
    Unidentified,
    collinear,
    left_out,
    require_usable,
)
from jaxmarkup.results.contract.options import require_distinct, require_instruments


class MarginModel(Model):
    """A subclass declares the roles and options below."""

    revenue: str
    variable_cost: str
    capital: str
    labor: str
    materials: str
    degree: int
    flexible: roles.Flexible
    trend: str | None
    time_effects: bool
    instruments: Sequence[str]
    default_instruments: bool

    _prior = J_ONLY_REJECTS

    def _check_options(self) -> None:
        require_instruments(self.default_instruments, self._added_instruments)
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
    def _inputs(self) -> tuple[str, ...]:
        return self.capital, self.labor, self.materials

    @property
    def _logs(self) -> tuple[str, ...]:
        return self.revenue, self.variable_cost, *self._inputs

    @property
    def _added_instruments(self) -> tuple[str, ...]:
        return tuple(self.instruments)

    def _instruments_of(self, equation: str) -> tuple[str, ...]:
        return tuple(self.instruments)

    @property
    @abstractmethod
    def _shifter_names(self) -> tuple[str, ...]: ...

    def _require_size(self, sample: Sample) -> None:
        terms = count_terms(3, self.degree) + len(self._shifter_names)
        require_usable(sample, 2 + terms, "lower degree", "usable rows")

    def _review(self, checks: Checks) -> list[str]:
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
        notes = left_out("instrument", collinear(checks, "instruments", self._added_instruments))
        if self.flexible == "labor":  # whose bill may be any small part of revenue
            return notes
        return notes + margin_doubts(self.revenue, self.variable_cost, checks)
