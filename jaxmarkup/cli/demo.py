"""`jaxmarkup demo`."""

import pandas as pd

from jaxmarkup.cli import terminal
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.formats.text import interval, number, paragraph, ruled_table
from jaxmarkup.models.acf.model import ACF
from jaxmarkup.simulation.economies import MarketEconomy

_DRAWS = 499
# Labour, materials and capital elasticities, and the typical markup.
_INDUSTRIES = {
    "food": (0.20, 0.65, 0.15, 1.20),
    "machinery": (0.35, 0.45, 0.20, 1.35),
    "pharmaceuticals": (0.25, 0.45, 0.30, 1.60),
}
MODEL = ACF(
    output="log_output",
    free=["log_labor", "log_materials"],
    state=["log_capital"],
    proxy="log_materials",
    # With the wage and the inputs, the first stage already spans the price of materials.
    demand_shifters=["log_wage", "demand_state", "acquired"],
    share="materials_share",
    first_stage_degree=2,
    markov_degree=1,
)


def demo(*, seed: int = 0) -> None:
    """Estimate markups in a simulated economy, and show them beside the truth.

    Parameters
    ----------
    seed
        The seed of the simulated data and of the bootstrap.
    """
    terminal.tell("Simulating, estimating and bootstrapping; most of the wait is compilation.")
    frame = simulate(seed)
    fit = MODEL.fit(Panel(frame, id="firm", time="year"), by="industry")
    bootstrap = fit.bootstrap(_DRAWS, seed=seed)
    estimates = bootstrap.tidy().set_index(["group", "term"]).to_dict("index")
    frame["markup"] = fit.observations()["markup"]

    rows, correlations = [], []
    for industry, own in frame.groupby("industry"):
        for position, (term, value) in enumerate(truth_in(own).items()):
            found = estimates[industry, term]
            label = "" if position else str(industry)
            rows.append(
                [
                    label,
                    term,
                    number(value),
                    number(found["estimate"]),
                    interval(found["ci_low"], found["ci_high"]),
                ]
            )
        correlations.append(f"{industry} {own['markup'].corr(own['true_markup']):.3f}")
    lines = [
        *paragraph(
            f"{len(frame):,} rows of {frame['firm'].nunique():,} simulated profit-maximising "
            f"firms. ACF gross-output production functions by industry, with {_DRAWS} bootstrap "
            "draws each."
        ),
        *ruled_table(["Industry", "", "Truth", "Estimate", "95% interval"], rows, labels=2),
        *paragraph(
            f"Correlation of estimated with true markups, row by row: {', '.join(correlations)}."
        ),
        "For your own data: jaxmarkup fit acf --help",
    ]
    print("\n".join(lines))
    terminal.warn(bootstrap._concise_warnings)


def truth_in(frame: pd.DataFrame) -> dict[str, float]:
    names = (f"elasticity[{name}]" for name in MODEL._inputs)
    means = {name: frame[f"true_{name}"].mean() for name in names}
    return means | {"median_markup": frame["true_markup"].median()}


def simulate(seed: int) -> pd.DataFrame:
    frames = []
    for position, (industry, (labor, materials, capital, markup)) in enumerate(_INDUSTRIES.items()):
        economy = MarketEconomy(
            n_firms=500,
            labor_elasticity=labor,
            materials_elasticity=materials,
            capital_elasticity=capital,
            markup=markup,
            capital_price_sd=0.5,  # capital that hardly moves leaves its elasticity weak
        )
        frame = economy.frame(len(_INDUSTRIES) * seed + position)
        frames.append(
            frame.assign(industry=industry, firm=frame["firm"] + position * economy.n_firms)
        )
    return pd.concat(frames, ignore_index=True)
