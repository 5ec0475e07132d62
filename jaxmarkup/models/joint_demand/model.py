"""The production and demand system's roles and options."""

from collections.abc import Mapping, Sequence
from typing import Self

import jax.numpy as jnp
from jaxtyping import Array

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.gmm.equation import Equation
from jaxmarkup.gmm.linalg import centre, last_varies, orthonormalise
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.joint_demand.problem import JointDemandProblem
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.bills import BillRatio
from jaxmarkup.models.parts.doubts import increasing_scale
from jaxmarkup.models.parts.production import coefficient_names, stacked
from jaxmarkup.results.contract.estimator import (
    Checks,
    Unidentified,
    collinear,
    left_out,
    require_usable,
)
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.listing import Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    column,
    columns,
    given,
    require_distinct,
    switch,
)


class JointDemand(Model):
    """The production function and demand together, in growth rates (Jaumandreu and Mairesse).

    Give quantities and prices as log levels: they are differenced for you. Shifters and instruments
    are used as given, so write a change as `x - lag(x)`.
    """

    output: str = roles.output()
    average_cost: str | None = column(
        "Log variable cost over real output. Give either this or price.", default=None
    )
    price: str | None = column(
        "The log output price. Give either this or average_cost.", default=None
    )
    capital: str = roles.capital()
    wage: str = roles.wage()
    materials_price: str = roles.materials_price()
    utilization: str | None = column(
        "Log capacity utilisation. It is added to capital, and its growth is an instrument.",
        default=None,
    )
    labor_cost_share: str | None = column(
        "Labour's share of variable cost. It adds the moment that the two elasticities are in the "
        "ratio of the two bills.",
        default=None,
    )

    process: str | None = column(
        "A process innovation dummy: a cost shifter whose welfare effects are reported.",
        default=None,
    )
    product: str | None = column(
        "A product innovation dummy: a demand shifter whose welfare effects are reported.",
        default=None,
    )
    cost_shifters: Sequence[str] = columns("What moves the growth of productivity.")
    demand_shifters: Sequence[str] = columns("What moves the growth of demand.")
    margin_shifters: Sequence[str] = columns("What moves the growth of the markup.")
    slow_pass_through: bool = switch(
        "Let the markup absorb part of a change in input prices. It needs average_cost and "
        "instruments for capital, and does not apply with cost_instruments or "
        "input_prices_in_output.",
        default=True,
    )
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()

    instruments: Sequence[str] = columns(
        "Instruments for the growth of capital, such as that of its user cost, in both equations."
    )
    output_instruments: Sequence[str] = columns(
        "Instruments for the input prices in the output equation, such as the growth of hours for "
        "each worker."
    )
    cost_instruments: Sequence[str] = columns(
        "Instruments that take the place of the input prices in the cost or price equation."
    )
    input_prices_in_output: bool = switch(
        "With no output_instruments, let the input prices instrument themselves there. That is "
        "valid only if firms pass their costs on at once, and their rivals' costs move apart."
    )

    weighting: roles.Weighting = roles.weighting(default="first-step")
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts(default=32)
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _name = "joint-demand"
    _listing = Listing(
        example='firms.dta --id firm --time year --output "log(output)" '
        '--average-cost "log((wages + purchases) / output)" --capital "log(capital)" '
        '--wage "log(wages / hours)" --materials-price "log(input_price)" --process new_process '
        '--product new_product --instruments "log(user_cost / lag(user_cost))"',
        needs="output capital price wage materials_price",
        order=15,
        economy="innovation",
        options={
            "average_cost": "log_average_cost",
            "utilization": "log_utilization",
            "process": "process",
            "product": "product",
            "demand_shifters": "market_state",
            "instruments": "log_user_cost - lag(log_user_cost)",
        },
        recovers=("elasticity", "demand_elasticity"),
    )

    def _check_options(self) -> None:
        if len(given(self.average_cost, self.price)) != 1:
            raise InputError(
                "Give either average_cost or price: it is the second equation's subject."
            )
        require_distinct("the roles", self._logs)
        cost, demand, margin = self._shifters
        for name in margin:
            if name in cost and name in demand:
                raise InputError(
                    f"{name} cannot shift cost, demand and the margin at once: two equations "
                    "identify at most two of its effects. Leave it out of one list."
                )
            if name in (demand if self.price is None else cost):
                kind, used, other = (
                    ("demand", "average_cost", "price")
                    if self.price is None
                    else ("cost", "price", "average_cost")
                )
                raise InputError(
                    f"{name} shifts both {kind} and the margin, which move output and {used} in "
                    f"the same proportions. Give {other} instead of {used}, or keep one of the "
                    "effects."
                )

    @property
    def _logs(self) -> tuple[str, ...]:
        second = given(self.average_cost, self.price)
        return (
            self.output,
            *second,
            self.wage,
            self.materials_price,
            self.capital,
            *given(self.utilization),
        )

    @property
    def _shifters(self) -> tuple[tuple[str, ...], ...]:
        kinds = (
            (*given(self.process), *self.cost_shifters),
            (*given(self.product), *self.demand_shifters),
            self.margin_shifters,
        )
        return tuple(tuple(dict.fromkeys(names)) for names in kinds)

    @property
    def _absorbs_prices(self) -> bool:
        """The demand elasticity then rests on what moves capital."""
        ruled_out = self.price or self.cost_instruments or self.input_prices_in_output
        wanted = self.slow_pass_through and self.instruments and not self._lists_prices
        return bool(wanted and not ruled_out)

    @property
    def _lists_prices(self) -> bool:
        prices = self.wage, self.materials_price
        return any(price in text for price in prices for text in self.margin_shifters)

    def _renamed(self, names: Mapping[str, str]) -> Self:
        return super()._renamed(names)._unchecked_copy(slow_pass_through=self._absorbs_prices)

    @property
    def _assumption(self) -> str | None:
        if self._absorbs_prices or self._lists_prices:
            return None
        return "This assumes that firms pass a change in cost on within the period."

    @property
    def _distinct_shifters(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for names in self._shifters for name in names))

    @property
    def _inputs(self) -> tuple[str, ...]:
        """Labour and materials enter only through their prices, and so have no column."""
        return self.capital, "labor", "materials"

    @property
    def _title(self) -> str:
        return f"Production and demand, from the growth of {self._logs[0]} and {self._logs[1]}"

    @property
    def _remedy(self) -> str:
        wanted = {
            "output_instruments": self.output_instruments,
            "labor_cost_share": self.labor_cost_share,
            "instruments for capital": self.instruments,
        }
        missing = " and ".join(name for name, value in wanted.items() if not value)
        return f"Give {missing}." if missing else "Try the other second equation."

    @property
    def _start_names(self) -> list[str]:
        return [*coefficient_names(self._inputs[1:], 1), "demand_elasticity"]

    def _needs(self) -> Needs:
        instruments = *self.instruments, *self.output_instruments, *self.cost_instruments
        return Needs(
            complete=self._logs,
            current=(*self._distinct_shifters, *instruments),
            guides=given(self.labor_cost_share),
            logs=self._logs,
            shares=given(self.labor_cost_share),
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            absorbs=True,
        )

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, 5 + len(self._distinct_shifters), "use fewer shifters")

    def _prepare(self, sample: Sample) -> Problem:
        usable, dummies = sample.usable, sample.dummies.astype(float)
        levels = stacked(sample, self._logs)
        changes = levels - levels[sample.previous]
        input_prices, utilization = changes[:, 2:4], changes[:, 5:]
        capital = changes[:, 4:].sum(1, keepdims=True)
        shifters = stacked(sample, [name for names in self._shifters for name in names])
        absorbed, (cost, demand, margin) = input_prices[:, :0], self._shifters
        if self._absorbs_prices:
            absorbed, shifters = input_prices, jnp.hstack([shifters, input_prices])
            margin += tuple(f"growth of {name}" for name in (self.wage, self.materials_price))
        shifter_sd = jnp.sqrt((centre(shifters, usable)[0] ** 2).sum(0) / usable.sum())
        explanatory = jnp.hstack([input_prices, capital, shifters / shifter_sd])
        distinct = stacked(sample, self._distinct_shifters)
        for_capital = stacked(sample, self.instruments) if self.instruments else capital

        def equation(dependent: Array, chosen: Sequence[str], usual: bool) -> Equation:
            for_prices = input_prices if usual and not chosen else stacked(sample, chosen)
            instruments = jnp.hstack([distinct, absorbed, utilization, for_prices, for_capital])
            columns = jnp.column_stack([dependent, explanatory])
            return Equation(dummies, instruments, columns, usable, sample.cluster, sample.effects)

        equations = (
            equation(changes[:, 0], self.output_instruments, self.input_prices_in_output),
            equation(changes[:, 1], self.cost_instruments, not self._absorbs_prices),
        )
        bills = [BillRatio(sample.values[name], sample) for name in given(self.labor_cost_share)]
        varying, apart = (
            orthonormalise(jnp.hstack([dummies, *others, distinct]), usable).independent
            for others in ((input_prices, capital), ())
        )
        # The markup may absorb input prices, so a shifter of the margin alone may repeat them.
        may_repeat = jnp.array(
            [name not in cost + demand for name in self._distinct_shifters], bool
        )
        first, excused = dummies.shape[1], may_repeat & apart[dummies.shape[1] :]
        useful = [one.independent[one.n_instruments - len(self.instruments) :] for one in equations]
        return JointDemandProblem(
            equations,
            {
                "regressors": varying[first:] | jnp.pad(excused, (3, 0)),
                "second_varies": last_varies(dummies, changes[:, 1:2], usable),
                "instruments": useful[0] | useful[1],
            },
            jnp.where(usable[:, None], jnp.hstack([changes[:, :2], explanatory]), jnp.nan),
            shifter_sd,
            self._inputs,
            (cost, demand, margin),
            self.process,
            self.product,
            self.price is not None,
            tuple(bills),
            mean_sizes=tuple(bill.sizes for bill in bills),
        )

    def _review(self, checks: Checks) -> list[str]:
        growth = [
            f"The growth of {name}" for name in (self.wage, self.materials_price, self.capital)
        ]
        shifters = [f"The shifter {name}" for name in self._distinct_shifters]
        if names := collinear(checks, "regressors", growth + shifters):
            raise Unidentified(
                f"{names[0]} never varies between firms within a period, or repeats another "
                "variable, so its effect cannot be estimated. Input prices must be the firm's own; "
                "a shifter can be left out."
            )
        if not checks["second_varies"]:
            raise Unidentified(
                f"The growth of {self._logs[1]} never varies between firms within a period, as "
                "with price takers or an industry index, so the demand elasticity is not "
                "identified. Give each firm's own price or average cost."
            )
        notes = left_out("instrument", collinear(checks, "instruments", self.instruments))
        if not self.instruments:
            notes.append(
                "Capital has no instruments, so its growth is taken as exogenous. If firms invest "
                "when productivity or demand grows, its elasticity is biased upwards."
            )
        return notes + [
            f"The welfare effects of {name} assume a constant markup, but it is a margin shifter."
            for name in given(self.process, self.product)
            if name in self.margin_shifters
        ]

    def _doubts(self, fit: GroupFit) -> list[str]:
        found, name = increasing_scale(fit), "inverse_demand_elasticity"
        if name in fit.estimates and abs(fit.estimates[name]) < 2 * fit.std_error(name):
            found.append(
                "The demand elasticity may be infinite, since its inverse is within two standard "
                f"errors of zero, and the welfare effects depend on it. {self._remedy}"
            )
        return found
