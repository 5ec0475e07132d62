"""A model from a user's own moment function."""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike

from jaxmarkup.data.panels.sample import Needs, Sample
from jaxmarkup.errors import InputError
from jaxmarkup.estimation.choice import Rule
from jaxmarkup.estimation.problem import Problem
from jaxmarkup.estimation.score import J_ONLY_REJECTS, Merits, Prior
from jaxmarkup.estimation.terms import Named
from jaxmarkup.gmm.rows import weighted_gram
from jaxmarkup.gmm.sobol import sobol
from jaxmarkup.gmm.system import Moments, Parameters, Weights
from jaxmarkup.models.fitting.model import Model
from jaxmarkup.models.parts import roles
from jaxmarkup.results.contract.estimator import require_usable
from jaxmarkup.results.contract.options import Assignments, is_number, option


def _pairs(value: object) -> object:
    """A dict as a tuple, which can be static. A list of columns names each after itself."""
    if isinstance(value, Mapping):
        return tuple(
            (key, tuple(item) if isinstance(item, list) else item) for key, item in value.items()
        )
    if isinstance(value, list):
        return tuple((name, name) for name in value)
    return value


def _all_pairs(pairs: object, is_valid: Callable[[object], bool]) -> bool:
    return isinstance(pairs, tuple) and bool(pairs) and all(is_valid(item) for _, item in pairs)


def _is_range(ends: object) -> bool:
    if not (isinstance(ends, tuple) and len(ends) == 2):
        return False
    return is_number(ends[0]) and is_number(ends[1]) and ends[0] < ends[1]


class CustomModel(Model):
    """GMM for moment conditions of your own, with the search, inference and groups of any model."""

    moments: Callable[..., Any] = option(
        "A JAX function of two dicts, the parameters and the columns, which are arrays over rows. "
        "It returns a residual and a list of instruments, or a list of such pairs, one for each "
        "equation. An instrument may be the number 1."
    )
    parameters: Any = option(
        "Each parameter's name and a range. The search starts within the ranges, and prefers "
        "minima inside them.",
        converter=_pairs,
    )
    columns: Any = option(
        "The name that the function uses for each column or formula; write lag(x) for earlier "
        "values.",
        converter=_pairs,
    )

    weighting: roles.Weighting = roles.weighting()
    solver: roles.Solver = roles.solver()
    n_starts: int = roles.n_starts()
    choice: Rule = roles.choice()
    score: Assignments = roles.score()

    _prior = J_ONLY_REJECTS
    _name = "custom"

    def _check_options(self) -> None:
        if not _all_pairs(self.parameters, _is_range):
            raise InputError('parameters must give each name a range, such as {"beta": (0, 1)}.')
        if not _all_pairs(self.columns, lambda text: isinstance(text, str)):
            raise InputError(
                'columns must give each name a column or formula, such as {"y": "log(sales)"}.'
            )
        try:
            jax.eval_shape(
                self._equations,
                np.zeros(len(self.parameters), "f"),
                {name: np.zeros(7, "f") for name, _ in self.columns},
            )
        except Exception as error:  # the user's code may raise anything
            raise InputError(
                "moments(parameters, columns) must use jax.numpy and the names given, and return "
                f"(residual, [instruments]) or a list of those. It raised {type(error).__name__}: "
                f"{str(error).splitlines()[0]}"
            ) from error

    def _equations(self, values: Array, columns: Mapping[str, Array]) -> list[tuple[Array, Array]]:
        found = self.moments(dict(zip(self._start_names, values, strict=True)), dict(columns))
        shape = next(iter(columns.values())).shape

        def by_row(values: ArrayLike) -> Array:
            return jnp.broadcast_to(jnp.asarray(values) * 1.0, shape)

        pairs = found if isinstance(found[0], Sequence) else [found]
        return [
            (by_row(residual), jnp.column_stack(list(map(by_row, instruments))))
            for residual, instruments in pairs
        ]

    @property
    def _title(self) -> str:
        return f"GMM for {getattr(self.moments, '__name__', 'a moment function')}"

    @property
    def _start_names(self) -> list[str]:
        return [name for name, _ in self.parameters]

    def _needs(self) -> Needs:
        return Needs(complete=(), current=tuple(text for _, text in self.columns), uses_lag=False)

    def _require_size(self, sample: Sample) -> None:
        require_usable(sample, len(self.parameters), "use fewer parameters", "usable rows")

    def _prepare(self, sample: Sample) -> Problem:
        # Rows that are not used repeat one that is, so that the function never meets a NaN.
        rows = jnp.where(sample.usable, jnp.arange(len(sample.usable)), jnp.argmax(sample.usable))
        columns = {name: sample.values[text][rows] for name, text in self.columns}
        low, high = jnp.array([ends for _, ends in self.parameters], float).T
        share = sample.usable / sample.usable.sum()
        sizes = [
            jnp.sqrt(share @ residual**2)
            for residual, _ in self._equations((low + high) / 2, columns)
        ]
        sizes = [jnp.where((size > 0) & jnp.isfinite(size), size, 1.0) for size in sizes]
        return CustomProblem(columns, share, sample.cluster, low, high, jnp.stack(sizes), self)


class CustomProblem(Problem):
    """Parameters run from zero to one over their ranges, and residuals are of order one midway."""

    columns: dict[str, Array]
    share: Array
    cluster: Array
    low: Array
    high: Array
    sizes: Array
    model: CustomModel = eqx.field(static=True)

    def _values(self, parameters: Parameters) -> Array:
        return self.low + (self.high - self.low) * parameters

    def context(self, weights: Weights) -> Array:
        return weights[self.cluster] * self.share

    def moments(self, parameters: Parameters, context: Array) -> Moments:
        equations = self.model._equations(self._values(parameters), self.columns)
        pairs = zip(equations, self.sizes, strict=True)
        return jnp.concatenate(
            [(context * residual / size) @ instruments for (residual, instruments), size in pairs]
        )

    def instrument_gram(self, context: Array) -> Array:
        equations = self.model._equations((self.low + self.high) / 2, self.columns)
        gram: Array = block_diag(
            *(weighted_gram(instruments, context) for _, instruments in equations)
        )
        return gram

    def starts(self, count: int, context: Array) -> Array:
        return jnp.asarray(sobol(count, len(self.low)))

    def start_from(self, values: Array, context: Array) -> Array:
        return (values - self.low) / (self.high - self.low)

    def estimates(self, parameters: Parameters, context: Array) -> Named:
        return OrderedDict(zip(self.model._start_names, self._values(parameters), strict=True))

    def merits(self, parameters: Parameters, context: Array, prior: Prior) -> Merits:
        """The usual penalties for estimates with the usual names, and the user's ranges."""
        ranges = dict(self.model.parameters)
        merits = Merits.of(self.estimates(parameters, context), {}, prior, ranges.get)
        values, unit = self._values(parameters), (self.high - self.low) / 100
        outside = (values - jnp.clip(values, self.low, self.high)) / unit
        return merits._replace(penalties=OrderedDict(merits.penalties, ranges=outside @ outside))

    def observations(self, parameters: Parameters, stages: object) -> Named:
        equations = self.model._equations(self._values(parameters), self.columns)
        return OrderedDict(
            (f"residual[{number}]", jnp.where(self.share > 0, residual, jnp.nan))
            for number, (residual, _) in enumerate(equations, 1)
        )

    @property
    def unit(self) -> Array:
        equations = self.model._equations((self.low + self.high) / 2, self.columns)
        return jnp.repeat(
            self.sizes, np.array([instruments.shape[1] for _, instruments in equations])
        )
