"""Hall's controls, the multi-product estimator and second-step intervals, in their economies."""

import dataclasses
import itertools

import jax
import pandas as pd

import jaxmarkup as jm
from benchmarks.acf_monte_carlo import GROSS_OUTPUT
from benchmarks.common import accuracy, panel_of, run_named, show

HALL = jm.Hall(
    **{role: f"log_{role}" for role in ("output", "capital", "labor", "materials", "investment")},
    labor_share="labor_share",
    materials_share="materials_share",
    interactions="exporter",
    degree=2,
)
# Where the two controls that the default economy does not suit have their assumptions.
SUITED = {
    "materials": jm.ExportEconomy(
        wage_sd=0.0, materials_price_sd=0.0, export_premium=0.0, labor_error_sd=0.1
    ),
    "acf": jm.ExportEconomy(
        productivity_persistence=0.9999, productivity_sd=7.0, exit_quantile=0.0, export_premium=0.0
    ),
}
MULTI_PRODUCT = jm.MultiProduct(
    **{
        role: f"log_{role}"
        for role in ("output", "price", "labor", "capital", "materials", "materials_cost")
    },
    product="product",
    shifters="core_tariff",
    n_starts=10,
)
PRODUCTS = jm.MultiProductEconomy(n_firms=800, n_products=10)
TWO_STAGES = dataclasses.replace(
    MULTI_PRODUCT,
    method="two-stages",
    quality_controls="log_market_share",
    quality_within="product",
    min_spell=3,
)
LEAST_SQUARES = "difference", "labor-state", "materials"


class SplitMaterials(jm.Economy):
    """Materials are a Cobb-Douglas bundle of energy and supplies, bought at least cost."""

    whole: jm.Economy

    def simulate(self, key: jax.Array) -> jm.Simulation:
        price_key, economy_key = jax.random.split(key)
        panel = self.whole.simulate(economy_key)
        columns = dict(panel.columns)
        # The log price of energy over that of supplies, at a given price of the bundle.
        price = 0.3 * jax.random.normal(price_key, panel.observed.shape)
        for name, weight, shift in (("energy", 0.3, -0.7), ("supplies", 0.7, 0.3)):
            columns[f"log_{name}"] = columns["log_materials"] + shift * price
            if "materials_share" in columns:
                columns[f"{name}_share"] = weight * columns["materials_share"]
        return jm.Simulation(columns, panel.observed, panel.truth, panel.latent)


FOUR_INPUTS = dataclasses.replace(
    HALL,
    materials="log_supplies",
    materials_share="supplies_share",
    other_inputs="log_energy",
    other_shares="energy_share",
    control="difference",
)
INSTRUMENTED = dataclasses.replace(
    HALL, instruments=["diff(log_wage)", "diff(log_materials_price)"], interactions=()
)
# Returns to scale are 1.1, which capital's share reveals.
RENTING = jm.MarketEconomy(
    rented_capital=True,
    capital_elasticity=0.25,
    demand_effect=0.0,
    acquisition_effect=0.0,
    output_shock_sd=0.03,
)
CAPITAL_SHARE = dataclasses.replace(
    INSTRUMENTED,
    other_inputs="log_capital",
    other_shares="exp(log_user_cost + log_capital - log_revenue)",
)


def hall(replications: int = 300) -> None:
    def study(title: str, economy: jm.ExportEconomy, base: jm.Hall, *controls: str) -> None:
        models = {name: dataclasses.replace(base, control=name) for name in ("none", *controls)}
        models |= {
            f"{name}, least squares": dataclasses.replace(models[name], noisy_shares=False)
            for name in controls
            if name in LEAST_SQUARES
        }
        show(title, accuracy(jm.monte_carlo(economy, models, replications)), 4)

    study("Exporters", jm.ExportEconomy(), HALL, "difference", "markov", "selection", "labor-state")
    for name, economy in SUITED.items():
        study(f"Suited to {name}", economy, dataclasses.replace(HALL, interactions=()), name)


def hall_forms(replications: int = 300) -> None:
    def study(economy: jm.Economy, models: dict[str, jm.Hall]) -> pd.DataFrame:
        return accuracy(jm.monte_carlo(economy, models, replications))

    forms = {
        "instruments": {},
        "inverse": {"inverse": True},
        "no constant": {"constant": False, "time_effects": False},
        "no log growth": {"log_growth": False},
    }
    tables = [
        study(SplitMaterials(jm.ExportEconomy()), {"four inputs": FOUR_INPUTS}),
        study(
            jm.ExportEconomy(exit_quantile=0.0, export_premium=0.0),
            {name: dataclasses.replace(INSTRUMENTED, **changes) for name, changes in forms.items()},
        ),
        study(RENTING, {"capital's share": CAPITAL_SHARE, "constant returns": INSTRUMENTED}),
    ]
    show("Hall's forms", pd.concat(tables).query("term == 'markup'"), 4)


def export_histories(replications: int = 50) -> None:
    tables = []
    for seed in range(replications):
        frame = jm.ExportEconomy().frame(seed)
        histories = jm.export_history(panel_of(frame), "exporter")
        panel = panel_of(frame.join(histories))
        for control in ("difference", "labor-state", "markov", "selection"):
            model = dataclasses.replace(
                HALL,
                control=control,
                interactions=(),
                histories=[*histories],
                biased_histories=True,
            )
            tables.append(model.fit(panel).coef().rename(control))
    show("Mean estimates", pd.DataFrame(tables).groupby(level=0).mean().reset_index())


def zero_investment(replications: int = 100) -> None:
    """The fifth of the rows with the lowest investment for their capital report none."""
    rows = []
    for seed in range(replications):
        frame = jm.ExportEconomy().frame(seed)
        rate = frame["log_investment"] - frame["log_capital"]
        frame["log_investment"] = frame["log_investment"].mask(rate < rate.quantile(0.2))
        for control, kept in itertools.product(("difference", "markov"), (False, True)):
            model = dataclasses.replace(HALL, control=control, zero_investment=kept)
            fit = model.fit(panel_of(frame))
            error = fit.coef()["markup"] - 1.25
            rows.append((control, kept, error, abs(error) < 1.96 * fit.se()["markup"]))
    table = pd.DataFrame(rows, columns=["control", "zero_investment", "bias", "coverage"])
    show("The markup", table.groupby(["control", "zero_investment"]).mean().reset_index(), 4)


def _products(
    title: str, economy: jm.Economy, models: dict[str, jm.MultiProduct], count: int
) -> None:
    study = jm.monte_carlo(economy, models, count)
    show(title, accuracy(study), 4)
    columns = ["model", "failure_rate", "j_rejection_rate", "nearest_chosen"]
    show("Markups", study.summary()[[*columns, "log_markup_correlation"]])


def multi_product(replications: int = 150) -> None:
    _products("800 firms, 10 products", PRODUCTS, {"default": MULTI_PRODUCT}, replications)
    others = {
        "no selection correction": dataclasses.replace(MULTI_PRODUCT, selection=False),
        "two stages": dataclasses.replace(TWO_STAGES, selection_in_law=False),
    }
    _products("The same", PRODUCTS, others, replications // 5)


def multi_product_limits(replications: int = 40) -> None:
    for title, settings in {
        "440 firms, 100 products": {"n_firms": 440, "n_products": 100},
        "Demand shocks besides quality": {"demand_sd": 0.3},
    }.items():
        economy = dataclasses.replace(PRODUCTS, **settings)
        _products(title, economy, {"default": MULTI_PRODUCT}, replications)
    translog = dataclasses.replace(MULTI_PRODUCT, technology="translog")
    economy = dataclasses.replace(PRODUCTS, substitution_elasticity=0.6)
    _products("A translog", economy, {"translog": translog}, replications)


def second_step(replications: int = 600) -> None:
    """An acquisition's effect on log markups."""
    economy = jm.MarketEconomy(n_firms=300, n_periods=6, demand_effect=0.0)
    rows = []
    for seed in range(replications):
        panel = panel_of(economy.frame(seed))
        bootstrap = GROSS_OUTPUT.fit(panel).bootstrap(256, seed=seed)
        rows.append(jm.SecondStep(bootstrap, fixed_effects="year").premium("acquired"))
    table, truth = pd.concat(rows), economy.acquisition_effect
    covered = {
        name: ((table[f"{prefix}ci_low"] < truth) & (truth < table[f"{prefix}ci_high"])).mean()
        for name, prefix in (("bootstrap coverage", ""), ("naive coverage", "naive_"))
    }
    row = {"mean": table["estimate"].mean(), "s.d.": table["estimate"].std(), **covered}
    show(f"The premium of acquired firms (truth {truth})", [row], 4)


if __name__ == "__main__":
    run_named(
        hall,
        hall_forms,
        export_histories,
        zero_investment,
        multi_product,
        multi_product_limits,
        second_step,
    )
