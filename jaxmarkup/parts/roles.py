"""The roles and options that several estimators have. A model may describe one in its own words."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Literal

from jaxmarkup.contract.documented import Documented
from jaxmarkup.contract.options import as_tuple, column, columns, option
from jaxmarkup.errors import InputError


class Output(Documented):
    """
    Parameters
    ----------
    output
        Log real output.
    """

    output: str = column()


class Inputs(Documented):
    """
    Parameters
    ----------
    capital
        Log capital.
    labor
        Log labour.
    materials
        Log real materials.
    """

    capital: str = column()
    labor: str = column()
    materials: str = column()

    @property
    def _inputs(self) -> tuple[str, ...]:
        return self.capital, self.labor, self.materials


class Margin(Documented):
    """
    Parameters
    ----------
    revenue
        Log nominal revenue.
    variable_cost
        Log nominal spending on labour and materials, in the units of revenue.
    """

    revenue: str = column()
    variable_cost: str = column()


class InputPrices(Documented):
    """
    Parameters
    ----------
    wage
        The log wage.
    materials_price
        The log price of materials.
    """

    wage: str = column()
    materials_price: str = column()


class Innovations(Documented):
    """
    Parameters
    ----------
    process
        1 in a period with a process innovation, else 0. It is lagged for you.
    product
        1 in a period with a product innovation, else 0. It is lagged for you.
    market_state
        The current state of the firm's market, such as 0, 0.5 and 1 for slump to expansion.
    """

    process: str | None = column(default=None)
    product: str | None = column(default=None)
    market_state: str | None = column(default=None)


class Shares(Documented):
    """
    Parameters
    ----------
    labor_share
        The wage bill over revenue.
    materials_share
        Spending on materials over revenue.
    interactions
        Dummies for groups with a markup of their own, such as exporters.
    """

    labor_share: str = column()
    materials_share: str = column()
    interactions: Sequence[str] = columns(default=())


class GrowthRegression(Documented):
    """
    Parameters
    ----------
    other_inputs
        More inputs, such as energy and services, in logs and measured like materials.
    other_shares
        Spending on each of the other inputs over revenue, in their order.
    share_timing
        Which period's revenue shares, and interactions, weight the growth of inputs.
    constant
        Give the regression a constant. Without one it can have no effects either.
    inverse
        Regress the growth of inputs on that of output, and report one over the slope.
    log_growth
        Measure growth as the change in the log. Otherwise it is the change over the earlier level.
    """

    other_inputs: Sequence[str] = columns(default=())
    other_shares: Sequence[str] = columns(default=())
    share_timing: Literal["average", "current", "previous"] = option(default="average")
    constant: bool = option(default=True)
    inverse: bool = option(default=False)
    log_growth: bool = option(default=True)


class TimedInputs(Documented):
    """
    Parameters
    ----------
    output
        Log output: value added, or gross output if materials are among the free inputs.
    free
        Log inputs chosen within the period, such as labour.
    state
        Log inputs fixed a period ahead, such as capital.
    controls
        Exogenous variables that enter the production function linearly.
    """

    output: str = column()
    free: Sequence[str] = columns()
    state: Sequence[str] = columns()
    controls: Sequence[str] = columns(default=())

    @property
    def _inputs(self) -> tuple[str, ...]:
        return (*self.free, *self.state)


def _one_or_several(given: Any) -> Any:
    listed = as_tuple(given)
    return listed[0] if len(listed) == 1 else listed


class Proxies(Documented):
    """
    Parameters
    ----------
    proxy
        The log input whose demand reveals productivity: materials, or investment. If it is
        materials and output is gross, list it as a free input too. Several proxies all enter the
        polynomial.
    """

    proxy: str | Sequence[str] = option(
        converter=_one_or_several, metadata={"flag": Sequence[str], "column": True}
    )

    def __check_init__(self) -> None:
        for text in self._proxies or [self.proxy]:
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"proxy must name a column or give a formula, not {text!r}.")

    @property
    def _proxies(self) -> tuple[str, ...]:
        return as_tuple(self.proxy)


class Instruments(Documented):
    """
    Parameters
    ----------
    instruments
        Extra instruments, used as given; write lag(x) or lag(x, 2) for earlier values.
    """

    instruments: Sequence[str] = columns(default=())


class ChosenInstruments(Instruments):
    """
    Parameters
    ----------
    default_instruments
        Also use the inputs, lagged if they are free. Without them the instruments are yours alone,
        so that lagged investment can replace a mismeasured capital stock.
    """

    default_instruments: bool = option(default=True)

    def __check_init__(self) -> None:
        lists = (own.name for own in dataclasses.fields(self) if own.name.endswith("instruments"))
        if not any(getattr(self, name) for name in lists):
            raise InputError(
                "Without the default instruments the model has none. List those that you want "
                "under instruments, such as lag(log_labor) and lag(log_investment)."
            )


class Stages(Documented):
    """
    Parameters
    ----------
    shifters
        Variables whose previous value moves productivity, such as R&D or exporting. Give the
        current value: it is lagged for you.
    first_stage_degree
        The degree of the first stage's polynomial.
    markov_degree
        The degree of productivity's law of motion; 1 is an AR(1).
    """

    shifters: Sequence[str] = columns(default=())
    first_stage_degree: int = option(default=3)
    markov_degree: int = option(default=3)


class Effects(Documented):
    """
    Parameters
    ----------
    fixed_effects
        Categorical columns, such as region or industry^year, whose dummies enter every stage.
    time_effects
        Add period dummies to every stage and equation.
    """

    fixed_effects: Sequence[str] = columns(default=())
    time_effects: bool = option(default=True)

    _absorbs: ClassVar[bool] = False  # whether its problem takes `Sample.effects`

    @property
    def _effects(self) -> dict[str, Any]:
        """Their part of a model's `Needs`."""
        categories = tuple(self.fixed_effects)
        return {
            "categories": categories,
            "time_effects": self.time_effects,
            "absorbs": self._absorbs,
        }
