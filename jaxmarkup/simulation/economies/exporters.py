"""Firms that invest, export at a higher markup, and exit when productivity is low."""

from dataclasses import KW_ONLY
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxmarkup.simulation.economies import checks
from jaxmarkup.simulation.economies.base import Economy, Simulation, from_history
from jaxmarkup.simulation.economies.firm import Firm, accounts
from jaxmarkup.simulation.economies.shocks import autoregression, normal_quantile, until_exit

_BURN_IN = 15
_RENEWAL = 0.3  # next period's capital is K^(1 - this) I^this


class ExportEconomy(Economy):
    """Firms whose investment reveals productivity, and of which the better ones tend to export.

    Parameters
    ----------
    n_firms
        Number of firms in the first period.
    n_periods
        Number of periods for which a firm that never exits is observed.
    capital_elasticity, labor_elasticity, materials_elasticity
        Elasticity of output to the input.
    productivity_persistence
        Autocorrelation of log productivity.
    productivity_sd
        Standard deviation of log productivity.
    markup
        The markup of a firm that does not export.
    export_premium
        What an exporter adds to it: its demand is less elastic.
    export_cost_sd
        Standard deviation of the productivity that exporting requires of a firm in a period.
    exit_quantile
        A firm with typical capital exits below this quantile of productivity. Zero means no exit.
    wage_sd, materials_price_sd
        Standard deviation of the firm's log input price, which is drawn afresh in each period.
    labor_error_sd
        Standard deviation of the error in log labour, which comes after materials are bought.
    output_shock_sd
        Standard deviation of the shock to log output that arrives after all choices.
    """

    _: KW_ONLY
    n_firms: int = eqx.field(default=1000, static=True)
    n_periods: int = eqx.field(default=10, static=True)
    capital_elasticity: float = 0.15
    labor_elasticity: float = 0.3
    materials_elasticity: float = 0.55
    productivity_persistence: float = 0.8
    productivity_sd: float = 0.2
    markup: float = 1.25
    export_premium: float = 0.1
    export_cost_sd: float = 0.1
    exit_quantile: float = 0.02
    wage_sd: float = 0.2
    materials_price_sd: float = 0.1
    labor_error_sd: float = 0.0
    output_shock_sd: float = 0.03

    _name: ClassVar[str] = "export"

    def __check_init__(self) -> None:
        checks.check_conventions(self)
        checks.check_range(self, "markup", above=1, because="demand must be elastic")
        checks.check_range(self, "export_premium", at_least=0, because="it is a premium")
        Firm.of(self).require_bounded(self.markup)

    def simulate(self, key: PRNGKeyArray) -> Simulation:
        """Draw one panel."""
        firm, typical = Firm.of(self), jnp.log(self.markup)
        shape, keys = (_BURN_IN + self.n_periods + 1, self.n_firms), jax.random.split(key)
        productivity = autoregression(
            keys[0], shape, self.productivity_persistence, self.productivity_sd
        )
        noise = jax.random.normal(keys[1], (5, *shape))
        mean_prices = jnp.log(jnp.array(firm[1:])) - typical
        wage = mean_prices[0] + self.wage_sd * noise[0]
        materials_price = mean_prices[1] + self.materials_price_sd * noise[1]
        # The cost of exporting is learnt after investing, and the choice holds for the next period.
        threshold = self.productivity_sd / 2 + self.export_cost_sd * noise[2]
        exporter = jnp.roll(productivity > threshold, 1, axis=0) * 1.0
        markup = self.markup + self.export_premium * exporter

        def value(efficiency: Array) -> Array:
            """The log of marginal cost times output, at mean prices."""
            plan = firm.choose(
                efficiency, 0.0, self.markup / (self.markup - 1), typical, *mean_prices
            )
            return plan.marginal_cost + plan.output

        def invest(capital: Array, current: Array) -> tuple[Array, tuple[Array, Array]]:
            # Capital earns a fixed share of that value, so the firm invests a fixed share of its
            # forecast, which is linear in the investment itself.
            kept = (
                self.productivity_persistence * current
                + firm.capital_elasticity * (1 - _RENEWAL) * capital
            )
            feedback = value(jnp.array(firm.capital_elasticity * _RENEWAL)) - value(jnp.array(0.0))
            investment = value(kept) / (1 - feedback)
            return (1 - _RENEWAL) * capital + _RENEWAL * investment, (capital, investment)

        capital, investment = jax.lax.scan(invest, jnp.zeros(self.n_firms), productivity)[1]
        choices = firm.choose(
            productivity + firm.capital_elasticity * capital,
            0.0,
            markup / (markup - 1),
            jnp.log(markup),
            wage,
            materials_price,
        )
        error = self.labor_error_sd * noise[4]
        surprise = firm.labor_elasticity * error
        choices = choices._replace(
            labor=choices.labor + error,
            output=choices.output + surprise,
            marginal_cost=choices.marginal_cost - (1 - 1 / markup) * surprise,  # so the price falls
        )
        output_shock = self.output_shock_sd * noise[3]
        bar = normal_quantile(self.exit_quantile, self.productivity_sd)
        leaves = jnp.roll(productivity + firm.capital_elasticity * capital < bar, -1, axis=0)
        columns = accounts(capital, choices, jnp.log(markup), output_shock, wage, materials_price)
        columns |= {"log_investment": investment, "exporter": exporter, "exit": leaves * 1.0}
        latent = {
            "productivity": productivity,
            "log_markup": jnp.log(markup),
            "output_shock": output_shock,
        }
        columns, latent = jax.tree.map(lambda series: series[_BURN_IN:-1], (columns, latent))
        truth = firm.truth() | {
            "markup": self.markup,
            "markup_premium[exporter]": self.export_premium,
            "persistence": self.productivity_persistence,
        }
        return from_history(columns, truth, latent, until_exit(leaves[_BURN_IN:-1]))
