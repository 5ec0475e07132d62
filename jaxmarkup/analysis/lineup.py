"""The conventional estimators by name, for the `compare` command and for `markups --compare`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from jaxmarkup.errors import InputError
from jaxmarkup.models.acf.model import ACF
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.pooled.model import Pooled
from jaxmarkup.models.robust.model import RobustMarkup
from jaxmarkup.results.contract.options import given, require_choice

_ROBUST = ("pf", "focl", "foc", "sys", "csys", "sysmc", "proxy", "sysproxy")
_RATIO: dict[str, Any] = {"dlw": "cobb-douglas", "dlw-translog": "translog"}


@dataclass(frozen=True, kw_only=True)
class Lineup:
    """
    Parameters
    ----------
    models
        What to compare: pf, focl, foc, sys, csys, sysmc, proxy, sysproxy, the ACF ratio
        markups dlw and dlw-translog, or pooled.
        By default pf, focl, foc and sys, and dlw if its share is given.
    materials_share
        Spending on materials over revenue, for dlw and pooled.
    labor_share
        Spending on labour over revenue. With both shares, the two inputs' markups are compared.
    demand_shifters
        Variables for dlw's first stage, besides the input prices.
    capital_instrument
        For dlw and pooled: log investment, for a capital stock that is measured with error.
    determinants
        Regress each model's log markups on this, with period dummies.
    """

    models: Sequence[str] = ()
    materials_share: str | None = None
    labor_share: str | None = None
    demand_shifters: Sequence[str] = ()
    capital_instrument: str | None = None
    determinants: Sequence[str] = ()

    @property
    def names(self) -> Sequence[str]:
        return self.models or (*_ROBUST[:4], *(["dlw"] if self.materials_share else []))

    def model(self, name: str, roles: Mapping[str, Any]) -> Model | Pooled:
        """`roles` are arguments of `RobustMarkup`."""
        require_choice("models", name, (*_ROBUST, *_RATIO, "pooled"))
        if name in _ROBUST:
            unused = {"shifters": name != "csys", "proxies": "proxy" not in name}
            used = {role: value for role, value in roles.items() if not unused.get(role)}
            used["variant"] = name
            return RobustMarkup(**used)
        if self.materials_share is None or "output" not in roles:
            raise InputError(f"{name} needs --output and --materials-share. Give both.")
        if name == "pooled":
            if self.labor_share is None:
                raise InputError("pooled needs --labor-share too. Give it.")
            return Pooled(
                **{role: roles[role] for role in ("output", "capital", "labor", "materials")},
                labor_share=self.labor_share,
                materials_share=self.materials_share,
                capital_instrument=self.capital_instrument,
            )
        shared = {"weighting", "solver", "n_starts", "choice", "score", "output", "fixed_effects"}
        return ACF(
            free=[roles["labor"], roles["materials"]],
            state=[roles["capital"]],
            proxy=roles["materials"],
            investment=self.capital_instrument,
            demand_shifters=[
                *given(roles.get("wage"), roles.get("materials_price")),
                *self.demand_shifters,
            ],
            time_effects=roles.get("time_effects", True),
            technology=_RATIO[name],
            share=self.materials_share,
            **{role: value for role, value in roles.items() if role in shared},
        )
