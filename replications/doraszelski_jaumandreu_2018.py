"""Doraszelski and Jaumandreu (2018): how much of technical change augments labour."""

import dataclasses
from pathlib import Path

import pandas as pd

import jaxmarkup as jm
from replications.tables import INDUSTRY, estimates, logs, show, spain

MIX = jm.LaborAugmenting(**logs("labor materials wage materials_price"))
WHOLE = dataclasses.replace(
    MIX, **logs("output capital"), labor_share="labor_share", materials_share="materials_share"
)
SIGMA = "substitution_elasticity"
GROWTH = {"labour-augmenting": "growth_from_labor_augmenting", "neutral": "growth_from_neutral"}
# From the abstract, which is all of the paper that we have.
PAPER = pd.DataFrame({"percent a year": dict.fromkeys(GROWTH, 1.5)})


def replicate(path: Path, figures: Path | None = None) -> None:
    panel = spain(path)
    fit = MIX.fit(panel, by=INDUSTRY)
    table = fit.tidy().query(f"term == {SIGMA!r}").set_index("group")
    table = table[["estimate", "ci_low", "ci_high"]]
    others = {
        "older prices": {"current_prices": False},
        "with shifters": {"shifters": ["white_collar_share", "temporary_share"]},
    }
    for name, options in others.items():
        other = dataclasses.replace(MIX, **options).fit(panel, by=INDUSTRY)
        table[name] = estimates(other, {name: SIGMA})[name]
    table = table.join(estimates(fit, {"labour's growth": "labor_augmenting_growth"}))
    show(
        "The elasticity of substitution, and the growth of labour's productivity", table, None, True
    )
    terms = GROWTH | {"scale": "short_run_scale", "markup": "median_markup"}
    growth = estimates(WHOLE.fit(panel, by=INDUSTRY), terms)
    show("The second stage", growth, None, True)
    means = 100 * growth[[*GROWTH]].mean().to_frame("percent a year")
    show("What each kind of productivity adds to the growth of output", means, PAPER)
