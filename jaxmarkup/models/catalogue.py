"""Every estimator in this package that has a listing, by its name on the command line."""

import importlib
import pkgutil
from collections.abc import Iterator

from jaxmarkup.models.fitting.model import Model
from jaxmarkup.results.contract.specification import Specification


def _listed() -> Iterator[type[Specification]]:
    package = importlib.import_module(str(__package__))
    for found in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
        if found.name != __name__:
            members = vars(importlib.import_module(found.name)).values()
            yield from (cls for cls in members if isinstance(cls, type) and "_listing" in vars(cls))


ESTIMATORS = {cls._name: cls for cls in sorted(_listed(), key=lambda cls: cls._listing.order)}
# Those that minimise a GMM criterion.
MODELS = {name: cls for name, cls in ESTIMATORS.items() if issubclass(cls, Model)}
