"""DynamicPricing at the size of its paper: ten industries and 17,600 rows."""

from functools import partial

import numpy as np
import pandas as pd

import jaxmarkup as jm
from benchmarks.bootstrap_speed import firm_weights
from benchmarks.common import begin, panel_of, show, timed
from benchmarks.scipy_pricing import ScipyPricing

DRAWS, SCIPY_DRAWS, FIRMS = 999, 15, 110
LOGS = "price revenue variable_cost capital labor materials wage materials_price"
ROLES = {role: f"log_{role}" for role in LOGS.split()} | {
    role: role for role in ("process", "product", "market_state")
}
PAPER = {"laws": "cubic", "margin_lag": 1, "bill_ratio": False, "usual_ratio": "firm"}


def measure(frame: pd.DataFrame) -> dict[str, object]:
    model = jm.DynamicPricing(**ROLES, **PAPER)
    fit, fit_seconds = timed(partial(model.fit, panel_of(frame), by="industry"))
    compilation = timed(partial(fit[0].bootstrap, 256))[1]
    bootstrap, ours = timed(partial(fit.bootstrap, DRAWS))
    theirs, agree = 0.0, 0
    for industry, rows in frame.groupby("industry"):
        baseline = ScipyPricing(rows.reset_index(drop=True))
        start = fit[industry].coef()[model._start_names].to_numpy()
        centre = baseline.solve(np.ones(FIRMS), start)[2]
        draws = bootstrap[industry].draws()[model._start_names].to_numpy()
        for draw, weights in enumerate(firm_weights(FIRMS, SCIPY_DRAWS, str(industry))):
            found, seconds = timed(partial(baseline.solve, weights, start, centre))
            theirs += seconds
            agree += abs(found[0] - draws[draw]).max() < 1e-3
    ours, theirs = 100 * ours / DRAWS, 100 * theirs / SCIPY_DRAWS
    return {
        "fit with compilation, s": fit_seconds,
        "first 256 draws with compilation, s": compilation,
        "ms a draw and industry": ours,
        "SciPy": theirs,
        "ratio": theirs / ours,
        "same minimum": f"{agree} of {10 * SCIPY_DRAWS}",
    }


def main() -> None:
    begin()
    economy = jm.PricingEconomy(n_firms=FIRMS, n_periods=16)
    frames = (economy.frame(seed).eval(f"firm = firm + {seed * FIRMS}") for seed in range(10))
    frame = pd.concat(frames, keys=range(10), names=["industry"]).reset_index("industry")
    show(f"{len(frame):,} rows", [measure(frame)], 1)


if __name__ == "__main__":
    main()
