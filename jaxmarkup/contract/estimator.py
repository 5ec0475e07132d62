"""What an estimator states about itself."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal

from jaxmarkup.contract.group import GroupFit
from jaxmarkup.contract.options import Assignments, assignments, is_number, option, require_choice
from jaxmarkup.contract.residuals import Residuals
from jaxmarkup.contract.specification import Specification
from jaxmarkup.contract.verdict import Doubt, Notice
from jaxmarkup.data.panels.sample import Sample
from jaxmarkup.errors import InputError, require_count
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import Prior
from jaxmarkup.estimation.search import Settings
from jaxmarkup.gmm.hypothesis import ChiSquared

Weighting = Literal["first-step", "two-step", "iterated", "continuous"]


class Unidentified(InputError):
    """The sample cannot determine the parameters."""


class TooSmall(InputError):
    """The sample has too few rows or clusters."""


class Estimator(Specification):
    """An estimator that minimises a GMM criterion.

    Parameters
    ----------
    weighting
        How an overidentified model weights its moments: by the instruments' cross-products
        (first-step), or efficiently once (two-step), until the estimates settle (iterated) or at
        every trial value (continuous).
    solver
        The local solver. jaxopt and lbfgs (optax) are slower, and serve as cross-checks.
    n_starts
        How many widely spread starting values each round of the global search tries.
    choice
        Which minimum wins: the one with the lowest score, which is J plus penalties for unlikely
        values; the one with the lowest J; or an exact root and then the most persistent
        productivity (persistence), after one round of the search.
    score
        Other values for the score's constants, such as returns_to_scale_sd=0.3.
    """

    weighting: Weighting = option(default="two-step")
    solver: Literal["levenberg-marquardt", "jaxopt", "lbfgs"] = option(
        default="levenberg-marquardt"
    )
    n_starts: int = option(default=64)
    choice: Rule = option(default="score")
    score: Assignments = assignments("score", "returns_to_scale_sd=0.3")

    _prior: ClassVar[Prior] = Prior()
    _fewer_moments: ClassVar[str] = "Use fewer instruments"

    def __check_init__(self) -> None:
        require_count("n_starts", self.n_starts, 1, 4096)
        for name, value in self.score:
            require_choice("A name in score", name, Prior._fields)
            positive = name.endswith(("_sd", "_weight"))
            if not is_number(value) or (positive and value <= 0):
                kind = "a positive number" if positive else "a number"
                raise InputError(f"The score's {name} must be {kind}, not {value!r}.")

    @property
    def _settings(self) -> Settings:
        prior = self._prior._replace(**dict(self.score))
        return Settings(self.weighting, self.solver, self.n_starts, self.choice, prior)

    @property
    def _moment_names(self) -> list[str]:
        """The instruments, in order, if they have names."""
        return []

    @property
    def _effort(self) -> int:
        """Roughly how many times ACF's work a row takes."""
        return 1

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

    @abstractmethod
    def _require_size(self, sample: Sample) -> None:
        """Raise `TooSmall` for a sample, not yet padded, that is not worth estimating."""

    @abstractmethod
    def _prepare(self, sample: Sample) -> Problem:
        """Condition the data, in pure JAX."""

    def _problem(self, sample: Sample) -> Problem:
        """What is solved: the prepared problem, under any restrictions."""
        return self._prepare(sample)

    def _review(self, checks: Mapping[str, Any]) -> list[str]:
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


def collinear(checks: Mapping[str, Any], key: str, names: Sequence[str]) -> list[str]:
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
