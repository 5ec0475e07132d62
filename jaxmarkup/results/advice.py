"""What to try next, from among the options that a model has and the way that it was fitted."""

from jaxmarkup.results.contract.estimator import Estimator
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.specification import Specification

_DEGREES = "degree", "markov_degree"


def either(*steps: str | None) -> str:
    """One sentence of the steps that are open. Another estimator always is."""
    *first, last = [step for step in steps if step] or ["compare with another estimator"]
    text = f"{', '.join(first)} or {last}" if first else last
    return f"{text[0].upper()}{text[1:]}."


def larger_groups(label: object) -> str | None:
    """A fit without groups or windows has no label, and nothing to merge."""
    return None if label is None else "use larger groups"


def more_clusters(label: object, n_clusters: int, n_firms: int) -> list[str | None]:
    finer = "use a finer cluster" if n_clusters < n_firms else None
    return [larger_groups(label) or "add firms", finer]


def more_instruments(model: Specification) -> str | None:
    return "add instruments" if "instruments" in vars(model) else None


def other_instruments(model: Specification) -> str | None:
    if "min_lag" in vars(model):
        return "raise min_lag"
    if "default_instruments" in vars(model):
        return "give older instruments in place of the default ones"
    return "give other instruments" if vars(model).get("instruments") else None


def fewer_moments(model: Estimator) -> str | None:
    options = vars(model)
    chosen = options.get("instruments") or {"default_instruments", "max_lag"} & set(options)
    return model._fewer_moments if chosen else None


def restriction(model: Specification) -> str | None:
    options = vars(model)
    is_open = "fixed" in options and options["returns_to_scale"] is None
    return "impose returns_to_scale" if is_open else None


def fewer_restrictions(model: Specification) -> str | None:
    options = vars(model)
    imposed = [name for name in ("returns_to_scale", "fixed") if options.get(name)]
    return f"leave out {' and '.join(imposed)}" if imposed and "fixed" in options else None


def simpler_form(model: Specification) -> str | None:
    options = vars(model)
    if options.get("technology") in ("translog", "ces"):
        return "use the cobb-douglas technology"
    degrees = [name for name in _DEGREES if options.get(name, 1) != 1]
    return f"lower {degrees[0]}" if degrees else None


def other_weighting(fit: GroupFit) -> str | None:
    """With no moments to spare, every weighting has the same root."""
    return "try another weighting" if fit.overidentification else None
