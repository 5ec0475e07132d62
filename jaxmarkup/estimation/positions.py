"""Models whose columns go by position, so that no compiled program depends on a column's name."""

import re
from collections.abc import Mapping
from typing import Protocol, Self

import jax

from jaxmarkup.batch.trees import Tree
from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.estimation.problem import Problem

_PLACEHOLDER = re.compile(r"<column (\d+)>")


class Preparable(Protocol):
    """All that the engine asks of a model."""

    @property
    def _column_texts(self) -> tuple[str, ...]: ...

    def _renamed(self, names: Mapping[str, str]) -> Self: ...

    def _needs(self) -> Needs: ...

    def _problem(self, sample: Sample) -> Problem: ...


def by_position(model: Preparable, sample: Sample) -> tuple[Preparable, Sample]:
    """Both with a placeholder for each column. The problem's estimates then have those too."""
    renamed = model._renamed(
        {text: f"<column {position}>" for position, text in enumerate(model._column_texts)}
    )
    values = {key: sample.values[as_written(model, key)] for key in renamed._needs().expressions}
    return renamed, sample._replace(values=values)


def as_written(model: Preparable, name: str) -> str:
    """With the user's text in place of each placeholder."""
    return _PLACEHOLDER.sub(lambda found: model._column_texts[int(found[1])], name)


def with_names(model: Preparable, tree: Tree) -> Tree:
    """A program's outputs, with every dict's keys `as_written`."""

    def renamed(node: object) -> object:
        if not isinstance(node, dict):
            return node
        return type(node)((as_written(model, key), value) for key, value in node.items())

    named: Tree = jax.tree.map(renamed, tree, is_leaf=lambda node: isinstance(node, dict))
    return named
