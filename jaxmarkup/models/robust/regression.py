"""The direct regression of revenue over variable cost on what may move markups."""

from collections.abc import Sequence

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.models.parts import roles
from jaxmarkup.models.robust.base import MarginModel
from jaxmarkup.models.robust.margin import MarginProblem
from jaxmarkup.models.robust.preparation import Parts
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import Assignments, columns, given, switch


class MarkupRegression(MarginModel):
    """What moves log markups, with no output prices, demand model or functional form.

    Regresses log revenue over variable cost on the shifters, given a polynomial in the inputs and
    period dummies, as Doraszelski and Jaumandreu recommend. Run it in levels and quasi-differenced.
    """

    revenue: str = roles.revenue()
    variable_cost: str = roles.variable_cost()
    capital: str = roles.fixed_capital()
    labor: str = roles.labor()
    materials: str = roles.materials()
    shifters: Sequence[str] = columns(
        "The variables of interest, such as export status. They are taken as exogenous.",
        required=True,
    )

    quasi_difference: bool = switch(
        "Let the rest of the log markup follow an AR(1), instead of being unrelated to past inputs."
    )
    least_squares: bool = switch(
        "Do not instrument the inputs. Valid only if the rest of the markup does not move them."
    )
    degree: int = roles.degree()
    flexible: roles.Flexible = roles.flexible()
    trend: str | None = roles.trend()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()
    instruments: Sequence[str] = roles.instruments()
    default_instruments: bool = roles.polynomial_instruments()

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts()
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _name = "markup-regression"
    _listing = Listing(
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
        return ["markup_persistence"] if self.quasi_difference else []

    def _needs(self) -> Needs:
        return Needs(
            complete=(*self._logs, *self.shifters, *given(self.trend)),
            current=tuple(self.instruments),
            uses_lag=not self.least_squares,
            logs=self._logs,
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            absorbs=True,
        )

    def _prepare(self, sample: Sample) -> Problem:
        parts = Parts(self, sample, 0.0, None)
        return MarginProblem(
            **parts.margin_fields(
                self.shifters, self.quasi_difference, not self.least_squares, parts.dummies
            )
        )
