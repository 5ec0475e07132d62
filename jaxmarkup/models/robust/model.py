"""The robust estimators' roles and options, and what they say about a sample."""

from collections import OrderedDict
from collections.abc import Sequence
from typing import Literal

import jax.numpy as jnp
import numpy as np

from jaxmarkup.data.panels.prices import PriceRoles
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.economics.polynomials import monomials
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.borrowing import Borrowed
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.linalg import orthonormalise
from jaxmarkup.models.parts import roles
from jaxmarkup.models.parts.doubts import lender_troubles
from jaxmarkup.models.parts.production import stacked
from jaxmarkup.models.parts.quasi_differences import with_lags
from jaxmarkup.models.robust.base import MarginModel
from jaxmarkup.models.robust.margin import AnchoredMarginProblem
from jaxmarkup.models.robust.preparation import Parts
from jaxmarkup.models.robust.production import SystemProblem
from jaxmarkup.results.contract.estimator import Checks, Unidentified, collinear, left_out
from jaxmarkup.results.contract.listing import ONE_MARKUP, Listing
from jaxmarkup.results.contract.options import (
    Assignments,
    column,
    columns,
    given,
    number,
    option,
    switch,
)
from jaxmarkup.results.contract.verdict import Notice

_DESCRIPTIONS = {
    "pf": "the production function",
    "focl": "the first-order condition in levels",
    "foc": "the quasi-differenced first-order condition",
    "sys": "the system",
    "csys": "the system with markup shifters",
    "sysmc": "the system with marginal cost",
    "proxy": "the first-order condition with a proxy for the markup",
    "sysproxy": "the system with a proxy for the markup",
}
_CLIP = 0.05


class RobustMarkup(MarginModel):
    """The markups of Doraszelski and Jaumandreu, which need no model of demand.

    The log markup is log revenue over variable cost plus the log short-run elasticity of scale.
    It still holds the output shock: group means are meaningful, single values are noisy.
    """

    revenue: str = roles.revenue()
    variable_cost: str = roles.variable_cost()
    capital: str = roles.fixed_capital()
    labor: str = roles.labor()
    materials: str = roles.materials()
    output: str | None = column(
        "Log real output. focl, foc and proxy use it only for the markups' level.", default=None
    )
    shifters: Sequence[str] = columns(
        "For csys: what moves the markup given its past, such as the state of demand. Used as "
        "given."
    )
    proxies: Sequence[str] = columns(
        "For proxy and sysproxy: advertising or a like outlay, and the demand variables behind it."
    )
    wage: str | None = column(
        "The log wage, for sysmc. csys adds its change to the shifters.", default=None
    )
    materials_price: str | None = column(
        "The log price of materials, for sysmc. csys adds its change to the shifters.", default=None
    )
    price: str | None = column(
        "The log output price, for sysmc and for marginal costs.", default=None
    )

    variant: Literal["pf", "focl", "foc", "sys", "csys", "sysmc", "proxy", "sysproxy"] = option(
        "Where the elasticity of scale comes from: the production function (pf); the first-order "
        "condition in levels (focl), quasi-differenced (foc) or with a proxy for the markup "
        "(proxy); or both equations (sys), with markup shifters (csys), with marginal cost "
        "(sysmc) or with the proxy (sysproxy).",
        default="sys",
    )
    degree: int = roles.degree()
    flexible: roles.Flexible = roles.flexible()
    trend: str | None = roles.trend()
    fixed_effects: Sequence[str] = roles.fixed_effects()
    time_effects: bool = roles.time_effects()
    mean_log_scale: float | None = number(
        "For focl, foc and proxy: the mean log elasticity of scale, instead of pf's estimate of "
        "it.",
        default=None,
    )
    linearize: bool = switch(
        "For the systems: approximate the log of the scale around its mean, as the paper does."
    )
    clip_scale: float | None = number(
        "The share of the scale's values to pull in at each end; by default 0.05, and 0 for focl "
        "and proxy.",
        default=None,
    )

    instruments: Sequence[str] = roles.instruments()
    output_instruments: Sequence[str] = columns(
        "Extra instruments for the production function alone."
    )
    margin_instruments: Sequence[str] = columns(
        "Extra instruments for the first-order condition alone."
    )
    default_instruments: bool = roles.polynomial_instruments()

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts()
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _name = "robust"
    _listing = Listing(
        example='plants.dta --id plant --time year --variant sys --output "log(output)" '
        '--revenue "log(sales)" --variable-cost "log(wages + materials_cost)" '
        '--capital "log(capital)" --labor "log(workers)" --materials "log(materials)" '
        "--by industry",
        needs="revenue variable_cost capital labor materials output",
        order=11,
        economy="market",
        settings=ONE_MARKUP | {"markup_sd": 0.07, "markup_persistence": 0.8},
        options={"output": "log_output", "degree": 2},
        recovers=("elasticity", "mean_log_markup"),
    )

    def _check_options(self) -> None:
        super()._check_options()
        needed = {
            "pf": ["output"],
            "sys": ["output"],
            "csys": ["output"],
            "sysmc": ["output", "wage", "materials_price", "price"],
            "proxy": ["proxies"],
            "sysproxy": ["output", "proxies"],
        }
        if missing := [role for role in needed.get(self.variant, []) if not getattr(self, role)]:
            raise InputError(
                f"The {self.variant} variant needs {' and '.join(missing)}. Give what is missing, "
                "or use focl or foc, which need no prices."
            )
        if self._borrows and self.output is None:
            raise InputError(
                f"The {self.variant} variant identifies how markups vary, but not their level. "
                "Give output, to take it from the production function, or mean_log_scale (0 "
                "makes marginal cost equal average variable cost on average)."
            )
        if self.clip_scale is not None and not 0 <= self.clip_scale < 0.5:
            raise InputError(
                f"clip_scale must be a share from 0 to below 0.5, not {self.clip_scale}."
            )

    @property
    def _is_system(self) -> bool:
        return self.variant in ("sys", "csys", "sysmc", "sysproxy")

    @property
    def _has_proxy(self) -> bool:
        return self.variant in ("proxy", "sysproxy")

    @property
    def _added_instruments(self) -> tuple[str, ...]:
        return *self.instruments, *self.output_instruments, *self.margin_instruments

    def _instruments_of(self, equation: str) -> tuple[str, ...]:
        return *self.instruments, *getattr(self, f"{equation}_instruments")

    @property
    def _is_margin(self) -> bool:
        return self.variant in ("focl", "foc", "proxy")

    @property
    def _borrows(self) -> bool:
        return self._is_margin and self.mean_log_scale is None

    @property
    def _lender_clip(self) -> float:
        return _CLIP if self.clip_scale is None else float(self.clip_scale)

    @property
    def _clip(self) -> float:
        in_levels = self.variant in ("focl", "proxy")
        return 0.0 if in_levels and self.clip_scale is None else self._lender_clip

    @property
    def _input_prices(self) -> tuple[str, ...]:
        return given(self.wage, self.materials_price)

    @property
    def _shifters(self) -> tuple[str, ...]:
        return tuple(self.shifters) if self.variant == "csys" else ()

    @property
    def _shifter_names(self) -> tuple[str, ...]:
        changes = (f"change in {name}" for name in (self.capital, *self._input_prices))
        return (*changes, *self.shifters) if self.variant == "csys" else ()

    @property
    def _title(self) -> str:
        form = ", linearised" if self._is_system and self.linearize else ""
        return (
            f"Robust markups from {_DESCRIPTIONS[self.variant]} ({self.variant}, degree "
            f"{self.degree}{form})"
        )

    @property
    def _start_names(self) -> list[str]:
        names = [] if self._is_margin else ["persistence"]
        if self.variant in ("foc", "sys", "csys", "sysmc"):
            names.append("markup_persistence")
        return names

    @property
    def _price_roles(self) -> PriceRoles | None:
        if self.output is None or (self._is_margin and not self._borrows):
            return None
        return PriceRoles(self.output, {}, self.revenue)

    def _needs(self) -> Needs:
        """Only what the variant reads, so that one set of roles serves all of them."""
        logs = self._logs + given(self.output if self._borrows or not self._is_margin else None)
        if self.variant in ("csys", "sysmc"):
            logs += self._input_prices + given(self.price if self.variant == "sysmc" else None)
        proxies = self.proxies if self._has_proxy else ()
        return Needs(
            complete=(*logs, *proxies, *given(self.trend)),
            current=(*self._added_instruments, *self._shifters),
            optional=given(self.price),
            uses_lag=self.variant != "proxy" or self._borrows,
            logs=logs,
            categories=tuple(self.fixed_effects),
            time_effects=self.time_effects,
            absorbs=True,
        )

    def _prepare(self, sample: Sample) -> Problem:
        parts = Parts(self, sample, self._clip, self.price)
        if self.variant == "pf":
            return parts.production(str(self.output))
        return self._system(parts) if self._is_system else self._margin(parts)

    def _margin(self, parts: Parts) -> Problem:
        sample, has_proxy = parts.sample, self._has_proxy
        anchor: Borrowed | Named
        if self.mean_log_scale is None:
            lender = Parts(self, sample, self._lender_clip, None).production(str(self.output))
            anchor = Borrowed(lender, sample.weights, self._settings, "mean_log_scale")
            parts.checks |= anchor.checks
        else:
            anchor = OrderedDict(mean_log_scale=jnp.array(float(self.mean_log_scale)))
        exogenous = parts.with_proxies(self.proxies) if has_proxy else parts.dummies
        fields = parts.margin_fields((), self.variant == "foc", not has_proxy, exogenous)
        return AnchoredMarginProblem(**fields, borrowed=anchor, has_proxy=has_proxy)

    def _system(self, parts: Parts) -> Problem:
        sample, technology = parts.sample, parts.technology
        production = parts.production(str(self.output))
        nothing = stacked(sample, ())
        cost = real_prices = changes = nothing
        if self.variant == "sysmc":
            prices = stacked(sample, self._input_prices) - sample.values[str(self.price)][:, None]
            quantities = orthonormalise(
                stacked(sample, (self.capital, self.materials)), sample.present
            )
            basis = orthonormalise(
                jnp.hstack([prices, monomials(quantities.columns, self.degree)]), sample.present
            )
            # Current real prices hold the output price, which responds to the innovations.
            cost, real_prices = basis.columns, prices[sample.previous]
            beside_effects = orthonormalise(jnp.hstack([parts.dummies, prices]), sample.present)
            parts.checks["real_prices"] = beside_effects.independent[-2:]
        if self.variant == "csys":
            levels = stacked(sample, (self.capital, *self._input_prices))
            changes = levels - levels[sample.previous]
        shifters, transform = parts.scaled_shifters(
            jnp.hstack([changes, stacked(sample, self._shifters)]), sample.usable, nothing
        )
        curvature = technology.lower @ technology.scale_slopes[:, 1:]
        if self._has_proxy:
            margin = parts.least_squares(curvature, parts.with_proxies(self.proxies))
        else:
            columns = jnp.hstack(
                [with_lags(sample, parts.markups.margin, curvature, cost), shifters]
            )
            margin = parts.equation("margin", columns, shifters, real_prices)
        return SystemProblem(
            equations=(*production.equations, margin),
            sample_checks=parts.checks,
            technology=technology,
            markups=parts.markups,
            output=production.output,
            shifter_transform=transform,
            shifters=self._shifter_names,
            n_cost=cost.shape[1],
            linearize=self.linearize,
            has_proxy=self._has_proxy,
        )

    def _review(self, checks: Checks) -> list[str]:
        notes = super()._review(checks)
        if names := collinear(checks, "real_prices", self._input_prices):
            raise Unidentified(
                f"{names[0]} less {self.price} does not vary between firms within a period, apart "
                "from the other real input price. sysmc needs firm-level prices; use sys."
            )
        notes += left_out("proxy", collinear(checks, "proxies", self.proxies))
        notes += [
            Notice(f"The {self.variant} variant does not use {role}.")
            for role, unused in (
                ("shifters", self.shifters and self.variant != "csys"),
                ("proxies", self.proxies and not self._has_proxy),
                ("mean_log_scale", self.mean_log_scale is not None and not self._is_margin),
            )
            if unused
        ]
        return notes + (_review_lender(checks) if self._borrows else [])


def _review_lender(checks: Checks) -> list[str]:
    if not np.isfinite(checks["lender_value"]):
        raise Unidentified(
            "The markups' level comes from the pf variant, which gives no positive elasticity of "
            "scale here. Give mean_log_scale instead, or lower degree."
        )
    if not (found := lender_troubles(checks)):
        return []
    return [
        f"The markups' level comes from the pf variant, which {found}. Examine that fit, or give "
        "mean_log_scale. How markups vary is not affected."
    ]
