"""What earlier releases saved differently. Their manifests are brought up to date as they open."""

import dataclasses

from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.selection import FIRST_RULES
from jaxmarkup.results import doubts
from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.verdict import from_warning
from jaxmarkup.results.formats.archive import VERSION, Record
from jaxmarkup.results.formats.values import decode, encode

# By model, what a saved result means if it lacks an option: the value that gives its numbers.
EARLIER_DEFAULTS: dict[str, Record] = {
    "lp": {"second_stage_controls": False},
    "op": {"second_stage_controls": False},
    "hall": {"noisy_shares": False, "biased_histories": True},
    "roeger": {"noisy_shares": False},
    "joint-demand": {"input_prices_in_output": True, "slow_pass_through": False},
    "pricing": {
        "bill_ratio": False,
        "margin_lag": 1,
        "laws": "cubic",
        "summary": "margin",
        "lagged_markup": "measured",
        "usual_ratio": "firm",
        "price_indices": False,
    },
    "multi-product": {
        "quality_within": "product",
        "method": "two-stages",
        "min_spell": 3,
        "assume_shares": False,
        "selection_in_law": False,
    },
}
# By model, the options that it once took though they did nothing.
_SEARCH = "solver", "n_starts", "choice"
_DROPPED = {
    "ols": _SEARCH,
    "within": _SEARCH,
    "hall": (*_SEARCH, "score"),
    "roeger": (*_SEARCH, "score"),
    "price-regression": (*_SEARCH, "score", "weighting"),
    "cost-share": (*_SEARCH, "score", "weighting", "controls", "fixed_effects", "time_effects"),
    "blundell-bond": ("fixed_effects", "time_effects"),
}


def upgrade(manifest: Record) -> None:
    version, kind, record = manifest["version"], manifest["kind"], manifest["result"]
    if kind == "table":
        return
    if kind in ("study", "audit"):
        for model in record["models"].values():
            _upgrade_model(model, version)
    elif kind == "markups":
        _upgrade_fit(record["posterior"]["fit"], version)
        record.setdefault("effective_clusters", [])
    else:
        _upgrade_fit(record if kind == "fit" else record["fit"], version)
    if kind == "bootstrap" and version == 1:
        for draws in record["groups"]:
            draws["switched"] = None
    if kind == "markups" and version == 3:  # it holds the pooled model, and not the accounts
        record["headline"] = None
        for path in record["paths"].values():
            path["reference"] = path.pop("pooled")
    manifest["version"] = VERSION


def _upgrade_fit(fit: Record, version: int) -> None:
    model, panel = fit["model"], fit["panel"]
    _upgrade_model(model, version)
    if (
        model["name"] == "pooled"
        and (spread := model["options"].pop("markdown_sd", None)) is not None
    ):
        fit["warnings"].append(
            f"This result assumed markdown_sd={spread}, which is withdrawn, since its intervals "
            "did not cover the truth. Run jaxmarkup markups again."
        )
    fit.setdefault("weights", None)
    panel.setdefault("steps", [])
    panel.setdefault("variables", encode({}))
    if version == 1:
        rules = {FIRST_RULES: "those of format version 1"}
        panel["source"] = encode(decode(panel["source"]) | rules)
        for group in fit["groups"]:
            group["verdict"] = None  # which `with_verdicts` works out


def _upgrade_model(model: Record, version: int) -> None:
    name = model["name"]
    options = EARLIER_DEFAULTS.get(name, {}) | model.get("options", {})
    if version == 1:  # it knew one rule of choice, which its results must keep
        model["choice"] = options["choice"] = "persistence"
    if "winsorize" in options:
        options["clip_scale"] = options.pop("winsorize")
    model["options"] = {key: options[key] for key in options if key not in _DROPPED.get(name, ())}


def with_verdicts(model: Estimator, panel: Panel, groups: list[GroupFit]) -> list[GroupFit]:
    """Version 1 has none. They follow from the results, whose warnings stay as saved."""
    earlier = panel._earlier_rows(1)

    def judged(group: GroupFit) -> GroupFit:
        if group.reason:
            verdict = from_warning("failed", group.reason)
        else:
            verdict = doubts.judged(model, group, Residuals.of(group, None, earlier), []).verdict
        return dataclasses.replace(group, verdict=verdict)

    return [judged(group) for group in groups]
