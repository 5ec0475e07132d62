"""Every estimator in this package that has a listing, by its name on the command line."""

import importlib
import pkgutil
from collections.abc import Iterator

from jaxmarkup.contract.specification import Specification
from jaxmarkup.fitting.model import Model


def _listed() -> Iterator[type[Specification]]:
    package = importlib.import_module(str(__package__))
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if found.name != __name__:
            members = vars(importlib.import_module(found.name)).values()
            yield from (own for own in members if isinstance(own, type) and "_listing" in vars(own))


ESTIMATORS = {own._name: own for own in sorted(_listed(), key=lambda own: own._listing.order)}
# Those that minimise a GMM criterion.
MODELS = {name: own for name, own in ESTIMATORS.items() if issubclass(own, Model)}
