"""Models that several test files share, so that they share compiled programs too."""

import warnings

import jax
import numpy as np
import pandas as pd

import jaxmarkup as jm
from jaxmarkup.batch.draws import cluster_weights, stream_of

CHILE = {
    "output": "log_y",
    "free": ["log_lab1", "log_lab2"],
    "state": ["log_k"],
    "proxy": "log_materials",
    "first_stage_degree": 2,
    "markov_degree": 3,
}
COLOMBIA = {
    "output": "log_output",
    "free": ["log_labor", "log_materials"],
    "state": ["log_capital"],
    "proxy": "log_materials",
    "first_stage_degree": 2,
    "markov_degree": 1,
    "share": "exp(log_materials_share)",
}
SPAIN = {
    "output": "log_output",
    "free": ["log_labor", "log_materials"],
    "state": ["log_capital"],
    "proxy": "log_materials",
    "share": "materials_share",
    "time_effects": True,
}
VALUE_ADDED = {
    "output": "log_output",
    "free": ["log_labor"],
    "state": ["log_capital"],
    "proxy": "log_materials",
    "first_stage_degree": 2,
    "markov_degree": 1,
}
GROSS_OUTPUT = {
    **VALUE_ADDED,
    "free": ["log_labor", "log_materials"],
    "demand_shifters": ["log_wage", "demand_state", "acquired"],
    "share": "materials_share",
}
MARGIN = {
    "revenue": "log_revenue",
    "variable_cost": "log_variable_cost",
    "capital": "log_capital",
    "labor": "log_labor",
    "materials": "log_materials",
}
PRICING = MARGIN | {
    "price": "log_price",
    "wage": "log_wage",
    "materials_price": "log_materials_price",
    "process": "process",
    "product": "product",
    "market_state": "market_state",
}


def quietly(function, *arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jm.JaxmarkupWarning)
        return function(*arguments, **keywords)


def fitted(model, frame, **keywords):
    firm = "firm" if "firm" in frame else "id"
    panel = jm.Panel(frame, id=firm, time="year", product=model._product)
    return quietly(model.fit, panel, **keywords)


def resampled(frame, firm, seed, draw):
    """Each firm's rows, copied as often as the draw picks it."""
    firms = np.unique(frame[firm])
    with jax.enable_x64(True):
        counts = cluster_weights(stream_of(seed, "None"), draw, np.ones(len(firms)), "multinomial")
    picks = pd.DataFrame({firm: np.repeat(firms, np.asarray(counts, int))}).reset_index(
        names="copy"
    )
    return picks.merge(frame).drop(columns=firm).rename(columns={"copy": firm})


def refit(fit, frame, firm, seed, draw):
    """The whole search again on the resampled panel, which shares the fit's programs."""
    return fitted(fit.model, resampled(frame, firm, seed, draw))


def flags(options):
    """The command line's flags for a model's keyword arguments."""
    listed = {
        name: value if isinstance(value, list) else [value] for name, value in options.items()
    }
    return [
        f"--{name.replace('_', '-')}={item}" for name, items in listed.items() for item in items
    ]


def assert_recovers(fit, truth, largest_error):
    """Within four standard errors, which are themselves small enough for that to mean something."""
    for name, value in truth.items():
        error = fit.se()[name]
        assert error < largest_error, name
        assert abs(fit.coef()[name] - value) < 4 * error, (name, fit.coef()[name], value, error)
