"""What an estimator states about itself."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np

from jaxmarkup.data.panels.prices import PriceRoles
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.declared import fields_as_declared
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import Prior
from jaxmarkup.estimation.search import Settings
from jaxmarkup.gmm.hypothesis import ChiSquared
from jaxmarkup.results.contract.group import GroupFit
from jaxmarkup.results.contract.options import as_tuple, is_number, require_choice
from jaxmarkup.results.contract.residuals import Residuals
from jaxmarkup.results.contract.specification import Specification
from jaxmarkup.results.contract.verdict import Doubt, Notice

Checks = Mapping[str, np.ndarray]  # the facts about a sample that a problem's `checks` gives


class Unidentified(InputError):
    """The sample cannot determine the parameters."""


class TooSmall(InputError):
    """The sample has too few rows or clusters."""


class Estimator(Specification):
    """An estimator that minimises a GMM criterion.

    It declares `weighting` if it may have spare moments, and `solver`, `n_starts`, `choice` and
    `score` if it searches among minima.
    """

    _prior: ClassVar[Prior] = Prior()
    _fewer_moments: ClassVar[str] = "Use fewer instruments"

    def __check_init__(self) -> None:
        fields_as_declared(self)
        require_count("n_starts", getattr(self, "n_starts", 1), 1, 4096)
        for name, value in getattr(self, "score", ()):
            require_choice("A name in score", name, Prior._fields)
            positive = name.endswith(("_sd", "_weight"))
            if not is_number(value) or (positive and value <= 0):
                kind = "a positive number" if positive else "a number"
                raise InputError(f"The score's {name} must be {kind}, not {value!r}.")

    @property
    def _settings(self) -> Settings:
        return Settings(
            getattr(self, "weighting", "two-step"),
            getattr(self, "solver", "levenberg-marquardt"),
            getattr(self, "n_starts", 1),
            getattr(self, "choice", "score"),
            self._prior._replace(**dict(getattr(self, "score", ()))),
        )

    @property
    def _moment_names(self) -> list[str]:
        """The instruments, in order, if they have names."""
        return []

    @property
    def _effort(self) -> int:
        """Roughly how many times ACF's work a row takes."""
        return 1

    @property
    def _without_proxy(self) -> "Estimator | None":
        """An estimator on the same sample that still holds if the first stage's residual lasts."""
        return None

    @property
    def _price_roles(self) -> PriceRoles | None:
        """If the model takes its output for a quantity, the columns that could show otherwise."""
        return None

    @property
    def _row_errors(self) -> tuple[str, ...]:
        """The per-row values that get a standard error."""
        return ()

    @property
    def _remedy(self) -> str:
        """What to try if the estimates are implausible."""
        return "Check the columns' units, or compare with another estimator."

    @property
    def _imposed(self) -> dict[str, float]:
        """The estimates whose values the user has set."""
        return {}

    @property
    def _start_names(self) -> list[str]:
        """The estimates from which the problem's `start_from` makes a start."""
        return []

    def _start_values(self, start: Mapping[str, float]) -> list[float]:
        return [float(start[name]) for name in self._start_names]

    @property
    def _column_texts(self) -> tuple[str, ...]:
        """Each column or formula that a role holds, once."""
        texts = (text for value in self._column_roles.values() for text in as_tuple(value))
        return tuple(dict.fromkeys(texts))

    @property
    def _column_roles(self) -> dict[str, str | tuple[str, ...] | None]:
        fields = (field for field in dataclasses.fields(self) if field.metadata.get("column"))
        return {field.name: getattr(self, field.name) for field in fields}

    def _renamed(self, names: Mapping[str, str]) -> Self:
        """The same model on columns with other names."""
        roles = {
            role: names[value] if isinstance(value, str) else tuple(names[text] for text in value)
            for role, value in self._column_roles.items()
            if value is not None
        }
        return self._unchecked_copy(**roles)

    def _unchecked_copy(self, **changes: object) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    @abstractmethod
    def _require_size(self, sample: Sample) -> None:
        """Raise `TooSmall` for a sample, not yet padded, that is not worth estimating."""

    @abstractmethod
    def _prepare(self, sample: Sample) -> Problem:
        """Condition the data, in pure JAX."""

    def _problem(self, sample: Sample) -> Problem:
        """What is solved: the prepared problem, under any restrictions."""
        return self._prepare(sample)

    def _review(self, checks: Checks) -> list[str]:
        """Warnings from the problem's `checks`. Raise `Unidentified` if it is hopeless."""
        return []

    def _tests(self, fit: GroupFit) -> Mapping[str, ChiSquared]:
        """Tests besides J, by their null hypothesis."""
        return {}

    def _doubts(self, fit: GroupFit) -> list[str]:
        """Warnings about the estimates that only this model can give."""
        return []

    def _caveats(self, fit: GroupFit, residuals: Residuals) -> list[Doubt]:
        """Signs that the model's own assumptions fail."""
        return []


def collinear(checks: Checks, key: str, names: Sequence[str]) -> list[str]:
    """The names that `checks[key]`, if there is one, marks as dependent on earlier columns."""
    kept = checks.get(key, [True] * len(names))
    return [name for name, independent in zip(names, kept, strict=True) if not independent]


def left_out(role: str, names: Sequence[str]) -> list[str]:
    return [
        Notice(f"The {role} {name} is collinear with the other terms, and is left out.")
        for name in names
    ]


def require_rows(rows: int, which: str, coefficients: int, remedy: str) -> None:
    """Below two rows a coefficient, a regression fits noise and its residuals mean nothing."""
    if rows < 2 * coefficients:
        raise TooSmall(
            f"There are {rows} {which} for {coefficients} coefficients; at least "
            f"{2 * coefficients} are needed. Use more firms, or {remedy}."
        )


def require_usable(
    sample: Sample, coefficients: int, remedy: str, which: str = "rows with a lag"
) -> None:
    """Enough rows in the moment conditions for these coefficients and those of the effects."""
    require_rows(int(sample.usable.sum()), which, coefficients + sample.dummies.shape[1], remedy)
