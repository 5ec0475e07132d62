"""Describing a model and its data, for a report, and for a checkpoint to know its own run."""

import dataclasses
import hashlib
import inspect
from collections.abc import Iterable
from types import CodeType

import equinox as eqx
import jax
import numpy as np

from jaxmarkup.batch.checkpoint import DATA, digest
from jaxmarkup.data.panels.sample import Sample


def kind_of(module: eqx.Module) -> str:
    """The name of its class; for the stand-in that a saved result has, of the original's."""
    return str(vars(module)["kind"]) if hasattr(module, "described") else type(module).__name__


def settings_of(module: eqx.Module, prefix: str = "") -> dict[str, str]:
    """A model's or an economy's fields as text."""
    if hasattr(module, "described"):
        return {prefix + name: text for name, text in module.described}
    fields = {field.name: getattr(module, field.name) for field in dataclasses.fields(module)}
    return {prefix + name: _text(value) for name, value in fields.items()}


def run_facts(
    model: eqx.Module, labels: Iterable[object], samples: Iterable[Sample]
) -> dict[str, str]:
    arrays = [np.array(list(map(str, labels))), *jax.tree.leaves(list(samples))]
    return {"model": kind_of(model), **settings_of(model), DATA: digest(arrays)}


def _text(value: object, depth: int = 0) -> str:
    if isinstance(value, np.ndarray | jax.Array):
        return f"array {digest([value])[:12]}"
    if not inspect.isfunction(value):
        return repr(value)
    # A function's repr holds its address, and nothing of what it computes.
    outer = inspect.getclosurevars(value)
    used = [] if depth > 3 else sorted((dict(outer.globals) | dict(outer.nonlocals)).items())
    parts = [_code(value.__code__), repr(value.__defaults__), repr(value.__kwdefaults__)] + [
        _text(item, depth + 1) for _, item in used if inspect.isfunction(item) or not callable(item)
    ]
    return f"{value.__name__} (code {hashlib.sha256(repr(parts).encode()).hexdigest()[:12]})"


def _code(code: CodeType) -> str:
    constants = [_code(item) if inspect.iscode(item) else repr(item) for item in code.co_consts]
    return repr((code.co_code, code.co_names, constants))
