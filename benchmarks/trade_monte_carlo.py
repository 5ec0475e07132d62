"""Hall's controls, the multi-product estimator and second-step intervals, in their economies."""

import dataclasses
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks.acf_monte_carlo import GROSS_OUTPUT
from benchmarks.common import run_named, show, timed
from jaxmarkup.batch.compilation import Program
from jaxmarkup.economics.allocation import Allocation, allocate
from jaxmarkup.economics.production import quality_adjusted_terms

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
    quality_controls="log_market_share",
    demand_shifters="log_market_size",
    shifters="core_tariff",
    n_starts=10,
)
# The inputs whose growth each least-squares control weights by an observed, and so noisy, share.
WEIGHTED = {
    "difference": ("labor", "materials"),
    "labor-state": ("materials",),
    "materials": ("labor",),
}
COLUMNS = ["model", "term", "truth", "bias", "sd", "coverage"]


def instrumented(model: jm.Hall) -> jm.Hall:
    growth = [f"log_{name} - lag(log_{name})" for name in WEIGHTED[model.control]]
    return dataclasses.replace(model, instruments=growth)


def hall(replications: int = 300) -> None:
    def study(title: str, economy: jm.ExportEconomy, base: jm.Hall, *controls: str) -> None:
        models = {name: dataclasses.replace(base, control=name) for name in ("none", *controls)}
        models |= {
            f"{name}, instrumented": instrumented(models[name])
            for name in controls
            if name in WEIGHTED
        }
        show(title, jm.monte_carlo(economy, models, replications).tidy()[COLUMNS].dropna(), 4)

    study("Exporters", jm.ExportEconomy(), HALL, "difference", "markov", "selection", "labor-state")
    for name, economy in SUITED.items():
        study(f"Suited to {name}", economy, dataclasses.replace(HALL, interactions=()), name)


def export_histories(replications: int = 100) -> None:
    tables = []
    for seed in range(replications):
        frame = jm.ExportEconomy().frame(seed)
        histories = jm.export_history(jm.Panel(frame, id="firm", time="year"), "exporter")
        panel = jm.Panel(frame.join(histories), id="firm", time="year")
        for control in ("difference", "labor-state", "markov", "selection"):
            model = dataclasses.replace(HALL, control=control, interactions=list(histories))
            tables.append(model.fit(panel).coef().rename(control))
    show("Mean estimates", pd.DataFrame(tables).groupby(level=0).mean().reset_index())


def multi_product(replications: int = 100) -> None:
    plain = dataclasses.replace(MULTI_PRODUCT, selection=False, markov_degree=1)
    models = {
        "full": MULTI_PRODUCT,
        "no selection correction": plain,
        "no input-price control": dataclasses.replace(plain, input_price_control=False),
    }
    study = jm.monte_carlo(jm.MultiProductEconomy(n_firms=800, n_products=10), models, replications)
    show("800 firms, 10 products", study.tidy()[COLUMNS].dropna(), 4)
    show(
        "Markups",
        study.summary()[["model", "failure_rate", "nearest_chosen", "log_markup_correlation"]],
    )


def allocation(n_cells: int = 100_000) -> None:
    """One to five products for each firm and period, under a ten-term translog."""
    random = np.random.default_rng(0)
    cell = np.repeat(np.arange(n_cells), random.integers(1, 6, n_cells))
    sizes = random.gamma(2, size=len(cell))
    log_share = np.log(sizes / np.bincount(cell, sizes)[cell])
    inputs, productivity = random.normal(size=(n_cells, 3))[cell], random.normal(size=n_cells)[cell]
    coefficients = np.array([0.25, 0.6, 0.15, 0.02, -0.03, 0.01, 0.02, -0.01, 0.01, 0.001])

    def solve(
        inputs: jax.Array, log_share: jax.Array, productivity: jax.Array, cell: jax.Array
    ) -> Allocation:
        def produces(at: jax.Array) -> jax.Array:
            return quality_adjusted_terms(inputs + at[:, None], inputs[:, :0], True) @ coefficients

        return allocate(
            produces, produces(log_share) + productivity, cell, jnp.ones(len(cell), bool)
        )

    run = partial(Program(solve), inputs, log_share, productivity, cell)
    found, cold = timed(lambda: jax.device_get(run()))
    row = {
        "rows": len(cell),
        "seconds with compilation": cold,
        "without": timed(lambda: jax.device_get(run()))[1],
        "unsolved": int((~found.solved).sum()),
        "largest error": f"{abs(found.log_share - log_share).max():.0e}",
    }
    show(f"Allocating {n_cells:,} firm-years", [row], 1)


def second_step(replications: int = 600) -> None:
    """An acquisition's effect on log markups."""
    economy = jm.MarketEconomy(n_firms=300, n_periods=6, demand_effect=0.0)
    rows = []
    for seed in range(replications):
        panel = jm.Panel(economy.frame(seed), id="firm", time="year")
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
    run_named(hall, export_histories, multi_product, allocation, second_step)
