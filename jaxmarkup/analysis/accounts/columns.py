"""The accounts' columns, in levels, and the estimators' roles that follow from them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxmarkup.contract.options import given, is_number
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.parsing import operand
from jaxmarkup.errors import InputError
from jaxmarkup.models.acf.model import ACF
from jaxmarkup.models.pooled.model import Pooled
from jaxmarkup.models.robust.model import RobustMarkup

MARKDOWN_SD = 0.25
# A deflator is the firm's own if this share of a period's rows have a value that no other has.
_OWN_PRICES = 0.2


@dataclass(frozen=True, kw_only=True)
class Columns:
    sales: str
    wage_bill: str
    materials_cost: str
    capital_stock: str
    employees: str | None = None
    sales_deflator: str | None = None
    materials_deflator: str | None = None
    capital_deflator: str | None = None
    investment: str | None = None
    user_cost: float = 0.15
    keep_extremes: bool = False

    def __post_init__(self) -> None:
        if not (is_number(self.user_cost) and 0 < self.user_cost < 1):
            raise InputError(
                f"user_cost must be a fraction between 0 and 1, such as 0.15, not {self.user_cost}."
            )
        amounts = self.sales, self.wage_bill, self.materials_cost, self.capital_stock
        for text in (*amounts, *self.needed, *given(self.investment)):
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"Each amount must name a column or give a formula, not {text!r}.")
            if amounts.count(text) > 1:
                raise InputError(f"{text} is given for two amounts. Give each its own column.")

    @property
    def needed(self) -> tuple[str, ...]:
        """What must be positive in a row that is used."""
        amounts = self.sales, self.wage_bill, self.materials_cost, self.capital_stock
        deflators = self.sales_deflator, self.materials_deflator, self.capital_deflator
        return tuple(dict.fromkeys(given(*amounts, self.employees, *deflators)))


class Roles:
    """Formulas for one panel."""

    def __init__(self, columns: Columns, panel: Panel) -> None:
        self.columns, self._panel = columns, panel
        sales, wages, materials = map(
            self._operand, (columns.sales, columns.wage_bill, columns.materials_cost)
        )
        self.output = self._log(columns.sales, columns.sales_deflator)
        self.labor = self._log(columns.employees or columns.wage_bill)
        self.materials = self._log(columns.materials_cost, columns.materials_deflator)
        self.capital = self._log(columns.capital_stock, columns.capital_deflator)
        self.shares = f"{wages} / {sales}", f"{materials} / {sales}"
        self.variable_cost = f"log({wages} + {materials})"
        self.own_prices = self._is_own(columns.sales_deflator)
        inputs_are_real = bool(columns.employees) and self._is_own(columns.materials_deflator)
        self.quantities = self.own_prices and inputs_are_real

    def pooled(self) -> Pooled:
        own = self.columns
        return Pooled(
            output=self.output,
            capital=self.capital,
            labor=self.labor,
            materials=self.materials,
            labor_share=self.shares[0],
            materials_share=self.shares[1],
            capital_instrument=own.investment and self._log(own.investment, own.capital_deflator),
            markdown_sd=None if self.quantities else MARKDOWN_SD,
        )

    def acf(self) -> ACF:
        """With second lags it has moments to spare, and so standard errors at any minimum."""
        return ACF(
            output=self.output,
            free=[self.labor, self.materials],
            state=self.capital,
            proxy=self.materials,
            share=self.shares[1],
            free_shares=self.shares,
            time_effects=True,
            first_stage_degree=2,
            markov_degree=1,
            second_lags=True,
        )

    def robust(self) -> RobustMarkup:
        return RobustMarkup(
            variant="pf",
            degree=1,
            output=self.output,
            capital=self.capital,
            labor=self.labor,
            materials=self.materials,
            revenue=self._log(self.columns.sales),
            variable_cost=self.variable_cost,
        )

    def _operand(self, text: str) -> str:
        return operand(text, list(self._panel._frame.columns))

    def _log(self, text: str, deflator: str | None = None) -> str:
        return f"log({' / '.join(map(self._operand, given(text, deflator)))})"

    def _is_own(self, deflator: str | None) -> bool:
        if deflator is None:
            return False
        pairs = pd.DataFrame(
            {"period": self._panel._period, "log": self._panel._read(self._log(deflator))}
        )
        return bool(np.mean(~pairs.dropna().round(5).duplicated(keep=False)) > _OWN_PRICES)
