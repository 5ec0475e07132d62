"""Roeger's markup, from nominal values."""

import dataclasses
from collections.abc import Sequence

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.gmm.system import fields_of
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.hall.model import Hall
from jaxmarkup.models.hall.preparation import regression
from jaxmarkup.models.hall.problem import MarkupProblem
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.linear import require_regressors
from jaxmarkup.results.contract.estimator import Checks
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import column, columns, switch


class Roeger(Model):
    """Roeger's markup from nominal values under constant returns, where productivity cancels.

    Growth in revenue over capital's cost is the markup times the share-weighted growth of the other
    costs over capital's. Give log levels: they are differenced for you.
    """

    output: str = column("Log revenue.")
    capital: str = column("The log cost of capital: its user cost times the stock.")
    labor: str = column("The log wage bill.")
    materials: str = column("Log spending on materials.")
    labor_share: str = roles.labor_share()
    materials_share: str = roles.materials_share()
    other_inputs: Sequence[str] = columns(
        "Log spending on more inputs, such as energy and services."
    )
    other_shares: Sequence[str] = roles.other_shares()
    interactions: Sequence[str] = roles.interactions()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()

    instruments: Sequence[str] = columns(
        "Instruments for the growth of costs, used as given, against noise in the cost of capital."
    )
    noisy_shares: bool = switch(
        "With no instruments, instrument the growth weighted by shares of revenue with that "
        "weighted by shares of cost. Roeger uses least squares.",
        default=True,
    )
    share_timing: roles.ShareTiming = roles.share_timing()
    constant: bool = roles.constant()
    inverse: bool = roles.inverse()
    log_growth: bool = roles.log_growth()
    weighting: roles.Weighting = roles.weighting()

    _name = "roeger"
    _listing = Listing(
        example='plants.dta --id plant --time year --output "log(sales)" '
        '--capital "log(user_cost * capital)" --labor "log(wages)" --materials "log(purchases)" '
        '--labor-share "wages / sales" --materials-share "purchases / sales"',
        needs="revenue capital labor_cost materials_cost labor_share materials_share",
        order=10,
        economy="market",
        settings=ONE_MARKUP | {"rented_capital": True, "technology": "ces"},
        options={
            "output": "log_revenue",
            "capital": "log_user_cost + log_capital",
            "labor": "log_wage + log_labor",
            "materials": "log_materials_price + log_materials",
        },
        recovers=("markup",),
    )

    @property
    def _hall(self) -> Hall:
        """On nominal values, Hall's regression with no control is Roeger's."""
        return Hall(**{field.name: getattr(self, field.name) for field in dataclasses.fields(self)})

    def _check_options(self) -> None:
        if self.capital in self.other_inputs:
            raise InputError(
                "Capital's share is what the others leave in Roeger's regression. Take "
                f"{self.capital} out of other_inputs."
            )
        self._hall._check_options()

    @property
    def _title(self) -> str:
        return f"Roeger's markup for {self.output}"

    def _needs(self) -> Needs:
        return self._hall._needs()

    def _require_size(self, sample: Sample) -> None:
        self._hall._require_size(sample)

    def _prepare(self, sample: Sample) -> Problem:
        problem = regression(self._hall, sample, None, self.noisy_shares)
        return MarkupProblem(**fields_of(problem, MarkupProblem))

    def _review(self, checks: Checks) -> list[str]:
        names = ["The growth of the other costs over capital's", *self.interactions]
        require_regressors(checks, names)
        return []
