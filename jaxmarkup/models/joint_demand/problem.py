"""Output and average cost or price, in growth rates.

With D = 1 - (1 - 1/η) ν, the parameters are βl / D, βm / D and 1/η, which are searched, and then
βk / D, the cost shifters' effects over D, the demand shifters' over η, and the margin shifters'.
In these the equations have no pole.
"""

from collections import OrderedDict

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmarkup.economics import welfare
from jaxmarkup.economics.demand import demand_growth, productivity_growth, reduced_form
from jaxmarkup.estimation.equations import Context, EquationProblem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.equation import Residual
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.system import Parameters
from jaxmarkup.models.parts.bills import BillRatio
from jaxmarkup.models.parts.linear import side_by_side
from jaxmarkup.models.parts.production import scale_estimates

# The ends of labour's share of variable cost, the short-run scale and the Lerner index.
_LIKELY = np.array([[0.1, 0.75, 0.05], [0.5, 0.97, 0.6]])
# And where D and η are both negative: from above, a solver runs to η = 0 and cannot cross it.
_BEYOND = np.array([[0.05, 1.05, -0.25], [0.4, 1.3, -0.03]])
_ENDLESS = np.log(1e3)


class JointDemandProblem(EquationProblem):
    """Each equation's columns: its dependent variable, the input prices, capital, the shifters."""

    growth: Float[Array, "rows columns"]  # of output, then those columns; NaN without a lag
    shifter_sd: Float[Array, " shifters"]
    inputs: tuple[str, ...] = eqx.field(static=True)
    shifters: tuple[tuple[str, ...], ...] = eqx.field(static=True)  # of cost, demand and margin
    process: str | None = eqx.field(static=True)
    product: str | None = eqx.field(static=True)
    uses_price: bool = eqx.field(static=True)
    bills: tuple[BillRatio, ...]  # none, or one

    @property
    def n_linear(self) -> int:
        return 1 + len(self.shifter_sd)

    def _blocks(self, parameters: Parameters) -> list[Array]:
        """Supply (the input prices, capital and the cost shifters), demand and the margin."""
        signed = jnp.concatenate([-parameters[:2], parameters[3:]])
        return jnp.split(signed, 3 + np.cumsum([len(names) for names in self.shifters[:2]]))

    def residuals(self, parameters: Parameters, context: Context) -> tuple[Residual, ...]:
        observed, supply, demand, log_markup = side_by_side(jnp.ones(1), *self._blocks(parameters))
        response, lerner = parameters[0] + parameters[1], parameters[2]
        output, cost = reduced_form(supply, demand, log_markup, response, lerner)
        second = cost + log_markup if self.uses_price else cost
        return Residual(output - observed), Residual(second - observed)

    def mean_errors(self, parameters: Parameters) -> list[Array]:
        return [ratio.errors(parameters[0], parameters[1]) for ratio in self.bills]

    def on_bound(self, parameters: Parameters) -> Array:
        """The demand elasticity has run off to infinity, or to zero."""
        return jnp.greater(jnp.abs(jnp.log(jnp.abs(parameters[2]))), _ENDLESS)

    def starts(self, count: int, context: Context) -> Array:
        labor, scale, lerner = sobol(count, 3).T
        scale = 0.4 + 0.6 * scale
        values = np.column_stack([labor * scale, (1 - labor) * scale, 1 / lerner])
        return jax.vmap(lambda start: self.start_from(start, context))(values)

    def likely_starts(self, count: int, context: Context) -> Array:
        low, high = np.where(np.arange(count)[:, None] % 4 == 3, _BEYOND[:, None], _LIKELY[:, None])
        labor, scale, lerner = (low + (high - low) * sobol(count, 3)).T
        values = np.column_stack([labor * scale, (1 - labor) * scale, 1 / lerner])
        return jax.vmap(lambda start: self.start_from(start, context))(values)

    def start_from(self, values: Array, context: Context) -> Array:
        lerner = 1 / values[2]
        return jnp.append(values[:2] / (1 - (1 - lerner) * values[:2].sum()), lerner)

    def _structure(self, parameters: Parameters) -> tuple[Array, Array, list[Array]]:
        """The elasticities of k, l and m, that of demand, and each kind of shifter's effects."""
        supply, demand, margin = self._blocks(parameters)
        supply /= 1 + (1 - parameters[2]) * (parameters[0] + parameters[1])
        elasticities = jnp.stack([supply[2], -supply[0], -supply[1]])
        return elasticities, 1 / parameters[2], [supply[3:], demand / parameters[2], margin]

    def estimates(self, parameters: Parameters, context: Context) -> Named:
        elasticities, demand_elasticity, effects = self._structure(parameters)
        result = scale_estimates(self.inputs, elasticities, elasticities[1:])
        for name, value in zip(self.inputs[:2], elasticities[:2], strict=True):
            result[f"value_added_elasticity[{name}]"] = value / elasticities[:2].sum()
        result["demand_elasticity"] = demand_elasticity
        result["inverse_demand_elasticity"] = parameters[2]
        kinds = zip(("cost", "demand", "margin"), self.shifters, strict=True)
        names = [f"{kind}_shifter[{name}]" for kind, listed in kinds for name in listed]
        result.update(zip(names, jnp.concatenate(effects) / self.shifter_sd, strict=True))
        for innovation, kind, gains in (
            (self.process, "cost", welfare.process_gains),
            (self.product, "demand", welfare.product_gains),
        ):
            if innovation is not None:
                found = gains(demand_elasticity, result[f"{kind}_shifter[{innovation}]"])
                result.update((f"{gain}[{innovation}]", value) for gain, value in found.items())
        return result

    def observations(self, parameters: Parameters, stages: object) -> Named:
        """The two structural shifts that the growth of output and of cost or price imply."""
        elasticities, demand_elasticity, effects = self._structure(parameters)
        output, second, wage, materials_price, capital = self.growth[:, :5].T
        markup = self.growth[:, self.growth.shape[1] - len(effects[2]) :] @ effects[2]
        cost = second - markup if self.uses_price else second
        return OrderedDict(
            productivity_growth=productivity_growth(
                elasticities, output, cost, capital, (wage, materials_price)
            ),
            demand_growth=demand_growth(demand_elasticity, output, cost + markup),
        )
