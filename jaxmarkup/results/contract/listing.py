"""What the command line, `describe` and the generic tests need to know about an estimator."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Listing:
    example: str  # what follows `jaxmarkup fit NAME` in its help
    needs: str  # the least roles, separated by spaces, by the names that `describe` gives them
    periods: int = 2  # the consecutive periods that some firm must have
    order: int = 100  # its place in lists
    # A simulated economy that suits it, the options to use there and the kinds of estimate whose
    # truth it recovers. A required role that is not given is the economy's column of that name.
    economy: str
    settings: Mapping[str, object] = field(default_factory=dict)
    options: Mapping[str, object] = field(default_factory=dict)
    recovers: tuple[str, ...] = ("elasticity",)


# Settings of the market economy under which a first stage that is linear in its shifters is exact.
ONE_MARKUP = {"demand_effect": 0.0, "acquisition_effect": 0.0, "output_shock_sd": 0.03}
