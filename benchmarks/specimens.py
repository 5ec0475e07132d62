"""Every estimator as its listing specifies it, with the economy that suits it."""

import dataclasses

import jaxmarkup as jm
from jaxmarkup.models.catalogue import MODELS
from jaxmarkup.simulation.economies import ECONOMIES

_COLUMNS = {
    "free": ("log_labor", "log_materials"),
    "state": "log_capital",
    "proxy": "log_materials",
    **{name: name for name in ("labor_share", "materials_share", "product")},
}


def specimen(cls):
    listing = cls._listing
    required = [
        field.name for field in dataclasses.fields(cls) if field.default is dataclasses.MISSING
    ]
    roles = {role: _COLUMNS.get(role, f"log_{role}") for role in required}
    return ECONOMIES[listing.economy](**listing.settings), cls(**roles | dict(listing.options))


SPECIMENS = {name: specimen(cls) for name, cls in MODELS.items()}


def with_firms(economy: jm.Economy, count: int) -> jm.Economy:
    names = ["n_firms"] if hasattr(economy, "n_firms") else ["fewest_firms", "most_firms"]
    return dataclasses.replace(economy, **dict.fromkeys(names, count))


def panel_for(name: str, n_firms: int) -> jm.Panel:
    economy, model = SPECIMENS[name]
    frame = with_firms(economy, n_firms).frame(0)
    return jm.Panel(frame, id="firm", time="year", product=model._product)
