"""Every estimator in this package that has a listing, by its name on the command line."""

import importlib
import pkgutil
from collections.abc import Iterator

from jaxmarkup.fitting.model import Model


def _listed() -> Iterator[type[Model]]:
    package = importlib.import_module(str(__package__))
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if found.name != __name__:
            members = vars(importlib.import_module(found.name)).values()
            yield from (own for own in members if isinstance(own, type) and "_listing" in vars(own))


MODELS = {model._name: model for model in sorted(_listed(), key=lambda own: own._listing.order)}
