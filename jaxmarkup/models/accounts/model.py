"""The columns of the accounts, and the assumptions under which they are read."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, ClassVar, Self

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.parsing import operand
from jaxmarkup.data.panels.sample import Needs
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.ledger import Ledger, Roles
from jaxmarkup.models.accounts.rows import redrawn
from jaxmarkup.results.contract.options import (
    as_tuple,
    column,
    columns,
    given,
    is_number,
    number,
    option,
)
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.posterior import Posterior
from jaxmarkup.results.redrawing import Rows, survey_weights

USER_COST, SCALE = 0.15, (0.9, 1.2)
_COLUMNS = (
    *("sales", "wage_bill", "materials_cost", "other_costs", "capital_stock", "employees"),
    *("sales_deflator", "materials_deflator", "capital_deflator", "investment", "scale_instrument"),
)


class Accounts(Specification):
    """`markups` as an estimator for `monte_carlo`. That function describes the arguments."""

    sales: str = column()
    wage_bill: str | None = column(default=None)
    materials_cost: str = column()
    other_costs: Sequence[str] = columns(default=())
    capital_stock: str = column()
    employees: str | None = column(default=None)
    sales_deflator: str | None = column(default=None)
    materials_deflator: str | None = column(default=None)
    capital_deflator: str | None = column(default=None)
    investment: str | None = column(default=None)
    user_cost: float = number(default=USER_COST)
    user_cost_range: tuple[float, ...] = option(default=(), converter=as_tuple)
    scale: tuple[float, ...] = option(default=SCALE, converter=as_tuple)
    scale_instrument: Sequence[str] = columns(default=())
    keep_extremes: bool = option(default=False)

    _name: ClassVar[str] = "accounts"

    def _check_options(self) -> None:
        for text in self.amounts:
            if self.amounts.count(text) > 1:
                raise InputError(f"{text} is given for two amounts. Give each its own column.")
        if not 0 < self.user_cost < 1:
            raise InputError(
                f"user_cost must be a fraction between 0 and 1, such as 0.15, not {self.user_cost}."
            )
        if self.user_cost_range and not (
            _is_range(self.user_cost_range, 0, 1) and sorted(self.user_costs) == [*self.user_costs]
        ):
            raise InputError(
                "user_cost_range must be two fractions that lie either side of the user cost of "
                f"{self.user_cost:g}, the lower first, not {self.user_cost_range}."
            )
        if not _is_range(self.scale, 0.1, 10):
            raise InputError(
                "scale must be two numbers between 0.1 and 10, the lower first, such as 0.9 and "
                f"1.2, not {self.scale}."
            )
        if self.scale_instrument and not self.sales_deflator:
            raise InputError(
                "Evidence on the scale needs the firm's own output price. Give it as "
                "--sales-deflator, or leave out --scale-instrument."
            )

    @property
    def _title(self) -> str:
        return "Markups from firms' accounts"

    @property
    def _markup_definition(self) -> str:
        return "A row's markup is relative: its markup over the scale, which accounts do not show."

    @property
    def bills(self) -> tuple[str, ...]:
        return given(self.wage_bill, self.materials_cost)

    @property
    def flows(self) -> tuple[str, ...]:
        return self.sales, *self.bills, *self.other_costs

    @property
    def amounts(self) -> tuple[str, ...]:
        return *self.flows, self.capital_stock

    @property
    def user_costs(self) -> tuple[float, float, float]:
        """The lowest, the central and the highest, each for a year."""
        low, high = self.user_cost_range or (self.user_cost / 3, self.user_cost * 5 / 3)
        return low, self.user_cost, high

    @property
    def assumed_scale(self) -> tuple[float, float]:
        return self.scale[0], self.scale[1]

    @property
    def columns_used(self) -> tuple[str, ...]:
        return tuple(text for role in _COLUMNS for text in as_tuple(getattr(self, role)))

    def _quoted(self, panel: Panel) -> Self:
        """With every column written so that it can stand inside the formulas below."""
        quoted = partial(operand, columns=list(panel._frame.columns))
        changes: dict[str, Any] = {
            role: quoted(texts) if isinstance(texts, str) else [*map(quoted, texts)]
            for role in _COLUMNS
            if (texts := getattr(self, role))
        }
        return dataclasses.replace(self, **changes)

    # These are the roles that other estimators name, and that the analyses look for.
    @property
    def revenue(self) -> str:
        return _log(self.sales)

    @property
    def output(self) -> str:
        return _log(self.sales, self.sales_deflator)

    @property
    def labor(self) -> str | None:
        return self.wage_bill and _log(self.employees or self.wage_bill)

    @property
    def materials(self) -> str:
        return _log(self.materials_cost, self.materials_deflator)

    @property
    def capital(self) -> str:
        return _log(self.capital_stock, self.capital_deflator)

    @property
    def real_investment(self) -> str | None:
        return self.investment and _log(self.investment, self.capital_deflator)

    @property
    def labor_share(self) -> str | None:
        return self.wage_bill and f"{self.wage_bill} / {self.sales}"

    @property
    def materials_share(self) -> str:
        return f"{self.materials_cost} / {self.sales}"

    @property
    def roles(self) -> Roles:
        other = " + ".join(self.other_costs) or None
        # Many firms lack some other cost, which then has no log, so they are one with materials.
        bundle = self.materials_cost if other is None else f"({self.materials_cost} + {other})"
        intermediates = _log(bundle, self.materials_deflator)
        return Roles(
            amounts=(self.sales, self.wage_bill, self.materials_cost, other, self.capital_stock),
            output=self.output,
            inputs=(self.labor, self.materials, other and "other costs", self.capital),
            logs=(self.labor, intermediates, other and intermediates, self.capital),
            user_costs=self.user_costs,
        )

    def _needs(self) -> Needs:
        return Needs(
            complete=self.amounts,
            optional=tuple(dict.fromkeys(given(self.output, *self.roles.logs))),
            guides=given(self.employees, self.investment, *self.scale_instrument),
            uses_lag=False,
        )

    def _redrawn(
        self, result: Posterior, draws: Sequence[int], names: Sequence[str]
    ) -> Iterator[Rows]:
        ledger = Ledger.of(self.roles, result._panel, result._groups, survey_weights(result))
        return redrawn(ledger, result.seed, draws, names)


def _log(text: str, deflator: str | None = None) -> str:
    return f"log({' / '.join(given(text, deflator))})"


def _is_range(ends: Sequence[float], least: float, most: float) -> bool:
    return len(ends) == 2 and all(map(is_number, ends)) and least <= ends[0] <= ends[1] <= most
