"""Which of the look-alike economy's variables plays each of the user's columns and formulas."""

import dataclasses
import re
from typing import Any, NamedTuple

from jaxmarkup.analysis.roles import guess_roles
from jaxmarkup.data.panels.panel import Panel
from jaxmarkup.data.panels.rows import Floats, log_or_missing
from jaxmarkup.errors import InputError
from jaxmarkup.models.accounts.ledger import period_length
from jaxmarkup.models.accounts.model import Accounts
from jaxmarkup.models.dynamic_panel import DynamicPanel
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.labor_augmenting.model import LaborAugmenting
from jaxmarkup.models.parts.production_model import ProductionModel
from jaxmarkup.results.contract.identity import kind_of
from jaxmarkup.results.contract.options import given
from jaxmarkup.results.estimates import Estimates

INPUTS = "labor", "materials", "capital"
_COSTS = {"labor": "wage_bill", "materials": "materials_cost", "capital": "capital_cost"}
# By the role that a column's name suggests.
_LOGS = {
    **{role: f"log_{role}" for role in (*INPUTS, "output", "revenue", "variable_cost")},
    **{role: f"log_{role}" for role in ("price", "wage", "materials_price")},
    **{f"{role}_cost": f"log({_COSTS[role]})" for role in INPUTS[:2]},
    "investment": "log(investment)",
}


class Cast(NamedTuple):
    model: Model | Accounts  # on the economy's columns
    inputs: dict[str, str]  # the user's text for each of `INPUTS` that the model has
    series: dict[str, Floats]  # the log of output, and of each input over it
    shares: dict[str, Floats]  # of revenue, in logs
    kept: dict[str, Floats]  # by the user's text, what the economy has no counterpart for
    notes: list[str]


def cast_of(fit: Estimates) -> Cast:
    model, panel = fit.model, fit._panel
    if isinstance(model, Accounts):
        return _of_accounts(model, panel)
    if isinstance(model, ProductionModel):
        inputs = _inputs_of(model, panel)
        slots = {text: slot for slot, text in inputs.items()}
        paid = dict(zip(model.free, model._free_shares, strict=False))
        paid |= {str(model._markup_input): model.share} if model.share else {}
        shares = {slots[text]: share for text, share in paid.items()}
        costs = zip(getattr(model, "costs", ()), model._inputs, strict=False)
        texts = {cost: f"log({_COSTS[slots[text]]})" for cost, text in costs}
        for proxy in set(model._proxies) - set(slots):
            invested = model._name == "op" or _role_of(proxy, panel) == "investment"
            texts[proxy] = _LOGS["investment"] if invested else "log_proxy"
    elif isinstance(model, LaborAugmenting) and model.output:
        inputs = {slot: getattr(model, slot) for slot in INPUTS}
        shares, texts = {slot: getattr(model, f"{slot}_share") for slot in INPUTS[:2]}, {}
    else:
        raise InputError(
            f"An audit needs the result of markups or a production function, and {kind_of(model)} "
            "is neither here. Study it with monte-carlo, in the economy that suits it."
        )
    for role in ("output", "price", "wage", "materials_price", "investment", "exit"):
        texts |= dict.fromkeys(given(getattr(model, role, None)), _LOGS.get(role, role))
    texts |= {text: f"log_{slot}" for slot, text in inputs.items()}
    texts |= {text: f"{slot}_share" for slot, text in shares.items()}
    kept: dict[str, Floats] = {}
    categories = model._needs().categories
    for text in model._column_texts:
        if text not in texts:
            texts[text] = _translated(text, texts, panel, kept, text in categories)
    output = panel._read(str(model.output))
    series = {"output": output} | {slot: panel._read(x) - output for slot, x in inputs.items()}
    logs = {slot: log_or_missing(panel._read(text)) for slot, text in shares.items()}
    notes = [f"These keep their real values, and move no simulated firm: {', '.join(kept)}."]
    return Cast(model._renamed(texts), inputs, series, logs, kept, notes if kept else [])


def _inputs_of(model: ProductionModel, panel: Panel) -> dict[str, str]:
    """A second kind of labour plays materials, since the economy treats the two alike."""
    roles = {text: _role_of(text, panel) for text in model._inputs}
    capital = sorted(model.state, key=lambda text: roles[text] != "capital")[:1]
    others = [text for text in model._inputs if text not in capital]
    if not capital or len(others) not in (1, 2):
        raise InputError(
            "An audit's firms have capital and one or two other inputs, but this fit has "
            f"{', '.join(model._inputs)}. Add inputs together, and give capital as a state input."
        )

    def likeness(text: str) -> int:
        named = {
            "materials": 2,
            "materials_cost": 2,
            "variable_cost": 2,
            "labor": -2,
            "labor_cost": -2,
        }
        return named.get(roles[text], 0) + (text in model._proxies)

    others.sort(key=likeness)
    slots = ["materials"] if len(others) == 1 and likeness(others[0]) > 0 else INPUTS
    return dict(zip(slots, others, strict=False)) | {"capital": capital[0]}


def _role_of(text: str, panel: Panel) -> str:
    """By the first column in it that has a telling name."""
    columns = sorted(panel._parse(text).columns, key=text.find)
    return next(iter(guess_roles(columns)), "")


def _translated(
    text: str, known: dict[str, str], panel: Panel, kept: dict[str, Floats], is_category: bool
) -> str:
    """A formula of the roles and of prices stays that formula, so that its meaning does."""

    def keep(part: str, values: Floats) -> str:
        kept[part] = values
        return f"kept_{[*kept].index(part)}"

    if is_category:
        return keep(text, panel._categories(text)[0].astype(float))
    columns, parts = panel._parse(text).columns, dict(known)
    for column in set(columns) - set(known):
        if (role := _role_of(f"`{column}`", panel)).endswith("share"):
            parts[column] = role
        elif role in _LOGS:
            in_logs = (
                re.search(r"(?i)^l(og|n)|_l(og|n)$", column) or (panel._numbers(column) < 0).any()
            )
            parts[column] = _LOGS[role] if in_logs else f"exp({_LOGS[role]})"
    ordered = sorted({*parts, *columns}, key=len, reverse=True)
    pattern = re.compile(rf"(?<![\w`])(`?)({'|'.join(map(re.escape, ordered))})\1(?![\w(])")
    if not any(found[2] in parts for found in pattern.finditer(text)):
        return keep(text, panel._read(text))
    return pattern.sub(
        lambda at: f"({parts.get(at[2]) or keep(at[2], panel._numbers(at[2]))})", text
    )


def _of_accounts(model: Accounts, panel: Panel) -> Cast:
    sales, (_, labor, materials, other, capital) = panel._read(model.sales), model.roles.amounts
    rent = model.user_cost * period_length(panel)
    costs = {
        "labor": labor,
        "materials": " + ".join(given(materials, other)),
        "capital": f"{rent} * {capital}",
    }
    shares = {
        slot: log_or_missing(panel._read(text)) - log_or_missing(sales)
        for slot, text in costs.items()
        if text
    }
    simulated = Accounts(
        sales="sales",
        wage_bill=labor and "wage_bill",
        materials_cost="materials_cost",
        capital_stock=f"capital_cost / {model.user_cost}",
        **{
            name: getattr(model, name)
            for name in ("user_cost", "user_cost_range", "scale", "keep_extremes")
        },
    )
    notes = ["Other costs count as materials."] if other else []
    if model.scale_instrument:
        notes.append("The scale's instrument cannot be simulated, so the assumed range serves.")
    return Cast(simulated, {}, {"output": log_or_missing(sales)} | shares, shares, {}, notes)


def alternatives(cast: Cast) -> dict[str, Model]:
    """Estimators that may do better, some with columns that the user's fit did not have."""
    if isinstance(model := cast.model, Accounts):
        return {}
    free = [f"log_{slot}" for slot in cast.inputs if slot != "capital"]
    plain = DynamicPanel(output="log_output", free=free, state="log_capital", time_effects=True)
    if cast.shares:
        slot = str(getattr(model, "_markup_input", None) or "log_materials").removeprefix("log_")
        plain = dataclasses.replace(plain, share=f"{slot}_share", markup_input=f"log_{slot}")
    found: dict[str, Model] = {
        "dynamic-panel": plain,
        "dynamic-panel, investment": dataclasses.replace(plain, investment=_LOGS["investment"]),
    }
    if len(free) == 2 and not isinstance(model, LaborAugmenting):
        logs = *INPUTS, "output", "wage", "materials_price"
        roles: dict[str, Any] = {role: f"log_{role}" for role in logs}
        roles |= {role: role for role in ("labor_share", "materials_share")}
        found["labor-augmenting"] = LaborAugmenting(**roles)
    return found
