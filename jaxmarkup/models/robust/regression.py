"""The direct regression of revenue over variable cost on what may move markups."""

from collections.abc import Sequence
from typing import ClassVar

from jaxmarkup.contract.listing import Listing
from jaxmarkup.contract.options import columns, given, option
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.models.robust.base import MarginModel
from jaxmarkup.models.robust.margin import MarginProblem
from jaxmarkup.models.robust.preparation import Parts


class MarkupRegression(MarginModel):
    """What moves log markups, with no output prices, demand model or functional form.

    Regresses log revenue over variable cost on the shifters, given a polynomial in the inputs and
    period dummies, as Doraszelski and Jaumandreu recommend. Run it in levels and quasi-differenced.

    Parameters
    ----------
    shifters
        The variables of interest, such as export status. They are taken as exogenous.
    quasi_difference
        Let the rest of the log markup follow an AR(1), instead of being unrelated to past inputs.
    least_squares
        Do not instrument the inputs. Valid only if the rest of the markup does not move them.
    """

    shifters: Sequence[str] = columns()
    quasi_difference: bool = option(default=False)
    least_squares: bool = option(default=False)

    _absorbs: ClassVar[bool] = True
    _name: ClassVar[str] = "markup-regression"
    _listing: ClassVar[Listing] = Listing(
        example='plants.dta --id plant --time year --revenue "log(sales)" '
        '--variable-cost "log(wages + materials_cost)" --capital "log(capital)" '
        '--labor "log(workers)" --materials "log(materials)" --shifters exporter '
        "--quasi-difference",
        needs="revenue variable_cost capital labor materials",
        order=12,
        economy="market",
        options={"shifters": ("acquired", "demand_state"), "degree": 2},
        recovers=("markup_shifter",),
    )

    def _check_options(self) -> None:
        super()._check_options()
        if not self.shifters:
            raise InputError("Give at least one shifter: the variable whose effect is wanted.")
        if self.least_squares and (self.quasi_difference or self.instruments):
            raise InputError(
                "least_squares uses no instruments, and quasi-differencing needs them. Leave out "
                "least_squares, or both quasi_difference and instruments."
            )

    @property
    def _shifter_names(self) -> tuple[str, ...]:
        return tuple(self.shifters)

    @property
    def _title(self) -> str:
        form = "quasi-differenced" if self.quasi_difference else "in levels"
        method = "least squares" if self.least_squares else "instrumented"
        return (
            f"Regression of {self.revenue} less {self.variable_cost}, {form} ({method}, inputs to "
            f"degree {self.degree})"
        )

    @property
    def _start_names(self) -> list[str]:
        return ["markup_persistence"] * self.quasi_difference

    def _needs(self) -> Needs:
        return Needs(
            complete=(*self._logs, *self.shifters, *given(self.trend)),
            current=tuple(self.instruments),
            uses_lag=not self.least_squares,
            logs=self._logs,
            **self._effects,
        )

    def _prepare(self, sample: Sample) -> Problem:
        parts = Parts(self, sample, 0.0, None)
        return MarginProblem(
            **parts.margin_fields(
                self.shifters, self.quasi_difference, not self.least_squares, parts.dummies
            )
        )
