"""The faults that an audit tries, each as settings of the survey economy."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxmarkup.errors import InputError
from jaxmarkup.results.contract.options import is_number, require_choice


class Threat(NamedTuple):
    setting: str  # which takes the size
    size: float
    meaning: str
    source: str
    more: Mapping[str, float] = {}
    limits: tuple[float, float] = 0, 0.95


_US = "De Loecker, Eeckhout and Unger find means of 1.21 to 1.61 in the United States."
_MARKUP = "the true markup, if the fit's is lower"
THREATS = {
    "none": Threat("", 0, "", ""),
    "revenue": Threat("markup", 1.3, _MARKUP, _US, {"revenue_only": 1}, (1, 3)),
    "price-indices": Threat("markup", 1.3, _MARKUP, _US, {"price_indices": 1}, (1, 3)),
    "unobserved-demand": Threat(
        "demand_sd",
        0.35,
        "the s.d. of the passing part of log demand",
        "A judgement. The growth of Spanish manufacturers' output has an s.d. of 0.24.",
    ),
    "noisy-capital": Threat(
        "capital_error_sd",
        0.15,
        "the s.d. of the error in log capital",
        "A judgement. The growth of capital in the Spanish survey allows at most 0.18.",
    ),
    "noisy-inputs": Threat(
        "input_error_sd",
        0.1,
        "the s.d. of the errors in log labour and materials",
        "The reversals of the hourly wage in the Spanish survey imply 0.095.",
    ),
    "firm-effects": Threat(
        "fixed_productivity_sd", 0.15, "the s.d. of permanent log productivity", "A judgement."
    ),
    "labor-augmenting": Threat(
        "labor_augmenting_growth",
        0.05,
        "the growth of labour's productivity in a period",
        "The Spanish survey gives 0.052, at the elasticity of substitution of 0.56 used here.",
        {"substitution_elasticity": 0.56},
        (-0.2, 0.2),
    ),
    "overhead": Threat(
        "overhead_share",
        0.35,
        "the share of the usual wage bill that is fixed",
        "White-collar workers get about 0.35 of it in the Spanish survey.",
    ),
    "markdown": Threat(
        "markdown",
        1.53,
        "labour's marginal revenue product over the wage",
        "Yeh, Macaluso and Hershbein find a mean of 1.53 in United States manufacturing.",
        limits=(1, 5),
    ),
    "exit": Threat(
        "selection",
        1,
        "the correlation of staying with next period's productivity and capital",
        "Olley and Pakes assume that these alone decide it.",
        limits=(0, 1),
    ),
}


def sized(names: tuple[str, ...], sizes: Mapping[str, object]) -> dict[str, Threat]:
    """Always with `none`, against which the others are read."""
    for name in names:
        require_choice("A threat", name, THREATS)
    chosen = {name: THREATS[name] for name in THREATS if name in ("none", *(names or THREATS))}
    for name, size in sizes.items():
        require_choice("A threat that is given a size", name, [*chosen][1:])
        low, high = chosen[name].limits
        if not (is_number(size) and low <= size <= high):
            raise InputError(
                f"The size of {name} is {chosen[name].meaning}. Give a number from {low} to "
                f"{high}, not {size!r}."
            )
        chosen[name] = chosen[name]._replace(size=float(size))
    return chosen
